"""A run directory, for reading. It is safe while the run goes on."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kappadns.case import Case, load_case
from kappadns.errors import InputError
from kappadns.files.version import check_version
from kappadns.storage import layout
from kappadns.storage.fields import Fields3D
from kappadns.storage.profiles import read_profiles
from kappadns.storage.series import read_series
from kappadns.storage.slices import Plane, Slices, nearest, stored_planes
from kappadns.storage.snapshots import SnapshotReader
from lsa.arrays import Floats


class Run:
    """The stored results of a simulation. Each method reads what is there now."""

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.path = Path(directory).absolute()
        if not (self.path / layout.CASE).is_file():
            raise InputError(
                f"{self.path} is not a run directory: it has no {layout.CASE}. "
                "Give the --out of a `kappadns run`."
            )
        self.case: Case = load_case(self.path / layout.CASE)

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def _folder(self) -> Path:
        """So that a run which is gone does not pass for one that has no output yet."""
        if not self.path.is_dir():
            raise InputError(
                f"{self.path} has been moved or removed. Open the run where it is now."
            )
        return self.path

    def summary(self) -> dict[str, Any]:
        """summary.json; empty before the first step."""
        path = self._folder() / layout.SUMMARY
        try:
            summary: dict[str, Any] = json.loads(path.read_bytes())
        except FileNotFoundError:
            return {}
        except ValueError:
            raise InputError(f"{path} is damaged. Repeat the run command to rewrite it.") from None
        check_version(summary.get("format_version"), path)
        return summary

    def series(self) -> dict[str, Floats]:
        """The columns of series.csv; empty if it has no rows."""
        return read_series(self._folder() / layout.SERIES)

    def profiles(
        self, *names: str, start: float = 0.0, stop: float = math.inf
    ) -> dict[str, Floats]:
        """The named profiles (all by default) as [t, z], with coordinates; empty if none exist."""
        return read_profiles(layout.listing(self._folder(), layout.PROFILES), names, start, stop)

    def snapshot_files(self) -> list[Path]:
        """In order of time."""
        return layout.listing(self._folder(), layout.SNAPSHOTS)

    def snapshot(self, index: int = -1) -> Any:
        """One whole snapshot, the last by default: `Fields`, or `Fields3D` of a 3-D run."""
        with self._snapshot(index) as reader:
            return reader.fields()

    def slice(
        self,
        index: int = -1,
        *,
        x: float | None = None,
        y: float | None = None,
        z: float | None = None,
    ) -> Fields3D:
        """The plane of a 3-D snapshot that is nearest to one position. Only that plane is read."""
        plane = self._plane(x, y, z)
        with self._snapshot(index) as reader:
            return reader.part(**{plane.axis: plane.index_along})

    def slices(
        self, *, x: float | None = None, y: float | None = None, z: float | None = None
    ) -> Sequence[Fields3D]:
        """The stored slices in order of time, of the plane that is nearest to one position.

        Each is read when it is asked for. There are none if no plane of that kind was stored.
        """
        axis, wanted = self._plane(x, y, z)
        period = math.inf if axis == "z" else self.case[f"grid.n{axis}"]
        stored = {
            min(gap := abs(plane.index_along - wanted), period - gap): paths
            for plane in stored_planes(self._folder())
            if plane.axis == axis and (paths := layout.listing(self.path, plane.folder))
        }
        return Slices(stored[min(stored)] if stored else [], axis)

    def _plane(self, *positions: float | None) -> Plane:
        grid = self.case.grid
        if grid.ny == 1:
            raise InputError(f"{self.path} is not a 3-D run, so it has no slices. Use snapshot().")
        given = [
            row for row in zip("xyz", positions, (*grid.box, 1), strict=True) if row[1] is not None
        ]
        if len(given) != 1:
            raise InputError("Give one of x, y and z for the position of the plane, as in z=0.5.")
        ((axis, position, width),) = given
        if position is None or not 0 <= position <= width:
            raise InputError(f"{axis} = {position} is outside the box. Give 0 to {width:g}.")
        return nearest(axis, position, grid.shape, grid.box)

    def _snapshot(self, index: int) -> SnapshotReader:
        files = self.snapshot_files()
        if not -len(files) <= index < len(files):
            raise InputError(f"{self.path} has {len(files)} snapshots, so none at index {index}.")
        return SnapshotReader(files[index])
