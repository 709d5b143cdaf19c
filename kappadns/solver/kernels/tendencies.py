"""The explicit terms of a block: where the equations meet the stencils.

Each horizontal direction has a pass of its own along a few columns, and leaves its derivatives in
their `Ledger`s, which stay in the fastest cache. One pass for all would run out of registers.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from kappadns.solver.kernels import equations as eq
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.layout import EXCESS, GHOSTS, UZ, WARMTH, Gas, Slab
from kappadns.solver.kernels.simd import Vec, Vectors, vectors
from kappadns.solver.kernels.stencils import (
    UPWIND,
    Block,
    Direction,
    Line,
    fifth_difference,
    joined,
    mixed,
)

# The page of a ledger for a horizontal direction, say x, has -d(rho ux)/dx / rho0, the xy
# derivative of uy, the first derivative of each field, the second of each velocity, and a ring of
# four levels of dux/dx and duz/dx, which are differentiated again in z.
_INFLOW, _MIXED, _FIRST, _SECOND, _RING, _PAGE = 0, 1, 2, 7 - UZ, 10, 18

# The upwind flux through a block's rear face, and the mass fluxes that the next block needs too.
Trail = tuple[Vec, ...]


def ledger_size(ways: int) -> int:
    """In Vecs: a page for each way across, and the upwind flux from the block below."""
    return _PAGE * ways + 1


class Ledger:
    """That of column n of a tile, which has come to level k."""

    def __init__(self, slab: Slab, n: int, k: int) -> None:
        self.damping = vectors(slab.ledger) + n * ledger_size(len(slab.across))
        self._k = k

    def page(self, direction: Direction) -> Vectors:
        return self.damping + (1 + _PAGE * (direction.velocity - at.UX))

    def ring(self, direction: Direction, above: int) -> Vectors:
        return self.page(direction) + (_RING + 2 * ((self._k + above) & 3))


def begin(block: Block, ledger: Ledger) -> None:
    """What the blocks below would have left."""
    for direction, above in itertools.product(block.across, (-1, 0)):
        _enter_ring(block, ledger, direction, above)
    ledger.damping[0] = _vertical_damping(block.above(-1))


def enter(block: Block, ledger: Ledger, direction: Direction, behind: Trail) -> Trail:
    """All derivatives along one horizontal direction."""
    page = ledger.page(direction)
    lines = {field: block.line(field, direction) for field in (EXCESS, direction.velocity)}
    excess, u = lines.values()
    flux, damping = (*behind[1:], _mass_flux(excess, u, GHOSTS)), _damping_flux(excess, u, 0)
    outflow = direction.first(dict(enumerate(flux, -GHOSTS)))
    page[_INFLOW] = UPWIND * direction.axis.inverse_spacing * (damping - behind[0]) - outflow
    for field in lines | dict.fromkeys(range(block.fields)):
        line = lines.get(field) or block.line(field, direction)
        if field not in (direction.velocity, UZ):  # which the ring has
            page[_FIRST + field] = direction.first(line)
        if field >= UZ:
            page[_SECOND + field] = direction.second(line, at.SECOND_UX)
    _enter_ring(block, ledger, direction, 1)
    return damping, *flux[1:]


def trail(block: Block, direction: Direction) -> Trail:
    """What `enter` would have returned for the block behind."""
    excess, u = block.line(EXCESS, direction), block.line(direction.velocity, direction)
    fluxes = (_mass_flux(excess, u, n) for n in range(-GHOSTS, GHOSTS))
    return _damping_flux(excess, u, -1), *fluxes


def enter_mixed(block: Block, ledger: Ledger) -> None:
    for one, other in itertools.permutations(block.across, 2):
        ledger.page(one)[_MIXED] = mixed(block.q + other.velocity, block.fields, one, other)


def _enter_ring(block: Block, ledger: Ledger, direction: Direction, above: int) -> None:
    for n, field in enumerate((direction.velocity, UZ)):
        ledger.ring(direction, above)[n] = direction.first(
            block.above(above).line(field, direction)
        )


def rates(gas: Gas, block: Block, ledger: Ledger) -> dict[int, Vec]:
    """The rate of change of each field."""
    q, background = block.q, block.background
    rarefaction = 1.0 / (1.0 + q[EXCESS])
    excess_rate, damping = _continuity(block, ledger)
    gradient, laplacian_u, grad_div_u = _derivatives(block, ledger)

    u, T = block.velocity(), background[at.T0] + q[WARMTH]
    grad_u, grad_warmth = gradient[[d.velocity for d in block.directions]], gradient[WARMTH]
    grad_log_excess = gradient[EXCESS] * rarefaction
    grad_log_rho0 = block.upward(background[at.LOG_RHO0_SLOPE])
    grad_T = grad_warmth + block.upward(background[at.T0_SLOPE])
    strain, nu = (
        eq.strain_rate(grad_u),
        eq.kinematic_viscosity(gas, background[at.NU0], rarefaction),
    )

    acceleration = (
        eq.pressure_and_gravity(gas, T, q[WARMTH], grad_warmth, grad_log_excess, grad_log_rho0)
        + eq.viscous_force(
            gas, nu, laplacian_u, grad_div_u, strain, grad_log_excess + grad_log_rho0
        )
        - grad_u @ u
    )
    found = {EXCESS: excess_rate, WARMTH: eq.heating(gas, nu, T, strain) - grad_T @ u}
    ledger.damping[0] = damping
    return found | {d.velocity: a for d, a in zip(block.directions, acceleration, strict=True)}


def _mass_flux(excess: Line, u: Line, n: int) -> Vec:
    return u[n] + excess[n] * u[n]


def _damping_flux(excess: Line, u: Line, n: int) -> Vec:
    """Upwind flux against grid-scale density noise, which a collocated grid leaves neutral."""
    return abs(u[n] + u[n + 1]) * fifth_difference(excess, n)


def _vertical_damping(block: Block) -> Vec:
    excess, uz = block.line(EXCESS, block.up), block.line(UZ, block.up)
    return block.background[at.FACE_DAMPING] * _damping_flux(excess, uz, 0)


def _continuity(block: Block, ledger: Ledger) -> tuple[Vec, Vec]:
    """-div(rho u) / rho0 in flux form, and the upwind flux through the faces above."""
    background, damping = block.background, _vertical_damping(block)
    net = (damping - joined(ledger.damping[0], damping, damping)[-1]) * background[at.INVERSE_CELL]
    levels = map(block.above, (-1, 0, 1))
    flux = (b.background[at.RHO0] * (b.q[UZ] + b.q[EXCESS] * b.q[UZ]) for b in levels)
    vertical = background[at.INVERSE_RHO0] * (net - block.up.first(joined(*flux)))
    return vertical + sum(ledger.page(direction)[_INFLOW] for direction in block.across), damping


def _derivatives(block: Block, ledger: Ledger) -> tuple[Any, Any, Any]:
    """The gradient of each field, the Laplacian of u, and the gradient of its divergence."""
    up, count = block.up, len(block.directions)
    first, second = np.zeros((2, block.fields, count), object)
    for field in range(block.fields):
        first[field, -1] = up.first(line := block.line(field, up))
        if field >= UZ:
            second[field, -1] = up.second(line, at.SECOND_UZ if field == UZ else at.SECOND_UX)
    crossed, spread = np.zeros(count, object), np.zeros(3, object)
    for n, direction in enumerate(block.across):
        page, rings = ledger.page(direction), [ledger.ring(direction, k) for k in (-1, 0, 1)]
        first[:, n] = [page[_FIRST + field] for field in range(block.fields)]
        first[[direction.velocity, UZ], n] = rings[1][0], rings[1][1]
        second[UZ:, n] = [page[_SECOND + field] for field in range(UZ, block.fields)]
        crossed[n] = up.first(joined(*(ring[1] for ring in rings))) + (
            page[_MIXED] if count > 2 else 0
        )
        spread += [ring[0] for ring in rings]
    if block.across:
        crossed[-1] = up.first(joined(*spread))
    second = second[[direction.velocity for direction in block.directions]]
    return first, second.sum(axis=1), second.diagonal() + crossed
