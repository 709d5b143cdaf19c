"""Any conductivity law as the tables that the kernels read: see `kernels/weighting.py`."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

import lsa
from kappadns.solver.kernels.layout import Conduction, Weighting
from lsa.arrays import Floats

# The tables span this far beyond the equilibrium's temperatures, where the law allows.
COLDEST, HOTTEST = 0.1, 3.0
THINNEST, DENSEST = 1e-3, 30.0  # likewise, in density
TOLERANCE = 1e-7  # relative, in K
MOST_INTERVALS, MOST_CELLS = 2**16, 2**16
_HELD = 1e100  # a response so strong that the value cannot change
_NODES = np.linspace(0, 1, 4)


class Splitting:
    """K(rho, T) as a weight times a K(T), on which the equilibrium's weight has no slope in T."""

    def __init__(self, rest: lsa.Equilibrium) -> None:
        self._rest, self._law = rest, rest.layer._law
        hottest = HOTTEST * float(rest.temperature(0.0))
        self.t_range = max(COLDEST, self._law.t_range[0]), min(hottest, self._law.t_range[1])
        self._powers = isinstance(rest.layer.conductivity, lsa.Hollow | lsa.Table)

    def conductivity(self, T: Floats) -> Floats:
        if self._powers:
            return self._law.extended(self._rest.layer.rho_top, T).value
        log_t = np.log(T)
        inside = log_t.clip(*self._along.x[[0, -1]])
        return np.exp(self._along(inside) + self._along(inside, 1) * (log_t - inside))

    @cached_property
    def _along(self) -> Any:
        """Its logarithm against ln T, whose slope is K's at constant density."""
        from scipy.interpolate import CubicSpline

        state = self._rest._state(self._rest._mesh(4000)[::-1])
        log_t, kept = np.unique(np.log(state.temperature), return_index=True)
        slopes = self._law.extended(state.density, state.temperature).of_temperature[kept]
        curve = CubicSpline(log_t, slopes).antiderivative()
        curve.c[-1] += math.log(state.conductivity[0])
        return curve

    def weight(self, rho: Floats, T: Floats) -> Floats:
        return self._law.extended(rho, T).value / self.conductivity(T)

    def log_weight_slope(self, z: Floats) -> Floats:
        return self._rest.conductivity_density_exponent(z) * self._rest.log_density_gradient(z)

    def potential(self) -> Conduction:
        layer, (low, high), bottom = self._rest.layer, self.t_range, self._rest._state(0.0)
        intervals = 256
        while True:
            cubics, error = _integrated(self.conductivity, np.linspace(low, high, intervals + 1))
            if error < TOLERANCE or intervals >= MOST_INTERVALS:
                break
            intervals *= 2
        gradient = float(bottom.temperature_gradient) * (layer.bottom == "gradient")
        response = float(
            gradient * self._rest.conductivity_exponent(0.0) / bottom.temperature
            + self.log_weight_slope(np.zeros(())) / 2
        )
        return Conduction(
            cubics=cubics,
            t_low=low,
            t_high=high,
            intervals_per_degree=intervals / (high - low),
            last=intervals - 1.0,
            bottom_gradient=gradient,
            bottom_flux=layer.flux * (layer.bottom == "flux"),
            bottom_response=_HELD if layer.bottom == "temperature" else response,
        )

    def weighting(self) -> Weighting | None:
        if not self._law.needs_density:
            return None
        rho = self._rest.density(np.linspace(0, 1, 257))
        ends = np.array(
            [self.t_range, np.power([THINNEST * rho.min(), DENSEST * rho.max()], 0.125)]
        )
        counts, probe = (
            np.array([1 if self._powers else 64, 64]),
            self._rest._state(np.linspace(0, 1, 999)),
        )
        points = np.array([probe.temperature, probe.density**0.125])

        def exact(T: Floats, root: Floats) -> Floats:
            return self.weight(root**8, T)

        while 2 * counts.prod() <= MOST_CELLS:  # the tolerance is for where the gas is likely to be
            sizes = np.ptp(ends, axis=1) / counts
            misses = [_miss(exact, points, axis, sizes[axis]) for axis in range(2)]
            if max(misses) < TOLERANCE / 100:  # since its slope counts too
                break
            counts[np.argmax(misses)] *= 2
        sizes = np.ptp(ends, axis=1) / counts
        T, root = (
            e[0] + s * (np.arange(n)[:, None] + _NODES)
            for e, s, n in zip(ends, sizes, counts, strict=True)
        )
        fit = np.linalg.inv(np.vander(_NODES, increasing=True))
        cubics = np.empty((*counts, 4, 4))
        for row, temperatures in zip(cubics, T, strict=True):
            row[:] = fit @ exact(temperatures[:, None], root[:, None]) @ fit.T
            known = self._law.covers(root[:, None] ** 8, temperatures[:, None])
            row[~known.any(axis=(1, 2))] = np.nan
        cubics[:, [0, -1]] = np.nan
        return Weighting(
            cubics=cubics.reshape(-1, 16),
            low=(float(ends[0, 0]), float(ends[1, 0])),
            per_unit=(float(1 / sizes[0]), float(1 / sizes[1])),
            last=(float(counts[0] - 1), float(counts[1] - 1)),
            flux=self._rest.layer.flux,
            stray=np.zeros(2),
        )


def _miss(
    function: Callable[[Floats, Floats], Floats], points: Floats, axis: int, size: float
) -> float:
    """The largest relative error of a cubic through four even points, along one axis."""
    offsets = np.outer(np.eye(2)[axis], size * np.array([*_NODES, 0.5]))
    values = function(*(points[:, :, None] + offsets[:, None]))
    return float(
        np.abs(values[:, :4] @ [-1 / 16, 9 / 16, 9 / 16, -1 / 16] / values[:, 4] - 1).max()
    )


def _integrated(law: Callable[[Floats], Floats], edges: Floats) -> tuple[Floats, float]:
    """Integrate the parabola through K at each interval's ends and middle; and its error."""
    width = (edges[-1] - edges[0]) / (len(edges) - 1)
    left, middle, right = law(edges[:-1]), law(edges[:-1] + width / 2), law(edges[1:])
    linear, quadratic = 4 * middle - 3 * left - right, 2 * (left + right - 2 * middle)
    powers = width * np.column_stack([left, linear / 2, quadratic / 3])
    starts = np.concatenate([[0], np.cumsum(powers.sum(axis=1))[:-1]])
    fitted = left + linear / 4 + quadratic / 16
    error = np.abs(fitted / law(edges[:-1] + width / 4) - 1).max()
    return np.column_stack([starts, powers]), float(error)
