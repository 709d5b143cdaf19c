"""A conductivity that depends on density, for which there is no Kirchhoff potential.

The flux is -w grad(potential). The potential is that of a K(T) chosen so that the weight w does not
depend on T to first order, and w = w0(z) (1 + boost), so that a layer at rest has no boost.
"""

from __future__ import annotations

from collections.abc import Sequence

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
    wide_table_rows,
)
from kappadns.solver.kernels.stencils import Block
from kappadns.solver.kernels.tracing import formula


def _eighth_root(background: Vectors, excess: Vec) -> Vec:
    """Of rho. It spreads densities nearly as evenly as a logarithm, and is quicker."""
    return background[at.ROOT_RHO0] * sqrt(sqrt(sqrt(1.0 + excess)))


def _weight(table: Weighting, background: Vectors, root: Vec, warmth: Vec) -> Vec:
    point = (background[at.T0] + warmth, root)
    cells, fractions = [], []
    for value, low, per_unit, last in zip(
        point, table.low, table.per_unit, table.last, strict=True
    ):
        position = (value - low) * per_unit
        cells.append(floor(minimum(maximum(position, 0.0), last)))
        fractions.append(position - cells[-1])
    c, (u, v) = (
        wide_table_rows(table.cubics, cells[0] * (table.last[1] + 1.0) + cells[1]),
        fractions,
    )
    return _cubic([_cubic(c[first : first + 4], v) for first in range(0, 16, 4)], u)


def _cubic(c: Sequence[Vec], x: Vec) -> Vec:
    return (c[0] + x * c[1]) + (x * x) * (c[2] + x * c[3])


@formula
def tabulate_rest(slab: Slab, k: int) -> None:
    if slab.weighting is not None:
        background = at.background(slab, k)
        background[at.WEIGHT0] = _weight(
            slab.weighting, background, background[at.ROOT_RHO0], splat(0.0)
        )
        background[at.INVERSE_WEIGHT0] = 1.0 / background[at.WEIGHT0]


@formula
def _gas(slab: Slab, number: int, k: int, back: float) -> tuple[Vec, Vec]:
    """As the last stage begins, the states are of 3/4 and 1/3 of the step: mid-step is 0.6 back."""
    block = Block(slab, number, k)
    excess, warmth = (block.q[n] + back * (block.other[n] - block.q[n]) for n in (EXCESS, WARMTH))
    return excess, warmth


@formula
def _store(slab: Slab, number: int, k: int, gas: tuple[Vec, Vec]) -> Vec:
    """Returns what is positive where there is no K. The boost is 0 there, to stay finite."""
    if slab.weighting is None:
        return splat(0.0)
    background = at.background(slab, k)
    weight = maximum(
        _weight(slab.weighting, background, thermal(slab, at.BOOST, number)[0], gas[1]), 0.0
    )
    lacking = maximum(1.0 - weight * 1e300, 0.0)
    boost = (weight - background[at.WEIGHT0]) * background[at.INVERSE_WEIGHT0]
    thermal(slab, at.BOOST, number)[0] = boost + lacking
    return lacking


@formula
def _root(slab: Slab, number: int, k: int, gas: tuple[Vec, Vec]) -> None:
    if slab.weighting is not None:
        thermal(slab, at.BOOST, number)[0] = _eighth_root(at.background(slab, k), gas[0])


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
def weigh(slab: Slab, start: int, stop: int, k: int, mid_step: bool) -> None:
    """Find the boost of some blocks of a row, in two passes, since one would be a long chain."""
    for number in range(start, stop):
        _root(slab, number, k, _gas(slab, number, k, 0.6 * mid_step))
    for number in range(start, stop):
        gas = _gas(slab, number, k, 0.6 * mid_step)
        lacking = _store(slab, number, k, gas)
        if any_positive(lacking):
            for n in range(LANES):
                if lane(lacking, n) > 0:
                    _note(slab, k, gas, n)


@formula
def applies(slab: Slab) -> int:
    return int(slab.weighting is not None)
