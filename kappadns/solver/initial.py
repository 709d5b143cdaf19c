"""The state at t = 0: an eigenmode or another run's snapshot, plus noise."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

import lsa
from kappadns.case import Case
from kappadns.errors import InputError
from kappadns.solver.engine import EXCESS, HEATING, UZ, VELOCITY, WARMTH, Engine
from kappadns.solver.regridding import carried_heating, regridded, remarks
from kappadns.storage.snapshots import resolve_snapshot
from lsa.arrays import Floats

# Gives [column, (rho / rho0 - 1, the velocity, T - T0), height] for some columns.
Departure = Callable[[range], Floats]

_SAME_MASS = 1e-13
_NOTABLE_MASS = 1e-5


def check(engine: Engine) -> None:
    case = engine.case
    waves = [("initial.mixture's harmonic", *one[2:]) for one in case.initial.mixture]
    if case.initial.amplitude and not case.initial.snapshot:
        waves.append(("initial.harmonic", case.initial.harmonic, case.initial.harmonic_y))
    for name, *harmonics in waves:
        for key, axis, harmonic in zip(
            (name, f"{name}_y"), ("grid.nx", "grid.ny"), harmonics, strict=True
        ):
            if 2 * harmonic >= case[axis]:
                raise InputError(
                    f"{key} = {harmonic} does not fit on {axis} = {case[axis]} columns. "
                    f"Raise {axis} to about {16 * harmonic}, or lower the harmonic."
                )


def initialise(engine: Engine) -> list[str]:
    """Returns what the user should know of the start. Collective."""
    check(engine)
    case, world = engine.case, engine.world
    notes: list[str] = []
    parts: list[Departure] = []
    start, modes, heating = case.initial, list(case.initial.mixture), None
    if source := start.snapshot:
        path = world.on_root(lambda: resolve_snapshot(Path(source)))
        notes, heating = world.on_root(
            lambda: (remarks(path, engine.grid), carried_heating(path, engine.grid))
        )
        parts.append(functools.partial(regridded, path, engine.grid))
    elif start.amplitude:
        modes.insert(0, (start.order, start.amplitude, start.harmonic, start.harmonic_y))
    for order, amplitude, *harmonics in modes:
        k = wave_vector(case, harmonics)
        mode = world.on_root(functools.partial(_mode, case.model(), order, math.hypot(*k)))
        parts.append(from_mode(engine, mode, amplitude, k))
    world.together(lambda: fill(engine, *parts, noise=start.noise, heating=heating))
    return notes + _take_own_mass(engine) if source else notes


def fill(
    engine: Engine, *parts: Departure, noise: float = 0.0, heating: Floats | None = None
) -> None:
    for columns in engine.chunks():
        state = np.zeros((len(columns), len(engine.state_names), engine.grid.nz))
        for departure in parts:
            state[:, :HEATING] += departure(columns)
        if heating is not None and engine.case.time.diffusion == "adi":
            state[:, HEATING] = heating
        if noise:
            state[:, VELOCITY] += noise * _noise(engine, columns)
        state[:, UZ, [0, -1]] = state[:, WARMTH, -1] = 0
        state[:, WARMTH, 0] *= engine.case.layer.bottom != "temperature"
        engine.set_state(columns, state)


def _noise(engine: Engine, columns: range) -> Floats:
    """Seeded by global column, so that the decomposition does not matter."""
    seed, shape = engine.case.initial.seed, (len(engine.velocity_names), engine.grid.nz)
    noise = np.array([np.random.default_rng([seed, i]).standard_normal(shape) for i in columns])
    if engine.grid.nx == 1:
        noise[:, 0] = 0  # radial motion has no ux
    return noise


def wave_vector(case: Case, harmonics: Sequence[int]) -> Floats:
    return np.array(
        [2 * math.pi * n / width for n, width in zip(harmonics, case.grid.box, strict=False)]
    )


def starting_mode(case: Case) -> lsa.Mode:
    k = wave_vector(case, (case.initial.harmonic, case.initial.harmonic_y))
    return _mode(case.model(), case.initial.order, math.hypot(*k))


_mode = functools.lru_cache(maxsize=4)(lsa.mode)


def from_mode(engine: Engine, mode: lsa.Mode, amplitude: float, k: Floats) -> Departure:
    """With its horizontal flow along `k`. Collective, so that every rank has the same bits."""
    grid = engine.grid
    rho, along, uz, T = engine.world.on_root(lambda: mode.fields(grid.z))
    shape = amplitude * np.array([rho / grid.rho0, *np.outer(k / (mode.kx or 1), along), uz, T])

    def departure(columns: range) -> Floats:
        phase = (grid.positions(columns) * k).sum(axis=1)[:, None, None]
        return np.asarray(shape.real * np.cos(phase) - shape.imag * np.sin(phase))

    return departure


def _take_own_mass(engine: Engine) -> list[str]:
    """Scale the density. Mass is conserved, so any surplus would make this another layer."""
    grid, parts = engine.grid, engine.chunks()
    weights = grid.weights * grid.rho0 / (grid.column_count * (grid.weights @ grid.rho0))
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
