"""Whole fields at one time."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from kappadns.errors import InputError
from kappadns.storage import hdf5, layout
from kappadns.storage.names import SNAPSHOT
from kappadns.storage.streaming import Distributed, Region
from kappadns.storage.variables import open_file
from lsa.arrays import Floats

NAMES = ("rho", "ux", "uz", "T")


class Fields(NamedTuple):
    """The gas at time `t`. The four fields are indexed [x, z]."""

    t: float
    x: Floats
    z: Floats
    rho: Floats
    ux: Floats
    uz: Floats
    T: Floats


def write_snapshot(
    path: Path,
    gas: Distributed,
    coordinates: Mapping[str, Floats],
    equilibrium: Mapping[str, Floats],
    attributes: Mapping[str, float],
) -> None:
    """Collective."""

    def lay_out(partial: Path) -> list[Region]:
        with hdf5.create(partial, t=float(attributes["t"]), **coordinates) as file:
            file.attrs.update(attributes)
            for name, values in equilibrium.items():
                hdf5.add(file, name, SNAPSHOT[name], "z", values)
            datasets = [hdf5.add(file, name, SNAPSHOT[name], "xz") for name in NAMES]
            return [(hdf5.reserve(one), slice(n, n + 1)) for n, one in enumerate(datasets)]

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
    """A snapshot as a run wrote it, or as xarray saved it again. Anything else is refused."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with contextlib.ExitStack() as stack:
            self._variables, attributes = stack.enter_context(open_file(path))
            self._check_shapes()
            time: Any = self._read("t", "") if "t" in self._variables else attributes.get("t")
            self.t = float(time) if np.asarray(time).dtype.kind in "fi" else math.nan
            self._take_grid()
            self._closing = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def column(self, i: int) -> Floats:
        """[field, z], checked to be a state that a gas can have."""
        i = int(self._columns[i])
        return np.array([self._physical(name, x=i) for name in NAMES])

    def equilibrium(self) -> tuple[Floats, Floats]:
        return self._physical("rho0"), self._physical("T0")

    def fields(self) -> Fields:
        values = (self._read(name, "xz") for name in NAMES)
        if (np.diff(self._columns) < 0).any() or (np.diff(self._heights) < 0).any():
            values = (field[self._columns][:, self._heights] for field in values)
        return Fields(self.t, self.x, self.z, *values)

    def _refuse(self, cause: str, remedy: str) -> NoReturn:
        raise InputError(f"{self._path} is not a usable snapshot: {cause}. {remedy}.")

    def _read(self, name: str, order: str, **where: int) -> Floats:
        try:
            return self._variables[name].read(order, **where)
        except (OSError, ValueError, TypeError):
            self._refuse(f"{name} cannot be read", "Restore the file, or save it again")

    def _check_shapes(self) -> None:
        found = self._variables
        if missing := [name for name in (*SNAPSHOT, "z") if name not in found]:
            cause = "it holds profiles" if "flux_radiative" in found else f"it has no {missing[0]}"
            self._refuse(cause, f"Give a file from a run's snapshots/, with {', '.join(SNAPSHOT)}")
        lengths: dict[str, int] = {
            axis: found[axis].data.size for axis in ("x", "z") if axis in found
        }
        for name in (*SNAPSHOT, *lengths):
            variable = found[name]
            if variable.data.dtype.kind not in "fiu":
                self._refuse(f"{name} does not hold real numbers", "Save it as floats")
            if name in SNAPSHOT and "z" not in variable.axes:
                self._refuse(f"{name} has no dimension z", "Keep the dimensions x and z")
            for axis, size in variable.sizes.items():
                if size == 0 or size != lengths.get(axis, 1):
                    remedy = f"Choose one, as with isel({axis}=-1)"
                    if axis in ("x", "z"):
                        remedy = f"Give it a coordinate {axis} of that length"
                    self._refuse(f"{name} has {size} entries along {axis}", remedy)

    def _take_grid(self) -> None:
        x = self._read("x", "x") if "x" in self._variables else np.zeros(1)
        z = self._read("z", "z")
        self._columns, self._heights = np.argsort(x), np.argsort(z)
        self.x, self.z, self.nx = x[self._columns], z[self._heights], x.size
        spans = z.size > 3 and np.allclose(self.z[[0, -1]], [0, 1], rtol=0, atol=1e-6)
        if not (spans and (np.diff(self.z) > 0).all()):
            self._refuse(
                f"its {z.size} heights run from {self.z[0]:g} to {self.z[-1]:g}",
                "Give the whole layer: at least 4 different heights, from 0 to 1",
            )
        gaps = np.diff(self.x)
        if gaps.size and not np.ptp(gaps) < 1e-3 * gaps.mean():
            self._refuse("x is not evenly spaced", "Interpolate it onto an even grid")
        self.width = float(self.nx * gaps.mean()) if gaps.size else math.nan

    def _physical(self, name: str, **where: int) -> Floats:
        values = self._read(name, "z", **where)[self._heights]
        positive = name not in ("ux", "uz")
        bad = ~np.isfinite(values) | (positive & (values <= 0))
        if bad.any():
            wanted = "positive" if positive else "finite"
            place = f"{name} is {values[bad.argmax()]:g} at z = {self.z[bad.argmax()]:.4g}"
            self._refuse(place, f"Give whole fields, not departures or masks, with {name} {wanted}")
        return values
