"""A run that is read once for many measurements."""

from __future__ import annotations

import bisect
import functools
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from kappadns.case import Case
from kappadns.errors import InputError
from kappadns.storage import damage, layout
from kappadns.storage.damage import DamagedFileError
from kappadns.storage.formats.profiles import profiles_damage
from kappadns.storage.formats.salvage import salvage_series
from kappadns.storage.formats.snapshots import SnapshotReader, snapshot_damage
from kappadns.storage.reader import Run
from kappadns.storage.stored_case import recover_case
from lsa.arrays import Floats

Result = TypeVar("Result")


class TooLittleDataError(InputError):
    """The run does not hold enough to support a measurement. The message says what is missing."""


class TimeWindow(NamedTuple):
    """The part of a run that is read. With no `start`, averages take its second half."""

    start: float | None = None
    stop: float = math.inf


WHOLE_RUN = TimeWindow()


class CachedRun(Run):
    """Keeps what it reads and measures, which is quicker and keeps a live run consistent.

    Where a `Run` raises an error at a damaged file, this notes the cause in `damage`, and goes on
    without the file. Measurements see only the output that lies in its `window`.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.window = WHOLE_RUN
        self.outcomes: dict[Callable[[Run], Any], Any] = {}
        self.damage: dict[Path, str] = {}
        self._listings: dict[str, list[Path]] = {}
        super().__init__(directory)

    def _load_case(self) -> Case:
        """From a checkpoint, if case.toml or the table that it names is lost."""
        case = recover_case(self.path)
        if case is None:
            return super()._load_case()
        path = self.path / (layout.CASE if case._table is None else f"{layout.CASE} or its table")
        self.damage[path] = "is missing or damaged, so the case is taken from a checkpoint"
        return case

    def summary(self) -> dict[str, Any]:
        return self._summary

    def series(self) -> dict[str, Floats]:
        return self._series

    def snapshot_files(self) -> list[Path]:
        return self.in_window(self.intact_files(layout.SNAPSHOTS))

    def in_window(self, paths: list[Path]) -> list[Path]:
        """Of snapshots or slices, in order of time."""
        return between(paths, self.window.start or 0.0, self.window.stop)

    def intact_files(self, folder: str) -> list[Path]:
        """The files of profiles, snapshots or one plane's slices in which no damage is known."""
        if folder not in self._listings:
            paths = self._listings[folder] = layout.listing(self._folder(), folder)
            for path in paths:
                if folder == layout.PROFILES:
                    ended_well = self.summary().get("status") in ("finished", "stopped")
                    cause = profiles_damage(path, may_blow_up=path == paths[-1] and not ended_well)
                else:
                    cause = snapshot_damage(path, whole_layer=folder == layout.SNAPSHOTS)
                if cause:
                    self.damage[path] = cause
        return [path for path in self._listings[folder] if path not in self.damage]

    @functools.cached_property
    def _summary(self) -> dict[str, Any]:
        path = self._folder() / layout.SUMMARY
        try:
            return super().summary()
        except (InputError, OSError) as error:
            self.damage[path] = damage.cause_of(error)
            return {}

    @functools.cached_property
    def _series(self) -> dict[str, Floats]:
        columns, cause = salvage_series(self._folder())
        if cause:
            self.damage[self.path / layout.SERIES] = cause
        return columns


def window_of(run: Run) -> TimeWindow:
    return run.window if isinstance(run, CachedRun) else WHOLE_RUN


def time_of(path: Path) -> float:
    """That of a snapshot or a slice."""
    with SnapshotReader(path, whole_layer=False) as reader:
        return reader.t


def between(paths: list[Path], start: float, stop: float) -> list[Path]:
    """The snapshots or slices from one time to another. Few of them are opened."""
    first = bisect.bisect_left(paths, start, key=time_of) if start else 0
    return paths[first : bisect.bisect(paths, stop, key=time_of) if stop < math.inf else None]


def profile_files(run: Run) -> list[Path]:
    """In order of time; of a `CachedRun`, without the damaged ones."""
    if isinstance(run, CachedRun):
        return run.intact_files(layout.PROFILES)
    return layout.listing(run.path, layout.PROFILES)


def cached(measure: Callable[[Run], Result]) -> Callable[[Run], Result]:
    """Decorate a measurement, so that a `CachedRun` keeps its result or its failure.

    If the measurement meets a damaged file, it begins again without that file.
    """

    @functools.wraps(measure)
    def once(run: Run) -> Result:
        if not isinstance(run, CachedRun):
            return measure(run)
        while measure not in run.outcomes:
            try:
                run.outcomes[measure] = measure(run)
            except TooLittleDataError as error:
                run.outcomes[measure] = error
            except DamagedFileError as error:
                if error.path in run.damage:
                    raise
                run.damage[error.path] = error.cause
        if isinstance(outcome := run.outcomes[measure], TooLittleDataError):
            raise outcome
        return outcome

    return once
