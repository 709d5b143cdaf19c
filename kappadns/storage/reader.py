"""A run directory, for reading. It is safe while the run goes on."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from kappadns.case import Case, load_case
from kappadns.errors import InputError
from kappadns.files.version import check_version
from kappadns.storage import damage, display, layout
from kappadns.storage.fields import Fields3D, Snapshot
from kappadns.storage.formats.profiles import read_profiles
from kappadns.storage.formats.series import read_series
from kappadns.storage.formats.slices import Slices, nearest, nearest_stored
from kappadns.storage.formats.snapshots import SnapshotReader
from lsa.arrays import Floats

# What every release has written in summary.json.
_SUMMARY_TYPES: dict[str, type | tuple[type, ...]] = {
    "status": str,
    "t": (int, float),
    "steps": int,
}


class Run:
    """The stored results of a simulation. Each method reads what is there now.

    Parameters
    ----------
    directory : str or path
        The `out` of a run, finished or still going.

    Attributes
    ----------
    path : Path
        The directory, as an absolute path.
    case : Case
        What its case.toml says.

    Raises
    ------
    InputError
        If the directory holds no run.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.path = Path(directory).absolute()
        self.case: Case = self._load_case()

    def _load_case(self) -> Case:
        if not (self.path / layout.CASE).is_file():
            raise InputError(
                f"{self.path} is not a run directory: it has no {layout.CASE}. "
                "Give the --out of a `kappadns run`."
            )
        return load_case(self.path / layout.CASE)

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def _repr_html_(self) -> str:
        return display.run_html(self)

    def _folder(self) -> Path:
        """The directory, checked to exist: a run that is gone must not look like an empty one."""
        if not self.path.is_dir():
            raise InputError(
                f"{self.path} has been moved or removed. Open the run where it is now."
            )
        return self.path

    def summary(self) -> dict[str, Any]:
        """Read the run's status and provenance.

        Returns
        -------
        dict
            The contents of summary.json; empty before the first step.

        Raises
        ------
        InputError
            If the file is damaged, or of a newer format.
        """
        path = self._folder() / layout.SUMMARY
        try:
            text = path.read_bytes()
        except FileNotFoundError:
            return {}
        try:
            summary = json.loads(text)
        except ValueError:
            summary = None
        if isinstance(summary, dict) and "format_version" in summary:
            check_version(summary["format_version"], path)
            if all(isinstance(summary.get(key), kind) for key, kind in _SUMMARY_TYPES.items()):
                return summary
        message = f"{path} is damaged. Repeat the run command to rewrite it."
        raise damage.DamagedFileError(message, path, damage.UNREADABLE if text else damage.EMPTY)

    def series(self) -> dict[str, Floats]:
        """Read the volume means against time.

        Returns
        -------
        dict of str to ndarray
            The columns of series.csv, by name; empty if it has no rows.

        Raises
        ------
        InputError
            If a row cannot be read.
        """
        return read_series(self._folder() / layout.SERIES)

    def profiles(
        self, *names: str, start: float = 0.0, stop: float = math.inf
    ) -> dict[str, Floats]:
        """Read horizontal means against time and height.

        Parameters
        ----------
        *names : str
            The profiles to read, such as "uz" or "flux_radiative"; all of them by default.
        start, stop : float, optional
            The first and last times to include.

        Returns
        -------
        dict of str to ndarray
            Each profile as [t, z], and the coordinates; empty if the run has no profiles.

        Raises
        ------
        InputError
            If there is no profile of that name, or a file is damaged.
        """
        return read_profiles(layout.listing(self._folder(), layout.PROFILES), names, start, stop)

    def snapshot_files(self) -> list[Path]:
        """List the snapshots.

        Returns
        -------
        list of Path
            The files, in order of time.
        """
        return layout.listing(self._folder(), layout.SNAPSHOTS)

    def snapshot(self, index: int = -1) -> Snapshot:
        """Read one whole snapshot.

        Parameters
        ----------
        index : int, optional
            Its place in `snapshot_files()`; the last by default.

        Returns
        -------
        Fields or Fields3D
            `Fields3D` if the run is 3-D.

        Raises
        ------
        InputError
            If there is no such snapshot, or it is damaged.
        """
        with self._snapshot(index) as reader:
            return cast(Snapshot, reader.fields())

    def slice(
        self,
        index: int = -1,
        *,
        x: float | None = None,
        y: float | None = None,
        z: float | None = None,
    ) -> Fields3D:
        """Read one plane of a 3-D snapshot, without holding the rest in memory.

        Of a vertical plane, only that is read. A horizontal one has a point in every column, so
        it takes one pass through the file.

        Parameters
        ----------
        index : int, optional
            The snapshot's place in `snapshot_files()`; the last by default.
        x, y, z : float, optional
            Give one. The plane of grid points nearest to it is taken.

        Returns
        -------
        Fields3D
            That coordinate is a number, and the fields lack its index.

        Raises
        ------
        InputError
            If the run is not 3-D, the position is outside the box, or the snapshot is missing or
            damaged.
        """
        plane = nearest(*self._axis_and_position(x, y, z), self.case)
        with self._snapshot(index) as reader:
            return reader.part(**{plane.axis: plane.index_along})

    def slices(
        self, *, x: float | None = None, y: float | None = None, z: float | None = None
    ) -> Sequence[Fields3D]:
        """Open the slices that a 3-D run stored of one plane.

        Parameters
        ----------
        x, y, z : float, optional
            Give one. The stored plane nearest to it is taken.

        Returns
        -------
        Sequence of Fields3D
            In order of time, each read when it is asked for; empty if no parallel plane was
            stored. Planes that were stored over different spans have different times.

        Raises
        ------
        InputError
            If the run is not 3-D, or the position is outside the box.
        """
        axis, position = self._axis_and_position(x, y, z)
        return Slices(nearest_stored(self._folder(), axis, position, self.case), axis)

    def _axis_and_position(self, *positions: float | None) -> tuple[str, float]:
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
        return axis, position

    def _snapshot(self, index: int) -> SnapshotReader:
        files = self.snapshot_files()
        if not -len(files) <= index < len(files):
            raise InputError(f"{self.path} has {len(files)} snapshots, so none at index {index}.")
        return SnapshotReader(files[index])
