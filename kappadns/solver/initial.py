"""The state at t = 0: an eigenmode or another run's snapshot, plus noise."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

import lsa
from kappadns.errors import InputError
from kappadns.solver.engine import STATE_NAMES, Engine
from kappadns.solver.kernels.layout import EXCESS, UX, UZ, WARMTH
from kappadns.storage import streaming
from kappadns.storage.snapshots import SnapshotReader, resolve_snapshot
from lsa.arrays import Floats

# Gives [column, (rho / rho0 - 1, ux, uz, T - T0), height] for some columns.
Departure = Callable[[range], Floats]


def check(engine: Engine) -> None:
    initial, nx = engine.case.initial, engine.grid.nx
    if initial.amplitude and not initial.snapshot and 2 * initial.harmonic >= nx:
        raise InputError(
            f"initial.harmonic = {initial.harmonic} does not fit on grid.nx = {nx} columns. "
            f"Raise grid.nx to about {16 * initial.harmonic}, or lower the harmonic."
        )


def initialise(engine: Engine) -> None:
    """Collective."""
    check(engine)
    initial, grid = engine.case.initial, engine.grid
    departure: Departure | None = None
    if initial.snapshot:
        departure = _from_snapshot(engine, Path(initial.snapshot))
    elif initial.amplitude:
        departure = _from_mode(engine)

    def fill() -> None:
        for columns in streaming.chunks(engine.columns, grid.nz):
            state = np.zeros((len(columns), len(STATE_NAMES), grid.nz))
            if departure:
                state[:, : WARMTH + 1] = departure(columns)
            if initial.noise:
                state[:, UX : UZ + 1] += initial.noise * _noise(engine, columns)
            state[:, UZ, [0, -1]] = state[:, WARMTH, -1] = 0
            engine.set_state(columns, state)

    engine.world.together(fill)


def _noise(engine: Engine, columns: range) -> Floats:
    """Seeded by global column, so that the decomposition does not matter."""
    seed, shape = engine.case.initial.seed, (2, engine.grid.nz)
    noise = np.array([np.random.default_rng([seed, i]).standard_normal(shape) for i in columns])
    if engine.grid.nx == 1:
        noise[:, 0] = 0  # radial motion has no ux
    return noise


def _from_mode(engine: Engine) -> Departure:
    case, grid = engine.case, engine.grid
    kx = 2 * math.pi * case.initial.harmonic / grid.lx

    def solve() -> Floats:
        rho, ux, uz, T = lsa.mode(case.model(), case.initial.order, kx).fields(grid.z)
        return case.initial.amplitude * np.array([rho / grid.rho0, ux, uz, T])

    shape = engine.world.on_root(solve)
    return lambda columns: (shape * np.exp(1j * kx * grid.x[columns])[:, None, None]).real


def _from_snapshot(engine: Engine, source: Path) -> Departure:
    """Relative departures carry over, so a different layer starts near its own equilibrium."""
    from scipy.interpolate import CubicSpline

    grid = engine.grid
    path = engine.world.on_root(lambda: resolve_snapshot(source))

    def read(columns: range) -> Floats:
        with SnapshotReader(path) as old:
            values = np.array([_column_at(old, i, grid.nx) for i in columns])
            values[:, EXCESS] = values[:, EXCESS] / old.rho0 - 1
            values[:, WARMTH] = values[:, WARMTH] / old.T0 - 1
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
