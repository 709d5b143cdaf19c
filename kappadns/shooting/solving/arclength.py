"""Pseudo-arclength continuation of the shooting equations: its metric, and one step."""

from __future__ import annotations

import numpy as np

from kappadns.shooting.period import ConvergenceError
from kappadns.shooting.solving.newton import AMPLITUDE, ShootingProblem, Solution
from lsa.arrays import Floats

_MIN_ARCLENGTH, _MAX_HALVINGS = 1e-3, 6


def arclength_weights(size: int, amplitude: float, parameter: float) -> Floats:
    """Make the diagonal metric in which arclength is measured. The period does not count.

    Parameters
    ----------
    size : int
        The length of a point.
    amplitude, parameter : float
        The change of each that counts as a unit of arclength.

    Returns
    -------
    ndarray
    """
    return np.append(np.full(size - 3, 3 / size), [0, amplitude**-2, parameter**-2])


def chord_normal(first: Floats, last: Floats, weights: Floats) -> Floats:
    """Give the normal of the hyperplanes that cut the chord between two points.

    Parameters
    ----------
    first, last : ndarray
        The points. Their Y is left out, since they may differ in phase.
    weights : ndarray
        From `arclength_weights`.

    Returns
    -------
    ndarray
    """
    normal = weights * (last - first)
    normal[:AMPLITUDE] = 0
    return normal


def continuation_step(
    problem: ShootingProblem,
    last: Floats,
    tangent: Floats,
    weights: Floats,
    arclength: float,
    tolerance: float,
) -> tuple[Solution, float]:
    """Take one predictor-corrector step along a branch, halving it until it succeeds.

    Parameters
    ----------
    problem : ShootingProblem
        The equations.
    last : ndarray
        The latest solution.
    tangent : ndarray
        The direction of the predictor, of any length.
    weights : ndarray
        From `arclength_weights`.
    arclength : float
        The length of step to try first.
    tolerance : float
        The largest residual that is accepted.

    Returns
    -------
    solution : Solution
    arclength : float
        The length to try for the next step.

    Raises
    ------
    ConvergenceError
        If even a short step fails.
    """
    tangent = tangent / np.sqrt(weights @ tangent**2)
    failure = ConvergenceError("the branch turns too sharply to follow")
    for halvings in range(_MAX_HALVINGS + 1):
        if arclength < _MIN_ARCLENGTH:
            break
        try:
            guess = last + arclength * tangent
            found = problem.solve(guess, weights * tangent, tolerance)
            if weights @ (found.point - guess) ** 2 < arclength**2:  # else it jumped branches
                easy = found.iterations <= 3 and not halvings
                return found, 1.6 * arclength if easy else arclength
        except ConvergenceError as error:
            failure = error
        arclength /= 2
    raise failure
