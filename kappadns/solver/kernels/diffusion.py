"""Heat conduction, (gamma / rho) times the Laplacian of the Kirchhoff potential.

The implicit step is one Rosenbrock iteration of Crank-Nicolson, factorised by direction. With
C = rho / gamma at mid-step, D = K / C, and E the explicit stages' change of T:

    (1 - dt/2 dxx D) (1 - dt/2 dyy D) (1 - dt/2 dzz D) u = C E + dt laplacian(potential)

and the change of T is u / C. This module makes the right-hand side, and `sweeps` solves.

Near the top, conduction undoes compression within a step. So that the stages see this, they
are given the previous step's rate of heating as a constant source, which is not counted in E.
"""

from __future__ import annotations

from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.jit import inline, kernel
from kappadns.solver.kernels.layout import EXCESS, WARMTH, Conduction, Lines, Slab, thermal
from kappadns.solver.kernels.simd import (
    Vec,
    align_stack,
    lane,
    maximum,
    minimum,
    prefetch,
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
def bottom_slope(slab: Slab, column: int) -> float:
    """The slope of the potential's departure at the bottom."""
    change = thermal(slab, at.CONDUCTIVITY, column)[0] - at.background(slab, 0)[at.CONDUCTIVITY0]
    return lane(change, 0) * slab.conduction.bottom_gradient


@kernel
def tabulate_equilibrium(slab: Slab) -> None:
    """Evaluate the equilibrium's potential exactly as departures will be, so rest stays rest."""
    for k in range(slab.blocks):
        background = at.background(slab, k)
        potential, K = potential_and_conductivity(slab.conduction, background[at.T0])
        background[at.POTENTIAL0], background[at.CONDUCTIVITY0] = potential, K


@formula
def _remember(slab: Slab, column: int, k: int) -> None:
    block = Block(slab, column, k, False, True)
    warmth, background = block.q[WARMTH], block.background
    potential, K = potential_and_conductivity(slab.conduction, background[at.T0] + warmth)
    thermal(slab, at.OLD_WARMTH, block.number)[0] = warmth
    thermal(slab, at.POTENTIAL, block.number)[0] = potential - background[at.POTENTIAL0]
    thermal(slab, at.CONDUCTIVITY, block.number)[0] = K


@kernel
def remember(slab: Slab, strip: int, start: int, stop: int) -> None:
    """Keep the present T of these columns, with its potential and K."""
    for i in range(start, stop):
        for k in range(slab.blocks):
            _remember(slab, at.place(slab, strip, i), k)


@formula
def _conduction(slab: Slab, column: int, k: int, at_wall: bool) -> Vec:
    """At the remembered temperature. A radial run's ghosts stay zero, and its x has no weights."""
    block = Block(slab, column, k, at_wall, False)
    potential = thermal(slab, at.POTENTIAL, block.number)
    total = sum(d.second(d.line(potential, 1), at.SECOND_POTENTIAL) for d in block.directions)
    if at_wall:
        total += block.background[at.SLOPE_WEIGHT] * bottom_slope(slab, column)
        total *= block.background[at.T_FREE]
    return total


@formula
def _heat(slab: Slab, column: int, k: int, conduction: Vec) -> None:
    block = Block(slab, column, k, False, True)
    capacity = block.background[at.RHO0] * (1 / slab.gas.gamma) * (1.0 + block.q[EXCESS])
    thermal(slab, at.HEATING, block.number)[0] = conduction / capacity


@formula
def _source(
    slab: Slab, lines: Lines, dt: float, column: int, k: int, conduction: Vec, at_line: int
) -> None:
    block = Block(slab, column, k, False, True)
    heating, old, K = (thermal(slab, field, block.number) for field in _READ)
    D, r = vectors(lines.diffusivity) + at_line, vectors(lines.source) + at_line
    for stream in (D, r, old, K):
        prefetch(stream + at.LOOKAHEAD)
    # The last stage spans the final quarter of the step; two such moves back is mid-step.
    excess = 2.0 * block.q[EXCESS] - block.other[EXCESS]
    capacity = block.background[at.RHO0] * (1 / slab.gas.gamma) * (1.0 + excess)
    change, inverse_capacity = block.other[WARMTH] - old[0] - dt * heating[0], 1.0 / capacity
    D[0], r[0] = K[0] * inverse_capacity, capacity * change + dt * conduction
    thermal(slab, at.PARKED_INVERSE_CAPACITY, block.number)[0] = inverse_capacity
    thermal(slab, at.PARKED_CHANGE, block.number)[0] = change


@inline
def _conduction_in(slab: Slab, column: int, k: int) -> Vec:
    if 0 < k < slab.first_top_block:
        return _conduction(slab, column, k, False)
    return _conduction(slab, column, k, True)


@inline
def form_source(slab: Slab, lines: Lines, dt: float, strip: int, i: int, low: int, high: int) -> None:
    """For some blocks of a column, whose last stage has just been taken."""
    column = at.place(slab, strip, i)
    for k in range(low, high):
        conduction = _conduction_in(slab, column, k)
        _source(slab, lines, dt, column, k, conduction, at.on_line(slab, lines, strip, i, k))


@kernel
def heat(slab: Slab) -> None:
    """Make conduction the heating that the next stage is given."""
    for strip in range(slab.strips):
        for i in range(slab.length):
            column = at.place(slab, strip, i)
            for k in range(slab.blocks):
                _heat(slab, column, k, _conduction_in(slab, column, k))


@formula
def _finish(slab: Slab, column: int, k: int, u: Vec, gain: float) -> None:
    block = Block(slab, column, k, False, True)
    for field in (at.PARKED_INVERSE_CAPACITY, at.PARKED_CHANGE, at.OLD_WARMTH):
        prefetch(thermal(slab, field, block.number + 2 * at.LOOKAHEAD))
    for field in range(block.fields):
        prefetch(block.q + (2 * at.LOOKAHEAD * block.fields + field))
    change = u * thermal(slab, at.PARKED_INVERSE_CAPACITY, block.number)[0]
    explicit_change = thermal(slab, at.PARKED_CHANGE, block.number)[0]
    block.q[WARMTH] = thermal(slab, at.OLD_WARMTH, block.number)[0] + change
    thermal(slab, at.HEATING, block.number)[0] = gain * (change - explicit_change)


@kernel
def finish(slab: Slab, lines: Lines, gain: float, strip: int, start: int, stop: int) -> None:
    """Turn the solution into the new temperature; `gain` times its heat is the heating to carry."""
    for i in range(start, stop):
        for k in range(slab.blocks):
            u = vectors(lines.source)[at.on_line(slab, lines, strip, i, k)]
            _finish(slab, at.place(slab, strip, i), k, u, gain)
