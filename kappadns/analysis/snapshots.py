"""Snapshots one at a time, and the pictures that are made of them."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from kappadns.analysis import samples
from kappadns.analysis.samples import TooLittleDataError
from kappadns.storage.reader import Run
from kappadns.storage.snapshots import Fields, SnapshotReader
from lsa.arrays import Floats

_MOST_SNAPSHOTS = 16
_MOST_POINTS = 1 << 24


@dataclass(frozen=True, eq=False)
class Picture:
    """Vorticity dux/dz - duz/dx, and T less its horizontal mean, as [x, z]."""

    t: float
    x: Floats = field(repr=False)
    z: Floats = field(repr=False)
    vorticity: Floats = field(repr=False)
    temperature: Floats = field(repr=False)


def picture(run: Run, index: int = -1) -> Picture:
    """The picture of one snapshot; the last by default."""
    samples.require_columns(run)
    files(run)
    gas = run.snapshot(index)
    waves = np.fft.rfft(gas.uz, axis=0)
    waves *= 1j * samples.wavenumber(run, 1) * np.arange(len(waves))[:, None]
    shear = np.gradient(gas.ux, gas.z, axis=1, edge_order=2)
    vorticity = shear - np.fft.irfft(waves, gas.x.size, axis=0)
    return Picture(gas.t, gas.x, gas.z, vorticity, gas.T - gas.T.mean(axis=0))


def files(run: Run) -> list[Path]:
    paths = run.snapshot_files()
    if not paths:
        raise TooLittleDataError("The run has no snapshots yet. It writes one when it ends.")
    return paths


def between(run: Run, start: float | None, stop: float = math.inf) -> Iterator[Fields]:
    """A few snapshots, spread evenly; by default over the second half of the run."""
    paths = files(run)
    if start is None:
        start = min(stop, _time(paths[-1])) / 2
    first, end = bisect.bisect_left(paths, start, key=_time), bisect.bisect(paths, stop, key=_time)
    if first >= end:
        raise TooLittleDataError(f"The run has no snapshot between t = {start:g} and {stop:g}.")
    most = min(_MOST_SNAPSHOTS, _MOST_POINTS // (run.case.grid.nx * run.case.grid.nz))
    for index in spread(range(first, end), max(1, most)):
        with SnapshotReader(paths[index]) as reader:
            yield reader.fields()


def spread(indices: range, most: int) -> range:
    """Evenly spaced indices that include the last."""
    return indices[:: -math.ceil(len(indices) / most)][::-1]


def _time(path: Path) -> float:
    with SnapshotReader(path) as reader:
        return reader.t
