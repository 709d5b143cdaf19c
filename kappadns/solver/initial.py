"""The state at t = 0: an eigenmode or another run's state, plus noise."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.case import Case, moving_grid
from kappadns.errors import InputError, describe_os_error
from kappadns.parallel.ranks import World
from kappadns.solver.discretisation.grid import Grid
from kappadns.solver.engine import Engine
from kappadns.solver.regridding import (
    CheckpointState,
    StoredState,
    carried_heating,
    lid_motion,
    regridded,
    remarks,
)
from kappadns.solver.state import STATE_HEATING, STATE_RHO, STATE_T, STATE_UZ, STATE_VELOCITY
from kappadns.storage import starts
from kappadns.storage.formats.checkpoints import CheckpointReader
from kappadns.storage.formats.snapshots import SnapshotReader
from lsa.arrays import Complexes, Floats

_SAME_MASS = 1e-13
_NOTABLE_MASS = 1e-5
_ATTEMPTS = 20


class Perturbation(NamedTuple):
    """One part of a state. Under a wall, the lid's values are ignored."""

    # Gives [column, (rho / rho0 - 1, the velocity, T - T0), height], at the grid's points.
    of_columns: Callable[[range], Floats]
    lid_height: float = 0.0
    lid_velocity: float = 0.0


class Start(NamedTuple):
    notes: list[str]  # what the user should know of the state; the first only names its file
    origin: starts.Origin | None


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


def initialise(engine: Engine, inputs: contextlib.ExitStack) -> Start:
    """Collective. Any file that the state is read from stays open until `inputs` closes."""
    check(engine)
    case, world = engine.case, engine.world
    notes: list[str] = []
    parts: list[Perturbation] = []
    start, modes, heating, origin = case.initial, list(case.initial.mixture), None, None
    if start.snapshot:
        old, origin = _open_latest(Path(start.snapshot), world, inputs)
        notes, heating = world.on_root(
            lambda: (
                remarks(old, origin.choice.path, engine.grid),
                carried_heating(old, engine.grid),
            )
        )
        notes += _additions(case)
        fields = functools.partial(regridded, old, engine.grid)
        parts.append(Perturbation(fields, *world.on_root(lambda: lid_motion(old))))
    elif start.amplitude:
        modes.insert(0, (start.order, start.amplitude, start.harmonic, start.harmonic_y))
    for order, amplitude, *harmonics in modes:
        k = wave_vector(case, harmonics)
        mode = world.on_root(functools.partial(_mode, case.model(), order, math.hypot(*k)))
        parts.append(from_mode(engine, mode, amplitude, k))
    world.on_all_ranks(lambda: fill(engine, *parts, noise=start.noise, heating=heating))
    if origin:
        notes += _rescale_mass(engine)
    elif engine.lid_height:
        _rescale_mass(engine)  # a mode that lifts the lid keeps the mass to first order only
    return Start(notes, origin)


def _open_latest(
    source: Path, world: World, inputs: contextlib.ExitStack
) -> tuple[StoredState, starts.Origin]:
    """The run that it belongs to may be going on, and prune a file between choosing and opening."""
    for _ in range(_ATTEMPTS):
        try:
            return _open(starts.choose(source, world), world, inputs)
        except FileNotFoundError:
            continue
        except OSError as error:
            raise InputError(f"initial.snapshot: {describe_os_error(error)}.") from None
    raise InputError(
        f"initial.snapshot: the files in {source} are replaced faster than they can be read. "
        "Stop that run first, or give one of its snapshots."
    )


def _open(
    choice: starts.Choice, world: World, inputs: contextlib.ExitStack
) -> tuple[StoredState, starts.Origin]:
    path, case = choice.path, choice.case
    file = world.on_all_ranks(
        lambda: inputs.enter_context(path.open("rb")) if world.is_root else None
    )
    old: StoredState
    if case is None:
        old = world.on_all_ranks(lambda: inputs.enter_context(SnapshotReader(path)))
    else:
        reader = world.on_all_ranks(lambda: inputs.enter_context(CheckpointReader(path)))
        old = CheckpointState(reader, world.on_root(lambda: Grid(case)))
    return old, starts.Origin(choice, old.t, file)


def _additions(case: Case) -> list[str]:
    notes = []
    if case.initial.noise:
        notes.append(
            f"Noise of {case.initial.noise:g} is added to its velocity: set initial.noise = 0 to "
            "carry on without."
        )
    if case.initial.mixture:
        notes.append("The modes in initial.mixture are added to it.")
    return notes


def fill(
    engine: Engine, *parts: Perturbation, noise: float = 0.0, heating: Floats | None = None
) -> None:
    engine.lid_height = sum(part.lid_height for part in parts)
    lid_velocity = sum(part.lid_velocity for part in parts) if engine.has_lid else 0.0
    for columns in engine.chunks():
        state = np.zeros((len(columns), len(engine.state_names), engine.grid.nz))
        for part in parts:
            state[:, :STATE_HEATING] += part.of_columns(columns)
        if heating is not None and engine.case.time.diffusion == "adi":
            state[:, STATE_HEATING] = heating
        if noise:
            state[:, STATE_VELOCITY] += noise * _noise(engine, columns)
        state[:, STATE_UZ, 0] = state[:, STATE_T, -1] = 0
        state[:, STATE_UZ, -1] = lid_velocity
        if engine.grid.layer.bottom == "temperature":
            state[:, STATE_T, 0] = 0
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


def from_mode(engine: Engine, mode: lsa.Mode, amplitude: float, k: Floats) -> Perturbation:
    """With its horizontal flow along `k`. Collective, so that every rank has the same bits."""
    grid = engine.grid

    def sample() -> tuple[Complexes, complex]:
        (rho, along, uz, T), X = mode.fields(grid.z), mode.lid_displacement
        shape = np.array([rho / grid.rho0, *np.outer(k / (mode.kx or 1), along), uz, T])
        if X:
            shape[[0, -1]] += X * np.array(moving_grid.background_changes(grid.equilibrium, grid.z))
        return amplitude * shape, amplitude * X

    shape, X = engine.world.on_root(sample)

    def perturbation(columns: range) -> Floats:
        phase = (grid.positions(columns) * k).sum(axis=1)[:, None, None]
        return np.asarray(shape.real * np.cos(phase) - shape.imag * np.sin(phase))

    return Perturbation(perturbation, X.real, (mode.eigenvalue * X).real)


def _rescale_mass(engine: Engine) -> list[str]:
    """Scale the density. Mass is conserved, so any surplus would make this another layer."""
    grid, parts = engine.grid, engine.chunks()
    swelling = moving_grid.swelling(grid.layer, grid.z, engine.lid_height)
    shares = grid.masses / grid.masses.sum()
    weights = shares * (1 + swelling) / grid.column_count
    # Exact sums, so that the decomposition does not matter.
    mine = [math.fsum(row) for part in parts for row in engine.state(part)[:, STATE_RHO] * weights]
    surplus = math.fsum(shares * swelling) + engine.world.exact_sum(mine)
    if abs(surplus) < _SAME_MASS:
        return []
    for columns in parts:
        state = engine.state(columns)
        state[:, STATE_RHO] = (state[:, STATE_RHO] - surplus) / (1 + surplus)
        engine.set_state(columns, state)
    note = (
        f"It would give {100 * abs(surplus):.3g} % {'more' if surplus > 0 else 'less'} mass than "
        "this case's layer has, so its density is scaled to the layer's own mass."
    )
    return [note] if abs(surplus) > _NOTABLE_MASS else []
