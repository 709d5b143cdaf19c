"""Whole fields at one time."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from kappadns.errors import InputError
from kappadns.storage import hdf5, layout
from kappadns.storage.streaming import Stream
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
    stream: Stream,
    coordinates: Mapping[str, Floats],
    equilibrium: Mapping[str, Floats],
    attributes: Mapping[str, float],
) -> None:
    with hdf5.create(path, **coordinates) as file:
        file.attrs.update(attributes)
        for name, values in equilibrium.items():
            hdf5.add(file, name, "z", values)
        datasets = [hdf5.add(file, name, "xz") for name in NAMES]
        for columns, values in stream:
            for n, dataset in enumerate(datasets):
                dataset[columns.start : columns.stop] = values[:, n]


def resolve_snapshot(source: Path) -> Path:
    """The file itself, or the last snapshot of a run directory."""
    found = [source] if source.is_file() else layout.listing(source, layout.SNAPSHOTS)
    if not found:
        raise InputError(
            f"initial.snapshot: there is no snapshot at {source}. "
            "Give a file from a run's snapshots/, or the run directory."
        )
    return found[-1]


class SnapshotReader:
    def __init__(self, path: Path) -> None:
        self._closing = contextlib.ExitStack()
        self._file = self._closing.enter_context(hdf5.open_file(path))
        if not {*NAMES, "x", "z", "rho0", "T0"} <= set(self._file):
            self._closing.close()
            raise InputError(f"{path} is not a snapshot. Give a file from a run's snapshots/.")
        self.t = float(self._file.attrs["t"])
        self.x, self.z, self.rho0, self.T0 = (self._file[n][:] for n in ("x", "z", "rho0", "T0"))
        self.nx = len(self.x)
        self._datasets = [self._file[name] for name in NAMES]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def column(self, i: int) -> Floats:
        """[field, z]."""
        return np.array([hdf5.read(dataset, "z", x=i) for dataset in self._datasets])

    def fields(self) -> Fields:
        return Fields(self.t, self.x, self.z, *(hdf5.read(d, "xz") for d in self._datasets))
