"""Newton-Krylov shooting, and pseudo-arclength continuation.

The state at the start of a period is a Y, where Y holds exactly one unit of the linear mode. With
the amplitude a taken out, the layer at rest is no solution. The equations are

    map(a Y) / a - Y = gain * mode,

in which `gain` is what the mode would grow by in a period. It is the linear gain at a = 0, and a
limit cycle has none. A branch frees either the gain or a parameter of the layer.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.shooting.period import Flow, LostError
from lsa.arrays import Floats

# The last entries of a point, after Y.
PERIOD, AMPLITUDE, FREE = -3, -2, -1
_NUDGE, _SHORTEST = 1e-7, 1e-3
_MOST_ITERATIONS, _MOST_VECTORS = 10, 300


class Solved(NamedTuple):
    point: Floats
    residual: float  # the largest change of Y in a period
    iterations: int


class Branch:
    """`flows` gives the layer for a value of the parameter. Without `varies`, the gain is free."""

    def __init__(
        self, flows: Callable[[float], Flow], mode: lsa.Mode, value: float, varies: bool
    ) -> None:
        self._flows, self._value, self._varies = flows, value, varies
        flow = flows(value)
        self._weights, self._uniform = flow.mass()
        self.projector, shape = flow.projector(mode), flow.shape_of(mode).real
        self.shape = shape - self._uniform * (self._weights @ shape)
        self.steps = 0

    def flow(self, point: Floats) -> Flow:
        return self._flows(point[FREE] if self._varies else self._value)

    def _residual(self, point: Floats) -> Floats:
        Y, (period, a, free), flow = point[:PERIOD], point[PERIOD:], self.flow(point)
        if not (period > 0 and a > 0):
            raise LostError("the amplitude or the period fell to zero")
        miss = flow(a * Y, period, self.steps) / a - Y - (0 if self._varies else free) * self.shape
        # The map keeps any mass, so one equation is free to choose the layer's own.
        weights, uniform = flow.mass()
        unit = self.projector @ Y
        return np.append(miss - uniform * (weights @ Y), [unit.real - 1, unit.imag])

    def solve(self, guess: Floats, normal: Floats, tolerance: float) -> Solved:
        """The point of the branch on the plane through `guess` with this normal."""
        point, residual = guess, self._residual(guess)
        for iteration in range(_MOST_ITERATIONS):
            if (size := float(np.abs(residual).max())) < tolerance:
                return Solved(point, size, iteration)
            change = self._correction(
                point, residual, normal, max(min(0.03, size), 0.2 * tolerance / size, 1e-4)
            )
            for fraction in (1, 0.4, 0.1):
                trial = self._residual(point + fraction * change)
                if np.linalg.norm(trial) < np.linalg.norm(residual):
                    break
            else:
                break
            point, residual = point + fraction * change, trial
        raise LostError(f"Newton's method stalled at a residual of {np.abs(residual).max():.1e}")

    def _correction(
        self, point: Floats, residual: Floats, normal: Floats, tolerance: float
    ) -> Floats:
        from scipy.sparse.linalg import LinearOperator, gmres

        def slope(direction: Floats, nudge: float) -> Floats:
            return (self._residual(point + nudge * direction) - residual) / nudge

        # Each of the three numbers is scaled so that its column of the Jacobian has unit length.
        units = np.eye(3, point.size, point.size - 3)
        columns = np.array(
            [slope(unit, _NUDGE * max(abs(float(unit @ point)), 0.1)) for unit in units]
        )
        lengths = np.append(np.ones(point.size - 3), np.linalg.norm(columns, axis=1))
        plane = normal / lengths / np.linalg.norm(normal / lengths)

        def product(vector: Floats) -> Floats:
            change = (vector / lengths)[PERIOD:] @ columns
            if largest := np.abs(vector[:PERIOD]).max():
                change += slope(np.append(vector[:PERIOD], [0, 0, 0]), _NUDGE / largest)
            return -np.append(change, plane @ vector)

        operator = LinearOperator((point.size, point.size), product, dtype=float)
        found, _ = gmres(
            operator, np.append(residual, 0), rtol=tolerance, restart=_MOST_VECTORS, maxiter=1
        )
        return np.asarray(found / lengths)

    def hold(self, guess: Floats, entry: int, tolerance: float) -> Solved:
        """With one of the last entries as it is in the guess."""
        return self.solve(guess, np.eye(1, guess.size, guess.size + entry)[0], tolerance)

    def fit_steps(self, point: Floats) -> None:
        self.steps = self.flow(point).steps_for(point[AMPLITUDE] * point[:PERIOD], point[PERIOD])


def metric(size: int, amplitude: float, free: float) -> Floats:
    """Weights under which these changes count as a unit of length."""
    return np.append(np.full(size - 3, 3 / size), [0, amplitude**-2, free**-2])


def onward(
    branch: Branch, before: Floats, last: Floats, weights: Floats, length: float, tolerance: float
) -> tuple[Solved, float]:
    """The next point along the secant, and the length to try after it."""
    if length < _SHORTEST:
        raise LostError("the branch turns too sharply to follow")
    secant = (last - before) / np.sqrt(weights @ (last - before) ** 2)
    for attempt in range(7):
        try:
            branch.fit_steps(guess := last + length * secant)
            found = branch.solve(guess, weights * secant, tolerance)
            if weights @ (found.point - guess) ** 2 < length**2:  # or it has jumped to another part
                return found, length * (1.6 if found.iterations <= 3 and not attempt else 1)
        except LostError:
            if attempt == 6:
                raise
        length /= 2
    raise LostError("the branch turns too sharply to follow")
