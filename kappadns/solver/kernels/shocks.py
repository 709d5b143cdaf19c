"""Dissipation for shocks that are thinner than the grid.

It acts on the faces between points, and only past a threshold, so resolved flows feel exactly
nothing. Sides that close fast meet a von Neumann-Richtmyer pressure, whose work becomes heat.
Sides of very different density exchange mass, which keeps the thin gas behind a shock positive.
"""

from __future__ import annotations

import functools

from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.jit import inline
from kappadns.solver.kernels.layout import EXCESS, WARMTH, Axis, Gas, Slab
from kappadns.solver.kernels.simd import Vec, any_positive, maximum, minimum
from kappadns.solver.kernels.stencils import Block, Line
from kappadns.solver.kernels.tracing import formula
from lsa.arrays import Floats

CONTRAST = 0.5  # mass mixes where rho / rho0 on one side exceeds the other's by this fraction


def _surplus(denser: Vec, thinner: Vec) -> Vec:
    """From two values of rho / rho0 - 1."""
    return denser - ((1 + CONTRAST) * thinner + CONTRAST)


def _severity(excess: Line, u: Line, axis: Axis) -> Vec:
    """Positive where either face of the middle point is past a threshold."""
    closing = maximum(u[-1] - u[0], u[0] - u[1]) - axis.shock_threshold
    pit = _surplus(maximum(excess[-1], excess[1]), excess[0])
    peak = _surplus(excess[0], minimum(excess[-1], excess[1]))
    return maximum(closing, maximum(pit, peak))


def _face(gas: Gas, excess: Line, u: Line, n: int, axis: Axis, rho0: Vec) -> tuple[Vec, Vec, Vec]:
    """The flux of mass, the pressure and its rate of work, between points n and n + 1."""
    here, there, closing = excess[n], excess[n + 1], u[n] - u[n + 1]
    weight = gas.shock_viscosity * rho0
    surplus = maximum(_surplus(here, there), 0.0) - maximum(_surplus(there, here), 0.0)
    rho = weight * (1.0 + minimum(here, there))
    pressure = rho * closing * maximum(closing - axis.shock_threshold, 0.0)
    return weight * gas.top_sound_speed * surplus, pressure, pressure * closing


def _gains(
    gas: Gas, excess: Line, u: Line, axis: Axis, rho0_before: Vec, rho0_after: Vec
) -> tuple[Vec, Vec, Vec]:
    """The mass, momentum and heat that the middle cell gains along one axis, per unit time."""
    mass_in, push_in, work_in = _face(gas, excess, u, -1, axis, rho0_before)
    mass_out, push_out, work_out = _face(gas, excess, u, 0, axis, rho0_after)
    carried = 0.5 * (mass_in * (u[-1] - u[0]) + mass_out * (u[0] - u[1]))  # by the mixing mass
    return mass_in - mass_out, push_in - push_out + carried, 0.5 * (work_in + work_out)


@formula
def _worst(slab: Slab, number: int, k: int, radial: bool) -> Vec:
    block = Block(slab, number, k, False, radial)
    each = (
        _severity(block.line(EXCESS, d), block.line(d.velocity, d), d.axis)
        for d in (*block.across, block.up)
    )
    return functools.reduce(maximum, each)


@formula
def _dissipate(slab: Slab, number: int, k: int, dt: float, radial: bool) -> None:
    block = Block(slab, number, k, False, radial)
    background, new = block.background, block.other
    per_rho0 = dt * background[at.INVERSE_RHO0]
    per_rho, total_mass, total_heat = per_rho0 / (1.0 + block.q[EXCESS]), 0, 0
    for direction in (*block.across, block.up):
        faces, per_cell, free = [background[at.RHO0]] * 2, direction.axis.inverse_spacing, 1.0
        if direction is block.up:
            faces = [background[at.RHO0_BELOW], background[at.RHO0_ABOVE]]
            per_cell, free = background[at.INVERSE_CELL], background[at.UZ_FREE]
        excess, u = block.line(EXCESS, direction), block.line(direction.velocity, direction)
        mass, momentum, heat = _gains(slab.gas, excess, u, direction.axis, *faces)
        new[direction.velocity] += per_rho * momentum * per_cell * free
        total_mass, total_heat = total_mass + mass * per_cell, total_heat + heat * per_cell
    new[EXCESS] += per_rho0 * total_mass
    new[WARMTH] += slab.gas.gamma * per_rho * total_heat * background[at.T_FREE]


@inline
def possible(slab: Slab, extremes: Floats) -> bool:
    """False if the whole layer is so calm that no face is even halfway to a threshold."""
    found = (
        5 * extremes[at.EXCESS_MAX] > CONTRAST or 4 * extremes[at.UZ_MAX] > slab.z.shock_threshold
    )
    for n in range(len(slab.across)):
        found |= 4 * extremes[at.UX_MAX + n] > slab.across[n].shock_threshold
    return bool(found) and slab.gas.shock_viscosity > 0


@inline
def capture(slab: Slab, first: int, k: int, count: int, dt: float, radial: bool) -> None:
    """Add the gains over dt of some blocks of a row to their next state."""
    for number in range(first, first + count):
        if any_positive(_worst(slab, number, k, radial)):
            _dissipate(slab, number, k, dt, radial)
