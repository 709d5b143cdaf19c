"""The shooting equations, and their solution by a Newton-Krylov method.

The state at the start of a period is written a Y. Here a is the amplitude of the linear mode, so Y
holds exactly one unit of its eigenfunction V, and the layer at rest is no solution. The equations
are

    map(a Y) / a - Y = gain * V,    projector . Y = 1.

The second is complex: it is the normalisation and the phase condition. The `gain` is an unfolding
parameter, the fraction by which the mode would grow in a period. It is zero on a limit cycle, and
exp(growth rate * period) - 1 at a = 0.

A "point" is the vector of unknowns: Y, the period, a, and the continuation parameter, which is
either the gain or a parameter of the layer.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.shooting.period import ConvergenceError, PeriodMap
from kappadns.shooting.solving import preconditioning
from lsa.arrays import Floats

# The last entries of a point, after Y. PARAMETER is the gain, or the layer's parameter.
PERIOD, AMPLITUDE, PARAMETER = -3, -2, -1
TOLERANCE = 1e-9
_DIFFERENCE_STEP = 1e-7
_PARAMETER_STEP = 1e-5  # longer, since each layer's equilibrium has its own truncation error
_STAR_PARAMETER_STEP, _STAR_NOISE = 1e-3, 1e-5
_MAX_ITERATIONS, _MAX_KRYLOV_VECTORS = 12, 300


class Solution(NamedTuple):
    """The result of Newton's method.

    Attributes
    ----------
    point : ndarray
        The unknowns.
    residual : float
        The largest residual of the equations.
    iterations : int
        How many were needed.
    """

    point: Floats
    residual: float
    iterations: int


class Orbit(NamedTuple):
    """A periodic solution on one grid. It is a limit cycle of the DNS if `gain` is zero.

    Attributes
    ----------
    period_map : PeriodMap
        The solver's map on that grid.
    mode : lsa.Mode
        The linear mode from which it grows.
    start : ndarray
        The state vector at the phase where the mode's complex amplitude is real and positive.
    steps : int
        The number of equal steps in a period.
    period, amplitude, gain : float
        As in the module's equations.
    residual : float
        The largest residual of those.
    """

    period_map: PeriodMap
    mode: lsa.Mode
    start: Floats
    period: float
    steps: int
    amplitude: float
    gain: float
    residual: float

    def point(self, parameter: float) -> Floats:
        """Give the orbit as a vector of unknowns.

        Parameters
        ----------
        parameter : float
            The value of the continuation parameter.

        Returns
        -------
        ndarray
        """
        return np.append(self.start / self.amplitude, [self.period, self.amplitude, parameter])


class ShootingProblem:
    """The shooting equations on one layer, with the gain as the continuation parameter.

    Parameters
    ----------
    period_map : PeriodMap
        The solver's map on one grid.
    mode : lsa.Mode
        The linear mode from which the cycle grows.

    Attributes
    ----------
    steps : int
        The number of equal steps in a period. Set it, or call `choose_steps`, before solving.
    """

    def __init__(self, period_map: PeriodMap, mode: lsa.Mode) -> None:
        self.mode, self._map, self.steps = mode, period_map, 0
        # Below a residual of `parameter_noise`, the parameter is no longer corrected.
        self.parameter_step, self.parameter_noise = _PARAMETER_STEP, 0.0
        self.projector = period_map.projector(mode)
        self.eigenfunction = period_map.at_constant_mass(period_map.eigenfunction(mode).real)

    def map_and_gain(self, point: Floats) -> tuple[PeriodMap, float]:
        """Interpret a point's continuation parameter.

        Parameters
        ----------
        point : ndarray
            A vector of unknowns: Y, the period, the amplitude and the parameter.

        Returns
        -------
        period_map : PeriodMap
        gain : float
        """
        return self._map, float(point[PARAMETER])

    def orbit(self, found: Solution) -> Orbit:
        """Convert a solution of this problem to an orbit.

        Parameters
        ----------
        found : Solution
            The solution.

        Returns
        -------
        Orbit
        """
        Y, (period, a, _) = found.point[:PERIOD], found.point[PERIOD:].tolist()
        period_map, gain = self.map_and_gain(found.point)
        return Orbit(period_map, self.mode, a * Y, period, self.steps, a, gain, found.residual)

    def choose_steps(self, point: Floats) -> None:
        """Set `steps` to what the case's time step gives at a point.

        Parameters
        ----------
        point : ndarray
            A vector of unknowns: Y, the period, the amplitude and the parameter.
        """
        start = point[AMPLITUDE] * point[:PERIOD]
        self.steps = self.map_and_gain(point)[0].steps_for(start, point[PERIOD])

    def solve(self, guess: Floats, normal: Floats, tolerance: float) -> Solution:
        """Solve by an inexact Newton method with a line search, on a hyperplane through the guess.

        Parameters
        ----------
        guess : ndarray
            The first point.
        normal : ndarray
            The hyperplane's normal, which closes the system.
        tolerance : float
            The largest residual that is accepted.

        Returns
        -------
        Solution

        Raises
        ------
        ConvergenceError
            If the iteration stalls, or the solver fails at the guess.
        """
        point, residual = guess, self._residual(guess)
        for iteration in range(_MAX_ITERATIONS + 1):
            if (size := float(np.abs(residual).max())) < tolerance:
                return Solution(point, size, iteration)
            if iteration == _MAX_ITERATIONS:
                break
            forcing_term = max(min(0.03, size), 0.2 * tolerance / size, 1e-4)
            if is_frozen := size < self.parameter_noise:
                normal = unit_vector(point.size, PARAMETER)
            change = self._linear_solve(
                point, residual, normal, np.append(-residual, 0), forcing_term
            )
            if is_frozen:
                change[PARAMETER] = 0
            if (better := self._line_search(point, residual, change)) is None:
                break
            point, residual = better
        raise ConvergenceError(f"Newton's method stalled at a residual of {size:.1e}")

    def solve_at_fixed(self, entry: int, guess: Floats, tolerance: float) -> Solution:
        """Solve with one unknown held at its value in the guess.

        Parameters
        ----------
        entry : int
            AMPLITUDE or PARAMETER.
        guess : ndarray
            The first point.
        tolerance : float
            The largest residual that is accepted.

        Returns
        -------
        Solution

        Raises
        ------
        ConvergenceError
            As for `solve`.
        """
        found = self.solve(guess, unit_vector(guess.size, entry), tolerance)
        found.point[entry] = guess[entry]
        return found

    def tangent(self, point: Floats, direction: Floats) -> Floats:
        """Compute the tangent to the branch.

        Parameters
        ----------
        point : ndarray
            A solution.
        direction : ndarray
            A vector with which the tangent is to have a positive product.

        Returns
        -------
        ndarray
            The tangent, not normalised.
        """
        right_side = unit_vector(point.size, -1)
        return self._linear_solve(point, self._residual(point), direction, right_side, 1e-5)

    def _residual(self, point: Floats) -> Floats:
        Y, period, a = point[:PERIOD], point[PERIOD], point[AMPLITUDE]
        if not (period > 0 and a > 0):
            raise ConvergenceError("the amplitude or the period fell to zero")
        period_map, gain = self.map_and_gain(point)
        mismatch = period_map(a * Y, period, self.steps) / a - gain * self.eigenfunction - Y
        # The map conserves mass, so one equation is redundant. This makes it fix the mass instead.
        mismatch -= Y - period_map.at_constant_mass(Y)
        unit = self.projector @ Y
        return np.append(mismatch, [unit.real - 1, unit.imag])

    def _line_search(
        self, point: Floats, residual: Floats, change: Floats
    ) -> tuple[Floats, Floats] | None:
        for fraction in (1, 0.4, 0.1):
            try:
                trial = self._residual(point + fraction * change)
            except ConvergenceError:
                continue
            if np.linalg.norm(trial) < np.linalg.norm(residual):
                return point + fraction * change, trial
        return None

    def _linear_solve(
        self, point: Floats, residual: Floats, normal: Floats, right_side: Floats, tolerance: float
    ) -> Floats:
        """Solve by GMRES with the finite-difference Jacobian, bordered by the row `normal`."""
        from scipy.sparse.linalg import LinearOperator, gmres

        def derivative(direction: Floats, step: float) -> Floats:
            return (self._residual(point + step * direction) - residual) / step

        # Each of the three numbers is scaled so that its column of the Jacobian has unit length.
        steps = {n: _DIFFERENCE_STEP * max(abs(point[n]), 0.1) for n in (PERIOD, AMPLITUDE)}
        steps[PARAMETER] = self.parameter_step
        columns = np.array([derivative(unit_vector(point.size, n), h) for n, h in steps.items()])
        lengths = np.append(np.ones(point.size - 3), np.linalg.norm(columns, axis=1))
        border = normal / lengths / np.linalg.norm(normal / lengths)

        period_map, preconditioner = self.map_and_gain(point)[0], preconditioning.Identity()
        if period_map.case.is_star:
            rows = np.vstack([self.projector.real, self.projector.imag, border[:PERIOD]])
            sides = np.vstack([columns.T / lengths[PERIOD:], border[PERIOD:]])
            preconditioner = preconditioning.ByMonodromy(
                period_map, point[PERIOD], self.steps, rows, sides
            )

        def product(vector: Floats) -> Floats:
            vector = preconditioner(vector)
            change = (vector / lengths)[PERIOD:] @ columns
            if largest := np.abs(vector[:PERIOD]).max():
                direction = np.append(vector[:PERIOD], [0, 0, 0])
                by_Y = derivative(direction, _DIFFERENCE_STEP / largest)
                preconditioner.note(vector[:PERIOD], by_Y)
                change += by_Y
            return np.append(change, border @ vector)

        operator = LinearOperator((point.size, point.size), product, dtype=float)
        found, _ = gmres(
            operator, right_side, rtol=tolerance, restart=_MAX_KRYLOV_VECTORS, maxiter=1
        )
        found = preconditioner(found)
        preconditioner.learn()
        # GMRES leaves a residual in the constraint too, which a short column would magnify.
        found += border * (right_side[-1] - border @ found)
        return np.asarray(found / lengths)


class VaryingLayerProblem(ShootingProblem):
    """The shooting equations at a fixed gain, with a continuation parameter that picks the layer.

    The adjoint mode can change abruptly from layer to layer. So the normalisation and the phase
    condition are taken from a reference point instead: in the energy norm, the change of Y must be
    orthogonal to the reference's Y and to its time derivative.

    Parameters
    ----------
    maps : callable
        Gives the `PeriodMap` at a value of the parameter.
    mode : lsa.Mode
        The linear mode of the reference's layer.
    reference : ndarray
        A point on or near the branch.
    steps : int
        The number of equal steps in a period.
    gain : float
        Zero, or the defect correction of a comparison grid.
    """

    def __init__(
        self,
        maps: Callable[[float], PeriodMap],
        mode: lsa.Mode,
        reference: Floats,
        steps: int,
        gain: float = 0.0,
    ) -> None:
        super().__init__(period_map := maps(float(reference[PARAMETER])), mode)
        self._maps, self._gain, self.steps = maps, gain, steps
        if period_map.case.is_star:  # whose adaptive integration is not smooth in its parameters
            self.parameter_step, self.parameter_noise = _STAR_PARAMETER_STEP, _STAR_NOISE
        Y, period, a = reference[:PERIOD], reference[PERIOD], reference[AMPLITUDE]
        later = period_map(a * Y, period * (1 + _DIFFERENCE_STEP), steps)
        time_shift = later - period_map(a * Y, period, steps)
        weights = period_map.energy_weights()
        normalisation = weights * Y / (weights @ Y**2)
        time_shift -= Y * (normalisation @ time_shift)
        phase_condition = (
            weights * time_shift / np.sqrt((weights @ time_shift**2) * (weights @ Y**2))
        )
        self.projector = normalisation + 1j * phase_condition

    def rescaled(self, point: Floats) -> Floats:
        """Renormalise a nearby point, so that its amplitude is measured as in this problem.

        Parameters
        ----------
        point : ndarray
            A vector of unknowns: Y, the period, the amplitude and the parameter.

        Returns
        -------
        ndarray
        """
        unit = abs(self.projector @ point[:PERIOD])
        return np.append(point[:PERIOD] / unit, point[PERIOD:] * [1, unit, 1])

    def map_and_gain(self, point: Floats) -> tuple[PeriodMap, float]:
        """Interpret a point's continuation parameter as a choice of layer.

        Parameters
        ----------
        point : ndarray
            A vector of unknowns: Y, the period, the amplitude and the parameter.

        Returns
        -------
        period_map : PeriodMap
        gain : float
        """
        return self._maps(float(point[PARAMETER])), self._gain


def unit_vector(size: int, entry: int) -> Floats:
    """Make a vector of zeros with a single 1.

    Parameters
    ----------
    size : int
        Its length.
    entry : int
        The index of the 1, which may be negative.

    Returns
    -------
    ndarray
    """
    return np.eye(1, size, entry % size)[0]
