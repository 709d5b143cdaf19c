"""Hydrostatic and radiative equilibrium.

With K a function of T alone, height and pressure are integrals over temperature:
F (1 - z) = ∫ K dT and ln(p / p_top) = g / (R F) ∫ K dT / T. Quadrature gives both for any
law, so there is no iteration that could fail to converge.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from lsa import checks
from lsa.arrays import Floats
from lsa.errors import LayerError
from lsa.layer import Layer

_NODES, _WEIGHTS = leggauss(6)
# Gauss points on [0, 1], then the end itself, without weight: Newton's method needs K there.
_NODES, _WEIGHTS = np.append((_NODES + 1) / 2, 1), np.append(_WEIGHTS / 2, 0)
# Beyond this many pressure scale heights, products of densities overflow.
_MOST_SCALE_HEIGHTS = 200.0
_HOTTEST = 1e12
# The thinnest boundary layers that the mesh follows. That at the bottom adjusts only the slope of
# T', and hardly moves an eigenvalue; that at the top adjusts T' itself.
_THINNEST_SKINS = (1e-4, 1e-9)
_NEAR_WALLS = 0.5 + np.outer([-0.5, 0.5], 1 - np.append(0, np.geomspace(1e-8, 1, 40)))


class State(NamedTuple):
    """The equilibrium at some heights."""

    temperature: Floats
    density: Floats
    pressure: Floats
    conductivity: Floats
    temperature_gradient: Floats
    log_density_gradient: Floats


class Equilibrium:
    """The layer at rest. Each method takes any array of heights between 0 and 1."""

    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        law = layer.conductivity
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
        self._knots, self._depth = knots[:count], depth[:count]
        self._scale_heights = heights[:count]
        self._conductivity = np.append(top, conductivity)[:count]
        if np.interp(1.0, depth, heights) > _MOST_SCALE_HEIGHTS:
            raise LayerError(
                f"The layer is over {_MOST_SCALE_HEIGHTS:g} pressure scale heights deep, too many "
                "to compute. Lower the gravity, or raise the flux or gamma."
            )

    def temperature(self, z: ArrayLike) -> Floats:
        return self._state(z).temperature

    def density(self, z: ArrayLike) -> Floats:
        return self._state(z).density

    def pressure(self, z: ArrayLike) -> Floats:
        return self._state(z).pressure

    def conductivity(self, z: ArrayLike) -> Floats:
        return self._state(z).conductivity

    def temperature_gradient(self, z: ArrayLike) -> Floats:
        """dT/dz."""
        return self._state(z).temperature_gradient

    def log_density_gradient(self, z: ArrayLike) -> Floats:
        """d ln(rho)/dz."""
        return self._state(z).log_density_gradient

    def diffusivity(self, z: ArrayLike) -> Floats:
        """chi = K / (rho c_p)."""
        state = self._state(z)
        return state.conductivity / state.density

    def superadiabatic_gradient(self, z: ArrayLike) -> Floats:
        """|dT/dz| - g / c_p, which is positive where Schwarzschild's criterion gives convection."""
        return -self.temperature_gradient(z) - self.layer.gravity

    def conductivity_exponent(self, z: ArrayLike) -> Floats:
        """K_T = d ln K / d ln T."""
        return self._exponent(self.temperature(z))

    def conductivity_exponent_gradient(self, z: ArrayLike) -> Floats:
        """dK_T/dz, which is negative where the kappa-mechanism can drive."""
        state = self._state(z)
        low, high = self.layer.conductivity.t_range
        below = np.maximum(state.temperature * (1 - 1e-6), low)
        above = np.minimum(state.temperature * (1 + 1e-6), high)
        change = (self._exponent(above) - self._exponent(below)) / (above - below)
        return change * state.temperature_gradient

    @cached_property
    def convective_zones(self) -> tuple[tuple[float, float], ...]:
        """(z_low, z_high) of each zone that is unstable by Schwarzschild's criterion."""
        z = np.interp(np.arange(8 * self._depth.size) / 8, range(self._depth.size), 1 - self._depth)
        z = np.unique(np.append(z.clip(0, 1), 0.0))
        unstable = self.superadiabatic_gradient(z) > 0
        crossings = np.flatnonzero(np.diff(unstable))
        low, high = z[crossings], z[crossings + 1]
        for _ in range(45 if crossings.size else 0):
            middle = (low + high) / 2
            below = (self.superadiabatic_gradient(middle) > 0) == unstable[crossings]
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        edges = [0.0] * int(unstable[0]) + low.tolist() + [1.0] * int(unstable[-1])
        return tuple(zip(edges[::2], edges[1::2], strict=True))

    def _exponent(self, temperature: Floats) -> Floats:
        law = self.layer.conductivity
        return temperature * law.derivative(temperature) / law(temperature)

    def _across(self, cooler: Floats, hotter: Floats) -> tuple[Floats, Floats, Floats]:
        """The distance and pressure scale heights between nearby temperatures; K at the hotter."""
        layer = self.layer
        span = hotter - cooler
        temperature = cooler[..., None] + span[..., None] * _NODES
        conductivity = layer.conductivity(temperature)
        span = span / layer.flux
        heights = (conductivity / temperature) @ _WEIGHTS * (layer.gravity / layer.gas_constant)
        return span * (conductivity @ _WEIGHTS), span * heights, conductivity[..., -1]

    def _state(self, z: ArrayLike) -> State:
        layer, law = self.layer, self.layer.conductivity
        depth = 1 - checks.heights(z)
        index = np.searchsorted(self._depth[1:-1], depth)
        cooler, hotter = self._knots[index], self._knots[index + 1]
        remaining = depth - self._depth[index]
        # Hermite's cubic is so close that one Newton step nearly always finishes the job.
        span, thickness = hotter - cooler, self._depth[index + 1] - self._depth[index]
        part, rise = remaining / np.maximum(thickness, 1e-300), layer.flux * thickness
        bend = (1 - part) * (rise / self._conductivity[index] - span)
        bend -= part * (rise / self._conductivity[index + 1] - span)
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
        density_times_t = layer.rho_top * np.exp(self._scale_heights[index] + heights + rate * miss)
        conductivity = law(temperature)
        gradient = -layer.flux / conductivity
        return State(
            temperature=temperature,
            density=density_times_t / temperature,
            pressure=layer.gas_constant * density_times_t,
            conductivity=conductivity,
            temperature_gradient=gradient,
            log_density_gradient=-rate - gradient / temperature,
        )

    @cached_property
    def _crowding(self) -> tuple[Floats, Floats]:
        """Heights, and a coordinate from 0 to 1 in which modes vary evenly."""
        depth = np.minimum(self._depth[::-1], 1)  # the last knot lies below the bottom
        z = 1 - depth
        temperature, conductivity, scale_heights = (
            np.interp(depth, self._depth, values)
            for values in (self._knots, self._conductivity, self._scale_heights)
        )
        thickness = np.diff(z)
        sound = thickness / np.sqrt(temperature[1:])
        change = np.abs(np.diff(np.log(conductivity)))
        shares = (
            2 * sound / sound.sum()
            + 0.1 * np.abs(np.diff(scale_heights))
            + 0.5 * change
            + np.sqrt(change * thickness)
        )
        heights = np.union1d(z, _NEAR_WALLS)
        coordinate = np.interp(heights, z, np.append(0, np.cumsum(shares)))
        # Where heat diffuses slowly, sound has a thin thermal boundary layer at each wall.
        walls = [0, -1]
        density = self.layer.rho_top * np.exp(scale_heights[walls]) / temperature[walls]
        frequency = math.pi * math.sqrt(self.layer.gamma - 1) / sound.sum()
        skin = np.sqrt(conductivity[walls] / (density * frequency))
        bottom, top = 10 * np.maximum(skin, _THINNEST_SKINS)
        coordinate += 0.5 * (np.log1p(heights / bottom) - np.log1p((1 - heights) / top))
        coordinate -= coordinate[0]
        return heights, coordinate / coordinate[-1]

    def _mesh(self, elements: int) -> Floats:
        """Edges of elements, crowded where the layer changes fastest."""
        z, coordinate = self._crowding
        edges = np.interp(np.arange(elements + 1) / elements, coordinate, z)
        edges[0], edges[-1] = 0.0, 1.0
        return edges


def equilibrium(layer: Layer) -> Equilibrium:
    """The hydrostatic and radiative equilibrium of `layer`."""
    if not isinstance(layer, Layer):
        raise LayerError(
            f"A {type(layer).__name__} is not a layer. Give a Layer, such as a case's model()."
        )
    return Equilibrium(layer)
