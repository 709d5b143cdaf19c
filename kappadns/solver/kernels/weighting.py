"""A conductivity that depends on density, for which there is no Kirchhoff potential.

The flux is -w grad(potential). The potential is that of a K(T) chosen so that the weight w does not
depend on T to first order, and w = w0(z) (1 + boost), so that a layer at rest has no boost.
"""

from __future__ import annotations

from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.jit import inline
from kappadns.solver.kernels.layout import EXCESS, WARMTH, Slab, Weighting, thermal
from kappadns.solver.kernels.simd import (
    LANES,
    Vec,
    Vectors,
    any_positive,
    floor,
    lane,
    maximum,
    minimum,
    splat,
    sqrt,
    table_rows,
)
from kappadns.solver.kernels.stencils import Block
from kappadns.solver.kernels.tracing import formula


def _log1p(excess: Vec) -> Vec:
    """To round-off within a factor of two, and to 2e-5 within a hundred."""
    root = sqrt(sqrt(1.0 + excess))
    y, total = (root - 1.0) / (root + 1.0), 0
    for power in range(13, 0, -2):
        total = total * (y * y) + 8 / power
    return total * y


def _weight(table: Weighting, background: Vectors, excess: Vec, warmth: Vec) -> Vec:
    point = (background[at.T0] + warmth, background[at.LOG_RHO0] + _log1p(excess))
    cells, fractions = [], []
    for value, low, per_unit, last in zip(
        point, table.low, table.per_unit, table.last, strict=True
    ):
        position = (value - low) * per_unit
        cells.append(floor(minimum(maximum(position, 0.0), last)))
        fractions.append(position - cells[-1])
    first, (u, v), total = 4.0 * (cells[0] * (table.last[1] + 1.0) + cells[1]), fractions, 0
    for power in (3, 2, 1, 0):
        c0, c1, c2, c3, _ = table_rows(table.cubics, first + float(power))
        total = total * u + (c0 + v * (c1 + v * (c2 + v * c3)))
    return total


@formula
def tabulate_rest(slab: Slab, k: int) -> None:
    if slab.weighting is not None:
        background = at.background(slab, k)
        background[at.WEIGHT0] = _weight(slab.weighting, background, splat(0.0), splat(0.0))


@formula
def _gas(slab: Slab, number: int, k: int, mid_step: bool) -> tuple[Vec, Vec]:
    """As the last stage begins, the two states are of 3/4 and 1/3 of the step."""
    block = Block(slab, number, k)
    excess, warmth = (
        0.4 * block.q[field] + 0.6 * block.other[field] if mid_step else block.q[field]
        for field in (EXCESS, WARMTH)
    )
    return excess, warmth


@formula
def _store(slab: Slab, number: int, k: int, gas: tuple[Vec, Vec]) -> Vec:
    """Returns what is positive where there is no K. The boost is 0 there, to stay finite."""
    if slab.weighting is None:
        return splat(0.0)
    background = at.background(slab, k)
    weight = maximum(_weight(slab.weighting, background, *gas), 0.0)
    lacking = maximum(1.0 - weight * 1e300, 0.0)
    thermal(slab, at.BOOST, number)[0] = (weight / background[at.WEIGHT0] - 1.0) + lacking
    return lacking


@formula
def _note(slab: Slab, k: int, gas: tuple[Vec, Vec], n: int) -> None:
    if slab.weighting is not None:
        background = at.background(slab, k)
        slab.weighting.stray[0] = lane(background[at.RHO0] * (1.0 + gas[0]), n)
        slab.weighting.stray[1] = lane(background[at.T0] + gas[1], n)


@formula
def has_strayed(slab: Slab) -> float:
    return 0.0 if slab.weighting is None else abs(slab.weighting.stray[1])


@inline
def weigh(slab: Slab, number: int, k: int, mid_step: bool) -> None:
    """Find the boost of a block."""
    gas = _gas(slab, number, k, True) if mid_step else _gas(slab, number, k, False)
    lacking = _store(slab, number, k, gas)
    if any_positive(lacking):
        for n in range(LANES):
            if lane(lacking, n) > 0:
                _note(slab, k, gas, n)


@formula
def applies(slab: Slab) -> int:
    return int(slab.weighting is not None)
