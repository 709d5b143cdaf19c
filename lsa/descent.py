"""T and p against depth, in hydrostatic and radiative equilibrium."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from lsa.arrays import Floats
from lsa.errors import LayerError
from lsa.hollow import Hollow
from lsa.layer import Layer
from lsa.table import Table

_NODES, _WEIGHTS = leggauss(6)
# Gauss points on [0, 1], then the end itself, without weight: Newton's method needs K there.
_NODES, _WEIGHTS = np.append((_NODES + 1) / 2, 1), np.append(_WEIGHTS / 2, 0)
# Beyond this many pressure scale heights, products of densities overflow.
_MOST_SCALE_HEIGHTS = 200.0
_HOTTEST = 1e12
_TOO_DEEP = (
    f"The layer is over {_MOST_SCALE_HEIGHTS:g} pressure scale heights deep, too many to compute. "
    "Lower the gravity, or raise the flux or gamma."
)


class Descent:
    """Knots from the top to the bottom or just past it, between which all is nearly polynomial."""

    depth: Floats
    temperature: Floats
    scale_heights: Floats  # ln(p / p_top)
    conductivity: Floats

    def __call__(self, depth: Floats) -> tuple[Floats, Floats]:
        """T, and the pressure scale heights above."""
        raise NotImplementedError


def descend(layer: Layer) -> Descent:
    if layer._law.is_plain and isinstance(law := layer.conductivity, Hollow | Table):
        return _ByQuadrature(layer, law)
    return _ByIntegration(layer)


class _ByQuadrature(Descent):
    """With K a function of T alone, F (1 - z) = ∫ K dT and ln(p / p_top) = g / (R F) ∫ K dT / T.

    So there is no iteration that could fail to converge.
    """

    def __init__(self, layer: Layer, law: Hollow | Table) -> None:
        self._layer, self._law = layer, law
        top = law(1.0)  # A table that misses the top temperature says so here.
        knots = law._knots(layer.flux)
        hottest = min(knots.max(), _HOTTEST)
        even = np.exp(np.arange(0, math.log(hottest), 0.03))
        knots = np.unique(np.concatenate([even, knots.clip(1, hottest), [1.0]]))
        *steps, conductivity = self._across(knots[:-1], knots[1:])
        depth, heights = (np.append(0, step.cumsum()) for step in steps)
        if depth[-1] < 1 - 1e-12:
            raise LayerError(
                f"The conductivity is known up to T = {hottest:g}, which the layer reaches at "
                f"z = {1 - depth[-1]:.3g}, above its bottom. Lower the flux, or give K at higher "
                "temperatures."
            )
        count = np.searchsorted(depth, 1.0) + 1
        self.temperature, self.depth = knots[:count], depth[:count]
        self.scale_heights = heights[:count]
        self.conductivity = np.append(top, conductivity)[:count]
        if np.interp(1.0, depth, heights) > _MOST_SCALE_HEIGHTS:
            raise LayerError(_TOO_DEEP)

    def _across(self, cooler: Floats, hotter: Floats) -> tuple[Floats, Floats, Floats]:
        """The distance and pressure scale heights between nearby temperatures; K at the hotter."""
        layer = self._layer
        span = hotter - cooler
        temperature = cooler[..., None] + span[..., None] * _NODES
        conductivity = self._law(temperature)
        span = span / layer.flux
        heights = (conductivity / temperature) @ _WEIGHTS * (layer.gravity / layer.gas_constant)
        return span * (conductivity @ _WEIGHTS), span * heights, conductivity[..., -1]

    def __call__(self, depth: Floats) -> tuple[Floats, Floats]:
        layer = self._layer
        index = np.searchsorted(self.depth[1:-1], depth)
        cooler, hotter = self.temperature[index], self.temperature[index + 1]
        remaining = depth - self.depth[index]
        # Hermite's cubic is so close that one Newton step nearly always finishes the job.
        span, thickness = hotter - cooler, self.depth[index + 1] - self.depth[index]
        part, rise = remaining / np.maximum(thickness, 1e-300), layer.flux * thickness
        bend = (1 - part) * (rise / self.conductivity[index] - span)
        bend -= part * (rise / self.conductivity[index + 1] - span)
        temperature = np.minimum(cooler + part * np.abs(span + (1 - part) * bend), hotter)
        for _ in range(50):
            distance, heights, conductivity = self._across(cooler, temperature)
            miss = remaining - distance
            step = miss * layer.flux / conductivity
            temperature = np.minimum(np.maximum(temperature + step, cooler), hotter)
            # The next step would be about this one squared, over the scale on which K changes.
            if (step**2 <= 1e-12 * span).all():
                break
        rate = layer.gravity / (layer.gas_constant * temperature)
        return temperature, self.scale_heights[index] + heights + rate * miss


class _ByIntegration(Descent):
    """Two coupled equations, for ln T and ln p."""

    def __init__(self, layer: Layer) -> None:
        from scipy.integrate import solve_ivp
        from scipy.interpolate import PPoly

        law, weight = layer._law, layer.gravity / layer.gas_constant

        def gas(logs: Floats) -> tuple[Floats, Floats]:
            log_t, heights = logs[0].clip(-1, 30), logs[1].clip(-1, 2 * _MOST_SCALE_HEIGHTS)
            return layer.rho_top * np.exp(heights - log_t), np.exp(log_t)

        def slopes(_: float, logs: Floats) -> list[Any]:
            rho, T = gas(logs)
            return [layer.flux / (law.extended(rho, T).value * T), weight / T]

        def room(_: float, logs: Floats) -> float:
            within = logs[0] < math.log(_HOTTEST) and logs[1] < _MOST_SCALE_HEIGHTS
            return 1.0 if within and law.covers(*gas(logs)) else -1.0

        law(layer.rho_top, 1.0)  # a table that misses the top says so here
        room.terminal = True  # type: ignore[attr-defined]
        options = {"rtol": 1e-11, "atol": 1e-12, "max_step": 0.02, "dense_output": True}
        with np.errstate(all="ignore"):
            found = solve_ivp(slopes, (0, 1), np.zeros(2), "DOP853", events=room, **options)
        if found.status != 0:
            end, (rho, T) = found.y[:, -1], gas(found.y[:, -1] * (1 + 1e-6) + 1e-9)
            where = f"at z = {1 - found.t[-1]:.3g}, above the layer's bottom"
            if end[1] > 0.99 * _MOST_SCALE_HEIGHTS:
                raise LayerError(_TOO_DEEP)
            if not law.covers(rho, T):
                raise LayerError(
                    f"The conductivity ends {where}. {law.lacks(float(rho), float(T))}"
                )
            raise LayerError(
                f"There is no equilibrium: K falls so fast that T runs away {where}. Lower the "
                "flux, or change the exponents."
            )
        # The integrator's own polynomials, in a form that is quick to evaluate.
        nodes, steps = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2, np.diff(found.t)
        values = found.sol((found.t[:-1] + nodes[:, None] * steps).ravel()).T.reshape(8, -1)
        powers = np.linalg.solve(np.vander(nodes), values).reshape(8, -1, 2)
        powers[-1] = found.y[:, :-1].T
        self._logs = PPoly(powers / steps[:, None] ** np.arange(7, -1, -1)[:, None, None], found.t)
        self.depth = np.interp(np.arange(4 * steps.size + 1) / 4, range(found.t.size), found.t)
        self.temperature, self.scale_heights = self(self.depth)
        self.conductivity = law(*gas(self._logs(self.depth).T)).value

    def __call__(self, depth: Floats) -> tuple[Floats, Floats]:
        logs = self._logs(depth)
        return np.exp(logs[..., 0]), logs[..., 1]
