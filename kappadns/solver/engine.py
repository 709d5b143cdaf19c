"""One rank's part of a simulation: its state, and the compiled loop that moves it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kappadns.case import Case
from kappadns.parallel.ranks import World
from kappadns.solver import cache, memory, slab
from kappadns.solver.decomposition import Solve, plan_for
from kappadns.solver.diagnostics import Diagnostics
from kappadns.solver.grid import Columns, Grid
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels import loop
from kappadns.solver.kernels.layout import GHOSTS
from kappadns.solver.kernels.simd import LANES
from kappadns.solver.kernels.stepping import Stepper
from kappadns.storage import streaming
from lsa.arrays import Floats, Integers

# Places in a column's state, as it is stored: the velocity lies between the first and the last two.
EXCESS, VELOCITY, UZ, WARMTH, HEATING = 0, slice(1, -2), -3, -2, -1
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
        self.plan = plan = world.together(lambda: plan_for(case, world))
        memory.check_fits(
            plan.widths, plan.local, plan.nz, sum(r.transposes for r in plan.rings), world
        )
        layer = case.model()
        self.case, self.world = case, world
        self.grid = world.on_root(lambda: Grid(case))
        self.spans = plan.spans(world.rank)
        horizontal = "xy"[: len(plan.grid)]
        self.velocity_names = tuple(f"u{axis}" for axis in f"{horizontal}z")
        self.state_names = ("rho/rho0 - 1", *self.velocity_names, "T - T0", "carried heating")
        self._slots = [at.EXCESS, *range(at.UX, at.UX + len(horizontal)), at.UZ, at.WARMTH]
        self.slab = slab.build(layer, self.grid, plan.local, case.grid.shock_viscosity)
        self.extremes = np.zeros(at.EXTREMES)
        self.diagnostics = Diagnostics(case, self.grid, plan, world)
        solve = Solve(plan, world)
        self.office = solve.connect((self.slab.state, self.slab.other), self.extremes)
        scheme = _SCHEMES[case.time.diffusion]
        self.stepper = Stepper(solve.lines, self.office.post, self.extremes, scheme)
        self.extremes[at.T_MAX] = self.grid.T0.max()
        if case.time.diffusion == "explicit":
            diffusivity = layer.gamma * self.grid.equilibrium.diffusivity(self.grid.z)
            self.extremes[at.DIFFUSIVITY_MAX] = diffusivity.max()
        self.extremes[at.NU_MAX] = (layer.dynamic_viscosity(self.grid.rho0) / self.grid.rho0).max()
        self.step_at_rest = loop.stable_step(self.slab, self.extremes, case.time.cfl)
        self._schedule = loop.Schedule(
            clock=np.zeros(2),
            counts=np.zeros(loop.COUNTS, dtype=np.int64),
            cfl=case.time.cfl,
            fixed_dt=case.time.dt or 0.0,
            smallest_dt=0.0 if case.time.dt else _COLLAPSE * self.step_at_rest,
            series=case.output.series,
            profiles=case.output.profiles,
            snapshots=case.output.snapshots,
            slices=case.output.slices * (case.grid.ny > 1),
        )
        self._arguments = (self.slab, self.stepper, self._schedule, self.diagnostics.log)
        self._advance = None

    @property
    def clock(self) -> Clock:
        times, counts = self._schedule.clock, self._schedule.counts
        return Clock(float(times[loop.TIME]), int(counts[loop.STEPS]), float(times[loop.LAST_DT]))

    @clock.setter
    def clock(self, clock: Clock) -> None:
        self._schedule.clock[[loop.TIME, loop.LAST_DT]] = clock.t, clock.last_dt
        self._schedule.counts[loop.STEPS] = clock.steps

    def chunks(self) -> list[range]:
        """The numbers of this rank's columns, a few at a time."""
        return streaming.chunks(self.spans, self.grid.nz)

    def _views(self, columns: Columns, ago: int = 0) -> tuple[Floats, Floats, tuple[Any, ...]]:
        """The state and the heating by column, and the index of these columns in them."""
        *outer, row = (n + 2 * GHOSTS for n in self.plan.local)
        shape, levels = (*outer, self.slab.blocks + 1, row), len(outer)
        state = (self.slab.state, self.slab.other)[self._schedule.counts[loop.TURN] ^ ago]
        pairs = zip(self.grid.indices(columns), self.plan.shares, strict=True)
        return (
            state.reshape(*shape, -1, LANES).swapaxes(levels, levels + 1),
            self.slab.thermal[at.HEATING].reshape(*shape, LANES).swapaxes(levels, levels + 1),
            tuple(index - share.start + GHOSTS for index, share in pairs),
        )

    def state(self, columns: Columns, heights: slice = slice(None)) -> Floats:
        """A copy of some of this rank's columns, as [column, `state_names`, height]."""
        state, heating, here = self._views(columns)
        wanted = range(self.grid.nz)[heights]
        here += (slice(wanted.start // LANES, wanted[-1] // LANES + 1),)
        parts = [state[here].swapaxes(1, 2)[:, self._slots], heating[here][:, None]]
        values = np.concatenate(parts, axis=1).reshape(len(columns), len(self.state_names), -1)
        return values[..., wanted.start % LANES :][..., : len(wanted)]

    def set_state(self, columns: Columns, values: Floats) -> None:
        state, heating, here = self._views(columns)
        spare = (self.slab.blocks + 1) * LANES - self.grid.nz
        blocked = np.pad(values, ((0, 0), (0, 0), (0, spare))).reshape(*values.shape[:2], -1, LANES)
        state[here] = blocked[:, np.argsort(self._slots)].swapaxes(1, 2)
        heating[here] = blocked[:, HEATING]
        self._views(columns, 1)[0][here] = (
            0  # a NaN of an earlier state would survive being ignored
        )
        self._schedule.counts[loop.PRIMED] = 0

    def fields(self, columns: Columns, heights: slice = slice(None)) -> Floats:
        """The same columns as [column, (rho, the velocity, T), height]."""
        values = self.state(columns, heights)
        values[:, EXCESS] = self.grid.rho0[heights] * (1 + values[:, EXCESS])
        values[:, WARMTH] += self.grid.T0[heights]
        return values[:, :HEATING]

    @property
    def columns(self) -> Integers:
        """The numbers of all of this rank's."""
        return np.concatenate([np.arange(span.start, span.stop) for span in self.spans])

    def viscous_slowing(self) -> float:
        """How many times longer the present step could be without viscosity."""
        inviscid, cfl = self.extremes.copy(), self.case.time.cfl
        inviscid[at.NU_MAX] = 0
        return loop.stable_step(self.slab, inviscid, cfl) / loop.stable_step(
            self.slab, self.extremes, cfl
        )

    def compile(self) -> None:
        if self._advance is None:
            self._advance = cache.compiled_loop(*self._arguments, 0, 0.0, 0.0)

    def advance(self, most_steps: int, pause: float = math.inf, end: float = math.inf) -> int:
        """See `loop.advance`. Output that was logged before and not taken is dropped."""
        self.compile()
        assert self._advance is not None
        self._schedule.counts[loop.SERIES_ROWS] = self._schedule.counts[loop.PROFILE_ROWS] = 0
        return self._advance(*self._arguments, most_steps, pause, end)

    def take_steps(self, count: int, dt: float) -> int:
        """Of exactly this length, from t = 0, whatever the case's own step."""
        self.compile()
        assert self._advance is not None
        self.clock, schedule = Clock(), self._schedule._replace(fixed_dt=dt, smallest_dt=0.0)
        return self._advance(
            self.slab, self.stepper, schedule, self.diagnostics.log, count, math.inf, math.inf
        )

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
