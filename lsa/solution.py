"""An eigenvector at one resolution, and the tests that tell which mode it is."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from lsa import elements
from lsa.arrays import Complexes, Floats
from lsa.equations import TERMS
from lsa.structure import Equilibrium


@dataclass(frozen=True, eq=False)
class Solution:
    """An eigenvalue, with each element's coefficients of the mode."""

    equilibrium: Equilibrium
    kx: float
    eigenvalue: complex
    edges: Floats
    pieces: Complexes

    @property
    def elements(self) -> int:
        return len(self.pieces)

    def term(self, name: str, z: Floats) -> Complexes:
        """One of the equations' TERMS at any heights."""
        unknown, derivative = TERMS[name]
        if unknown is elements.HORIZONTAL and not self.kx:
            return np.zeros(z.shape, dtype=complex)
        series = unknown.coefficients @ self.pieces[:, unknown.columns].T
        element = np.searchsorted(self.edges[1:-1], z)
        half = np.diff(self.edges)[element] / 2
        position = (z - self.edges[element]) / half - 1
        local = legendre.legder(series, derivative)[:, element]
        return legendre.legval(position, local, tensor=False) / half**derivative

    @cached_property
    def nodes(self) -> float:
        """Half turns in the phase of uz: its number of nodes, even when damping blurs them."""
        uz = (self.pieces[:, elements.VERTICAL.columns] @ elements.VERTICAL.values.T).ravel()
        return float(np.abs(np.angle(uz[1:] * uz[:-1].conj())).sum() / np.pi)

    def is_acoustic(self) -> bool:
        """Whether pressure restores this radial mode, unlike a thermal or viscous one.

        An acoustic frequency lies near or above that of isothermal sound of the same shape.
        """
        z, weights = elements.quadrature(self.edges)
        state = self.equilibrium._state(z)
        stiffness = (weights * state.pressure * np.abs(self.term("uz_z", z)) ** 2).sum()
        mass = (weights * state.density * np.abs(self.term("uz", z)) ** 2).sum()
        return bool(self.eigenvalue.imag**2 * mass > stiffness / 4)

    def likeness(self, other: Solution) -> float:
        """The cosine between two modes' velocities, weighted by density: 1 for the same shape."""
        z, weights = elements.quadrature(self.edges)
        root = np.sqrt(weights * self.equilibrium.density(z))
        a, b = (root * np.array([one.term("uz", z), one.term("U", z)]) for one in (self, other))
        return float(abs(np.vdot(a, b)) / (np.linalg.norm(a) * np.linalg.norm(b)))
