"""Finite differences in z, walls included, for unit spacing.

An operator is stored as bands: row i holds the weights of points i - 5 to i + 5.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lsa.arrays import Floats

WALL_ROWS = 6
REACH = 5
# The diagonal norm of the sixth-order summation-by-parts operator (Strand 1994, J. Comput. Phys.
# 110, 47). It has one free entry, which can give the smallest bandwidth or the least truncation
# error (Diener et al. 2007, J. Sci. Comput. 32, 109).
_NORM = np.array([13649, 60065, 27110, 53590, 39385, 43801]) / 43200
NARROWEST, LEAST_ERROR = 342523 / 518400, 0.70127127127127


def weights(offsets: range, derivative: int, *, with_slope_at: float | None = None) -> Floats:
    """The weights at `offsets` that differentiate polynomials exactly at 0.

    With `with_slope_at`, one more weight multiplies the first derivative given at that offset.
    """
    powers = np.arange(len(offsets) + (with_slope_at is not None))
    moments = np.array(offsets, dtype=float) ** powers[:, None]
    if with_slope_at is not None:
        slope = powers * float(with_slope_at) ** np.maximum(powers - 1, 0)
        moments = np.column_stack([moments, slope])
    return np.linalg.solve(moments, math.factorial(derivative) * (powers == derivative))


def centred(derivative: int) -> Floats:
    """The seven sixth-order weights, exactly symmetric or antisymmetric."""
    stencil = weights(range(-3, 4), derivative)
    return (stencil + (-1) ** derivative * stencil[::-1]) / 2


def quadrature(size: int) -> Floats:
    """The weights under which the first derivative sums to its wall values."""
    result = np.ones(size)
    result[:WALL_ROWS], result[-WALL_ROWS:] = _NORM, _NORM[::-1]
    return result


def _bands(size: int, derivative: int, bottom: Floats, top: Floats) -> Floats:
    """The centred stencil, between dense wall rows that are each counted from their own wall."""
    bands = np.tile(np.pad(centred(derivative), REACH - 3), (size, 1))
    for view, rows in ((bands, bottom), (bands[::-1, ::-1], (-1) ** derivative * top)):
        for i, row in enumerate(rows):
            view[i] = np.pad(row, (REACH, 2 * REACH))[i : i + 2 * REACH + 1]
    return bands


def apply(bands: Floats, values: Floats) -> Floats:
    """Differentiate along the last axis."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(REACH, REACH)])
    return np.einsum("...ij,ij->...i", sliding_window_view(padded, 2 * REACH + 1, axis=-1), bands)


@functools.cache
def _summation_by_parts_rows(free_entry: float) -> Floats:
    """The wall rows: an antisymmetric block, fixed by exactness for cubics."""
    shape = (WALL_ROWS, WALL_ROWS + 3)
    rows = np.sum([w * np.eye(*shape, k=n - 3) for n, w in enumerate(centred(1))], axis=0)
    rows[:, :WALL_ROWS] = 0
    rows[0, 0], rows[4, 5], rows[5, 4] = -0.5, free_entry, -free_entry
    unknowns = [(i, j) for i in range(WALL_ROWS - 2) for j in range(i + 1, WALL_ROWS)]
    units = np.zeros((len(unknowns), *rows.shape))
    for unit, (i, j) in zip(units, unknowns, strict=True):
        unit[i, j], unit[j, i] = 1, -1
    z = np.arange(WALL_ROWS + 3) / 3 - 1
    cubics = np.vander(z, 4, increasing=True)
    slopes = np.column_stack([0 * z, cubics[:, :3] * [1, 2, 3]])[:WALL_ROWS] / 3
    wanted = _NORM[:, None] * slopes - rows @ cubics
    entries = np.linalg.lstsq((units @ cubics).reshape(len(unknowns), -1).T, wanted.ravel())[0]
    return (rows + np.tensordot(entries, units, 1)) / _NORM[:, None]


def first_derivative(size: int, free_entry: float = NARROWEST) -> Floats:
    """Sixth order inside, third at the walls, and summing by parts, which conserves mass."""
    rows = _summation_by_parts_rows(free_entry)
    return _bands(size, 1, rows, rows)


def _second_derivative_rows(slope_given: bool) -> Floats:
    """Three wall rows on six points; a seventh column multiplies the given slope."""
    rows = np.zeros((3, 7))
    for row in range(3):
        if slope_given:
            rows[row, [0, 1, 2, 3, 4, 6]] = weights(range(-row, 5 - row), 2, with_slope_at=-row)
        elif row > 0:
            rows[row, :6] = weights(range(-row, 6 - row), 2)
    return rows


def second_derivative(size: int, *, bottom_slope: bool, top_slope: bool) -> Floats:
    """Sixth order inside and fourth at a wall, which has zero slope or else a fixed value."""
    bottom, top = (_second_derivative_rows(given)[:, :6] for given in (bottom_slope, top_slope))
    return _bands(size, 2, bottom, top)


def bottom_slope_weights() -> Floats:
    """What a unit slope at the bottom adds to the first three rows of the second derivative."""
    return _second_derivative_rows(True)[:, 6]
