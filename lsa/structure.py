"""Hydrostatic and radiative equilibrium."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsa import checks
from lsa.arrays import Floats
from lsa.descent import descend
from lsa.errors import LayerError
from lsa.hollow import Hollow
from lsa.layer import Layer
from lsa.table import Table

# The thinnest boundary layers that the mesh follows. That at the bottom adjusts only the slope of
# T', and hardly moves an eigenvalue; that at the top adjusts T' itself.
_THINNEST_SKINS = (1e-4, 1e-9)
_THINNEST = 1e-7
_NEAR_WALLS = 0.5 + np.outer([-0.5, 0.5], 1 - np.append(0, np.geomspace(1e-8, 1, 40)))


class State(NamedTuple):
    """The equilibrium at some heights."""

    temperature: Floats
    density: Floats
    pressure: Floats
    conductivity: Floats
    temperature_gradient: Floats
    log_density_gradient: Floats
    density_exponent: Floats  # of K


class Equilibrium:
    """The layer at rest. Each method takes any array of heights between 0 and 1."""

    def __init__(self, layer: Layer) -> None:
        self.layer, self._descent = layer, descend(layer)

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
        """K_T = d ln K / d ln T, at constant density."""
        state = self._state(z)
        return self.layer._law(state.density, state.temperature).of_temperature

    def conductivity_density_exponent(self, z: ArrayLike) -> Floats:
        """K_rho = d ln K / d ln rho, at constant temperature."""
        return self._state(z).density_exponent

    def conductivity_exponent_gradient(self, z: ArrayLike) -> Floats:
        """dK_T/dz, which is negative where the kappa-mechanism can drive."""
        state, law = self._state(z), self.layer._law
        rate, T = state.temperature_gradient / state.temperature, state.temperature
        ends = np.clip([T * (1 - 1e-6), T * (1 + 1e-6)], *law.t_range)
        rho = state.density * (ends / T) ** (state.log_density_gradient / rate).clip(-1e3, 1e3)
        below, above = law.extended(rho, ends).of_temperature
        return (above - below) / (ends[1] - ends[0]) * state.temperature_gradient

    @cached_property
    def convective_zones(self) -> tuple[tuple[float, float], ...]:
        """(z_low, z_high) of each zone that is unstable by Schwarzschild's criterion."""
        z = np.interp(
            np.arange(8 * self._descent.depth.size) / 8,
            range(self._descent.depth.size),
            1 - self._descent.depth,
        )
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

    def _state(self, z: ArrayLike) -> State:
        layer, law = self.layer, self.layer._law
        temperature, scale_heights = self._descent(1 - checks.heights(z))
        density_times_t = layer.rho_top * np.exp(scale_heights)
        density = density_times_t / temperature
        if law.is_plain and isinstance(base := layer.conductivity, Hollow | Table):
            conductivity, exponent = base(temperature), np.zeros_like(density)  # much quicker
        else:
            conductivity, exponent, _ = law.extended(density, temperature)
        gradient = -layer.flux / conductivity
        return State(
            temperature=temperature,
            density=density,
            pressure=layer.gas_constant * density_times_t,
            conductivity=conductivity,
            temperature_gradient=gradient,
            log_density_gradient=-(layer.gravity / layer.gas_constant + gradient) / temperature,
            density_exponent=exponent,
        )

    @cached_property
    def _crowding(self) -> tuple[Floats, Floats]:
        """Heights, and a coordinate from 0 to 1 in which modes vary evenly."""
        depth = np.minimum(self._descent.depth[::-1], 1)  # the last knot lies below the bottom
        z = 1 - depth
        temperature, conductivity, scale_heights = (
            np.interp(depth, self._descent.depth, values)
            for values in (
                self._descent.temperature,
                self._descent.conductivity,
                self._descent.scale_heights,
            )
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
        # Round-off would spoil the elements that crowd into a step of K.
        least = np.append(0, np.minimum(_THINNEST, (1 - edges[1:]) / elements).cumsum())
        edges = np.maximum.accumulate(edges - least) + least
        edges[0], edges[-1] = 0.0, 1.0
        return edges


def equilibrium(layer: Layer) -> Equilibrium:
    """The hydrostatic and radiative equilibrium of `layer`."""
    if not isinstance(layer, Layer):
        raise LayerError(
            f"A {type(layer).__name__} is not a layer. Give a Layer, such as a case's model()."
        )
    return Equilibrium(layer)
