"""One rank's part of a simulation: its state, and the compiled loop that moves it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kappadns.case import Case, moving_grid
from kappadns.errors import InputError
from kappadns.parallel.ranks import World
from kappadns.solver import cache, memory, precision, subdomain
from kappadns.solver.diagnostics import Diagnostics
from kappadns.solver.discretisation import tableaus
from kappadns.solver.discretisation.grid import ColumnNumbers, Grid
from kappadns.solver.kernels import layout, loop, slots, stepping
from kappadns.solver.kernels.exchange import RankSum
from kappadns.solver.kernels.geometry import lid
from kappadns.solver.kernels.layout import GHOSTS, Subdomain
from kappadns.solver.messaging.decomposition import decompose
from kappadns.solver.messaging.sweep_arrays import SweepArrays
from kappadns.solver.state import STATE_HEATING, STATE_RHO, STATE_T
from kappadns.storage.parallel_io import streaming
from lsa.arrays import Floats, Integers

_SCHEMES = {"adi": stepping.ADI, "adi-split": stepping.ADI_SPLIT, "explicit": stepping.EXPLICIT}
_LONGEST_GAIN = 4  # about how many of the Courant rule's steps the longest one is
_COLLAPSE = 1e-4  # a step this much shorter than the layer's at rest means a blow-up


class Clock(NamedTuple):
    t: float = 0.0
    steps: int = 0
    last_dt: float = 0.0


class Engine:
    """Starts at rest. Construction, `compile` and `advance` are collective."""

    def __init__(self, case: Case, world: World) -> None:
        if case.is_star and not case.star.top_temperature:
            raise InputError(
                "A simulation's lid holds its temperature, so it cannot be the photosphere, which "
                "star.top_temperature = 0 asks for. Set that to 15000, the default."
            )
        world.on_all_ranks(cache.require_compiler)
        vector = precision.choose_vector(case, world)
        decomposition = world.on_all_ranks(lambda: decompose(case, world, vector))
        self.decomposition = decomposition
        transposes = sum(sweep.transposes for sweep in decomposition.sweeps)
        local = decomposition.local
        sizes = (decomposition.widths, local, decomposition.nz)
        memory.check_fits(*sizes, transposes, vector, world, case.is_star)
        self.case, self.world = case, world
        self.grid = world.on_root(lambda: Grid(case))
        self.spans = decomposition.spans(world.rank)
        self.velocity_names = (*("ux", "uy")[: len(local)], "uz")
        self.state_names = ("rho/rho0 - 1", *self.velocity_names, "T - T0", "carried heating")
        # The kernels' number for each of those but the last.
        self._kernel_fields = [
            slots.RHO_PERTURBATION,
            *slots.HORIZONTAL_VELOCITY[: len(local)],
            slots.UZ,
            slots.T_PERTURBATION,
        ]
        self.subdomain = world.on_all_ranks(lambda: subdomain.build(case, self.grid, local, vector))
        self.maxima = _maxima_at_rest(case, self.grid)
        self.diagnostics = Diagnostics(case, self.grid, decomposition, world)
        arrays = SweepArrays(decomposition, world)
        states = (self.subdomain.state, self.subdomain.other_state)
        first_round, rounds = decomposition.first_exchange(len(local)), decomposition.sum_rounds
        values, received = np.zeros((2, decomposition.sum_size))
        lid_sums = RankSum(values, received, first_round, len(rounds))
        self.transport = arrays.connect(states, self.maxima, lid_sums)
        scheme = _SCHEMES[case.time.diffusion]
        longest = case.time.step == "longest"
        self.workspace = stepping.Workspace(
            lines=arrays.lines,
            exchanges=self.transport.tables,
            maxima=self.maxima,
            lid_sums=lid_sums,
            scheme=scheme,
            tableau=tableaus.CARPENTER_KENNEDY if longest else tableaus.WILLIAMSON,
            local_step_limit=longest,
        )
        self.step_at_rest = self.courant_step()
        usual_step = case.time.dt or self.step_at_rest * (_LONGEST_GAIN if longest else 1)
        world.on_all_ranks(lambda: precision.check_conditioning(case, self.grid, usual_step))
        self._schedule = loop.Schedule(
            times=np.zeros(loop.TIMES),
            counters=np.zeros(loop.COUNTERS, dtype=np.int64),
            cfl=case.time.cfl,
            fixed_dt=case.time.dt or 0.0,
            smallest_dt=0.0 if case.time.dt else _COLLAPSE * self.step_at_rest,
            series=case.output.series,
            profiles=case.output.profiles,
            snapshots=case.output.snapshots,
            slices=case.output.slices if case.grid.ny > 1 else 0.0,
        )
        self._counters = self._schedule.counters
        self._advance: Callable[..., int] | None = None

    @property
    def clock(self) -> Clock:
        times, steps = self._schedule.times, int(self._counters[loop.STEPS])
        return Clock(float(times[loop.TIME]), steps, float(times[loop.LAST_DT]))

    @clock.setter
    def clock(self, clock: Clock) -> None:
        self._schedule.times[[loop.TIME, loop.LAST_DT]] = clock.t, clock.last_dt
        self._counters[loop.STEPS] = clock.steps

    @property
    def has_lid(self) -> bool:
        return self.subdomain.lid is not None

    @property
    def lid_height(self) -> float:
        """How far a floating lid has risen: the only part of the state that is in no column.

        Its velocity is uz at the top, which must be the same in all columns.
        """
        return float(lid.height(self.subdomain))

    @lid_height.setter
    def lid_height(self, height: float) -> None:
        if self.subdomain.lid is not None:
            self.subdomain.lid.motion[slots.HEIGHT] = height
            self._counters[loop.INITIALISED] = 0

    @property
    def coordinates(self) -> dict[str, Floats]:
        """Of the whole grid, with the heights that it has now."""
        grid = self.grid
        return grid.coordinates | {"z": moving_grid.heights(grid.layer, grid.z, self.lid_height)}

    def equilibrium_profiles(self) -> dict[str, Floats]:
        """Those that a snapshot holds. Under a floating lid they include the heights at rest."""
        grid = self.grid
        return {"rho0": grid.rho0, "T0": grid.T0} | ({"z0": grid.z} if self.has_lid else {})

    @property
    def columns(self) -> Integers:
        """The numbers of all of this rank's."""
        return np.concatenate([np.arange(span.start, span.stop) for span in self.spans])

    def chunks(self) -> list[range]:
        """The numbers of this rank's columns, a few at a time."""
        return streaming.chunks(self.spans, self.grid.nz)

    def current_subdomain(self) -> Subdomain:
        """Its `state` is the present one."""
        swapped = self._counters[loop.PARITY]
        return layout.with_states_swapped(self.subdomain) if swapped else self.subdomain

    def _by_column(self, blocks: Floats) -> Floats:
        """A view of an array [block, ...] as [x, any y, level, ...], ghosts included."""
        *outer, row = (n + 2 * GHOSTS for n in self.decomposition.local)
        by_level = blocks.reshape(*outer, self.subdomain.levels + 1, row, *blocks.shape[1:])
        return by_level.swapaxes(len(outer), len(outer) + 1)

    def _local_index(self, columns: ColumnNumbers) -> tuple[Any, ...]:
        pairs = zip(self.grid.indices(columns), self.decomposition.shares, strict=True)
        return tuple(index - share.start + GHOSTS for index, share in pairs)

    def state(self, columns: ColumnNumbers, heights: slice = slice(None)) -> Floats:
        """A copy in double of some of this rank's columns, as [column, `state_names`, height]."""
        lanes = self.decomposition.vector.lanes
        domain, wanted = self.current_subdomain(), range(self.grid.nz)[heights]
        here = (*self._local_index(columns), slice(wanted.start // lanes, wanted[-1] // lanes + 1))
        evolved = self._by_column(domain.state)[here].swapaxes(1, 2)[:, self._kernel_fields]
        heating = self._by_column(domain.thermal[slots.Thermal.heating])[here]
        values = np.concatenate([evolved, heating[:, None]], axis=1, dtype=float)
        values = values.reshape(len(columns), len(self.state_names), -1)
        return values[..., wanted.start % lanes :][..., : len(wanted)]

    def set_state(self, columns: ColumnNumbers, values: Floats) -> None:
        domain, here = self.current_subdomain(), self._local_index(columns)
        lanes = self.decomposition.vector.lanes
        spare = (domain.levels + 1) * lanes - self.grid.nz
        blocked = np.pad(values, ((0, 0), (0, 0), (0, spare))).reshape(*values.shape[:2], -1, lanes)
        evolved = blocked[:, np.argsort(self._kernel_fields)].swapaxes(1, 2)
        self._by_column(domain.state)[here] = evolved
        self._by_column(domain.thermal[slots.Thermal.heating])[here] = blocked[:, STATE_HEATING]
        # The first stage multiplies the other state by zero, which an earlier NaN would survive.
        self._by_column(domain.other_state)[here] = 0
        self._counters[loop.INITIALISED] = 0

    def fields(self, columns: ColumnNumbers, heights: slice = slice(None)) -> Floats:
        """The same columns as [column, (rho, the velocity, T), height]."""
        values = self.state(columns, heights)
        values[:, STATE_RHO] = self.grid.rho0[heights] * (1 + values[:, STATE_RHO])
        values[:, STATE_T] += self.grid.T0[heights]
        return values[:, :STATE_HEATING]

    def courant_step(self) -> float:
        """The longest that `time.cfl` allows, in the state of the last `advance`."""
        return loop.courant_step(self.subdomain, self.maxima, self.case.time.cfl)

    def viscous_slowing(self) -> float:
        """How many times longer the Courant rule's step could be now, without viscosity."""
        inviscid = self.maxima.copy()
        inviscid[slots.NU_MAX] = 0
        return loop.courant_step(self.subdomain, inviscid, self.case.time.cfl) / self.courant_step()

    def compile(self) -> None:
        if self._advance is None:
            example = (*self._arguments(self._schedule), 0, 0.0, 0.0)
            self._advance = cache.compiled_loop(self.world, *example)

    def _arguments(self, schedule: loop.Schedule) -> tuple[Any, ...]:
        return self.subdomain, self.workspace, schedule, self.diagnostics.buffer

    def _run(self, schedule: loop.Schedule, most_steps: int, pause: float, end: float) -> int:
        self.compile()
        assert self._advance is not None
        self._counters[loop.SERIES_ROWS] = self._counters[loop.PROFILE_ROWS] = 0
        return self._advance(*self._arguments(schedule), most_steps, pause, end)

    def advance(self, most_steps: int, pause: float = math.inf, end: float = math.inf) -> int:
        """See `loop.advance`. Output that was buffered before and not taken is dropped."""
        return self._run(self._schedule, most_steps, pause, end)

    def take_steps(self, count: int, dt: float) -> int:
        """Of exactly this length, from t = 0, whatever the case's own step."""
        self.clock, schedule = Clock(), self._schedule._replace(fixed_dt=dt, smallest_dt=0.0)
        return self._run(schedule, count, math.inf, math.inf)

    def record_start(self) -> None:
        """Buffer the output of t = 0."""
        self._counters[loop.INITIALISED] = 0
        self.advance(0)

    def take_output(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The series rows and profiles of the last `advance`; either is empty if it made none."""
        series, profiles = self._counters[[loop.SERIES_ROWS, loop.PROFILE_ROWS]]
        return (
            self.diagnostics.series(series) if series else {},
            self.diagnostics.profiles(profiles) if profiles else {},
        )


def _maxima_at_rest(case: Case, grid: Grid) -> Floats:
    maxima = np.zeros(slots.MAXIMA)
    finest = np.maximum(
        1 / grid.effective_spacing(), grid.horizontal_inverse_spacings().max(axis=0)
    )
    maxima[slots.CROSSING_RATE_MAX] = (grid.sound_speed0 * finest).max()
    maxima[slots.T_MAX] = grid.T0.max()
    maxima[slots.NU_MAX] = grid.nu0.max()
    if case.time.diffusion == "explicit":
        maxima[slots.DIFFUSIVITY_MAX] = grid.diffusivity0.max()
    return maxima
