"""The state at t = 0: an eigenmode or another run's snapshot, plus noise."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

import lsa
from kappadns.case import Case
from kappadns.errors import InputError
from kappadns.solver.engine import STATE_NAMES, Engine
from kappadns.solver.kernels.layout import EXCESS, UX, UZ, WARMTH
from kappadns.storage import streaming
from kappadns.storage.snapshots import SnapshotReader, resolve_snapshot
from lsa.arrays import Floats

# Gives [column, (rho / rho0 - 1, ux, uz, T - T0), height] for some columns.
Departure = Callable[[range], Floats]

_SAME_MASS = 1e-13
_NOTABLE_MASS = 1e-5


def check(engine: Engine) -> None:
    initial, nx = engine.case.initial, engine.grid.nx
    if initial.amplitude and not initial.snapshot and 2 * initial.harmonic >= nx:
        raise InputError(
            f"initial.harmonic = {initial.harmonic} does not fit on grid.nx = {nx} columns. "
            f"Raise grid.nx to about {16 * initial.harmonic}, or lower the harmonic."
        )


def initialise(engine: Engine) -> list[str]:
    """Returns what the user should know of the start. Collective."""
    check(engine)
    case, world, notes = engine.case, engine.world, []
    departure: Departure | None = None
    if source := case.initial.snapshot:
        path = world.on_root(lambda: resolve_snapshot(Path(source)))
        notes = world.on_root(lambda: _describe(engine, path))
        departure = _from_snapshot(engine, path)
    elif case.initial.amplitude:
        mode = world.on_root(lambda: starting_mode(case))
        departure = from_mode(engine, mode, case.initial.amplitude)
    world.together(lambda: fill(engine, departure, case.initial.noise))
    return notes + _take_own_mass(engine) if source else notes


def fill(engine: Engine, departure: Departure | None, noise: float = 0.0) -> None:
    for columns in streaming.chunks(engine.columns, engine.grid.nz):
        state = np.zeros((len(columns), len(STATE_NAMES), engine.grid.nz))
        if departure:
            state[:, : WARMTH + 1] = departure(columns)
        if noise:
            state[:, UX : UZ + 1] += noise * _noise(engine, columns)
        state[:, UZ, [0, -1]] = state[:, WARMTH, -1] = 0
        engine.set_state(columns, state)


def _noise(engine: Engine, columns: range) -> Floats:
    """Seeded by global column, so that the decomposition does not matter."""
    seed, shape = engine.case.initial.seed, (2, engine.grid.nz)
    noise = np.array([np.random.default_rng([seed, i]).standard_normal(shape) for i in columns])
    if engine.grid.nx == 1:
        noise[:, 0] = 0  # radial motion has no ux
    return noise


def starting_mode(case: Case) -> lsa.Mode:
    kx = 2 * math.pi * case.initial.harmonic / case.grid.lx
    return _mode(case.model(), case.initial.order, kx)


_mode = functools.lru_cache(maxsize=4)(lsa.mode)


def from_mode(engine: Engine, mode: lsa.Mode, amplitude: float) -> Departure:
    """Collective, so that every rank has the same bits."""
    grid = engine.grid
    rho, ux, uz, T = engine.world.on_root(lambda: mode.fields(grid.z))
    shape = amplitude * np.array([rho / grid.rho0, ux, uz, T])
    return lambda columns: (shape * np.exp(1j * mode.kx * grid.x[columns])[:, None, None]).real


def _describe(engine: Engine, path: Path) -> list[str]:
    with SnapshotReader(path) as old:
        when = f", at its t = {old.t:g}" if math.isfinite(old.t) else ""
        notes, nx = [f"The start is {path}{when}."], engine.grid.nx
        if old.nx > 1 and nx == 1:
            notes.append("A radial run takes its horizontal mean.")
        elif old.nx > 1 and not math.isclose(old.width, engine.grid.lx, rel_tol=1e-5):
            notes.append(f"Its width of {old.width:.6g} is scaled to grid.lx = {engine.grid.lx:g}.")
    return notes


def _from_snapshot(engine: Engine, path: Path) -> Departure:
    """Relative departures carry over, so a different layer starts near its own equilibrium."""
    from scipy.interpolate import CubicSpline

    grid = engine.grid

    def read(columns: range) -> Floats:
        with SnapshotReader(path) as old:
            values = np.array([_column_at(old, i, grid.nx) for i in columns])
            values[:, [EXCESS, WARMTH]] = values[:, [EXCESS, WARMTH]] / old.equilibrium() - 1
            values = CubicSpline(old.z, values, axis=-1)(grid.z)
        values[:, WARMTH] *= grid.T0
        return values

    return read


def _column_at(old: SnapshotReader, i: int, nx: int) -> Floats:
    """Six-point periodic interpolation at the same fraction of the box; for nx = 1, the mean."""
    if nx == 1:
        return sum((old.column(j) for j in range(old.nx)), np.zeros(1)) / old.nx
    left, remainder = divmod(i * old.nx, nx)
    result, nodes = np.zeros(1), range(-2, 4)
    for node in nodes:
        weight = math.prod((remainder / nx - n) / (node - n) for n in nodes if n != node)
        if weight:
            result = result + weight * old.column((left + node) % old.nx)
    return result


def _take_own_mass(engine: Engine) -> list[str]:
    """Scale the density. Mass is conserved, so any surplus would make this another layer."""
    grid, parts = engine.grid, streaming.chunks(engine.columns, engine.grid.nz)
    weights = grid.weights * grid.rho0 / (grid.nx * (grid.weights @ grid.rho0))
    # Exact sums, so that the decomposition does not matter.
    mine = [math.fsum(row) for part in parts for row in engine.state(part)[:, EXCESS] * weights]
    surplus = math.fsum(value for share in engine.world.allgather(mine) for value in share)
    if abs(surplus) < _SAME_MASS:
        return []
    for columns in parts:
        state = engine.state(columns)
        state[:, EXCESS] = (state[:, EXCESS] - surplus) / (1 + surplus)
        engine.set_state(columns, state)
    note = (
        f"It would give {100 * abs(surplus):.3g} % {'more' if surplus > 0 else 'less'} mass than "
        "this case's layer has, so its density is scaled to the layer's own mass."
    )
    return [note] * (abs(surplus) > _NOTABLE_MASS)
