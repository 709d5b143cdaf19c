"""What an equation of state gives."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from lsa.arrays import Floats


class Thermodynamics(NamedTuple):
    """The state of a gas. A quantity that does not vary may be a single number.

    Attributes
    ----------
    pressure : ndarray
        Of the gas and of any radiation.
    energy : ndarray
        The internal energy of a unit of mass.
    chi_rho, chi_T : ndarray
        d ln p / d ln rho at fixed T, and d ln p / d ln T at fixed rho.
    c_v : ndarray
        The specific heat at fixed volume.
    gamma3_minus_1 : ndarray
        d ln T / d ln rho at fixed entropy.
    entropy : ndarray
        Of a unit of mass, from an arbitrary zero.
    """

    pressure: Floats
    energy: Floats
    chi_rho: Floats | float
    chi_T: Floats | float
    c_v: Floats | float
    gamma3_minus_1: Floats | float
    entropy: Floats

    @property
    def gamma1(self) -> Floats | float:
        """d ln p / d ln rho at fixed entropy."""
        return self.chi_rho + self.chi_T * self.gamma3_minus_1

    @property
    def c_p(self) -> Floats | float:
        """The specific heat at fixed pressure."""
        return self.c_v * self.gamma1 / self.chi_rho

    def sound_speed(self, rho: Floats | float) -> Floats:
        """The adiabatic speed of sound.

        Parameters
        ----------
        rho : ndarray
            The density at which this state was found.

        Returns
        -------
        ndarray
        """
        return (self.gamma1 * self.pressure / rho) ** 0.5

    @property
    def delta(self) -> Floats | float:
        """-d ln rho / d ln T at fixed pressure."""
        return self.chi_T / self.chi_rho


class EquationOfState(Protocol):
    """A gas, as `Layer.gas` gives it."""

    def __call__(self, rho: Floats, T: Floats, /) -> Thermodynamics:
        """The state of the gas.

        Parameters
        ----------
        rho, T : ndarray
            Densities and temperatures, which are broadcast together.

        Returns
        -------
        Thermodynamics
            The pressure, the energy and their derivatives at each point.
        """
        ...
