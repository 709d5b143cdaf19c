"""The whole state of a one-rank engine as a single array, in the variables of linear theory.

It is [column, field, height], as `Engine.state` gives it, and under a wall it is just that. Under a
floating lid at a height X, the density and the temperature are those of `EulerianMap`.
Since the lid holds its temperature, the perturbation at the top is -X dT0/dz, and stands for X.

A star's lid moves by many of its top's scale heights, so Eulerian perturbations there would be
large and sharp. Its state has smooth stand-ins for the equilibrium's slopes, and `from_linear`
and `to_linear` convert it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

import lsa
from kappadns.case import moving_grid
from kappadns.case.moving_grid import EulerianMap
from kappadns.solver.engine import Engine
from kappadns.solver.state import STATE_HEATING, STATE_RHO, STATE_T, STATE_UX, STATE_UZ
from lsa.arrays import Floats


def conversion(rest: lsa.Equilibrium, at_rest: Floats) -> EulerianMap:
    """Between the engine's variables and those of a state."""
    if math.isinf(rest.layer.radius):
        return EulerianMap(rest, at_rest)
    expansion = moving_grid.lift(rest.layer, at_rest, 1)
    return EulerianMap(rest, at_rest, (0 * expansion, -expansion * rest.temperature(at_rest)))


def from_grid(state: Floats, lid_height: float, used: EulerianMap) -> Floats:
    """Convert each [field, height] from the engine's variables."""
    if not lid_height:
        return state
    state = state.copy()
    rho1, T1 = state[..., STATE_RHO, :], state[..., STATE_T, :]
    rho1[:], T1[:] = used.eulerian(rho1, T1, lid_height)
    return state


class EulerianState:
    """Reads and writes the state of an engine that has all of its columns.

    `free` is [field, height], and says which values are unknowns: of a radial state if there is one
    column, and otherwise of a wave, to which a lid is a wall.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine, self._columns, grid = engine, engine.columns, engine.grid
        self._conversion = used = conversion(grid.equilibrium, grid.z)
        # What a state has beyond linear theory's perturbations, for each unit of the lid's height.
        true = EulerianMap(grid.equilibrium, grid.z)
        self._surplus, self._top_T_change = (
            np.zeros((len(engine.state_names), grid.nz)),
            true.T_change[-1],
        )
        self._surplus[STATE_RHO] = true.rho_change - used.rho_change
        self._surplus[STATE_T] = true.T_change - used.T_change
        radial = grid.nx == 1
        self.free = np.ones((len(engine.state_names), grid.nz), bool)
        self.free[STATE_UX] = not radial
        self.free[STATE_UZ, 0] = self.free[STATE_HEATING, -1] = False
        self.free[[STATE_UZ, STATE_T], -1] = radial and engine.has_lid
        self.free[STATE_T:, 0] = grid.layer.bottom != "temperature"
        self.free[STATE_HEATING] &= engine.case.time.diffusion == "adi"

    def lid_height(self, state: Floats) -> Floats:
        """Of each [field, height] in the array."""
        return -state[..., STATE_T, -1] / self._conversion.T_change[-1]

    def from_linear(self, fields: Any) -> Any:
        """The state of linear theory's [field, height]."""
        return fields - fields[STATE_T, -1] / self._top_T_change * self._surplus

    def to_linear(self, state: Any) -> Any:
        return state - self.lid_height(state) * self._surplus

    def weights_from_linear(self, weights: Any) -> Any:
        """Those whose sum with a state is the sum of these with `to_linear` of it."""
        weights = weights.copy()
        weights[STATE_T, -1] += (weights * self._surplus).sum() / self._conversion.T_change[-1]
        return weights

    def on_grid(self, state: Floats) -> Floats:
        """Convert each [field, height] to the engine's own variables."""
        if not self._engine.has_lid:
            return state
        X, state = self.lid_height(state), state.copy()
        rho1, T1 = state[..., STATE_RHO, :], state[..., STATE_T, :]
        rho1[:], T1[:] = self._conversion.on_grid(rho1, T1, X)
        state[..., STATE_T, -1] = 0
        return state

    def mass_weights(self) -> Floats:
        """As [field, height]. Summed with a radial state, they give its relative change of mass."""
        grid, weights = self._engine.grid, np.zeros(self.free.shape)
        weights[STATE_RHO], used = grid.masses / grid.masses.sum(), self._conversion
        weights[STATE_T, -1] = -(weights[STATE_RHO] @ used.mass_change) / used.T_change[-1]
        return weights

    def get(self) -> Floats:
        engine = self._engine
        return from_grid(engine.state(self._columns), engine.lid_height, self._conversion)

    def set(self, state: Floats) -> None:
        """The top of every column must be alike."""
        self._engine.lid_height = float(self.lid_height(state[0]))
        self._engine.set_state(self._columns, self.on_grid(state))
