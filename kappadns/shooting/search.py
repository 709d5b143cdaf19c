"""Finding a limit cycle: from the linear mode, or from a guess."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.shooting import linear
from kappadns.shooting.period import ConvergenceError, PeriodMap
from kappadns.shooting.settings import DEFAULT_CFL
from kappadns.shooting.solving.arclength import arclength_weights, continuation_step
from kappadns.shooting.solving.newton import (
    AMPLITUDE,
    PARAMETER,
    PERIOD,
    TOLERANCE,
    Orbit,
    ShootingProblem,
)
from lsa.arrays import Floats

_LOOSE_TOLERANCE = 1e-4
_FIRST_AMPLITUDE, _LARGEST_AMPLITUDE = 0.004, 3.0
_COARSE_NZ = 65
_MAX_CONTINUATION_STEPS = 80


class Guess(NamedTuple):
    """A state near a cycle, at any phase and on any grid.

    Attributes
    ----------
    z : ndarray
        The heights.
    state : ndarray
        [field, height], as `PeriodMap` defines it.
    period : float
        An estimate of the period.
    """

    z: Floats
    state: Floats
    period: float

    @classmethod
    def from_orbit(cls, orbit: Orbit) -> Guess:
        """Use an orbit as a guess for another grid or layer.

        Parameters
        ----------
        orbit : Orbit
            A periodic solution on one grid.

        Returns
        -------
        Guess
        """
        period_map = orbit.period_map
        return cls(period_map.grid.z, period_map.unpacked(orbit.start), orbit.period)


def from_linear_mode(period_map: PeriodMap, mode: lsa.Mode) -> Orbit:
    """Find the cycle of lowest amplitude, by continuation in the gain from zero amplitude.

    Parameters
    ----------
    period_map : PeriodMap
        The solver's map on one grid.
    mode : lsa.Mode
        An unstable linear mode.

    Returns
    -------
    Orbit

    Raises
    ------
    ConvergenceError
        If the continuation fails, or the mode does not saturate.
    """

    def starting_on(first: PeriodMap) -> Orbit:
        point = _from_zero_amplitude(first, mode)
        state = first.unpacked(point[AMPLITUDE] * point[:PERIOD])
        return from_guess(period_map, mode, Guess(first.grid.z, state, point[PERIOD]))

    if period_map.grid.nz >= 1.5 * _COARSE_NZ:
        # Much quicker, if that grid is good enough for a guess.
        coarse = period_map.case.replace({"grid.nz": _COARSE_NZ, "time.cfl": DEFAULT_CFL})
        with contextlib.suppress(ConvergenceError):
            return starting_on(PeriodMap(coarse))
    return starting_on(period_map)


def from_guess(
    period_map: PeriodMap,
    mode: lsa.Mode,
    guess: Guess,
    *,
    gain: float = 0.0,
    steps: int = 0,
    tolerance: float = TOLERANCE,
) -> Orbit:
    """Find the orbit near a guess.

    Parameters
    ----------
    period_map : PeriodMap
        The solver's map on one grid.
    mode : lsa.Mode
        The linear mode from which the cycle grows.
    guess : Guess
        It may be from another grid or layer.
    gain : float
        Zero for a limit cycle, or the defect correction of a comparison grid.
    steps : int
        The number of equal steps in a period, or 0 for as many as the case gives.
    tolerance : float
        The largest residual that is accepted.

    Returns
    -------
    Orbit

    Raises
    ------
    ConvergenceError
        If there is none near it.
    """
    problem = ShootingProblem(period_map, mode)
    point = _normalised(period_map, mode, guess, gain)

    def solve(point: Floats) -> Orbit:
        if not steps:
            return _with_consistent_steps(problem, point, tolerance)
        return problem.orbit(problem.solve_at_fixed(PARAMETER, point, tolerance))

    problem.steps = steps
    if not steps:
        problem.choose_steps(point)
    with contextlib.suppress(ConvergenceError):
        return solve(point)
    # The amplitude is what a poor guess gets most wrong, so it is found by continuation.
    return solve(_from_amplitude(problem, point, gain))


def _normalised(period_map: PeriodMap, mode: lsa.Mode, guess: Guess, parameter: float) -> Floats:
    """The guess as a point, advanced to where the mode's amplitude is real and positive."""
    vector = period_map.at_constant_mass(period_map.interpolated(guess.z, guess.state))
    projector, steps = period_map.projector(mode), period_map.steps_for(vector, guess.period)
    if abs(turns := float(np.angle(projector @ vector)) / math.tau) > 1e-3:
        fraction = -turns % 1
        vector = period_map(vector, fraction * guess.period, math.ceil(fraction * steps))
    if not (amplitude := abs(projector @ vector)) > 0:
        raise ConvergenceError("the starting state holds none of the mode")
    return np.append(vector / amplitude, [guess.period, amplitude, parameter])


def _with_consistent_steps(problem: ShootingProblem, point: Floats, tolerance: float) -> Orbit:
    """Solve until the number of steps is the one that the cycle's own speeds ask for.

    The result then does not depend on the guess.
    """
    problem.choose_steps(point)
    tried: dict[int, Orbit] = {}
    while problem.steps not in tried:
        found = problem.solve_at_fixed(PARAMETER, point, tolerance)
        tried[last := problem.steps] = problem.orbit(found)
        problem.choose_steps(point := found.point)
    return tried[max(last, problem.steps)]  # if two counts alternate, the larger


def _from_zero_amplitude(period_map: PeriodMap, mode: lsa.Mode) -> Floats:
    """A point near the first at which the gain changes sign."""
    problem = ShootingProblem(period_map, mode)
    # Near an edge the grid's growth rate may be many times the true one, and then sets the scale.
    rate = max(mode.growth_rate, linear.discrete_growth_rate(period_map, mode))
    gain = math.expm1(rate * mode.period)
    tolerance = min(_LOOSE_TOLERANCE, gain / 100)
    guess = np.append(problem.eigenfunction, [mode.period, _FIRST_AMPLITUDE / 10, gain])
    problem.choose_steps(guess)
    before = problem.solve_at_fixed(AMPLITUDE, guess, tolerance).point
    if before[PARAMETER] <= 0:
        raise ConvergenceError("on this grid the mode does not grow")
    guess = np.append(before[:PERIOD], [before[PERIOD], _FIRST_AMPLITUDE, before[PARAMETER]])
    last = problem.solve_at_fixed(AMPLITUDE, guess, tolerance).point
    return _continue_to_gain(problem, before, last, 0.0, gain, tolerance, _MAX_CONTINUATION_STEPS)


def _from_amplitude(problem: ShootingProblem, guess: Floats, gain: float) -> Floats:
    """A point near one with this gain, on the branch through the guess's amplitude."""
    tolerance = _LOOSE_TOLERANCE / 100
    first = problem.solve_at_fixed(AMPLITUDE, guess, tolerance).point
    guess = first.copy()
    guess[AMPLITUDE] *= 0.95
    second = problem.solve_at_fixed(AMPLITUDE, guess, tolerance).point
    offsets = [point[PARAMETER] - gain for point in (first, second)]
    before, last = (first, second) if abs(offsets[1]) < abs(offsets[0]) else (second, first)
    scale = max(map(abs, offsets))
    return _continue_to_gain(
        problem, before, last, gain, scale, tolerance, _MAX_CONTINUATION_STEPS // 4
    )


def _continue_to_gain(
    problem: ShootingProblem,
    before: Floats,
    last: Floats,
    gain: float,
    gain_scale: float,
    tolerance: float,
    max_steps: int,
) -> Floats:
    """Follow the branch through two points until it passes `gain`, and interpolate there."""
    arclength = 0.5
    for _ in range(max_steps):
        earlier, later = before[PARAMETER] - gain, last[PARAMETER] - gain
        if earlier * later <= 0:
            fraction = earlier / (earlier - later)
            guess = before + fraction * (last - before)
            # At small amplitudes the gain is linear in the square of the amplitude.
            squares = before[AMPLITUDE] ** 2, last[AMPLITUDE] ** 2
            guess[AMPLITUDE], guess[PARAMETER] = np.interp(fraction, [0, 1], squares) ** 0.5, gain
            return guess
        if not _FIRST_AMPLITUDE / 10 < last[AMPLITUDE] < _LARGEST_AMPLITUDE:
            break
        weights = arclength_weights(last.size, last[AMPLITUDE], max(gain_scale, abs(later)))
        problem.choose_steps(last)
        found, arclength = continuation_step(
            problem, last, last - before, weights, min(arclength, 0.8), tolerance
        )
        before, last = last, found.point
    trend = "grows" if last[PARAMETER] > gain else "decays"
    raise ConvergenceError(f"the mode still {trend} at an amplitude of {last[AMPLITUDE]:.3g}")
