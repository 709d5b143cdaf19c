"""A star's envelope as a `Layer`, and the units of that layer."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lsa.arrays import Floats
from lsa.errors import LayerError
from lsa.gas import constants as cgs
from lsa.gas.protocol import Thermodynamics
from lsa.gas.saha import IonisingGas
from lsa.laws.opacity import Opacity
from lsa.layer import Layer
from lsa.star import structure
from lsa.star.star import Star
from lsa.structure.stratification import Stratification


class Units(NamedTuple):
    """Those of a `StellarEnvelope`, in cgs.

    Attributes
    ----------
    length : float
        The depth, from the lid to the core.
    time : float
        A day.
    density, temperature : float
        Those of the top.
    """

    length: float
    time: float
    density: float
    temperature: float

    @property
    def speed(self) -> float:
        """A depth in a day."""
        return self.length / self.time

    @property
    def pressure(self) -> float:
        """That of energy in a unit of volume too."""
        return self.density * self.speed**2


@dataclass(frozen=True, repr=False)
class StellarEnvelope(Layer):
    """The radiative envelope of a star: a spherical layer of ionising gas, under a floating lid.

    It serves wherever a `Layer` does. Heights run from 0 at the core to 1 at the lid, and time is
    in days. `gravity` and `flux` are those at the lid, and `gamma` is NaN.

    Parameters
    ----------
    star : Star

    Raises
    ------
    LayerError
        If the star leaves its table of opacities, or has no radiative envelope.
    """

    star: Star
    gravity: float = field(init=False)
    flux: float = field(init=False)
    rho_top: float = field(default=1.0, init=False)
    viscosity: float = field(init=False)
    gamma: float = field(default=math.nan, init=False, compare=False)
    bottom: str = field(default="flux", init=False)
    conductivity: Opacity = field(init=False)
    viscosity_law: str = field(default="kinematic", init=False)
    density_exponent: float = field(default=0.0, init=False)
    temperature_exponent: float = field(default=0.0, init=False)
    conductivity_response: str = field(default="law", init=False)
    top: str = field(default="floating", init=False)

    def __post_init__(self) -> None:
        if not isinstance(star := self.star, Star):
            raise LayerError(f"A {type(star).__name__} is not a star. Give a Star.")
        solved, units = self._given_stratification, self.units
        derived = {
            "gravity": solved.top_gravity,
            "flux": solved.top_flux,
            "viscosity": star.viscosity / (units.length * units.speed),
            "conductivity": Opacity(
                star.opacity, units.temperature, units.density, solved.conductivity[0]
            ),
        }
        for name, value in derived.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"StellarEnvelope({self.star!r})"

    @property
    def units(self) -> Units:
        """The units of all the layer's quantities."""
        return self._given_stratification.units

    @property
    def gas(self) -> _ScaledGas:
        """The equation of state, in the layer's units: call it with rho and T."""
        return _ScaledGas(IonisingGas(self.star.hydrogen, self.star.metals), self.units)

    @property
    def radius(self) -> float:
        """The distance of the lid from the centre, in depths."""
        return self._given_stratification.radius

    @property
    def lid_mass(self) -> float:
        """For each unit of area: what the gas pressure at the top holds up."""
        units, gas = self.units, IonisingGas(self.star.hydrogen, self.star.metals, radiation=False)
        return float(gas(units.density, units.temperature).pressure) / units.pressure / self.gravity

    @property
    def _four_pi_G(self) -> float:
        return 4 * math.pi * cgs.GRAVITATION * self.units.density * self.units.time**2

    @property
    def _lid_radiates(self) -> bool:
        return not self.star.top_temperature

    @functools.cached_property
    def _given_stratification(self) -> _Shells:
        return _shells(self.star)


@dataclass(frozen=True)
class _ScaledGas:
    gas: IonisingGas
    units: Units

    def __call__(self, rho: Floats, T: Floats) -> Thermodynamics:
        units = self.units
        state = self.gas(np.multiply(rho, units.density), np.multiply(T, units.temperature))
        return state._replace(
            pressure=state.pressure / units.pressure,
            energy=state.energy / units.speed**2,
            c_v=state.c_v * units.temperature / units.speed**2,
            entropy=state.entropy * units.temperature / units.speed**2,
        )


class _Shells(Stratification):
    """A star's structure in the envelope's units, interpolated in depth."""

    def __init__(self, star: Star) -> None:
        from scipy.interpolate import CubicSpline

        T, rho, r, m = structure.integrate(star)
        self.units = units = Units(float(r[0] - r[-1]), cgs.DAY, float(rho[0]), float(T[0]))
        gravity = cgs.GRAVITATION * m / r**2 * units.time / units.speed
        flux_unit, kappa = units.pressure * units.speed, star.opacity.value_and_exponents(rho, T)[0]
        K = 4 * cgs.RADIATION * cgs.LIGHT_SPEED * T**3 / (3 * kappa * rho)
        pressure = IonisingGas(star.hydrogen, star.metals)(rho, T).pressure
        self.radius, self.top_gravity = float(r[0]) / units.length, float(gravity[0])
        luminosity = star.luminosity * cgs.SOLAR_LUMINOSITY
        self.top_flux = float(luminosity / (4 * math.pi * r[0] ** 2) / flux_unit)
        self.depth, self.temperature = (r[0] - r) / units.length, T / units.temperature
        self.scale_heights = np.log(pressure / pressure[0])
        self.conductivity = K * units.temperature / (flux_unit * units.length)
        self._logs = CubicSpline(
            self.depth, np.log([self.temperature, rho / units.density, gravity]).T
        )

    def gas_at(self, depth: Floats) -> tuple[Floats, Floats, Floats]:
        T, rho, gravity = np.moveaxis(np.exp(self._logs(depth)), -1, 0)
        return T, rho, gravity


_shells = functools.lru_cache(maxsize=16)(_Shells)
