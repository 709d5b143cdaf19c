"""One rank's part of a simulation: its state, and the compiled loop that moves it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kappadns.case import Case
from kappadns.parallel.ranks import World
from kappadns.solver import cache, memory, slab
from kappadns.solver.decomposition import Decomposition, check_ranks
from kappadns.solver.diagnostics import Diagnostics
from kappadns.solver.grid import Grid
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels import loop
from kappadns.solver.kernels.layout import GHOSTS
from kappadns.solver.kernels.simd import LANES
from kappadns.solver.kernels.stepping import Stepper
from lsa.arrays import Floats

STATE_NAMES = ("rho/rho0 - 1", "ux", "uz", "T - T0", "carried heating")
_SCHEMES = {"adi": at.ADI, "adi-split": at.ADI_SPLIT, "explicit": at.EXPLICIT}
_COLLAPSE = 1e-4  # a step this much shorter than the layer's at rest means a blow-up


class Clock(NamedTuple):
    t: float = 0.0
    steps: int = 0
    last_dt: float = 0.0


class Engine:
    """Starts at rest. Construction and `advance` are collective."""

    def __init__(self, case: Case, world: World) -> None:
        world.together(cache.require_compiler)
        check_ranks(case.grid.nx, world.size)
        memory.check_fits(case.grid.nx, case.grid.nz, world)
        layer = case.model()
        self.case, self.world = case, world
        self.grid = world.on_root(lambda: Grid(case))
        self.decomposition = Decomposition(case.grid.nx, case.grid.nz, world, case.parallel.sweep)
        self.columns = self.decomposition.columns
        self.slab = slab.build(layer, self.grid, len(self.columns), case.grid.shock_viscosity)
        self.extremes = np.zeros(at.EXTREMES)
        self.diagnostics = Diagnostics(layer, self.grid, self.decomposition)
        self.office = self.decomposition.connect(self.slab.state, self.extremes)
        self.stepper = Stepper(
            slab=self.slab,
            lines=self.decomposition.lines,
            extremes=self.extremes,
            scheme=_SCHEMES[case.time.diffusion],
            pieces=self.decomposition.pieces,
            post=self.office.post,
        )
        self.extremes[at.T_MAX] = self.grid.T0.max()
        if case.time.diffusion == "explicit":
            diffusivity = layer.gamma * layer.conductivity(self.grid.T0) / self.grid.rho0
            self.extremes[at.DIFFUSIVITY_MAX] = diffusivity.max()
        self.step_at_rest = loop.stable_step(self.slab, self.extremes, case.time.cfl)
        self._schedule = loop.Schedule(
            clock=np.zeros(2),
            counts=np.zeros(4, dtype=np.int64),
            cfl=case.time.cfl,
            fixed_dt=case.time.dt or 0.0,
            smallest_dt=0.0 if case.time.dt else _COLLAPSE * self.step_at_rest,
            series=case.output.series,
            profiles=case.output.profiles,
            snapshots=case.output.snapshots,
        )
        self._arguments = (self.stepper, self._schedule, self.diagnostics.log)
        self._advance = None

    @property
    def clock(self) -> Clock:
        times, counts = self._schedule.clock, self._schedule.counts
        return Clock(float(times[loop.TIME]), int(counts[loop.STEPS]), float(times[loop.LAST_DT]))

    @clock.setter
    def clock(self, clock: Clock) -> None:
        self._schedule.clock[[loop.TIME, loop.LAST_DT]] = clock.t, clock.last_dt
        self._schedule.counts[loop.STEPS] = clock.steps

    def _local(self, columns: range) -> slice:
        first = columns.start - self.columns.start + GHOSTS
        return slice(first, first + len(columns))

    def state(self, columns: range) -> Floats:
        """A copy of some of this rank's columns, as [column, `STATE_NAMES`, height]."""
        here = self._local(columns)
        blocked = np.empty((len(columns), len(STATE_NAMES), self.slab.blocks + 1, LANES))
        blocked[:, : at.FIELDS] = self.slab.state[here].swapaxes(1, 2)
        blocked[:, at.FIELDS] = self.slab.thermal[here, :, at.HEATING]
        return blocked.reshape(*blocked.shape[:2], -1)[..., : self.grid.nz]

    def set_state(self, columns: range, values: Floats) -> None:
        here, spare = self._local(columns), (self.slab.blocks + 1) * LANES - self.grid.nz
        blocked = np.pad(values, ((0, 0), (0, 0), (0, spare))).reshape(*values.shape[:2], -1, LANES)
        self.slab.state[here] = blocked[:, : at.FIELDS].swapaxes(1, 2)
        self.slab.thermal[here, :, at.HEATING] = blocked[:, at.FIELDS]
        self._schedule.counts[loop.PRIMED] = 0

    def fields(self, columns: range) -> Floats:
        """The same columns as [column, (rho, ux, uz, T), height]."""
        values = self.state(columns)[:, : at.FIELDS]
        values[:, at.EXCESS] = self.grid.rho0 * (1 + values[:, at.EXCESS])
        values[:, at.WARMTH] += self.grid.T0
        return values

    def compile(self) -> None:
        if self._advance is None:
            self._advance = cache.compiled_loop(*self._arguments, 0, 0.0, 0.0)

    def advance(self, most_steps: int, pause: float = math.inf, end: float = math.inf) -> int:
        """See `loop.advance`. Output that was logged before and not taken is dropped."""
        self.compile()
        assert self._advance is not None
        self._schedule.counts[loop.SERIES_ROWS] = self._schedule.counts[loop.PROFILE_ROWS] = 0
        return self._advance(*self._arguments, most_steps, pause, end)

    def record_start(self) -> None:
        """Log the output of t = 0."""
        self._schedule.counts[loop.PRIMED] = 0
        self.advance(0)

    def take_output(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The series rows and profiles of the last `advance`; either is empty if it made none."""
        series, profiles = self._schedule.counts[[loop.SERIES_ROWS, loop.PROFILE_ROWS]]
        return (
            self.diagnostics.series(series) if series else {},
            self.diagnostics.profiles(profiles) if profiles else {},
        )
