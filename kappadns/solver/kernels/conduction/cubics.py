"""Functions of one variable or two, tabulated as a cubic or bicubic on each of many equal cells."""

from __future__ import annotations

import math
from collections.abc import Sequence

from kappadns.solver.kernels.compiler.simd import (
    Vec,
    floor,
    maximum,
    minimum,
    table_rows,
    wide_table_rows,
)
from kappadns.solver.kernels.layout import BicubicTable
from lsa.arrays import Floats


def value_and_slope(cubics: Floats, position: Vec, last_interval: float) -> tuple[Vec, Vec]:
    """`position` counts intervals from the table's start, and the slope is for each interval."""
    # Only the address is clamped. A position outside the table is a fault, caught elsewhere.
    clamped = minimum(maximum(position, 0.0), last_interval)
    c0, c1, c2, c3, interval = table_rows(cubics, clamped)
    f = position - interval
    return c0 + f * (c1 + f * (c2 + f * c3)), c1 + f * (c2 + c2 + 3.0 * f * c3)


def _cubic(c: Sequence[Vec], x: Vec, derivative: int) -> Vec:
    if derivative == 0:
        return (c[0] + x * c[1]) + (x * x) * (c[2] + x * c[3])
    if derivative == 1:
        return c[1] + (x + x) * c[2] + (3.0 * x * x) * c[3]
    return 2.0 * (c[2] + (3.0 * x) * c[3])


class Bicubic:
    """The cell of a table in which the points (a, b) lie, or else the nearest."""

    def __init__(self, table: BicubicTable, a: Vec, b: Vec) -> None:
        cells, self._fractions, self._cells_per_unit = [], [], table.cells_per_unit
        for value, low, per_unit, last in zip(
            (a, b), table.low, table.cells_per_unit, table.last_cell, strict=True
        ):
            position = (value - low) * per_unit
            cells.append(floor(minimum(maximum(position, 0.0), last)))
            self._fractions.append(position - cells[-1])
        number = cells[0] * (table.last_cell[1] + 1.0) + cells[1]
        self._coefficients = wide_table_rows(table.cubics, number)

    def __call__(self, by_a: int = 0, by_b: int = 0) -> Vec:
        """The function, differentiated so many times by each variable."""
        c, (in_a, in_b) = self._coefficients, self._fractions
        value = _cubic([_cubic(c[n : n + 4], in_b, by_b) for n in range(0, 16, 4)], in_a, by_a)
        per_a, per_b = self._cells_per_unit
        return value * math.prod([per_a] * by_a + [per_b] * by_b)
