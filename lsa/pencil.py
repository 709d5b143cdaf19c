"""The matrix eigenvalue problem at one resolution, and three ways to solve it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from lsa import elements
from lsa.checks import Complex
from lsa.equations import element_matrices
from lsa.solution import Solution
from lsa.structure import Equilibrium

_MOST_SHIFTS = 6
_SWEEPS_PER_SHIFT = 5


class Pencil:
    """force @ x = eigenvalue * inertia @ x, on a given number of elements."""

    def __init__(self, equilibrium: Equilibrium, kx: float, count: int) -> None:
        self._equilibrium, self._kx, self._edges = equilibrium, kx, equilibrium._mesh(count)
        self._numbering = elements.numbering(count, kx == 0)
        force, inertia = element_matrices(equilibrium, kx, self._edges)
        # Density spans many decades; pivoting and QZ need rows and columns of like size.
        diagonal = np.abs(force.diagonal(0, 1, 2)) + 10 * inertia.diagonal(0, 1, 2)
        self._scale = self._numbering.split(self._numbering.join(diagonal) ** -0.5).real
        scaling = self._scale[:, :, None] * self._scale[:, None, :]
        self._force, self._inertia = force * scaling, inertia * scaling

    def eigenvalues(self) -> Complex:
        """All of them by QZ, with one of each conjugate pair."""
        from scipy.linalg import eigvals

        values = eigvals(self._numbering.dense(self._force), self._numbering.dense(self._inertia))
        return values[np.isfinite(values) & (values.imag >= 0)]

    def nearest(self, shift: complex, count: int) -> Complex:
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
                previous, value = value, complex(shift + np.vdot(image, vector) / power)
                # The eigenvalue settles first; the residual shows that the vector has too.
                residual = np.linalg.norm(vector - (value - shift) * image)
                vector = image / np.sqrt(power)
                if abs(value - previous) <= tolerance and residual < 1e-5:
                    return self._solution(value, vector)
        return None

    def adjoint(self, eigenvalue: complex) -> Complex:
        """Each element's coefficients of the left eigenvector, at an arbitrary scale."""
        solve, vector = self._solver(_beside(eigenvalue)), _start(self._numbering.size)
        for _ in range(3):
            vector = solve(self._weigh(vector / np.linalg.norm(vector), transpose=True), 1)
        return self._scale * self._numbering.split(vector / np.linalg.norm(vector))

    def _solution(self, value: complex, vector: Complex) -> Solution:
        if abs(value.imag) < 1e-9 * (1 + abs(value)):
            value = complex(value.real)
        elif value.imag < 0:
            value, vector = value.conjugate(), vector.conj()
        pieces = self._scale * self._numbering.split(vector)
        return Solution(self._equilibrium, self._kx, value, self._edges, pieces)

    def _weigh(self, vector: Complex, transpose: bool = False) -> Complex:
        blocks = self._inertia.transpose(0, 2, 1) if transpose else self._inertia
        # Real and imaginary parts as two columns, so that the blocks need not become complex.
        pairs = self._numbering.split(vector).view(float).reshape(len(blocks), -1, 2)
        return self._numbering.join((blocks @ pairs).view(complex))

    def _solver(self, shift: complex) -> Callable[[Complex, int], Complex]:
        from scipy.linalg.lapack import zgbtrf, zgbtrs

        width = self._numbering.bandwidth
        band = self._numbering.banded(self._force - shift * self._inertia)
        factors, pivots, _ = zgbtrf(band, width, width, overwrite_ab=True)
        return lambda vector, transpose: zgbtrs(factors, width, width, vector, pivots, transpose)[0]


def _beside(eigenvalue: complex) -> complex:
    """A shift that is never exactly singular, and can leave the real axis."""
    return eigenvalue + (1e-9 + 1e-9j) * (1 + abs(eigenvalue))


@cache
def _start(size: int) -> Complex:
    """A fixed vector with a part along every mode, so that results repeat exactly."""
    return np.exp(1j * np.arange(size) ** 2.0) / np.sqrt(size)
