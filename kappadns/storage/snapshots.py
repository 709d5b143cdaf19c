"""Whole fields at one time."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np

from kappadns.errors import InputError
from kappadns.storage import hdf5, layout
from kappadns.storage.fields import Fields, Fields3D, field_names
from kappadns.storage.names import SNAPSHOT
from kappadns.storage.streaming import Distributed, Region
from kappadns.storage.variables import open_file
from lsa.arrays import Floats

_REQUIRED = (*field_names(False), "rho0", "T0")


def write_snapshot(
    path: Path,
    gas: Distributed,
    coordinates: Mapping[str, Floats],
    equilibrium: Mapping[str, Floats],
    attributes: Mapping[str, float],
) -> None:
    """Collective."""

    def lay_out(partial: Path) -> list[Region]:
        with hdf5.create(partial, t=float(attributes["t"]), **coordinates) as out:
            out.file.attrs.update(attributes)
            for name, values in equilibrium.items():
                out.add(name, SNAPSHOT[name], "z", values)
            axes, names = "".join(coordinates), field_names("y" in coordinates)
            offsets = [out.add(n, SNAPSHOT[n], axes, dtype=gas.dtype) for n in names]
            return [(offset, slice(n, n + 1)) for n, offset in enumerate(offsets)]

    gas.store(path, lay_out)


def resolve_snapshot(source: Path) -> Path:
    """The file itself, or the last snapshot of a run directory."""
    if source.name == layout.SNAPSHOTS and source.is_dir() and not (source / source.name).exists():
        source = source.parent
    found = [source] if source.is_file() else layout.listing(source, layout.SNAPSHOTS)
    if not found:
        raise InputError(
            f"initial.snapshot: there is no snapshot at {source}. "
            "Give a file from a run's snapshots/, or the run directory."
        )
    return found[-1]


class SnapshotReader:
    """A snapshot or a slice as a run wrote it, or as xarray saved it again.

    Anything else is refused. `counts` and `box` are along x and y, where a missing axis has one
    point and a width of NaN.
    """

    def __init__(self, path: Path, whole_layer: bool = True) -> None:
        self._path, self._whole_layer = path, whole_layer
        with contextlib.ExitStack() as stack:
            self._variables, attributes = stack.enter_context(open_file(path))
            self._check_shapes()
            time: Any = self._read("t", "") if "t" in self._variables else attributes.get("t")
            self.t = float(time) if np.asarray(time).dtype.kind in "fi" else math.nan
            self._take_grid()
            self.bytes_a_value: int = self._variables["T"].data.dtype.itemsize
            self._closing = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def row(self, names: Sequence[str], i: int, along: Sequence[int]) -> Floats:
        """[y, field, z] for some y at one x, checked to be a state that a gas can have."""
        wanted = self._order["y"][list(along)]
        found = np.zeros((len(wanted), len(names), self.z.size))
        ranked = np.argsort(wanted)
        for places in np.split(ranked, np.flatnonzero(np.diff(wanted[ranked]) != 1) + 1):
            where = {"x": int(self._order["x"][i]), "y": slice(*wanted[places[[0, -1]]] + [0, 1])}
            for n, name in enumerate(names):
                if name in self._variables:
                    found[places, n] = self._physical(name, "yz", **where)
        return found

    def equilibrium(self) -> tuple[Floats, Floats]:
        return self._physical("rho0", "z"), self._physical("T0", "z")

    def heating(self) -> Floats | None:
        return (
            self._read("heating", "z")[self._order["z"]] if "heating" in self._variables else None
        )

    def field(self, name: str, axes: str, **where: Any) -> Floats:
        """Along `axes`, at an index or a slice of each one that is named."""
        if not self._sorted:  # it was rearranged by another program
            whole = self._read(name, "xyz")[np.ix_(*self._order.values())]
            return whole[
                tuple(where.get(axis, slice(None) if axis in axes else 0) for axis in "xyz")
            ]
        return self._read(name, axes, **where)

    def fields(self) -> Fields | Fields3D:
        if self.solid:
            return self.part()
        return Fields(self.t, self.x, self.z, *(self.field(n, "xz") for n in field_names(False)))

    def part(self, **where: int) -> Fields3D:
        """All of a 3-D snapshot, or only the plane at one index of an axis."""
        places = {"x": self.x, "y": self.y, "z": self.z}
        axes = "".join(axis for axis in places if axis not in where)
        places |= {axis: places[axis][index] for axis, index in where.items()}
        values = (self.field(name, axes, **where) for name in field_names(True))
        return Fields3D._make([self.t, *places.values(), *values])

    def _refuse(self, cause: str, remedy: str) -> NoReturn:
        raise InputError(f"{self._path} is not a usable snapshot: {cause}. {remedy}.")

    def _read(self, name: str, order: str, **where: Any) -> Floats:
        try:
            return self._variables[name].read(order, **where)
        except (OSError, ValueError, TypeError):
            self._refuse(f"{name} cannot be read", "Restore the file, or save it again")

    def _check_shapes(self) -> None:
        found = self._variables
        lengths: dict[str, int] = {axis: found[axis].data.size for axis in "xyz" if axis in found}
        self.solid = "uy" in found or lengths.get("y", 1) > 1
        names = (*_REQUIRED, *["uy"] * self.solid)
        if missing := [name for name in (*names, "z") if name not in found]:
            cause = "it holds profiles" if "flux_radiative" in found else f"it has no {missing[0]}"
            self._refuse(cause, f"Give a file from a run's snapshots/, with {', '.join(names)}")
        for name in (*names, *lengths):
            variable = found[name]
            if variable.data.dtype.kind not in "fiu":
                self._refuse(f"{name} does not hold real numbers", "Save it as floats")
            if name in names and "z" not in variable.axes and self._whole_layer:
                self._refuse(f"{name} has no dimension z", "Keep the dimensions x and z")
            for axis, size in variable.sizes.items():
                if size == 0 or size != lengths.get(axis, 1):
                    remedy = f"Choose one, as with isel({axis}=-1)"
                    if axis in ("x", "y", "z"):
                        remedy = f"Give it a coordinate {axis} of that length"
                    self._refuse(f"{name} has {size} entries along {axis}", remedy)

    def _take_grid(self) -> None:
        stored = {a: self._read(a, a) if a in self._variables else np.zeros(1) for a in "xyz"}
        self._order = {axis: np.argsort(values) for axis, values in stored.items()}
        self._sorted = all((np.diff(order) > 0).all() for order in self._order.values())
        self.x, self.y, self.z = (np.sort(values) for values in stored.values())
        spans = self.z.size > 3 and np.allclose(self.z[[0, -1]], [0, 1], rtol=0, atol=1e-6)
        if self._whole_layer and not (spans and (np.diff(self.z) > 0).all()):
            self._refuse(
                f"its {self.z.size} heights run from {self.z[0]:g} to {self.z[-1]:g}",
                "Give the whole layer: at least 4 different heights, from 0 to 1",
            )
        self.counts, self.box = (self.x.size, self.y.size), []
        for axis, gaps in (("x", np.diff(self.x)), ("y", np.diff(self.y))):
            if gaps.size and not np.ptp(gaps) < 1e-3 * gaps.mean():
                self._refuse(f"{axis} is not evenly spaced", "Interpolate it onto an even grid")
            self.box.append(float((gaps.size + 1) * gaps.mean()) if gaps.size else math.nan)

    def _physical(self, name: str, order: str, **where: Any) -> Floats:
        values = self._read(name, order, **where)[..., self._order["z"]]
        positive = not name.startswith("u")
        bad = ~np.isfinite(values) | (positive & (values <= 0))
        if bad.any():
            wanted, first = "positive" if positive else "finite", bad.argmax()
            place = f"{name} is {values.flat[first]:g} at z = {self.z[first % self.z.size]:.4g}"
            self._refuse(place, f"Give whole fields, not departures or masks, with {name} {wanted}")
        return values
