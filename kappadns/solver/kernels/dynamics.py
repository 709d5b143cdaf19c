"""One stage of Williamson's (1980) third-order Runge-Kutta scheme.

His register is a multiple of the last stage's change, so the two latest states stand for it. A
stage writes the new state over the older one, which no stencil reads. So blocks go in any order.
"""

from __future__ import annotations

from typing import NamedTuple

from kappadns.solver.kernels import diffusion, shocks, tendencies
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.jit import inline, kernel
from kappadns.solver.kernels.layout import GHOSTS, UZ, WARMTH, Lines, Slab
from kappadns.solver.kernels.simd import align_stack, prefetch
from kappadns.solver.kernels.stencils import Block
from kappadns.solver.kernels.tendencies import Carry
from kappadns.solver.kernels.tracing import formula

# A stage's change is MOMENTUM times the one before, plus WEIGHT times dt times the rate.
MOMENTUM = (0.0, -25 / 16, -17 / 25)
WEIGHT = (1 / 3, 15 / 16, 8 / 15)


class Stage(NamedTuple):
    dt: float
    momentum: float
    weighted_dt: float
    shocks_possible: bool
    feeds_solve: bool


@formula
def _begin(slab: Slab, column: int, k: int, radial: bool) -> Carry:
    return tendencies.first_carry(Block(slab, column, k - 1, False, radial))


@formula
def _move(
    slab: Slab, stage: Stage, column: int, k: int, carry: Carry, at_wall: bool, radial: bool
) -> Carry:
    block = Block(slab, column, k, at_wall, radial)
    heating = at.thermal(slab, at.HEATING, block.number)
    if not radial:
        ahead = slab.lookahead
        prefetch(heating + ahead)
        newest = block.q + GHOSTS * block.fields * sum(axis.stride for axis in slab.across)
        for field in range(block.fields):
            prefetch(newest + ahead * block.fields + field)
            prefetch(block.other + ahead * block.fields + field)
    rates, onward = tendencies.rates(slab.gas, block, carry)
    if at_wall:
        rates[UZ] *= block.background[at.UZ_FREE]
        rates[WARMTH] *= block.background[at.T_FREE]
    rates[WARMTH] += heating[0]
    now = {field: block.q[field] for field in rates}
    for field, rate in rates.items():
        change = stage.momentum * (now[field] - block.other[field]) + stage.weighted_dt * rate
        block.other[field] = now[field] + change
    return onward


@inline
def _column(slab: Slab, stage: Stage, column: int, low: int, high: int, radial: bool) -> None:
    carry, k, inside = _begin(slab, column, low, radial), low, min(high, slab.first_top_block)
    while k < high:
        while 0 < k < inside:
            carry, k = _move(slab, stage, column, k, carry, False, radial), k + 1
        if k < high:
            carry, k = _move(slab, stage, column, k, carry, True, radial), k + 1
    if stage.shocks_possible:
        shocks.capture(slab, column, low, high, stage.weighted_dt, radial)


@kernel
def advance(slab: Slab, lines: Lines, stage: Stage, start: int, stop: int) -> None:
    """Put the next state of columns `start` to `stop` of every strip in `slab.other`."""
    align_stack()
    for low in range(0, slab.blocks, slab.tile[1]):
        high = min(low + slab.tile[1], slab.blocks)
        for first in range(start, stop, slab.tile[0]):
            for strip in range(slab.strips):
                for i in range(first, min(first + slab.tile[0], stop)):
                    if slab.radial:
                        _column(slab, stage, at.place(slab, strip, i), low, high, True)
                    else:
                        _column(slab, stage, at.place(slab, strip, i), low, high, False)
                    if stage.feeds_solve:
                        diffusion.form_source(slab, lines, stage.dt, strip, i, low, high)
