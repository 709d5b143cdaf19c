"""Any conductivity law as tables for the kernels: see `kernels/conduction/`."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import lsa
from kappadns.case import moving_grid
from kappadns.solver.discretisation import gas
from kappadns.solver.kernels.layout import BicubicTable, Conduction, WeightTable
from lsa.arrays import Floats

# The tables span this far beyond the equilibrium's temperatures, where the law allows.
COLDEST, HOTTEST = 0.1, 3.0
THINNEST, DENSEST = 1e-3, 30.0  # likewise, in density
TOLERANCE = 1e-7  # relative, in K
MOST_INTERVALS, MOST_CELLS = 2**16, 2**16
_LOG_CELLS = (64, 8)  # for each e-fold of T and of rho, if the gas is tabulated
_DIRICHLET = 1e20  # a Robin coefficient so large that the value cannot change
_NODES = np.linspace(0, 1, 4)


class ConductivityFactors:
    """K(rho, T) as a weight times a K(T), on which the equilibrium's weight has no slope in T."""

    def __init__(self, equilibrium: lsa.Equilibrium) -> None:
        self._equilibrium, self._layer = equilibrium, equilibrium.layer
        self._is_ideal = gas.is_ideal(self._layer)
        coldest, hottest = (COLDEST, HOTTEST) if self._is_ideal else (gas.COLDEST, gas.HOTTEST)
        self.t_range = (
            max(coldest, equilibrium.layer.t_range[0]),
            min(hottest * float(equilibrium.temperature(0.0)), equilibrium.layer.t_range[1]),
        )
        # Then K is a power of rho times a function of T.
        self._separable = isinstance(equilibrium.layer.conductivity, lsa.TemperatureLaw)

    def conductivity(self, T: Floats) -> Floats:
        if self._separable:
            return self._layer.conductivity_at(self._layer.rho_top, T, extrapolate=True)
        log_t = np.log(T)
        inside = log_t.clip(*self._log_conductivity.x[[0, -1]])
        return np.exp(
            self._log_conductivity(inside) + self._log_conductivity(inside, 1) * (log_t - inside)
        )

    @functools.cached_property
    def _log_conductivity(self) -> Any:
        """ln K(T) against ln T: the integral of K_T along the equilibrium."""
        from scipy.interpolate import CubicSpline

        z = self._equilibrium.mesh(4000)[::-1]
        log_t, kept = np.unique(np.log(self._equilibrium.temperature(z)), return_index=True)
        curve = CubicSpline(
            log_t, self._equilibrium.conductivity_exponent(z)[kept]
        ).antiderivative()
        curve.c[-1] += math.log(self._equilibrium.conductivity(z)[0])
        return curve

    def weight(self, rho: Floats, T: Floats) -> Floats:
        return self._layer.conductivity_at(rho, T, extrapolate=True) / self.conductivity(T)

    def weight0(self, z: Floats) -> Floats:
        return self.weight(self._equilibrium.density(z), self._equilibrium.temperature(z))

    def log_weight_slope(self, z: Floats) -> Floats:
        return self._equilibrium.conductivity_density_exponent(
            z
        ) * self._equilibrium.log_density_gradient(z)

    def potential(self) -> Conduction:
        layer, (low, high) = self._layer, self.t_range
        intervals = 256
        while True:
            cubics, error = _integrated(self.conductivity, np.linspace(low, high, intervals + 1))
            if error < TOLERANCE or intervals >= MOST_INTERVALS:
                break
            intervals *= 2
        gradient = 0.0
        if layer.bottom == "gradient":
            gradient = float(self._equilibrium.temperature_gradient(0.0))
        robin = float(
            gradient
            * self._equilibrium.conductivity_exponent(0.0)
            / self._equilibrium.temperature(0.0)
            + self.log_weight_slope(np.zeros(())) / 2
        )
        area = float(moving_grid.area(layer, 0.0))
        if math.isfinite(layer.radius):  # the vertical sweep's weights have the area in them
            robin = (robin + 1 / (layer.radius - 1)) * math.sqrt(area)
        return Conduction(
            cubics=cubics,
            t_low=low,
            t_high=high,
            intervals_per_degree=intervals / (high - low),
            last_interval=intervals - 1.0,
            bottom_gradient=gradient,
            bottom_flux=layer.flux / area if layer.bottom == "flux" else 0.0,
            bottom_robin=_DIRICHLET if layer.bottom == "temperature" else robin,
        )

    def weight_table(self) -> WeightTable | None:
        if self._separable and self._layer.density_exponent == 0:
            return None
        values = self._against_root() if self._is_ideal else self._against_logarithms()
        return _weight_table(self._layer, values, proportional_to_rho=False)

    def _against_logarithms(self) -> BicubicTable:
        table = gas.log_table(self._equilibrium, self.weight, _LOG_CELLS)
        T, rho = map(np.exp, gas.table_nodes(self._equilibrium, _LOG_CELLS))
        known = self._layer.covers(rho, T[:, None])
        known = known[1:, 1:] | known[1:, :-1] | known[:-1, 1:] | known[:-1, :-1]
        known[:, [0, -1]] = False
        table.cubics[~known.ravel()] = np.nan
        return table

    def _against_root(self) -> BicubicTable:
        """In T and rho^(1/8). That root spreads densities much as a slower logarithm would."""
        rho = self._equilibrium.density(np.linspace(0, 1, 257))
        ends = np.array(
            [self.t_range, np.power([THINNEST * rho.min(), DENSEST * rho.max()], 0.125)]
        )
        counts, z = np.array([1 if self._separable else 64, 64]), np.linspace(0, 1, 999)
        points = np.array([self._equilibrium.temperature(z), self._equilibrium.density(z) ** 0.125])

        def exact(T: Floats, root: Floats) -> Floats:
            return self.weight(root**8, T)

        while 2 * counts.prod() <= MOST_CELLS:  # the tolerance is for where the gas is likely to be
            sizes = np.ptp(ends, axis=1) / counts
            errors = [_cubic_error(exact, points, axis, sizes[axis]) for axis in range(2)]
            if max(errors) < TOLERANCE / 100:  # since its slope counts too
                break
            counts[np.argmax(errors)] *= 2
        sizes = np.ptp(ends, axis=1) / counts
        T, root = (
            e[0] + s * (np.arange(n)[:, None] + _NODES)
            for e, s, n in zip(ends, sizes, counts, strict=True)
        )
        fit = np.linalg.inv(np.vander(_NODES, increasing=True))
        cubics = np.empty((*counts, 4, 4))
        for row, temperatures in zip(cubics, T, strict=True):
            row[:] = fit @ exact(temperatures[:, None], root[:, None]) @ fit.T
            known = self._layer.covers(root[:, None] ** 8, temperatures[:, None])
            row[~known.any(axis=(1, 2))] = np.nan
        cubics[:, [0, -1]] = np.nan
        return BicubicTable(
            cubics=cubics.reshape(-1, 16),
            low=(float(ends[0, 0]), float(ends[1, 0])),
            cells_per_unit=(float(1 / sizes[0]), float(1 / sizes[1])),
            last_cell=(float(counts[0] - 1), float(counts[1] - 1)),
        )


class FixedDiffusivity(ConductivityFactors):
    """K = K0(z) rho / rho0(z). The K(T) is a constant, and all that varies is in the weight."""

    def __init__(self, equilibrium: lsa.Equilibrium) -> None:
        super().__init__(equilibrium)
        self.t_range = (COLDEST, HOTTEST * float(equilibrium.temperature(0.0)))
        self._top_conductivity = float(equilibrium.conductivity(1.0))

    def conductivity(self, T: Floats) -> Floats:
        return np.full_like(T, self._top_conductivity)

    def weight0(self, z: Floats) -> Floats:
        return self._equilibrium.conductivity(z) / self._top_conductivity

    def log_weight_slope(self, z: Floats) -> Floats:
        """K0(z) follows the law, so its slope is the chain rule with that law's exponents."""
        rest = lsa.equilibrium(dataclasses.replace(self._layer, conductivity_response="law"))
        by_T = rest.conductivity_exponent(z) * rest.temperature_gradient(z) / rest.temperature(z)
        return by_T + rest.conductivity_density_exponent(z) * rest.log_density_gradient(z)

    def weight_table(self) -> WeightTable:
        unused = BicubicTable(np.eye(1, 16), (0.0, 0.0), (0.0, 0.0), (0.0, 0.0))
        return _weight_table(self._layer, unused, proportional_to_rho=True)


def _weight_table(layer: lsa.Layer, values: BicubicTable, proportional_to_rho: bool) -> WeightTable:
    return WeightTable(values, layer.flux, proportional_to_rho, np.zeros(1), np.zeros(1))


def conductivity_factors(equilibrium: lsa.Equilibrium) -> ConductivityFactors:
    fixed_diffusivity = equilibrium.layer.conductivity_response == "diffusivity"
    return (FixedDiffusivity if fixed_diffusivity else ConductivityFactors)(equilibrium)


@functools.lru_cache(maxsize=2)
def tables(layer: lsa.Layer) -> tuple[ConductivityFactors, Conduction, WeightTable | None]:
    """They do not depend on the grid, and a star's take a while to make."""
    factors = conductivity_factors(lsa.equilibrium(layer))
    return factors, factors.potential(), factors.weight_table()


def _cubic_error(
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
