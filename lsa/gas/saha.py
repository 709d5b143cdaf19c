"""Hydrogen and helium that ionise by Saha's equation, with the pressure of radiation.

An element's stages have Boltzmann weights, whose logarithms are linear in the charge q and in the
energy I that it took to reach them. So every derivative of a mean is a covariance of those two,
and the thermodynamic identities hold exactly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lsa import checks
from lsa.arrays import Floats
from lsa.gas import constants as cgs
from lsa.gas.protocol import Thermodynamics

_MASSES = np.array([1.00794, 4.002602, 16.0])  # of H, He and a metal, in atomic units
# As [element, stage], for H and He in their ground states. Hydrogen has no third stage.
_CHARGES = np.array([0.0, 1.0, 2.0])
_ENERGIES = cgs.ELECTRON_VOLT * np.cumsum([[0, 13.598434, 0], [0, 24.587389, 54.417765]], axis=1)
_LOG_WEIGHTS = np.array([[math.log(2), 0, -np.inf], [0, math.log(2), 0]])
# Times T^1.5 / rho, the states of a free electron for each atomic mass of gas.
_STATES = (
    2 * (2 * math.pi * cgs.ELECTRON_MASS * cgs.BOLTZMANN / cgs.PLANCK**2) ** 1.5 * cgs.ATOMIC_MASS
)
_MOST_ITERATIONS = 60
_FEWEST_ELECTRONS = 1e-300


@dataclass(frozen=True)
class IonisingGas:
    """A mixture of hydrogen, helium and metals. The metals stay neutral, and have a mass of 16.

    There are no molecules or excited states, no pressure ionisation and no degeneracy.

    Parameters
    ----------
    hydrogen, metals : float
        The mass fractions X and Z. The rest is helium.
    radiation : bool
        Whether to add the pressure and energy of black-body radiation.

    Raises
    ------
    LayerError
        If the fractions are negative, or add up to more than 1.
    """

    hydrogen: float = 0.7
    metals: float = 0.02
    radiation: bool = True

    def __post_init__(self) -> None:
        metals = checks.number("metals", self.metals, lambda z: 0 <= z < 1, "a fraction below 1")
        wanted = f"a fraction from 0 to {1 - metals:g}, which the metals leave"
        checks.number("hydrogen", self.hydrogen, lambda x: 0 <= x <= 1 - metals + 1e-15, wanted)

    def __call__(self, rho: ArrayLike, T: ArrayLike) -> Thermodynamics:
        """The state of the gas, in cgs units.

        Parameters
        ----------
        rho, T : array_like
            In g/cm³ and K. They are broadcast together.

        Returns
        -------
        Thermodynamics
        """
        rho, T = np.asarray(rho, float), np.asarray(T, float)
        helium = max(1 - self.hydrogen - self.metals, 0.0)
        nuclei = np.array([self.hydrogen, helium, self.metals]) / _MASSES
        energies = _ENERGIES / (cgs.BOLTZMANN * T[..., None, None])
        log_states = np.log(_STATES * T**1.5 / rho)
        fractions, electrons = _ionisation(nuclei[:2], log_states, energies)

        def total(values: Floats) -> Floats:
            return np.asarray((fractions * values).sum(axis=-1) @ nuclei[:2])

        q, energy = (x - (fractions * x).sum(axis=-1, keepdims=True) for x in (_CHARGES, energies))
        q_q, q_energy, energy_energy = total(q * q), total(q * energy), total(energy * energy)
        # The changes of the number of electrons with ln rho and with ln T.
        share = electrons / (electrons + q_q)
        by_rho, by_T = -share * q_q, share * (1.5 * q_q + q_energy)
        particles, R = nuclei.sum() + electrons, cgs.BOLTZMANN / cgs.ATOMIC_MASS
        p_rad = self.radiation * cgs.RADIATION / 3 * T**4
        pressure = R * rho * T * particles + p_rad
        chi_T = (R * rho * T * (particles + by_T) + 4 * p_rad) / pressure
        of_ionising = 1.5 * by_T + q_energy * (1.5 - by_T / electrons) + energy_energy
        c_v = R * (1.5 * particles + of_ionising) + 12 * p_rad / (rho * T)
        # Sackur and Tetrode's entropy of each kind of particle, less a constant for each element.
        of_mixing = total(_LOG_WEIGHTS.clip(0) - np.log(fractions + _FEWEST_ELECTRONS))
        entropy = particles * (log_states + 2.5) - electrons * np.log(electrons) + of_mixing
        return Thermodynamics(
            pressure=pressure,
            energy=R * T * (1.5 * particles + total(energies)) + 3 * p_rad / rho,
            chi_rho=R * rho * T * (particles + by_rho) / pressure,
            chi_T=chi_T,
            c_v=c_v,
            gamma3_minus_1=pressure * chi_T / (rho * T * c_v),
            entropy=R * entropy + 4 * p_rad / (rho * T),
        )


def _ionisation(nuclei: Floats, log_states: Floats, energies: Floats) -> tuple[Floats, Floats]:
    """The fractions in each [element, stage], and the electrons for each atomic mass of gas.

    It is Newton's method for the logarithm of the second, which the charges must add up to.
    """
    log_weights = _LOG_WEIGHTS - energies
    log_electrons = np.full(log_states.shape, math.log(nuclei @ [1, 2]))
    for _ in range(_MOST_ITERATIONS):
        exponents = log_weights + _CHARGES * (log_states - log_electrons)[..., None, None]
        fractions = np.exp(exponents - exponents.max(axis=-1, keepdims=True))
        fractions /= fractions.sum(axis=-1, keepdims=True)
        charge = fractions @ _CHARGES
        electrons = charge @ nuclei + _FEWEST_ELECTRONS
        variance = (fractions @ _CHARGES**2 - charge**2) @ nuclei
        step = (np.log(electrons) - log_electrons) / (1 + variance / electrons)
        if not (np.abs(step) > 1e-13).any():
            break
        log_electrons = log_electrons + step
    return fractions, electrons
