"""Another run's snapshot, on this run's grid and relative to this layer's equilibrium."""

from __future__ import annotations

import itertools
import math
from pathlib import Path

import numpy as np

from kappadns.solver.grid import Grid
from kappadns.storage.snapshots import SnapshotReader
from lsa.arrays import Floats

_NODES = range(-2, 4)


def remarks(path: Path, grid: Grid) -> list[str]:
    """What the user should know of the start."""
    with SnapshotReader(path) as old:
        when = f", at its t = {old.t:g}" if math.isfinite(old.t) else ""
        notes = [f"The start is {path}{when}."]
        if grid.nx == 1:
            return notes + ["A radial run takes its horizontal mean."] * (max(old.counts) > 1)
        for axis, before, width in zip("xy", old.box, grid.box, strict=False):
            if math.isfinite(before) and not math.isclose(before, width, rel_tol=1e-5):
                notes.append(f"Its width of {before:.6g} is scaled to grid.l{axis} = {width:g}.")
        if len(grid.box) == 1 and old.counts[1] > 1:
            notes.append("A 2-D run takes its plane y = 0, without uy.")
        elif len(grid.box) == 2 and old.counts[1] == 1 < old.counts[0]:
            notes.append("It is extended along y, and only initial.noise can make it vary in y.")
    return notes


def regridded(path: Path, grid: Grid, columns: range) -> Floats:
    """Relative departures carry over, so a different layer starts near its own equilibrium."""
    from scipy.interpolate import CubicSpline

    names = ("rho", *("ux", "uy")[: len(grid.box)], "uz", "T")
    with SnapshotReader(path) as old:
        if grid.nx == 1:
            rows = (old.row(names, i, range(old.counts[1])) for i in range(old.counts[0]))
            values = np.mean([row.mean(axis=0, keepdims=True) for row in rows], axis=0)
        else:
            values = _across(old, names, grid, columns)
        values[:, [0, -1]] = values[:, [0, -1]] / old.equilibrium() - 1
        values = CubicSpline(old.z, values, axis=-1)(grid.z)
    values[:, -1] *= grid.T0
    return np.asarray(values)


def carried_heating(path: Path, grid: Grid) -> Floats | None:
    """A limit cycle's snapshot has it, so that even the first step is one of the cycle."""
    with SnapshotReader(path) as old:
        heating = old.heating()
        return None if heating is None else np.interp(grid.z, old.z, heating)


def _across(old: SnapshotReader, names: tuple[str, ...], grid: Grid, columns: range) -> Floats:
    """Along x and then y, from only the rows and the parts of them that are needed."""
    ny, found = math.prod(grid.shape[1:-1]), []
    for i, numbers in itertools.groupby(columns, lambda number: number // ny):
        along_y = [_weights(number % ny, ny, old.counts[1]) for number in numbers]
        needed = sorted({j for weights in along_y for j, _ in weights})
        along_x = _weights(i, grid.nx, old.counts[0])
        row = sum(weight * old.row(names, n, needed) for n, weight in along_x)
        by_index = dict(zip(needed, np.asarray(row), strict=True))
        found += [sum(weight * by_index[j] for j, weight in weights) for weights in along_y]
    return np.array(found)


def _weights(i: int, count: int, old_count: int) -> list[tuple[int, float]]:
    """Of six-point periodic interpolation, at the same fraction of the box."""
    left, remainder = divmod(i * old_count, count)
    if remainder == 0 or old_count == 1:
        return [(left, 1.0)]
    return [
        (
            (left + node) % old_count,
            math.prod((remainder / count - n) / (node - n) for n in _NODES if n != node),
        )
        for node in _NODES
    ]
