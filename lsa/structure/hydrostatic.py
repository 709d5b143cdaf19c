"""Hydrostatic and radiative equilibrium."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lsa import checks
from lsa.arrays import Floats
from lsa.errors import LayerError
from lsa.layer import Layer
from lsa.structure.mesh import equidistribute, mesh_coordinate
from lsa.structure.schwarzschild import convective_zones
from lsa.structure.state import (
    EquilibriumState,
    state_at,
    temperature_exponent,
    temperature_exponent_gradient,
)
from lsa.structure.stratification import Stratification, stratification


class Equilibrium:
    """The layer at rest. Its profiles have the shape of the heights that they are given.

    Parameters
    ----------
    layer : Layer
        Kept as the attribute `layer`.

    Raises
    ------
    LayerError
        If the layer has no equilibrium, needs a K that its law does not give, or is over 200
        pressure scale heights deep.
    """

    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        self._stratification  # noqa: B018  (a layer with no equilibrium is refused at once)

    @cached_property
    def _stratification(self) -> Stratification:
        return stratification(self.layer)

    def temperature(self, z: ArrayLike) -> Floats:
        """The temperature.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        ndarray
            T, which is 1 at the top.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        """
        return self._state(z).temperature

    def density(self, z: ArrayLike) -> Floats:
        """The density.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        ndarray
            rho.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        """
        return self._state(z).density

    def pressure(self, z: ArrayLike) -> Floats:
        """The gas pressure.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        ndarray
            p.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        """
        return self._state(z).pressure

    def gravity(self, z: ArrayLike) -> Floats:
        """The downward acceleration, which varies only in a star.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        ndarray
            g.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        """
        temperature, _, gravity = self._stratification.gas_at(1 - checks.heights(z))
        return np.full_like(temperature, gravity)

    def conductivity(self, z: ArrayLike) -> Floats:
        """The radiative conductivity.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        ndarray
            K.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        """
        return self._state(z).conductivity

    def temperature_gradient(self, z: ArrayLike) -> Floats:
        """The slope of the temperature.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        ndarray
            dT/dz, which is negative.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        """
        return self._state(z).temperature_gradient

    def log_density_gradient(self, z: ArrayLike) -> Floats:
        """The logarithmic slope of the density.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        ndarray
            d ln(rho)/dz.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        """
        return self._state(z).log_density_gradient

    def diffusivity(self, z: ArrayLike) -> Floats:
        """The radiative diffusivity.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        ndarray
            chi = K / (rho c_p).

        Raises
        ------
        LayerError
            If a height is outside the layer.
        """
        state = self._state(z)
        return state.conductivity / (state.density * state.gas.c_p)

    def superadiabatic_gradient(self, z: ArrayLike) -> Floats:
        """The excess of the temperature gradient over the adiabatic one.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        ndarray
            It is positive where Schwarzschild's criterion gives convection. For a perfect gas it is
            |dT/dz| - g / c_p.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        """
        state = self._state(z)
        return -state.temperature_gradient - state.gravity * state.gas.delta / state.gas.c_p

    def conductivity_exponent(self, z: ArrayLike) -> Floats:
        """How K varies with temperature.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        ndarray
            K_T = d ln K / d ln T, at constant height and density.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        """
        state = self._state(z)
        return temperature_exponent(self.layer, state.density, state.temperature)

    def conductivity_density_exponent(self, z: ArrayLike) -> Floats:
        """How K varies with density.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        ndarray
            K_rho = d ln K / d ln rho, at constant height and temperature.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        """
        return self._state(z).density_exponent

    def conductivity_exponent_gradient(self, z: ArrayLike) -> Floats:
        """The slope of K_T, by a centred difference along the equilibrium.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        ndarray
            dK_T/dz, which is negative where the kappa-mechanism can drive.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        """
        return temperature_exponent_gradient(self.layer, self._state(z))

    def viscosity_at(self, z: ArrayLike, rho: ArrayLike) -> Floats:
        """The kinematic viscosity of gas that has left this equilibrium, by any `viscosity_law`.

        Parameters
        ----------
        z, rho : array_like
            Heights, from 0 to 1, and the densities there. They are broadcast together.

        Returns
        -------
        ndarray
            nu.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        """
        layer, z = self.layer, checks.heights(z)
        nu = np.full(np.broadcast_shapes(z.shape, np.shape(rho)), layer.viscosity)
        if layer.viscosity_law == "kinematic":
            return nu
        density = self.density(z) if layer.viscosity_law == "profile" else np.asarray(rho, float)
        return nu * layer.rho_top / density

    def conductivity_at(
        self, z: ArrayLike, rho: ArrayLike, T: ArrayLike, *, extrapolate: bool = False
    ) -> Floats:
        """The conductivity of gas that has left this equilibrium, by any `conductivity_response`.

        Parameters
        ----------
        z, rho, T : array_like
            Heights, from 0 to 1, and the state of the gas there. They are broadcast together.
        extrapolate : bool
            Whether to give a finite value, and no error, where the law is not defined.

        Returns
        -------
        ndarray
            K.

        Raises
        ------
        LayerError
            If a height is outside the layer, or K is not defined at some point.
        """
        _, rho, T = np.broadcast_arrays(checks.heights(z), rho, T)
        if self.layer.conductivity_response == "diffusivity":
            return rho * self.diffusivity(z)
        return self.layer.conductivity_at(rho, T, extrapolate=extrapolate)

    @cached_property
    def convective_zones(self) -> tuple[tuple[float, float], ...]:
        """(z_low, z_high) of each zone that is unstable by Schwarzschild's criterion."""
        return convective_zones(self.superadiabatic_gradient, 1 - self._stratification.depth)

    def mesh(self, intervals: int) -> Floats:
        """Heights that are closest where the layer changes fastest, and near the walls.

        Parameters
        ----------
        intervals : int
            One fewer than the number of heights.

        Returns
        -------
        ndarray
            Rising from 0 to 1.

        Raises
        ------
        LayerError
            If `intervals` is not a positive integer.
        """
        intervals = checks.integer("intervals", intervals, 1)
        return equidistribute(*self._mesh_coordinate, intervals)

    def _state(self, z: ArrayLike) -> EquilibriumState:
        return state_at(self.layer, self._stratification, checks.heights(z))

    @cached_property
    def _mesh_coordinate(self) -> tuple[Floats, Floats]:
        return mesh_coordinate(self.layer, self._stratification)


def equilibrium(layer: Layer) -> Equilibrium:
    """Solve for hydrostatic and radiative equilibrium.

    Parameters
    ----------
    layer : Layer
        The gas and its conductivity.

    Returns
    -------
    Equilibrium
        Its profiles, at any height.

    Raises
    ------
    LayerError
        If the layer has no equilibrium, needs a K that its law does not give, or is over 200
        pressure scale heights deep.
    """
    if not isinstance(layer, Layer):
        raise LayerError(
            f"A {type(layer).__name__} is not a layer. Give a Layer, such as a case's model()."
        )
    return Equilibrium(layer)
