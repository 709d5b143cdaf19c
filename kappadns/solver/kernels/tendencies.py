"""The explicit terms of one block: where the equations meet the stencils."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from kappadns.solver.kernels import equations as eq
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.layout import EXCESS, UZ, WARMTH, Gas
from kappadns.solver.kernels.simd import Vec
from kappadns.solver.kernels.stencils import UPWIND, Block, Line, fifth_difference, joined, mixed


class Level(NamedTuple):
    """What is differentiated again in z. The last two have an entry for each way across."""

    mass_flux: Vec
    stretch: tuple[Vec, ...]  # dux/dx
    tilt: tuple[Vec, ...]  # duz/dx


class Carry(NamedTuple):
    """What one block hands to the block above, so that nothing is computed twice."""

    below: Level
    here: Level
    damping_below: Vec


def _level(block: Block, above: int) -> Level:
    q, background = block.q + above * block.fields, block.background + above * at.PROFILES
    return Level(
        background[at.RHO0] * (q[UZ] + q[EXCESS] * q[UZ]),
        tuple(d.first(d.line(q + d.velocity, block.fields)) for d in block.across),
        tuple(d.first(d.line(q + UZ, block.fields)) for d in block.across),
    )


def first_carry(block: Block) -> Carry:
    """For the block above this one."""
    return Carry(_level(block, 0), _level(block, 1), _vertical_damping(block))


def rates(gas: Gas, block: Block, carry: Carry) -> tuple[dict[int, Vec], Carry]:
    """The rate of change of each field."""
    q, background = block.q, block.background
    levels = (carry.below, carry.here, _level(block, 1))
    excess_rate, damping = _continuity(block, levels, carry.damping_below)

    u, T = block.velocity(), background[at.T0] + q[WARMTH]
    grad_log_excess = block.gradient(EXCESS) * (1.0 / (1.0 + q[EXCESS]))
    grad_log_rho0 = block.upward(background[at.LOG_RHO0_SLOPE])
    grad_warmth = block.gradient(WARMTH)
    grad_T = grad_warmth + block.upward(background[at.T0_SLOPE])
    grad_u, laplacian_u, grad_div_u = _velocity_derivatives(block, levels)
    strain = eq.strain_rate(grad_u)

    acceleration = (
        eq.pressure_and_gravity(gas, T, q[WARMTH], grad_warmth, grad_log_excess, grad_log_rho0)
        + eq.viscous_force(gas, laplacian_u, grad_div_u, strain, grad_log_excess + grad_log_rho0)
        - grad_u @ u
    )
    found = {EXCESS: excess_rate, WARMTH: eq.heating(gas, T, strain) - grad_T @ u}
    found |= {d.velocity: rate for d, rate in zip(block.directions, acceleration, strict=True)}
    return found, Carry(*levels[1:], damping)


def _damping_flux(excess: Line, u: Line, n: int) -> Vec:
    """Upwind flux against grid-scale density noise, which a collocated grid leaves neutral."""
    return abs(u[n] + u[n + 1]) * fifth_difference(excess, n)


def _vertical_damping(block: Block) -> Vec:
    excess, uz = block.line(EXCESS, block.up), block.line(UZ, block.up)
    return block.background[at.FACE_DAMPING] * _damping_flux(excess, uz, 0)


def _continuity(block: Block, levels: tuple[Level, ...], damping_below: Vec) -> tuple[Vec, Vec]:
    """-div(rho u) / rho0 in flux form, and the upwind flux through the faces above."""
    background, up = block.background, block.up
    damping = _vertical_damping(block)
    net = (damping - joined(damping_below, damping, damping)[-1]) * background[at.INVERSE_CELL]
    outflow = up.first(joined(*(level.mass_flux for level in levels)))
    rate = background[at.INVERSE_RHO0] * (net - outflow)
    for direction in block.across:
        excess, u = block.line(EXCESS, direction), block.line(direction.velocity, direction)
        net = _damping_flux(excess, u, 0) - _damping_flux(excess, u, -1)
        outflow = direction.first({n: u[n] + excess[n] * u[n] for n in u})
        rate += UPWIND * direction.axis.inverse_spacing * net - outflow
    return rate, damping


def _velocity_derivatives(block: Block, levels: tuple[Level, ...]) -> tuple[Any, Any, Any]:
    """The gradient of u, its Laplacian, and the gradient of its divergence."""
    up, here, directions = block.up, levels[1], block.directions

    def second(field: int) -> list[Vec]:
        operator = at.SECOND_UZ if field == UZ else at.SECOND_UX
        return [d.second(block.line(field, d), operator) for d in directions]

    grad_u, seconds = block.velocity_gradient(), np.array([second(d.velocity) for d in directions])
    grad_div_u = seconds.diagonal().copy()
    for n in range(len(block.across)):
        grad_u[n, n], grad_u[-1, n] = here.stretch[n], here.tilt[n]
        grad_div_u[n] += up.first(joined(*(level.tilt[n] for level in levels)))
    if block.across:
        grad_div_u[-1] += up.first(joined(*(sum(level.stretch) for level in levels)))
    for (n, one), (_, other) in itertools.permutations(enumerate(block.across), 2):
        grad_div_u[n] += mixed(block.q + other.velocity, block.fields, one.axis, other.axis)
    return grad_u, seconds.sum(axis=1), grad_div_u
