"""Another run's state, on this run's grid and relative to this layer's equilibrium."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kappadns.case import moving_grid
from kappadns.solver.discretisation.grid import Grid
from kappadns.storage.formats.checkpoints import CheckpointReader
from kappadns.storage.formats.snapshots import SnapshotReader
from lsa.arrays import Floats

_NODES = range(-2, 4)


class CheckpointState:
    """A checkpoint, read as the snapshot that its run would have written at that step."""

    def __init__(self, reader: CheckpointReader, grid: Grid) -> None:
        self._reader, self._grid = reader, grid
        self.t: float = reader.header["t"]
        self.z = moving_grid.heights(grid.layer, grid.z, reader.header.get("lid_height", 0.0))
        self.z0 = grid.z
        self.has_lid = "lid_height" in reader.header
        self.counts = (grid.nx, grid.column_count // grid.nx)
        widths = (*grid.box, math.nan)
        self.box = [
            width if n > 1 else math.nan for width, n in zip(widths, self.counts, strict=False)
        ]

    def row(self, names: Sequence[str], i: int, along: Sequence[int]) -> Floats:
        """[y, field, z] for some y at one x."""
        numbers = (i * self.counts[1] + j for j in along)
        state = np.concatenate([self._reader.columns(range(n, n + 1)) for n in numbers])
        fields = dict(zip(self._reader.header["fields"], state.swapaxes(0, 1), strict=True))
        fields["rho"] = self._grid.rho0 * (1 + fields["rho/rho0 - 1"])
        fields["T"] = self._grid.T0 + fields["T - T0"]
        fields.setdefault("uy", np.zeros_like(fields["uz"]))
        return np.stack([fields[name] for name in names], axis=1)

    def equilibrium(self) -> tuple[Floats, Floats]:
        return self._grid.rho0, self._grid.T0

    def heating(self) -> None:
        """That of the last step belongs to the old run's physics and step."""


StoredState = SnapshotReader | CheckpointState


def lid_motion(old: StoredState) -> tuple[float, float]:
    """The height and velocity of its lid; zeros if it has a wall."""
    if not old.has_lid:
        return 0.0, 0.0
    return float(old.z[-1] - old.z0[-1]), float(old.row(("uz",), 0, [0])[0, 0, -1])


def remarks(old: StoredState, path: Path, grid: Grid) -> list[str]:
    """What the user should know of the start."""
    when = f", at its t = {old.t:g}" if math.isfinite(old.t) else ""
    notes = [f"The start is {path}{when}."]
    if old.has_lid and grid.equilibrium.layer.top == "wall":
        notes.append(
            f"Its depth of {old.z[-1]:.6g} is scaled to fit under the wall, and the motion of its "
            "lid is taken out."
        )
    if grid.nx == 1:
        if max(old.counts) > 1:
            notes.append("A radial run takes its horizontal mean.")
        return notes
    for axis, before, width in zip("xy", old.box, grid.box, strict=False):
        if math.isfinite(before) and not math.isclose(before, width, rel_tol=1e-5):
            notes.append(f"Its width of {before:.6g} is scaled to grid.l{axis} = {width:g}.")
    if len(grid.box) == 1 and old.counts[1] > 1:
        notes.append("A 2-D run takes its plane y = 0, without uy.")
    elif len(grid.box) == 2 and old.counts[1] == 1 < old.counts[0]:
        notes.append("It is extended along y, and only initial.noise can make it vary in y.")
    return notes


def regridded(old: StoredState, grid: Grid, columns: range) -> Floats:
    """Relative perturbations carry over, so a different layer starts near its own equilibrium."""
    from scipy.interpolate import CubicSpline

    names = ("rho", *("ux", "uy")[: len(grid.box)], "uz", "T")
    if grid.nx == 1:
        rows = (old.row(names, i, range(old.counts[1])) for i in range(old.counts[0]))
        values = np.mean([row.mean(axis=0, keepdims=True) for row in rows], axis=0)
    else:
        values = _interpolated_horizontally(old, names, grid, columns)
    values[:, [0, -1]] = values[:, [0, -1]] / old.equilibrium() - 1
    if old.has_lid and grid.equilibrium.layer.top == "wall":
        values[:, -2] -= old.z0 * values[:, -2, -1:]
    values = CubicSpline(old.z0, values, axis=-1)(grid.z)
    values[:, -1] *= grid.T0
    return np.asarray(values)


def carried_heating(old: StoredState, grid: Grid) -> Floats | None:
    """A limit cycle's snapshot has it, so that even the first step is one of the cycle."""
    heating = old.heating()
    return None if heating is None else np.interp(grid.z, old.z0, heating)


def _interpolated_horizontally(
    old: StoredState, names: tuple[str, ...], grid: Grid, columns: range
) -> Floats:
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
    """Of six-point periodic Lagrange interpolation, at the same fraction of the box."""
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
