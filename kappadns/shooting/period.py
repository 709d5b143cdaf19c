"""One period of the DNS, as a function of the state at its start."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

import lsa
from kappadns.case import Case
from kappadns.parallel.ranks import World
from kappadns.solver import operators
from kappadns.solver.engine import EXCESS, HEATING, UZ, WARMTH, Engine
from kappadns.solver.kernels import loop
from lsa.arrays import Complexes, Floats

SAMPLES = 50  # the steps of a period are a multiple of this
_HEATING_SCALE = 100.0  # it acts for one step only, so it should count for little
_ALONE = {"grid.nx": 1, "grid.ny": 1, "parallel.ranks_x": 0, "parallel.ranks_y": 0}
_QUIET = dict.fromkeys(("output.series", "output.profiles", "output.snapshots"), 0)


class LostError(Exception):
    """The search has left the states that the solver can follow, or does not converge."""


class Flow:
    """States are [field, height], each field over `scale`, so that all are like speeds.

    A fixed number of steps keeps the map smooth, as an adaptive step would not.
    """

    def __init__(self, case: Case, columns: int = 1, width: float = 1.0) -> None:
        box = {"grid.nx": columns, "grid.lx": width}
        self.engine = Engine(case.replace(_ALONE | _QUIET | box), World())
        self.case, self.grid = case, self.engine.grid
        self._columns = range(columns)
        sound = np.sqrt((case.layer.gamma - 1) * self.grid.T0)
        self.scale = np.ones((5, self.grid.nz))
        self.scale[EXCESS], self.scale[WARMTH] = 1 / sound, self.grid.T0 / sound
        self.scale[HEATING] = _HEATING_SCALE * self.scale[WARMTH]
        self.free = np.ones(self.scale.shape, bool)
        self.free[UZ, [0, -1]] = self.free[WARMTH:, -1] = False
        self.free[WARMTH:, 0] = case.layer.bottom != "temperature"
        self.free[HEATING] &= case.time.diffusion == "adi"
        self.free[1] = columns > 1

    def unpacked(self, vector: Floats) -> Floats:
        state = np.zeros(self.scale.shape)
        state[self.free] = vector
        return state * self.scale

    def packed(self, state: Floats) -> Floats:
        return (state / self.scale)[self.free]

    def steps_for(self, vector: Floats, period: float) -> int:
        """As many as the case's own step gives at this state."""
        self.engine.set_state(
            self._columns, np.tile(self.unpacked(vector), (len(self._columns), 1, 1))
        )
        if self.engine.advance(0) == loop.FAULTED:
            raise LostError("the gas reached an impossible state")
        time = self.case.time
        dt = time.dt or loop.stable_step(self.engine.slab, self.engine.extremes, time.cfl)
        return SAMPLES * math.ceil(period / dt / SAMPLES - 1e-6)

    def carry(self, state: Floats, dt: float, steps: int) -> Floats:
        """Of all columns, unscaled."""
        self.engine.set_state(self._columns, state)
        if self.engine.take_steps(steps, dt) == loop.FAULTED:
            raise LostError("the gas reached an impossible state")
        return self.engine.state(self._columns)

    def __call__(self, vector: Floats, period: float, steps: int) -> Floats:
        return self.packed(self.carry(self.unpacked(vector)[None], period / steps, steps)[0])

    def history(self, vector: Floats, period: float, steps: int) -> Iterator[Floats]:
        """The unscaled state as each step begins."""
        state = self.unpacked(vector)[None]
        for _ in range(steps):
            yield state[0]
            state = self.carry(state, period / steps, 1)

    def shape_of(self, mode: lsa.Mode) -> Complexes:
        rho, ux, uz, T = mode.fields(self.grid.z)
        state = np.array([rho / self.grid.rho0, -1j * ux, uz, T, 0 * T])
        return np.asarray((state / self.scale)[self.free])

    def projector(self, mode: lsa.Mode) -> Complexes:
        """Its product with a real state is the amplitude of the mode."""
        rho, ux, uz, T = mode._weights_on(self.grid.z) * (
            2 if mode.frequency and not mode.kx else 1
        )
        return np.asarray(
            (np.array([rho * self.grid.rho0, 1j * ux, uz, T, 0 * T]) * self.scale)[self.free]
        )

    def mass(self) -> tuple[Floats, Floats]:
        """Weights that give a state's relative change of mass, and a state with a unit change."""
        weights, uniform = np.zeros((2, *self.scale.shape))
        weights[EXCESS], uniform[EXCESS] = self.grid.weights * self.grid.rho0, 1
        return (weights * self.scale)[self.free] / weights.sum(), self.packed(uniform)

    def flux_at_top(self, states: Floats) -> Floats:
        rho, T = self.grid.rho0 * (1 + states[:, EXCESS]), self.grid.T0 + states[:, WARMTH]
        law, slope = (
            self.grid.equilibrium.layer._law,
            operators.weights(range(-5, 1), 1) / self.grid.dz,
        )
        gradient = self.grid.equilibrium.temperature_gradient(1.0) + states[:, WARMTH, -6:] @ slope
        return np.asarray(-law.extended(rho[:, -1], T[:, -1]).value * gradient)
