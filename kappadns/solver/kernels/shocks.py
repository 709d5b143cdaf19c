"""Artificial dissipation for shocks that are thinner than the grid.

It acts on the faces between points, and only past a threshold, so resolved flows feel exactly
nothing. Sides that close fast meet a von Neumann-Richtmyer pressure, whose work becomes heat.
Sides of very different density exchange mass, which keeps the thin gas behind a shock positive.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

from kappadns.solver.kernels import slots
from kappadns.solver.kernels.compiler.jit import inline
from kappadns.solver.kernels.compiler.simd import Vec, any_positive, maximum, minimum
from kappadns.solver.kernels.compiler.tracing import formula
from kappadns.solver.kernels.gas import state_of
from kappadns.solver.kernels.layout import Gas, GridAxis, Subdomain
from kappadns.solver.kernels.slots import RHO_PERTURBATION, T_PERTURBATION
from kappadns.solver.kernels.stencils import Block, Direction, Stencil, vertical_stencil
from lsa.arrays import Floats

CONTRAST = 0.5  # mass diffuses where rho / rho0 on one side exceeds the other's by this fraction


def _jump_past_threshold(denser: Vec, thinner: Vec) -> Vec:
    """From two values of rho1."""
    return denser - ((1 + CONTRAST) * thinner + CONTRAST)


def _largest_jump(rho1: Vec, neighbours: Sequence[Vec]) -> Vec:
    """Past the threshold, between a point and any of its neighbours."""
    trough = _jump_past_threshold(functools.reduce(maximum, neighbours), rho1)
    peak = _jump_past_threshold(rho1, functools.reduce(minimum, neighbours))
    return maximum(trough, peak)


def _neighbouring_rho1(block: Block, direction: Direction) -> list[Vec]:
    """Beyond a wall the arrays hold 0, which is no jump: there it is the wall's own value."""
    rho1, background = block.stencil(RHO_PERTURBATION, direction), block.background
    if direction is not block.vertical:
        return [rho1[-1], rho1[1]]
    return [rho1[-1] + background.at_bottom * rho1[0], rho1[1] + background.at_top * rho1[0]]


def _closing_speed(block: Block, direction: Direction) -> Vec:
    """The faster of those at the two faces."""
    u = block.stencil(direction.velocity, direction)
    after = u[1] + block.on_lid * u[0] if direction is block.vertical else u[1]
    return maximum(u[-1] - u[0], u[0] - after)


def _face_fluxes(
    gas: Gas, rho1: Stencil, u: Stencil, n: int, axis: GridAxis, rho0: Vec
) -> tuple[Vec, Vec, Vec]:
    """The flux of mass, the pressure and its rate of work, between points n and n + 1."""
    here, there, closing = rho1[n], rho1[n + 1], u[n] - u[n + 1]
    scale = gas.shock_viscosity * rho0
    forward = maximum(_jump_past_threshold(here, there), 0.0)
    jump = forward - maximum(_jump_past_threshold(there, here), 0.0)
    rho = scale * (1.0 + minimum(here, there))
    pressure = rho * closing * maximum(closing - axis.shock_threshold, 0.0)
    return scale * gas.top_sound_speed * jump, pressure, pressure * closing


def _gains(
    gas: Gas, rho1: Stencil, u: Stencil, axis: GridAxis, rho0_before: Vec, rho0_after: Vec
) -> tuple[Vec, Vec, Vec]:
    """The mass, momentum and heat that the middle cell gains along one axis, per unit time."""
    mass_in, pressure_in, work_in = _face_fluxes(gas, rho1, u, -1, axis, rho0_before)
    mass_out, pressure_out, work_out = _face_fluxes(gas, rho1, u, 0, axis, rho0_after)
    advected = 0.5 * (mass_in * (u[-1] - u[0]) + mass_out * (u[0] - u[1]))  # by the diffusing mass
    return mass_in - mass_out, pressure_in - pressure_out + advected, 0.5 * (work_in + work_out)


def _vertical_faces(domain: Subdomain, block: Block) -> list[Vec]:
    """rho0 times the area, on the faces below and above."""
    faces = [block.background.rho0_below, block.background.rho0_above]
    if domain.shell is None:
        return faces
    area = vertical_stencil(*(block.above(k).metric.area for k in (-1, 0, 1)))
    return [rho0 * 0.5 * (area[0] + area[n]) for rho0, n in zip(faces, (-1, 1), strict=True)]


@formula
def _largest_sensor(domain: Subdomain, index: int, k: int, radial: bool) -> Vec:
    """Positive where any face of a point is past a threshold."""
    block = Block(domain, index, k, False, radial)
    directions = (*block.horizontal, block.vertical)
    jump = _largest_jump(block.rho1, [v for d in directions for v in _neighbouring_rho1(block, d)])
    closing = (_closing_speed(block, d) - d.axis.shock_threshold for d in directions)
    return functools.reduce(maximum, closing, jump)


@formula
def _dissipate(domain: Subdomain, index: int, k: int, dt: float, radial: bool) -> None:
    block = Block(domain, index, k, False, radial)
    background, new = block.background, block.other_state
    per_rho0 = dt * background.inverse_rho0
    per_rho, total_mass, total_heat = per_rho0 / (1.0 + block.rho1), 0, 0
    for direction in (*block.horizontal, block.vertical):
        faces, per_cell, mask = [background.rho0] * 2, direction.inverse_spacing, 1.0
        if direction is block.vertical:
            faces, mask = _vertical_faces(domain, block), block.uz_mask
            per_cell = block.inverse_cell_height * block.metric.inverse_area
        rho1 = block.stencil(RHO_PERTURBATION, direction)
        u = block.stencil(direction.velocity, direction)
        mass, momentum, heat = _gains(domain.gas, rho1, u, direction.axis, *faces)
        new[direction.velocity] += per_rho * momentum * per_cell * mask
        total_mass, total_heat = total_mass + mass * per_cell, total_heat + heat * per_cell
    new[RHO_PERTURBATION] += per_rho0 * total_mass * block.metric.present_over_next
    inverse_c_v = state_of(domain.gas, block).inverse_c_v
    new[T_PERTURBATION] += inverse_c_v * per_rho * total_heat * background.T_mask


def damping_rate(gas: Gas, block: Block) -> Vec:
    """A bound on how fast these terms damp the grid scale, for the limit on the step.

    It rises before the thresholds are reached, since a front steepens during a step.
    """
    total = 0
    for direction in (*block.horizontal, block.vertical):
        closing = _closing_speed(block, direction) - 0.5 * direction.axis.shock_threshold
        jump = _largest_jump(block.rho1, _neighbouring_rho1(block, direction))
        jump = jump * (2 / CONTRAST) + 1.0  # from 0 halfway to the threshold, to 1
        # Each face diffuses at the slope of its flux, and two faces give a zigzag twice that each.
        viscous = 2.0 * maximum(closing, 0.0)
        mixing = (1 + CONTRAST / 2) * gas.top_sound_speed * minimum(maximum(jump, 0.0), 1.0)
        per_cell = direction.inverse_spacing
        if direction is block.vertical:
            per_cell = block.inverse_cell_height
        total += maximum(viscous, mixing) * per_cell
    return 4 * gas.shock_viscosity * total


@inline
def possible(domain: Subdomain, maxima: Floats) -> bool:
    """False if the whole layer is so calm that no face is even halfway to a threshold."""
    found = (
        5 * maxima[slots.RHO_PERTURBATION_MAX] > CONTRAST
        or 4 * maxima[slots.UZ_MAX] > domain.z.shock_threshold
    )
    for n in range(len(domain.horizontal)):
        speed = maxima[slots.HORIZONTAL_SPEED_MAXIMA[n]]
        found |= 4 * speed > domain.horizontal[n].shock_threshold
    return bool(found) and domain.gas.shock_viscosity > 0


@inline
def capture(domain: Subdomain, first: int, k: int, count: int, dt: float, radial: bool) -> None:
    """Add the gains over dt of some blocks of a row to their next state."""
    for index in range(first, first + count):
        if any_positive(_largest_sensor(domain, index, k, radial)):
            _dissipate(domain, index, k, dt, radial)
