"""Following a mode from one layer to another, and finding where it turns unstable."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from lsa import checks
from lsa.eigenmode import Mode
from lsa.errors import LayerError, UnresolvedError
from lsa.hollow import Hollow
from lsa.layer import Layer
from lsa.opacity import Opacity
from lsa.search import LADDER, Problem, mode
from lsa.solution import Solution

_LEAST_LIKENESS = 0.98
_SHORTEST_STEP = 2.0**-12
_MOST_STEPS = 400


def follow(start: Mode, layer: Layer, kx: float | None = None, *, tolerance: float = 1e-6) -> Mode:
    """The continuation of `start` to another layer or wavenumber, with an error near `tolerance`.

    A radial acoustic mode keeps its order, which its nodes confirm. Any other mode keeps its
    shape from step to step along the straight line between the two sets of parameters.
    Raises UnresolvedError if the branch is lost.
    """
    problem = Problem(layer, start.kx if kx is None else kx)
    tolerance = checks.non_negative("tolerance", tolerance)
    if start.order is not None and start.kx == problem.kx == 0:
        found = _keep_order(start._require(), start.order, problem, tolerance)
    else:
        found = _keep_shape(start, problem, tolerance)
    found._require()
    return found


def find_edge(start: Mode, end: Mode) -> float:
    """The fraction of the way between two modes of one branch at which it is neutral."""

    def branch(fraction: float) -> Mode:
        if fraction in (0, 1):
            return end if fraction else start
        return follow(start, *_between(start, end.layer, end.kx, fraction))

    if not start.growth_rate * end.growth_rate <= 0:
        raise LayerError("No edge lies between these modes. Give a stable and an unstable one.")
    return _root(branch, 0.0, 1.0, 1e-6)


def strip_edges(
    family: Callable[[float], Layer], values: Iterable[float], order: int = 0, kx: float = 0.0
) -> list[float]:
    """The values of a parameter at which a mode's growth rate changes sign.

    `family` makes a layer from the parameter. The mode is followed from the first of `values`,
    and each change of sign between neighbouring values is located by root finding.
    """
    values = list(values)
    if len(values) < 2:
        raise LayerError("Edges lie between values of the parameter. Give at least two.")
    edges, previous = [], mode(family(values[0]), order, kx)
    for low, high in pairwise(values):

        def branch(value: float, start: Mode = previous, low: float = low) -> Mode:
            return start if value == low else follow(start, family(value), tolerance=1e-8)

        current = branch(high)
        if (previous.growth_rate > 0) != (current.growth_rate > 0):
            edges.append(_root(branch, low, high, 1e-8 * abs(high - low)))
        previous = current
    return edges


def _root(branch: Callable[[float], Mode], low: float, high: float, tolerance: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(lambda x: branch(x).growth_rate, low, high, xtol=tolerance))


def _keep_order(previous: Solution, order: int, problem: Problem, tolerance: float) -> Mode:
    guess = previous.eigenvalue
    problem.assemble(*LADDER[:2])
    solution = problem.matrices(LADDER[0]).polish(guess, max(tolerance / 100, 1e-9))
    if solution is not None and abs(solution.eigenvalue - guess) < 0.25 * guess.imag:
        found = problem.refine(solution, order, tolerance)
        if found.resolved and abs(found._require().nodes - order) < 0.4:
            return found
    return problem.ordered(range(order, order + 1))[0]


def _keep_shape(start: Mode, goal: Problem, tolerance: float) -> Mode:
    current, reached, step = start, 0.0, 1.0
    for _ in range(_MOST_STEPS):
        fraction = min(reached + step, 1.0)
        last = fraction == 1
        problem = goal if last else Problem(*_between(start, goal.layer, goal.kx, fraction))
        found = _step(current._require(), problem, tolerance, step <= _SHORTEST_STEP)
        if found is not None and last:
            return found
        if found is not None:
            current, reached, step = found, fraction, 2 * step
        elif step <= _SHORTEST_STEP:
            break
        else:
            step = (fraction - reached) / 2
    raise UnresolvedError(
        f"The branch was lost near the eigenvalue {current.eigenvalue:.4g} at kx = "
        f"{current.kx:g}, where it merges with others or cannot be resolved. Start beyond that "
        "point, or follow another mode."
    )


def _step(previous: Solution, problem: Problem, tolerance: float, forced: bool) -> Mode | None:
    """The continuation, if the step is short enough to leave no doubt about it.

    Where two branches merge no step is short enough; a `forced` one takes the likest mode.
    """
    matrices, guess = problem.matrices(LADDER[2]), previous.eigenvalue
    values = matrices.nearest(guess, 4)
    values = values[values.imag > -1e-9 * (1 + abs(guess))]
    distances = np.abs(values - guess)
    # The nearest eigenvalue is not enough: a neighbour may have moved into the old one's place.
    rivals = values[distances <= 3 * distances.min(initial=np.inf)]
    if len(rivals) > 1 and not forced:
        return None
    candidates = [one for one in map(matrices.polish, rivals) if one is not None]
    best = max(candidates, key=previous.likeness, default=None)
    if best is None or previous.likeness(best) < _LEAST_LIKENESS:
        return None
    found = problem.refine(best, problem.radial_order(best), tolerance)
    return found if found.resolved else None


def _between(start: Mode, layer: Layer, kx: float, fraction: float) -> tuple[Layer, float]:
    return _blend(start.layer, layer, fraction), _blend(start.kx, kx, fraction)


def _blend(first: Any, second: Any, fraction: float) -> Any:
    """Numbers move along a straight line; a table or a bottom condition changes at once."""
    if isinstance(first, Layer | Hollow | Opacity) and type(second) is type(first):
        names = [field.name for field in dataclasses.fields(first)]
        return type(first)(
            **{
                name: _blend(getattr(first, name), getattr(second, name), fraction)
                for name in names
            }
        )
    if isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
        return tuple(_blend(a, b, fraction) for a, b in zip(first, second, strict=True))
    if isinstance(first, int | float) and isinstance(second, int | float):
        return second if fraction == 1 else first + fraction * (second - first)
    return second
