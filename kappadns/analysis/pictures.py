"""What a picture of the flow shows, from a snapshot or from stored slices."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import lsa
from kappadns.analysis import samples, snapshots
from kappadns.storage.fields import Fields, Fields3D
from kappadns.storage.reader import Run
from kappadns.storage.slices import middle_of_convection
from lsa.arrays import Floats


@dataclass(frozen=True, eq=False)
class TopView:
    """A horizontal plane at height `z`: uz, and T less its mean there, as [x, y]."""

    z: float
    y: Floats = field(repr=False)
    uz: Floats = field(repr=False)
    temperature: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class Picture:
    """Vorticity dux/dz - duz/dx, and T less its mean along x, as [x, z].

    Of a 3-D run they are in the plane at `y`, and `top` shows a horizontal one.
    """

    t: float
    x: Floats = field(repr=False)
    z: Floats = field(repr=False)
    vorticity: Floats = field(repr=False)
    temperature: Floats = field(repr=False)
    y: float | None = None
    top: TopView | None = None


def picture(run: Run, index: int = -1) -> Picture:
    """The picture of one snapshot; the last by default."""
    samples.require_columns(run)
    snapshots.files(run)
    if run.case.grid.ny == 1:
        return _drawn(run, run.snapshot(index), None)
    y, z = _planes(run)
    return _drawn(run, run.slice(index, y=y), run.slice(index, z=z))


def frames(run: Run) -> tuple[int, Callable[[int], Picture]]:
    """How many pictures a movie can have, and how to get each: from slices, if they are more."""
    samples.require_columns(run)
    count = len(run.snapshot_files())
    if run.case.grid.ny > 1:
        y, z = _planes(run)
        sides, tops = run.slices(y=y), run.slices(z=z)
        if tops:  # one plane may have been stored for longer than the other
            first = bisect.bisect_left(sides, tops[0].t, key=_time)
            sides = sides[first : bisect.bisect(sides, tops[-1].t, key=_time)]

        def read(n: int) -> Picture:
            side = sides[n]
            top = tops[bisect.bisect_left(tops, side.t, key=_time)] if tops else None
            return _drawn(run, side, top)

        if len(sides) > count:
            return len(sides), read
    return len(snapshots.files(run)), lambda n: picture(run, n)


def _time(gas: Fields3D) -> float:
    return gas.t


def _planes(run: Run) -> tuple[float, float]:
    output = run.case.output
    heights = output.slice_z or [middle_of_convection(lsa.equilibrium(run.case.model()))]
    return (*output.slice_y, 0.0)[0], heights[0]


def _drawn(run: Run, side: Fields | Fields3D, level: Fields3D | None) -> Picture:
    waves = np.fft.rfft(side.uz, axis=0)
    waves *= 2j * math.pi / run.case.grid.lx * np.arange(len(waves))[:, None]
    shear = np.gradient(side.ux, side.z, axis=1, edge_order=2)
    vorticity = shear - np.fft.irfft(waves, side.x.size, axis=0)
    y = float(side.y) if isinstance(side, Fields3D) else None
    top = TopView(float(level.z), level.y, level.uz, level.T - level.T.mean()) if level else None
    return Picture(side.t, side.x, side.z, vorticity, side.T - side.T.mean(axis=0), y, top)
