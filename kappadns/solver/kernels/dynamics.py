"""One stage of Williamson's (1980) third-order Runge-Kutta scheme.

His register is a multiple of the last stage's change, so the two latest states stand for it. A
stage writes the new state over the older one, which no stencil reads. So blocks go in any order.
"""

from __future__ import annotations

from typing import NamedTuple

from kappadns.solver.kernels import diffusion, shocks, tendencies
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.jit import inline
from kappadns.solver.kernels.layout import GHOSTS, UZ, WARMTH, Lines, Slab
from kappadns.solver.kernels.simd import prefetch, vectors
from kappadns.solver.kernels.stencils import Block
from kappadns.solver.kernels.tendencies import Ledger, Trail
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


def _fetch(slab: Slab, number: int, n: int) -> None:
    """Column n's share of the row, ghosts and all, that the stencils will meet next.

    The loops are too long for the processor to look ahead, and one miss stalls them.
    """
    fields, solid = at.field_count(slab), len(slab.across) > 1
    ahead = (GHOSTS + 1 if solid else 2) * at.onward(slab)
    share = -(-fields * (at.TILES[solid][0] + 2 * GHOSTS * solid) // at.TILES[solid][0])
    row = vectors(slab.state) + (number - n + ahead - GHOSTS * solid) * fields
    for place in range(share):
        prefetch(row + n * share + place)


@formula
def _look_ahead(slab: Slab, number: int, n: int) -> None:
    onward, fields = at.onward(slab), at.field_count(slab)
    _fetch(slab, number, n)
    prefetch(at.thermal(slab, at.HEATING, number + onward))
    for field in range(fields):
        prefetch(vectors(slab.other) + (number + onward) * fields + field)


@formula
def _begin(slab: Slab, number: int, k: int, n: int, radial: bool) -> None:
    if len(slab.across) > 1:  # the rows that the tile only reads
        _fetch(slab, number - slab.z.stride, n)
        _fetch(slab, number + slab.tile[1] * slab.z.stride, n)
    tendencies.begin(Block(slab, number, k, False, radial), Ledger(slab, n, k))


@formula
def _pass_between_strips(slab: Slab, number: int, k: int, n: int) -> None:
    block, ledger = Block(slab, number, k), Ledger(slab, n, k)
    for direction in block.across[:-1]:
        tendencies.enter(block, ledger, direction, tendencies.trail(block, direction))
    tendencies.enter_mixed(block, ledger)


@formula
def _trail(slab: Slab, number: int, k: int) -> Trail:
    block = Block(slab, number, k)
    return tendencies.trail(block, block.across[-1])


@formula
def _pass_along_row(slab: Slab, number: int, k: int, n: int, behind: Trail) -> Trail:
    block = Block(slab, number, k)
    return tendencies.enter(block, Ledger(slab, n, k), block.across[-1], behind)


@formula
def _move(
    slab: Slab, stage: Stage, number: int, k: int, n: int, at_wall: bool, radial: bool
) -> None:
    block, heating = Block(slab, number, k, at_wall, radial), at.thermal(slab, at.HEATING, number)
    rates = tendencies.rates(slab.gas, block, Ledger(slab, n, k))
    if at_wall:
        rates[UZ] *= block.background[at.UZ_FREE]
        rates[WARMTH] *= block.background[at.T_FREE]
    rates[WARMTH] += heating[0]
    now = {field: block.q[field] for field in rates}
    for field, rate in rates.items():
        coasting = now[field] + stage.momentum * (now[field] - block.other[field])
        block.other[field] = coasting + stage.weighted_dt * rate


@inline
def _tile(
    slab: Slab,
    lines: Lines,
    stage: Stage,
    strip: int,
    low: int,
    start: int,
    count: int,
    radial: bool,
) -> None:
    for n in range(count):
        _begin(slab, at.place(slab, strip, low, start + n), low, n, radial)
    for k in range(low, min(low + slab.tile[1], slab.blocks)):
        first = at.place(slab, strip, k, start)
        if not radial:
            for n in range(count):
                _pass_between_strips(slab, first + n, k, n)
            behind = _trail(slab, first, k)
            for n in range(count):
                behind = _pass_along_row(slab, first + n, k, n, behind)
        if 0 < k < slab.first_top_block:
            for n in range(count):
                if slab.large and not radial:
                    _look_ahead(slab, first + n, n)
                _move(slab, stage, first + n, k, n, False, radial)
        else:
            for n in range(count):
                if slab.large and not radial:
                    _look_ahead(slab, first + n, n)
                _move(slab, stage, first + n, k, n, True, radial)
        if stage.shocks_possible:
            shocks.capture(slab, first, k, count, stage.weighted_dt, radial)
        if stage.feeds_solve:
            diffusion.form_source(slab, lines, stage.dt, strip, k, start, count)


@inline
def advance(slab: Slab, lines: Lines, stage: Stage) -> None:
    """Put the next state in `slab.other`."""
    if slab.radial:
        _tile(slab, lines, stage, 0, 0, 0, 1, True)
        return
    for low in range(0, slab.blocks, slab.tile[1]):
        for first in range(0, slab.length, slab.tile[0]):
            count = min(slab.tile[0], slab.length - first)
            for strip in range(slab.strips):
                _tile(slab, lines, stage, strip, low, first, count, False)
