"""A simulation in memory, for scripts and notebooks."""

from __future__ import annotations

import math
from typing import Any, Self

from kappadns.case import Case, identity
from kappadns.case.case import require_case
from kappadns.errors import InputError, RunError
from kappadns.parallel import joining
from kappadns.process.progress import say
from kappadns.solver import faults, initial
from kappadns.solver.engine import Engine
from kappadns.solver.kernels import loop
from kappadns.storage.fields import Fields, Fields3D

_POINT_STEPS_A_CALL = 10**7  # Ctrl-C is felt between calls to compiled code


def start(engine: Engine) -> list[str]:
    """Give the engine its initial state, and refuse one that is unphysical. Collective.

    Returns what the user should know of that state.
    """
    notes = initial.initialise(engine)
    if engine.advance(0) == loop.FAULTED:
        raise InputError(
            f"The initial state is impossible. {faults.describe(engine, loop.FAULTED)}"
        )
    return notes


class Simulation:
    """A case at t = 0, stepped by hand. It writes nothing; `run` is the way to keep results.

    Every rank of `comm`, an mpi4py communicator, must create it and call `step` and `advance`
    together. By default those are all the ranks that the launcher started.
    """

    def __init__(self, case: Case, *, comm: Any = None) -> None:
        ranks = joining.world(comm)
        joining.roll_call(ranks, "Simulation")
        with ranks.all_or_none():
            ranks.together(lambda: require_case(case))
            joining.require_same(ranks, identity(case))
            self._engine, self._view_only = Engine(case, ranks), False
            if (notes := start(self._engine))[1:] and ranks.is_root:
                say(" ".join(notes))

    @classmethod
    def _viewing(cls, engine: Engine) -> Self:
        simulation = cls.__new__(cls)
        simulation._engine, simulation._view_only = engine, True
        return simulation

    @property
    def case(self) -> Case:
        return self._engine.case

    @property
    def t(self) -> float:
        return self._engine.clock.t

    @property
    def steps(self) -> int:
        return self._engine.clock.steps

    def fields(self) -> Any:
        """A copy of this rank's columns, as `Fields` or `Fields3D`: all, in a serial run."""
        engine, grid = self._engine, self._engine.grid
        values = (
            engine.fields(engine.columns).swapaxes(0, 1).reshape(-1, *engine.plan.local, grid.nz)
        )
        across = (x[share] for x, share in zip(grid.across, engine.plan.shares, strict=True))
        kind = Fields3D if self.case.grid.ny > 1 else Fields
        return kind._make([self.t, *across, grid.z.copy(), *values])

    def step(self, count: int = 1) -> None:
        """Take this many time steps."""
        self._begin(f"step({count})")
        if count < 0:
            raise InputError(f"Cannot take {count} steps. Give a count of 0 or more.")
        last = self.steps + count
        with self._engine.world.all_or_none():
            while self.steps < last:
                self._advance(last - self.steps, math.inf)

    def advance(self, t: float) -> None:
        """Step until exactly time `t`."""
        self._begin(f"advance({float(t)!r})")
        if not self.t - loop.tolerance(self.t) <= t < math.inf:
            raise InputError(f"Cannot advance from t = {self.t:g} to {t:g}. Give a later time.")
        with self._engine.world.all_or_none():
            while self._advance(_POINT_STEPS_A_CALL, float(t)) != loop.ENDED:
                pass

    def _begin(self, call: str) -> None:
        if self._view_only:
            raise InputError("A callback of `run` may look at the simulation, but not step it.")
        joining.roll_call(self._engine.world, f"{call} at step {self.steps}")

    def _advance(self, most_steps: int, end: float) -> int:
        engine = self._engine
        batch = max(1, _POINT_STEPS_A_CALL // math.prod(engine.grid.shape))
        status = engine.advance(min(most_steps, batch), end=end)
        if status in (loop.FAULTED, loop.COLLAPSED):
            raise RunError(f"The run blew up. {faults.describe(engine, status)}")
        return status
