"""One period of the DNS, as a function of the state at its start."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

import lsa
from kappadns.analysis.checks import grid_scale_power
from kappadns.case import Case, moving_grid
from kappadns.parallel.ranks import World
from kappadns.process import progress
from kappadns.shooting.settings import shooting_case
from kappadns.solver.engine import Clock, Engine
from kappadns.solver.eulerian import EulerianState
from kappadns.solver.kernels import loop, slots
from kappadns.solver.state import STATE_HEATING, STATE_RHO, STATE_T, STATE_UZ
from lsa.arrays import Complexes, Floats

SAMPLES = 50  # the steps of a period are a multiple of this
_HEATING_SCALE = 100.0  # the carried heating acts for one step only, so it counts for little
_ONE_RANK = {"grid.ny": 1, "parallel.ranks_x": 0, "parallel.ranks_y": 0}
_NO_OUTPUT = dict.fromkeys(("output.series", "output.profiles", "output.snapshots"), 0)


class ConvergenceError(Exception):
    """The search has left the states that the solver can follow, or does not converge."""


class PeriodMap:
    """The solver's map from the state at one time to the state a period later.

    A "state" is an array [field, height] of perturbations, in the variables of `EulerianState`,
    which include a floating lid's height. A "vector" holds those of its values that no boundary
    condition fixes, each divided by `scale` so that all are comparable to speeds. The number of
    steps is fixed, since an adaptive step would make the map discontinuous.

    Parameters
    ----------
    case : Case
        The layer, its heights and its time step. `shooting_case` overrides some settings.
    columns : int
        1 for radial motion, or the number in a 2-D box.
    width : float
        The width of that box.

    Attributes
    ----------
    scale : ndarray
        [field, height]: the divisor of each value.
    free : ndarray of bool
        [field, height]: which values are in a vector.
    """

    def __init__(self, case: Case, columns: int = 1, width: float = 1.0) -> None:
        case = shooting_case(case)
        box = {"grid.nx": columns, "grid.lx": width}
        self.engine = Engine(case.replace(_ONE_RANK | _NO_OUTPUT | box), World())
        self.case, self.grid = case, self.engine.grid
        self.eulerian = EulerianState(self.engine)
        self._projectors: dict[lsa.Mode, Complexes] = {}
        sound = self.grid.sound_speed0
        self.scale = np.ones((5, self.grid.nz))
        self.scale[STATE_RHO], self.scale[STATE_T] = 1 / sound, self.grid.T0 / sound
        self.scale[STATE_HEATING] = _HEATING_SCALE * self.scale[STATE_T]
        self.free = self.eulerian.free
        self._mass_weights = (self.eulerian.mass_weights() * self.scale)[self.free]

    def unpacked(self, vector: Any) -> Any:
        """Convert a vector to a state.

        Parameters
        ----------
        vector : array_like
            Real or complex.

        Returns
        -------
        array_like
        """
        state = np.zeros(self.scale.shape, vector.dtype)
        state[self.free] = vector
        return state * self.scale

    def packed(self, state: Any) -> Any:
        """Convert a state to a vector.

        Parameters
        ----------
        state : array_like
            Real or complex.

        Returns
        -------
        array_like
        """
        return (state / self.scale)[self.free]

    def interpolated(self, z: Floats, state: Any) -> Any:
        """Convert a state of another grid to a vector of this one, by cubic splines.

        Parameters
        ----------
        z : ndarray
            The other grid's heights, which need not be evenly spaced.
        state : array_like
            The state there.

        Returns
        -------
        array_like
        """
        from scipy.interpolate import CubicSpline

        return self.packed(CubicSpline(z, state, axis=1)(self.grid.z))

    def steps_for(self, vector: Floats, period: float, multiple: int = SAMPLES) -> int:
        """Count the steps that the case's time step needs for a period.

        Parameters
        ----------
        vector : ndarray
            The state whose speeds set the Courant step.
        period : float
            The time to integrate for.
        multiple : int
            The count is rounded up to a multiple of this.

        Returns
        -------
        int

        Raises
        ------
        ConvergenceError
            If the state is unphysical.
        """
        return self.steps_for_state(self.unpacked(vector), period, multiple)

    def steps_for_state(self, state: Floats, period: float, multiple: int = SAMPLES) -> int:
        """As `steps_for`, from the state that all columns have."""
        self.eulerian.set(np.tile(state, (self.grid.nx, 1, 1)))
        _check(self.engine.advance(0))
        time = self.case.time
        dt = time.dt or self.engine.courant_step()
        if self.case.is_star and not time.dt:
            dt = min(dt, self._step_at_worst_phase(period))
        return multiple * math.ceil(period / dt / multiple - 1e-6)

    def _step_at_worst_phase(self, period: float) -> float:
        """Follow the engine's state through a period, with the adaptive step.

        At minimum radius, sound crosses a star's top cells two or three times as fast as at other
        phases. There its Courant number may reach twice `time.cfl`; 1.09 would be unstable.
        """
        engine, steps = self.engine, []
        engine.clock = Clock()
        for end in np.linspace(0, period, SAMPLES + 1)[1:]:
            if engine.advance(sys.maxsize, end=end) != loop.ENDED:
                _check(loop.FAULTED)
            maxima = engine.maxima.copy()
            maxima[slots.CROSSING_RATE_MAX] /= 2
            steps.append(loop.courant_step(engine.subdomain, maxima, self.case.time.cfl))
        return min(steps)

    def integrate(self, state: Floats, dt: float, steps: int) -> Floats:
        """Advance all columns by equal steps.

        Parameters
        ----------
        state : ndarray
            [column, field, height].
        dt : float
            The length of a step.
        steps : int
            How many to take.

        Returns
        -------
        ndarray
            The final state, in the same layout.

        Raises
        ------
        ConvergenceError
            If the gas reaches an unphysical state.
        """
        progress.working()
        self.eulerian.set(state)
        _check(self.engine.take_steps(steps, dt))
        return self.eulerian.get()

    def __call__(self, vector: Floats, period: float, steps: int) -> Floats:
        """Advance a radial vector through `period`, in `steps` equal steps."""
        end = self.integrate(self.unpacked(vector)[None], period / steps, steps)
        return np.asarray(self.packed(end[0]))

    def history(self, vector: Floats, period: float, steps: int) -> Floats:
        """Record a radial integration at every step.

        Parameters
        ----------
        vector : ndarray
            A state vector, as `PeriodMap` defines it.
        period : float
            The time to integrate for.
        steps : int
            The number of equal steps in a period.

        Returns
        -------
        ndarray
            [step, field, height]: the state as each step begins.

        Raises
        ------
        ConvergenceError
            If the gas reaches an unphysical state.
        """
        self.eulerian.set(self.unpacked(vector)[None])
        states = np.empty((steps, *self.scale.shape))
        for state in states:
            state[:] = self.eulerian.get()[0]
            _check(self.engine.take_steps(1, period / steps))
        return states

    def eigenfunction(self, mode: lsa.Mode) -> Complexes:
        """Sample a linear mode on the grid.

        Parameters
        ----------
        mode : lsa.Mode
            The mode.

        Returns
        -------
        complex ndarray
            Its vector.
        """
        rho, ux, uz, T = mode.fields(self.grid.z)
        fields = np.array([rho / self.grid.rho0, -1j * ux, uz, T, 0 * T])
        return np.asarray(self.packed(self.eulerian.from_linear(fields)))

    def projector(self, mode: lsa.Mode) -> Complexes:
        """Sample a linear mode's adjoint on the grid.

        Parameters
        ----------
        mode : lsa.Mode
            The mode.

        Returns
        -------
        complex ndarray
            Weights whose product with a real vector is the mode's complex amplitude in it.
        """
        if mode not in self._projectors:
            rho, ux, uz, T = mode.projection_weights(self.grid.z)
            weights = np.array([rho * self.grid.rho0, 1j * ux, uz, T, 0 * T])
            weights = self.eulerian.weights_from_linear(weights) * self.scale
            self._projectors[mode] = weights[self.free]
        return self._projectors[mode]

    def at_constant_mass(self, vector: Floats) -> Floats:
        """Remove a vector's change of mass, by a uniform relative change of density.

        Parameters
        ----------
        vector : ndarray
            A state vector, as `PeriodMap` defines it.

        Returns
        -------
        ndarray
        """
        uniform = np.zeros(self.scale.shape)
        uniform[STATE_RHO] = 1
        return np.asarray(vector - self.packed(uniform) * (self._mass_weights @ vector))

    def energy_weights(self) -> Floats:
        """Give the weights of the energy norm: the mass of each cell, and 0 for the heating.

        Returns
        -------
        ndarray
            One for each value of a vector.
        """
        weights = np.tile(self.grid.masses, (5, 1))
        weights[STATE_HEATING] = 0
        weights[STATE_UZ, -1] += self.grid.equilibrium.layer.lid_mass
        return weights[self.free]

    def roughness(self, profiles: Floats) -> float:
        """Measure how much of some profiles lies at the grid scale.

        Parameters
        ----------
        profiles : ndarray
            With height along the last axis.

        Returns
        -------
        float
            The r.m.s. sixth difference over 64 times the r.m.s. value: 1 for a zigzag from point to
            point, and near 0 if they are smooth. Both means are over the true heights.
        """
        spacing = self.grid.spacing
        rough = grid_scale_power(profiles, False, spacing).sum()
        return math.sqrt(rough / np.average(profiles**2, axis=-1, weights=spacing).sum())

    def flux_at_top(self, states: Floats) -> Floats:
        """Compute the radiative flux that leaves the layer, times its area in a star.

        Parameters
        ----------
        states : ndarray
            [time, field, height].

        Returns
        -------
        ndarray
            The flux at each time.
        """
        if self.case.is_star:  # whose top is too sharp for a slope
            return self._series_of(states)["flux_top"]
        X, states = self.eulerian.lid_height(states), self.eulerian.on_grid(states)
        rho, T = self.grid.rho0 * (1 + states[:, STATE_RHO]), self.grid.T0 + states[:, STATE_T]
        slope = self.grid.slope_at_wall(-1)
        gradient = self.grid.equilibrium.temperature_gradient(1.0) + states[:, STATE_T] @ slope
        K = moving_grid.conductivity(self.grid.equilibrium, 1 + X, rho[:, -1], T[:, -1])
        return np.asarray(-K * gradient / (1 + X))

    def _series_of(self, states: Floats) -> dict[str, Floats]:
        """The row that a run would record for each state."""
        engine = Engine(self.engine.case.replace({"output.series": 1}), World())
        writer, rows = EulerianState(engine), []
        for state in states:
            writer.set(state[None])
            engine.record_start()
            rows.append(engine.take_output()[0])
        return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}


def _check(status: int) -> None:
    if status == loop.FAULTED:
        raise ConvergenceError("the gas reached an impossible state")
