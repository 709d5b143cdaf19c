"""Heat conduction, (gamma / rho) times the Laplacian of the Kirchhoff potential.

The implicit step is one Rosenbrock iteration of Crank-Nicolson, factorised by direction. With
C = rho / gamma at mid-step, D = K / C, and E the explicit stages' change of T:

    (1 - dt/2 dxx D) (1 - dt/2 dyy D) (1 - dt/2 dzz D) u = C E + dt laplacian(potential)

and the change of T is u / C. This module makes the right-hand side, and `sweeps` solves.

With a weight w = s^2, div(w grad f) = s laplacian(s f) - f s laplacian(s). So the same solve
serves, for u = C (change of T) / s, once the last term is counted in C.

Near the top, conduction undoes compression within a step. So that the stages see this, they
are given the previous step's rate of heating as a constant source, which is not counted in E.
"""

from __future__ import annotations

from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels import weighting
from kappadns.solver.kernels.jit import inline, kernel
from kappadns.solver.kernels.layout import EXCESS, WARMTH, Conduction, Lines, Slab, thermal
from kappadns.solver.kernels.simd import (
    Vec,
    lane,
    maximum,
    minimum,
    prefetch,
    sqrt,
    table_rows,
    vectors,
)
from kappadns.solver.kernels.stencils import Block
from kappadns.solver.kernels.tracing import formula

_READ = (at.HEATING, at.OLD_WARMTH, at.CONDUCTIVITY)


@formula
def potential_and_conductivity(law: Conduction, T: Vec) -> tuple[Vec, Vec]:
    position = (T - law.t_low) * law.intervals_per_degree
    # Only the address is clamped. A temperature outside the table is a fault, caught elsewhere.
    c0, c1, c2, c3, interval = table_rows(law.cubics, minimum(maximum(position, 0.0), law.last))
    f = position - interval
    potential = c0 + f * (c1 + f * (c2 + f * c3))
    return potential, (c1 + f * (2.0 * c2 + 3.0 * f * c3)) * law.intervals_per_degree


@formula
def bottom_slope(slab: Slab, number: int) -> float:
    """The slope of the potential's departure at the bottom of a lowest block."""
    law, background = slab.conduction, at.background(slab, 0)
    change = thermal(slab, at.CONDUCTIVITY, number)[0] - background[at.CONDUCTIVITY0]
    slope = change * law.bottom_gradient
    if slab.weighting is not None:
        slope += law.bottom_flux * thermal(slab, at.BOOST, number)[0] / weight(slab, number, 0)
    return lane(slope, 0)


def weight(slab: Slab, number: int, k: int) -> Vec:
    if slab.weighting is None:
        return 1.0
    return at.background(slab, k)[at.WEIGHT0] * (1.0 + thermal(slab, at.BOOST, number)[0])


@kernel
def tabulate_equilibrium(slab: Slab) -> None:
    """Evaluate the equilibrium's potential exactly as departures will be, so rest stays rest."""
    for k in range(slab.blocks):
        background = at.background(slab, k)
        potential, K = potential_and_conductivity(slab.conduction, background[at.T0])
        background[at.POTENTIAL0], background[at.CONDUCTIVITY0] = potential, K
        weighting.tabulate_rest(slab, k)


@formula
def remember(slab: Slab, number: int, k: int) -> None:
    """Keep the present T of a block, with its potential and K."""
    block = Block(slab, number, k)
    warmth, background = block.q[WARMTH], block.background
    potential, K = potential_and_conductivity(slab.conduction, background[at.T0] + warmth)
    thermal(slab, at.OLD_WARMTH, number)[0] = warmth
    thermal(slab, at.POTENTIAL, number)[0] = potential - background[at.POTENTIAL0]
    thermal(slab, at.CONDUCTIVITY, number)[0] = K


def _conduction(slab: Slab, block: Block, at_wall: bool) -> Vec:
    """At the remembered temperature. A radial run's ghosts stay zero, and its x has no weights."""
    background, potential = block.background, thermal(slab, at.POTENTIAL, block.number)
    lines = [(d, d.line(potential, 1)) for d in block.directions]
    total = sum(d.second(line, at.SECOND_POTENTIAL) for d, line in lines)
    if at_wall:  # the slope has no weight but in the lowest block
        total += background[at.SLOPE_WEIGHT] * bottom_slope(slab, block.number)
    if slab.weighting is not None:
        boost = thermal(slab, at.BOOST, block.number)
        slopes = [d.first(d.line(boost, 1)) for d in block.directions]
        stratified = (1.0 + boost[0]) * (
            total + background[at.LOG_WEIGHT0_SLOPE] * block.up.first(lines[-1][1])
        )
        total = stratified + sum(
            s * d.first(line) for s, (d, line) in zip(slopes, lines, strict=True)
        )
        total = background[at.WEIGHT0] * total - slab.weighting.flux * slopes[-1]
    return total * background[at.T_FREE] if at_wall else total


def _bend(slab: Slab, block: Block) -> Vec:
    """laplacian(s) / s."""
    boost = thermal(slab, at.BOOST, block.number)
    inverse, total = 1.0 / (1.0 + boost[0]), 0.5 * block.background[at.LOG_WEIGHT0_BEND]
    for direction in block.directions:
        line = direction.line(boost, 1)
        own = direction.first(line) * inverse
        whole = own + block.background[at.LOG_WEIGHT0_SLOPE] if direction is block.up else own
        total += (
            0.5 * (direction.second(line, at.SECOND_UZ) * inverse - own * own)
            + 0.25 * whole * whole
        )
    return total


@formula
def _heat(slab: Slab, number: int, k: int, at_wall: bool) -> None:
    block = Block(slab, number, k, at_wall)
    capacity = block.background[at.RHO0] * (1 / slab.gas.gamma) * (1.0 + block.q[EXCESS])
    thermal(slab, at.HEATING, number)[0] = _conduction(slab, block, at_wall) / capacity


@kernel
def heat(slab: Slab) -> None:
    """Make conduction the heating that the next stage is given."""
    for strip in range(slab.strips):
        for k in range(slab.blocks):
            for i in range(slab.length):
                if 0 < k < slab.first_top_block:
                    _heat(slab, at.place(slab, strip, k, i), k, False)
                else:
                    _heat(slab, at.place(slab, strip, k, i), k, True)


@formula
def _source(
    slab: Slab, lines: Lines, dt: float, number: int, k: int, on_line: int, at_wall: bool
) -> None:
    block, onward = Block(slab, number, k, at_wall), at.onward(slab)
    heating, old, K = (thermal(slab, field, number) for field in _READ)
    D, r = vectors(lines.diffusivity) + on_line, vectors(lines.source) + on_line
    solid = len(slab.across) > 1
    next_line = lines.gap * (slab.blocks if solid else 1)
    for place in (old + onward, K + onward, D + next_line, r + next_line):
        prefetch(place)
    for side in (-at.GHOSTS, at.GHOSTS) if solid else (0,):
        prefetch(
            thermal(slab, at.POTENTIAL, number + side + (at.GHOSTS + 1 if solid else 2) * onward)
        )
    # The last stage spans the final quarter of the step; two such moves back is mid-step.
    excess = 2.0 * block.q[EXCESS] - block.other[EXCESS]
    capacity = block.background[at.RHO0] * (1 / slab.gas.gamma) * (1.0 + excess)
    change, conductivity = block.other[WARMTH] - old[0] - dt * heating[0], K[0]
    source, scale = capacity * change + dt * _conduction(slab, block, at_wall), None
    if slab.weighting is not None:
        w = weight(slab, number, k)
        conductivity, scale = conductivity * w, sqrt(w)
        # A larger capacity only makes the stand-in stiffer, which is safe.
        capacity = maximum(capacity + 0.5 * dt * conductivity * _bend(slab, block), 0.5 * capacity)
    inverse_capacity = 1.0 / capacity
    D[0], r[0] = conductivity * inverse_capacity, source if scale is None else source / scale
    if scale is not None:
        inverse_capacity *= scale
    if at_wall:
        inverse_capacity *= block.background[at.T_FREE]
    thermal(slab, at.PARKED_INVERSE_CAPACITY, number)[0] = inverse_capacity
    thermal(slab, at.PARKED_CHANGE, number)[0] = change


@inline
def form_source(
    slab: Slab, lines: Lines, dt: float, strip: int, k: int, start: int, count: int
) -> None:
    """For some blocks of a row, whose last stage has just been taken."""
    first, on_line = at.place(slab, strip, k, start), at.on_line(slab, lines, strip, k, start)
    if 0 < k < slab.first_top_block:
        for n in range(count):
            _source(slab, lines, dt, first + n, k, on_line + n, False)
    else:
        for n in range(count):
            _source(slab, lines, dt, first + n, k, on_line + n, True)


@formula
def finish(slab: Slab, number: int, k: int, u: Vec, gain: float) -> None:
    """Turn the solution into the new temperature; `gain` times its heat is the heating to carry."""
    change = u * thermal(slab, at.PARKED_INVERSE_CAPACITY, number)[0]
    explicit_change = thermal(slab, at.PARKED_CHANGE, number)[0]
    Block(slab, number, k).q[WARMTH] = thermal(slab, at.OLD_WARMTH, number)[0] + change
    thermal(slab, at.HEATING, number)[0] = gain * (change - explicit_change)
