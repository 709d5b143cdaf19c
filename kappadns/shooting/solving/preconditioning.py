"""A preconditioner for the shooting equations of a star.

The depths of an envelope take up to a million periods to cool. Their multipliers crowd towards 1,
and GMRES would need an iteration for each. But the pulsation hardly reaches them, so the monodromy
matrix of the star at rest has them right, and that is only a power of the matrix of one step.
What GMRES learns of the outer layers is then added to it, by Broyden's multisecant update.
"""

from __future__ import annotations

import weakref

import numpy as np

from kappadns.shooting.period import PeriodMap
from lsa.arrays import Floats

_DIFFERENCE_STEP = 1e-5
_INDEPENDENT = 1e-3  # a smaller singular value of the directions would magnify their round-off


# For each map, the best estimate so far of the derivative of a period's mismatch.
_jacobians: weakref.WeakKeyDictionary[PeriodMap, Floats] = weakref.WeakKeyDictionary()


class Identity:
    """No preconditioner, which is all that a plane layer needs."""

    def __call__(self, vector: Floats) -> Floats:
        return vector

    def note(self, direction: Floats, change: Floats) -> None:
        """Record a product of the true Jacobian."""

    def learn(self) -> None:
        """Keep what has been noted for later solves."""


class ByMonodromy(Identity):
    """The inverse of the estimated Jacobian, bordered by `rows` below and `columns` beside both."""

    def __init__(
        self, period_map: PeriodMap, period: float, steps: int, rows: Floats, columns: Floats
    ) -> None:
        from scipy.linalg import lu_factor

        if period_map not in _jacobians:
            _jacobians[period_map] = _jacobian_at_rest(period_map, period, steps)
        self._jacobian = _jacobians[period_map]
        self._factors = lu_factor(np.hstack([np.vstack([self._jacobian, rows]), columns]))
        self._noted: list[Floats] = []

    def __call__(self, vector: Floats) -> Floats:
        from scipy.linalg import lu_solve

        return np.asarray(lu_solve(self._factors, vector))

    def note(self, direction: Floats, change: Floats) -> None:
        self._noted.append(
            np.array([direction, change[: direction.size]]) / np.linalg.norm(direction)
        )

    def learn(self) -> None:
        if self._noted:
            directions, changes = np.swapaxes(self._noted, 0, 1)
            misfit = changes - directions @ self._jacobian.T
            self._jacobian += (np.linalg.pinv(directions, _INDEPENDENT) @ misfit).T


def _jacobian_at_rest(period_map: PeriodMap, period: float, steps: int) -> Floats:
    """Of the mismatch in `ShootingProblem`, which includes the condition on the mass."""
    units, dt = np.eye(int(period_map.free.sum())), period / steps
    one_step = [
        period_map(change, dt, 1) - period_map(-change, dt, 1)
        for change in _DIFFERENCE_STEP * units
    ]
    monodromy = np.linalg.matrix_power(np.transpose(one_step) / (2 * _DIFFERENCE_STEP), steps)
    return monodromy - 2 * units + np.column_stack([*map(period_map.at_constant_mass, units)])
