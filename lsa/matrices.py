"""The matrix eigenvalue problem at one resolution, and three ways to solve it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from lsa import elements
from lsa.arrays import Complexes, Floats
from lsa.solution import Solution
from lsa.structure import Equilibrium

_MOST_SHIFTS = 6
_SWEEPS_PER_SHIFT = 5


class Matrices:
    """force @ x = eigenvalue * inertia @ x, on a given number of elements."""

    def __init__(
        self, equilibrium: Equilibrium, kx: float, edges: Floats, force: Floats, inertia: Floats
    ) -> None:
        self._equilibrium, self._kx, self._edges = equilibrium, kx, edges
        fixed_bottom = equilibrium.layer.bottom == "temperature"
        self._numbering = elements.numbering(len(force), kx == 0, fixed_bottom)
        # Density spans many decades, and phi carries a factor K that its test functions lack.
        # Pivoting and QZ need rows and columns of like size.
        weight = np.ones(self._numbering.block)
        weight[elements.POTENTIAL.columns] /= equilibrium._descent.conductivity[0]
        diagonal = weight * (np.abs(force.diagonal(0, 1, 2)) + 10 * inertia.diagonal(0, 1, 2))
        self._column_scale = self._numbering.split(self._numbering.join(diagonal) ** -0.5)
        self._row_scale = weight * self._column_scale
        scaling = self._row_scale[:, :, None] * self._column_scale[:, None, :]
        self._force, self._inertia = force * scaling, inertia * scaling

    def eigenvalues(self) -> Complexes:
        """All of them by QZ, with one of each conjugate pair."""
        from scipy.linalg import eigvals

        values = eigvals(self._numbering.dense(self._force), self._numbering.dense(self._inertia))
        return values[np.isfinite(values) & (values.imag >= 0)]

    def nearest(self, shift: complex, count: int) -> Complexes:
        """The eigenvalues nearest to `shift`, nearest first, by shift-invert Arnoldi."""
        from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

        shift = _beside(shift)
        solve, size = self._solver(shift), self._numbering.size
        operator = LinearOperator((size, size), lambda x: solve(self._weigh(x), 0), dtype=complex)
        try:
            inverse = eigs(operator, count, v0=_start(size), tol=1e-10, return_eigenvectors=False)
        except ArpackNoConvergence as partial:
            inverse = partial.eigenvalues
        return shift + 1 / inverse[np.argsort(-np.abs(inverse))]

    def polish(self, guess: complex, tolerance: float = 1e-9) -> Solution | None:
        """The mode nearest to a good guess, by inverse iteration; None if that does not settle."""
        vector, value = _start(self._numbering.size), complex(guess)
        for _ in range(_MOST_SHIFTS):
            shift = _beside(value)
            solve = self._solver(shift)
            for _ in range(_SWEEPS_PER_SHIFT):
                image = solve(self._weigh(vector), 0)
                power = np.vdot(image, image).real
                distance = complex(np.vdot(image, vector)) / power
                miss = vector - distance * image
                residual = math.sqrt(np.vdot(miss, miss).real)
                vector, value = image * power**-0.5, shift + distance
                # The product bounds the eigenvalue's error; the residual alone, the vector's.
                if residual * abs(distance) <= tolerance and residual < 1e-4:
                    return self._solution(value, vector)
        return None

    def adjoint(self, eigenvalue: complex) -> Complexes:
        """Each element's coefficients of the left eigenvector, at an arbitrary scale."""
        solve, vector = self._solver(_beside(eigenvalue)), _start(self._numbering.size)
        for _ in range(3):
            vector = solve(self._weigh(vector / np.linalg.norm(vector), transpose=True), 1)
        return self._row_scale * self._numbering.split(vector / np.linalg.norm(vector))

    def _solution(self, value: complex, vector: Complexes) -> Solution:
        if abs(value.imag) < 1e-9 * (1 + abs(value)):
            value = complex(value.real)
        elif value.imag < 0:
            value, vector = value.conjugate(), vector.conj()
        pieces = self._column_scale * self._numbering.split(vector)
        return Solution(self._equilibrium, self._kx, value, self._edges, pieces)

    def _weigh(self, vector: Complexes, transpose: bool = False) -> Complexes:
        blocks = self._inertia.transpose(0, 2, 1) if transpose else self._inertia
        # Real and imaginary parts as two columns, so that the blocks need not become complex.
        pairs = self._numbering.split(vector).view(float).reshape(len(blocks), -1, 2)
        return self._numbering.join((blocks @ pairs).view(complex))

    def _solver(self, shift: complex) -> Callable[[Complexes, int], Complexes]:
        from scipy.linalg.lapack import zgbtrf, zgbtrs

        width = self._numbering.bandwidth
        band = self._numbering.banded(self._force - shift * self._inertia)
        factors, pivots, _ = zgbtrf(band, width, width, overwrite_ab=True)
        return lambda vector, transpose: zgbtrs(factors, width, width, vector, pivots, transpose)[0]


def _beside(eigenvalue: complex) -> complex:
    """A shift that is never exactly singular, and can leave the real axis."""
    return eigenvalue + (1e-9 + 1e-9j) * (1 + abs(eigenvalue))


@cache
def _start(size: int) -> Complexes:
    """A fixed vector with a part along every mode, so that results repeat exactly."""
    return np.exp(1j * np.arange(size) ** 2.0) / np.sqrt(size)
