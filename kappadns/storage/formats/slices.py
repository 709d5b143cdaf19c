"""Planes of a 3-D run. Each has a folder, whose files are like snapshots with one axis fewer."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, overload

import numpy as np

import lsa
from kappadns.case import Case, stretching
from kappadns.files.atomic import replacing
from kappadns.storage import layout
from kappadns.storage.fields import Fields3D, field_names
from kappadns.storage.formats import hdf5
from kappadns.storage.formats.names import SNAPSHOT
from kappadns.storage.formats.snapshots import SnapshotReader
from lsa.arrays import Floats


class Plane(NamedTuple):
    """The points with one index along an axis."""

    axis: str
    index_along: int

    @property
    def folder(self) -> str:
        return f"{layout.SLICES}/{self.axis}-{self.index_along:04d}"

    def position(self, case: Case) -> float:
        return float(_positions(self.axis, case)[self.index_along])


def _positions(axis: str, case: Case) -> Floats:
    if axis == "z":
        return stretching.heights(case)
    n = "xy".index(axis)
    return np.linspace(0, case.grid.box[n], case.grid.shape[n] + 1)[:-1]


def _distances(axis: str, position: float, case: Case) -> Floats:
    """From a position to each plane of the grid, allowing for the periodicity of x and y."""
    gaps = np.abs(_positions(axis, case) - position)
    return gaps if axis == "z" else np.minimum(gaps, case.grid.box["xy".index(axis)] - gaps)


def nearest(axis: str, position: float, case: Case) -> Plane:
    """The plane of grid points that is nearest to a position along an axis."""
    n = "xyz".index(axis)
    if axis != "z":
        return Plane(
            axis, round(position / case.grid.box[n] * case.grid.shape[n]) % case.grid.shape[n]
        )
    if stretching.is_stretched(case):
        return Plane(axis, int(_distances(axis, position, case).argmin()))
    return Plane(axis, round(position * (case.grid.nz - 1)))  # ties go as they did in release 1.1.0


def middle_of_convection(rest: lsa.Equilibrium) -> float:
    """The height of the probe, and of the horizontal slice by default."""
    return sum(max(rest.convective_zones or ((0.0, 1.0),), key=lambda z: z[1] - z[0])) / 2


def stored_planes(directory: Path) -> list[Plane]:
    names = (re.fullmatch(r"([xyz])-(\d+)", path.name) for path in directory.glob("slices/*"))
    return sorted(Plane(name[1], int(name[2])) for name in names if name)


def nearest_stored(directory: Path, axis: str, position: float, case: Case) -> list[Path]:
    """The files of the nearest plane along this axis that has any, in order of time."""
    distances = _distances(axis, position, case)
    by_distance = {
        distances[plane.index_along]: paths
        for plane in stored_planes(directory)
        if plane.axis == axis
        and plane.index_along < distances.size
        and (paths := layout.listing(directory, plane.folder))
    }
    return by_distance[min(by_distance)] if by_distance else []


def write_slice(
    path: Path,
    plane: Plane,
    values: Floats,
    coordinates: Mapping[str, Floats],
    equilibrium: Mapping[str, Floats],
    attributes: Mapping[str, float],
) -> None:
    """`values` are [field, the two axes of the plane], in the precision to be stored."""
    places: dict[str, Any] = dict(coordinates)
    places[plane.axis] = places[plane.axis][plane.index_along]
    axes, horizontal = "xyz".replace(plane.axis, ""), plane.axis == "z"
    path.parent.mkdir(parents=True, exist_ok=True)
    places = {"t": attributes["t"]} | places
    with replacing(path) as partial, hdf5.create(partial, checksums=True, **places) as out:
        out.file.attrs.update(attributes)
        for name, profile in equilibrium.items():
            at_rest = profile[plane.index_along] if horizontal else profile
            out.add(name, SNAPSHOT[name], "" if horizontal else "z", at_rest)
        for name, field in zip(field_names(True), values, strict=True):
            out.add(name, SNAPSHOT[name], axes, field, values.dtype)


class Slices(Sequence[Fields3D]):
    """One plane at each stored time. A slice is read when it is asked for."""

    def __init__(self, paths: Sequence[Path], axis: str) -> None:
        self._paths, self._axis = paths, axis

    def __len__(self) -> int:
        return len(self._paths)

    @overload
    def __getitem__(self, index: int) -> Fields3D: ...
    @overload
    def __getitem__(self, index: slice) -> Slices: ...
    def __getitem__(self, index: int | slice) -> Fields3D | Slices:
        if isinstance(index, slice):
            return Slices(self._paths[index], self._axis)
        with SnapshotReader(self._paths[index], whole_layer=False) as reader:
            return reader.part(**{self._axis: 0})
