"""Spectral elements in height: basis functions, numbering, and matrices summed over elements."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from lsa.arrays import Complexes, Floats

DEGREE = 8
# More points than the polynomials need, because the coefficients are no polynomials.
NODES, WEIGHTS = legendre.leggauss(DEGREE + 6)


def _continuous_basis() -> Floats:
    """Legendre coefficients of the left hat, the interior bubbles and the right hat."""
    basis = np.zeros((DEGREE + 1, DEGREE + 1))
    basis[:2, 0], basis[:2, -1] = (0.5, -0.5), (0.5, 0.5)
    for degree in range(2, DEGREE + 1):
        basis[[degree - 2, degree], degree - 1] = 1.0, -1.0
    return basis


_CONTINUOUS = _continuous_basis()
# Pressure is one degree lower and may jump, which rules out chequerboard modes.
_DISCONTINUOUS = np.eye(DEGREE + 1, DEGREE)


class Unknown(NamedTuple):
    """One field's basis functions on an element."""

    columns: slice
    coefficients: Floats
    values: Floats
    slopes: Floats


def _unknown(position: int, coefficients: Floats) -> Unknown:
    start = max(position * (DEGREE + 1) - 1, 0)
    return Unknown(
        slice(start, start + coefficients.shape[1]),
        coefficients,
        legendre.legval(NODES, coefficients).T.astype(float),
        legendre.legval(NODES, legendre.legder(coefficients)).T.astype(float),
    )


PRESSURE = _unknown(0, _DISCONTINUOUS)
VERTICAL = _unknown(1, _CONTINUOUS)
POTENTIAL = _unknown(2, _CONTINUOUS)
HORIZONTAL = _unknown(3, _CONTINUOUS)


class Numbering:
    """Where each element's coefficients lie in the global vector.

    Coefficients that the walls hold at zero all point to one spare place past the end.
    """

    def __init__(self, elements: int, radial: bool, fixed_bottom: bool) -> None:
        continuous = [VERTICAL, POTENTIAL] if radial else [VERTICAL, POTENTIAL, HORIZONTAL]
        self.block = continuous[-1].columns.stop
        left = [unknown.columns.start for unknown in continuous]
        right = [unknown.columns.stop - 1 for unknown in continuous]
        interior = [column for column in range(self.block) if column not in left + right]
        stride = self.block - len(continuous)
        places = np.argsort(left + interior + right) + stride * np.arange(elements)[:, None]
        free = np.ones(places.max() + 1, dtype=bool)
        free[[places[0, left[0]], places[-1, right[0]], places[-1, right[1]]]] = False
        free[places[0, left[1]]] = not fixed_bottom
        self.size = int(free.sum())
        self.places = np.where(free, np.cumsum(free) - 1, self.size)[places]
        self.bandwidth = self.block - 1
        rows, columns = self.places[:, :, None], self.places[:, None, :]
        self._band_rows = 3 * self.bandwidth + 1
        self._band_places = np.where(
            (rows < self.size) & (columns < self.size),
            columns * self._band_rows + 2 * self.bandwidth + rows - columns,
            self.size * self._band_rows,
        ).ravel()

    def split(self, vector: Complexes) -> Complexes:
        """Each element's coefficients."""
        return np.concatenate((vector, [0]))[self.places]

    def join(self, pieces: Complexes) -> Complexes:
        """The global vector that sums the elements' contributions."""
        total = np.zeros(self.size + 1, dtype=pieces.dtype)
        np.add.at(total, self.places.ravel(), pieces.ravel())
        return total[:-1]

    def dense(self, blocks: Floats) -> Floats:
        matrix = np.zeros((self.size + 1, self.size + 1))
        np.add.at(matrix, (self.places[:, :, None], self.places[:, None, :]), blocks)
        return matrix[:-1, :-1]

    def banded(self, blocks: Complexes) -> Complexes:
        """The matrix in LAPACK's band storage, with room for pivoting."""
        band = np.zeros(self.size * self._band_rows + 1, dtype=complex)
        np.add.at(band, self._band_places, blocks.ravel())
        return band[:-1].reshape(self.size, self._band_rows).T


numbering = cache(Numbering)


def quadrature(edges: Floats) -> tuple[Floats, Floats]:
    """Gauss points and weights, with a row for each element."""
    half = (edges[1:] - edges[:-1])[:, None] / 2
    return edges[:-1, None] + half * (NODES + 1), half * WEIGHTS
