"""Run the kernels in plain Python, on NumPy arrays, so that a debugger can step through them.

Nothing is compiled, and an index that leaves its array raises an error. A step takes a few
milliseconds for each point, so use a small grid. It is for contributors, and on one rank.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator

import numpy as np
from numba.extending import is_jitted

from kappadns.case import Case
from kappadns.parallel.ranks import World
from kappadns.solver import initial, kernels
from kappadns.solver.engine import Engine
from kappadns.solver.kernels import exchange, loop, runge_kutta, slots, stepping
from kappadns.solver.kernels.conduction import diffusion
from kappadns.solver.kernels.geometry import lid, shell
from kappadns.solver.state import STATE_HEATING
from lsa.arrays import Floats


@contextlib.contextmanager
def plain_python() -> Iterator[None]:
    """Replace each kernel by the Python function that it would be compiled from."""
    modules = [one for name, one in sys.modules.items() if name.startswith(kernels.__name__)]
    jitted = [(m, name, f) for m in modules for name, f in vars(m).items() if is_jitted(f)]
    try:
        for module, name, function in jitted:
            setattr(module, name, function.py_func)
        with np.errstate(all="ignore"):  # as in compiled code
            yield
    finally:
        for module, name, function in jitted:
            setattr(module, name, function)


class InterpretedEngine(Engine):
    """At the case's initial state. `advance` and `state` are those of any engine."""

    def __init__(self, case: Case) -> None:
        super().__init__(case, World())
        with contextlib.ExitStack() as inputs:
            initial.initialise(self, inputs)

    def compile(self) -> None:
        self._advance = plain_python()(loop.advance)

    def right_hand_side(self) -> dict[str, Floats]:
        """The rate of change of each field as [column, height], conduction and shocks included."""
        self.advance(0)
        saved = self.state(self.columns)
        domain, work = self.current_subdomain(), self.workspace
        # With these coefficients, a stage that finds q in `state` and 2 q in `other_state` writes
        # q + (q - 2 q) + rate: the rate alone, and no digit of it is lost.
        stage = runge_kutta.Stage(
            dt=1.0,
            alpha=1.0,
            beta_dt=1.0,
            shocks_possible=True,
            forms_implicit_source=False,
            back_to_mid_step=0.0,
        )
        with plain_python():
            exchange.halo(work.exchanges, domain.parity)
            if domain.lid is not None:
                sums = (work.exchanges, work.lid_sums)
                shell.add_gravity_of_moved_mass(domain, domain.lid, domain.shell, *sums)
            if domain.gas.free_energy is not None:
                stepping.update_gas(domain, False)
            stepping.update_conductivity(domain, True, True, 0.0)
            diffusion.store_explicit_heating(domain)
            domain.other_state[:] = 2 * domain.state
            runge_kutta.take_stage(domain, work.lines[-1], stage)
            if domain.lid is not None:
                domain.lid.motion[slots.EARLIER_VELOCITY] *= 2
                lid.end_stage(domain, domain.lid, work.exchanges, work.lid_sums, 1.0, 1.0)
        domain.state[:] = domain.other_state
        rates = self.state(self.columns)[:, :STATE_HEATING]
        self.set_state(self.columns, saved)
        return dict(zip(("rho1", *self.velocity_names, "T1"), rates.swapaxes(0, 1), strict=True))
