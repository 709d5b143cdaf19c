"""The explicit right-hand side of a block: where the equations meet the stencils.

Each horizontal direction has a pass of its own along a few columns, and leaves its derivatives in
their `DerivativeCache`s, which stay in the fastest cache. One pass for all would run out of
registers. `right_hand_side` then takes the vertical derivatives, and puts the terms together.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from kappadns.solver.kernels import equations as eq
from kappadns.solver.kernels import slots
from kappadns.solver.kernels.compiler.records import Record, Slot, SlotArray
from kappadns.solver.kernels.compiler.simd import Vec, vec_pointer
from kappadns.solver.kernels.gas import state_of
from kappadns.solver.kernels.layout import Gas, Subdomain
from kappadns.solver.kernels.slots import RHO_PERTURBATION, T_PERTURBATION, UX, UY, UZ, Thermal
from kappadns.solver.kernels.stencils import (
    UPWIND,
    Block,
    Direction,
    Stencil,
    fifth_difference,
    mixed_derivative,
    vertical_stencil,
)

_VELOCITY_FIELDS = (UZ, UX, UY)
_PRESSURE = UZ  # the ring buffer has the derivative of uz, whose slot holds a tabulated gas's p1
_RING_LEVELS = 4  # three are needed, and a power of two wraps by a mask


class _LevelDerivatives(Record):
    """Horizontal derivatives that are differentiated again in z, so are kept for three levels."""

    of_own_velocity = Slot()  # dux/dx, if the direction is x
    of_uz = Slot()


class _HorizontalDerivatives(Record):
    """Along one direction, say x."""

    continuity = Slot()  # -d(rho ux)/dx / rho0, with upwinding
    mixed = Slot()  # d2uy/dxdy
    # By field, but for the ring buffer's two. For an ideal gas it is of rho1 T, not of rho1.
    first = SlotArray(UY + 1)
    second = SlotArray(len(_VELOCITY_FIELDS))
    ring_buffer = SlotArray(_RING_LEVELS * _LevelDerivatives.size)


class _ColumnCache(Record):
    upwind_flux_below = Slot()  # through the upper faces of the block below
    by_direction = SlotArray(0)


def cache_size(horizontal_directions: int) -> int:
    """In Vecs, for one column."""
    return _ColumnCache.size + horizontal_directions * _HorizontalDerivatives.size


class DerivativeCache:
    """That of column n of a tile, which has come to level k."""

    def __init__(self, domain: Subdomain, n: int, k: int) -> None:
        start = vec_pointer(domain.derivative_cache) + n * cache_size(len(domain.horizontal))
        self.column, self._k = _ColumnCache(start), k

    def along(self, direction: Direction) -> _HorizontalDerivatives:
        number = slots.HORIZONTAL_VELOCITY.index(direction.velocity)
        return _HorizontalDerivatives(
            self.column.by_direction + number * _HorizontalDerivatives.size
        )

    def level(self, direction: Direction, above: int) -> _LevelDerivatives:
        entry = (self._k + above) & (_RING_LEVELS - 1)
        return _LevelDerivatives(self.along(direction).ring_buffer + _LevelDerivatives.size * entry)


def start_column(block: Block, cache: DerivativeCache) -> None:
    """Put in the cache what the blocks below would have left there."""
    for direction, above in itertools.product(block.horizontal, (-1, 0)):
        _cache_level(block, cache, direction, above)
    cache.column.upwind_flux_below = _vertical_upwind_flux(block.above(-1))


def upwind_flux_behind(block: Block, direction: Direction) -> Vec:
    """What `cache_derivatives` would have returned for the block behind."""
    rho1 = block.stencil(RHO_PERTURBATION, direction)
    u = block.stencil(direction.velocity, direction)
    return _upwind_flux(rho1, u, -1)


def cache_derivatives(
    gas: Gas, block: Block, cache: DerivativeCache, direction: Direction, upwind_behind: Vec
) -> Vec:
    """All derivatives along one horizontal direction. Returns the upwind flux to the next block."""
    cached = cache.along(direction)
    rho1 = block.stencil(RHO_PERTURBATION, direction)
    u = block.stencil(direction.velocity, direction)
    upwind = _upwind_flux(rho1, u, 0)
    du_dx = cache.level(direction, 0).of_own_velocity
    outflow = du_dx + direction.first({n: rho1[n] * u[n] for n in u})
    cached.continuity = UPWIND * direction.inverse_spacing * (upwind - upwind_behind) - outflow
    T0, T1 = block.background.T0, block.stencil(T_PERTURBATION, direction)
    rho1 = block.stencil(RHO_PERTURBATION, direction)  # loading again is quicker than spilling
    if gas.free_energy is None:
        cached.first[RHO_PERTURBATION] = direction.first({n: rho1[n] * (T0 + T1[n]) for n in rho1})
    else:
        cached.first[RHO_PERTURBATION] = direction.first(rho1)
        cached.first[_PRESSURE] = direction.first(_pressure_stencil(block, direction))
    cached.first[T_PERTURBATION] = direction.first(block.stencil(T_PERTURBATION, direction))
    for number, field in enumerate(_VELOCITY_FIELDS[: len(block.directions)]):
        stencil = block.stencil(field, direction)
        if field not in (direction.velocity, UZ):  # which the ring buffer has
            cached.first[field] = direction.first(stencil)
        cached.second[number] = direction.second(stencil)
    _cache_level(block, cache, direction, 1)
    return upwind


def cache_mixed_derivatives(block: Block, cache: DerivativeCache) -> None:
    for one, other in itertools.permutations(block.horizontal, 2):
        velocity = block.state + other.velocity
        cache.along(one).mixed = mixed_derivative(velocity, block.fields, one, other)


def _cache_level(block: Block, cache: DerivativeCache, direction: Direction, above: int) -> None:
    there, cached = block.above(above), cache.level(direction, above)
    direction = there.along(direction)
    cached.of_own_velocity = direction.first(there.stencil(direction.velocity, direction))
    cached.of_uz = direction.first(there.stencil(UZ, direction))


def right_hand_side(gas: Gas, block: Block, cache: DerivativeCache) -> dict[int, Vec]:
    """The rate of change of each field at a grid point, without conduction and shock viscosity.

    The order is for speed: the slow division comes first, and each derivative is used soon after it
    is taken, which keeps values in registers.
    """
    background = block.background
    rho1, T = block.rho1, block.T
    rho0_over_rho_T = 1.0 / (T + rho1 * T)
    grad_u, div_twice_strain = _velocity_derivatives(block, cache)
    u, curvature = block.velocity(), block.metric.curvature
    du_dt = -eq.advection(grad_u, u, block.relative_velocity(), curvature)
    du_dt -= block.upward(block.metric.unbalanced_gravity)
    strain = eq.strain_rate(grad_u, u, curvature)
    div_twice_strain += eq.curvature_of_viscous_force(grad_u, strain, curvature)

    grad_T1 = _gradient(block, cache, T_PERTURBATION, block.stencil(T_PERTURBATION, block.vertical))
    grad_T = grad_T1 + block.background_gradient(background.dT0_dz)
    if gas.free_energy is None:
        force, grad_ln_rho1 = _ideal_pressure(gas, block, cache, rho0_over_rho_T, grad_T1, grad_T)
    else:
        force, grad_ln_rho1 = _tabulated_pressure(block, cache, rho0_over_rho_T * T)
    du_dt += force
    dT_dt = -(grad_T @ block.relative_velocity())

    grad_ln_mu0 = block.background_gradient(background.dlnmu0_dz)
    grad_ln_mu = gas.viscosity_power * grad_ln_rho1 + grad_ln_mu0
    nu = eq.kinematic_viscosity(background, rho0_over_rho_T * T)
    du_dt += eq.viscous_force(nu, div_twice_strain, strain, grad_ln_mu)
    dT_dt += eq.heating(state_of(gas, block), nu, T, strain)

    drho1_dt, cache.column.upwind_flux_below = _continuity(block, cache)
    rates = {RHO_PERTURBATION: drho1_dt, T_PERTURBATION: dT_dt}
    return rates | {d.velocity: rate for d, rate in zip(block.directions, du_dt, strict=True)}


def _ideal_pressure(
    gas: Gas, block: Block, cache: DerivativeCache, rho0_over_rho_T: Vec, grad_T1: Any, grad_T: Any
) -> tuple[Any, Any]:
    """The force of pressure and gravity, and grad(ln(1 + rho1))."""
    rho1_T = vertical_stencil(*(b.rho1 * b.T for b in map(block.above, (-1, 0, 1))))
    grad_rho1_T = _gradient(block, cache, RHO_PERTURBATION, rho1_T)
    grad_ln_rho1 = eq.log_density_gradient(block.rho1, rho0_over_rho_T, grad_rho1_T, grad_T)
    grad_ln_rho0 = block.background_gradient(block.background.dlnrho0_dz)
    force = eq.ideal_pressure_and_gravity(
        gas, block.T, block.T1, grad_T1, grad_ln_rho1, grad_ln_rho0
    )
    return force, grad_ln_rho1


def _tabulated_pressure(
    block: Block, cache: DerivativeCache, rho0_over_rho: Vec
) -> tuple[Any, Any]:
    """As `_ideal_pressure`."""
    force = eq.pressure_and_gravity(
        block.rho1,
        rho0_over_rho,
        block.thermal.pressure1,
        _gradient(block, cache, _PRESSURE, _pressure_stencil(block, block.vertical)),
        block.background_gradient(block.background.dlnrho0_dz),
        block.upward(block.metric.supported_gravity),
    )
    rho1 = block.stencil(RHO_PERTURBATION, block.vertical)
    return force, _gradient(block, cache, RHO_PERTURBATION, rho1) * rho0_over_rho


def _pressure_stencil(block: Block, direction: Direction) -> Stencil:
    return direction.stencil(block.thermal.pointer(Thermal.pressure1))


def _upwind_flux(rho1: Stencil, u: Stencil, n: int, grid_velocity: Vec = 0) -> Vec:
    """It damps grid-scale density noise, which a collocated grid leaves neutral."""
    return abs(u[n] + u[n + 1] - 2 * grid_velocity) * fifth_difference(rho1, n)


def _vertical_upwind_flux(block: Block) -> Vec:
    rho1, uz = block.stencil(RHO_PERTURBATION, block.vertical), block.stencil(UZ, block.vertical)
    coefficient = block.background.upwind_coefficient * block.metric.area
    return coefficient * _upwind_flux(rho1, uz, 0, block.grid_velocity)


def _continuity(block: Block, cache: DerivativeCache) -> tuple[Vec, Vec]:
    """-div(rho u) / rho0 in flux form, and the upwind flux through the faces above."""
    background, above = block.background, _vertical_upwind_flux(block)
    below = vertical_stencil(cache.column.upwind_flux_below, above, above)[-1]
    upwinding = (above - below) * block.inverse_cell_height
    flux = vertical_stencil(*(_vertical_mass_flux(block.above(k)) for k in (-1, 0, 1)))
    inflow = (upwinding - block.vertical.first(flux)) * block.metric.inverse_area
    gain = inflow - block.metric.expansion_rate * block.rho
    horizontal = sum(cache.along(d).continuity for d in block.horizontal)
    return background.inverse_rho0 * gain + horizontal, above


def _vertical_mass_flux(block: Block) -> Vec:
    """Through the moving grid, times its area."""
    uz = block.state[UZ] - block.grid_velocity
    return block.background.rho0 * block.metric.area * (uz + block.rho1 * uz)


def _gradient(block: Block, cache: DerivativeCache, field: int, column: Stencil) -> Any:
    """From the cache's entry for this field, and the vertical stencil of the same quantity."""
    gradient = block.upward(block.vertical.first(column))
    for n, direction in enumerate(block.horizontal):
        gradient[n] = cache.along(direction).first[field]
    return gradient


def _mixed_derivative(block: Block, cache: DerivativeCache, component: Direction) -> Vec:
    """The mixed derivatives in one component of grad(div u)."""
    levels = (-1, 0, 1)
    if not block.horizontal:
        return 0
    if component is block.vertical:
        divergence = (
            sum(cache.level(d, k).of_own_velocity for d in block.horizontal) for k in levels
        )
        return block.vertical.first(vertical_stencil(*divergence))
    in_z = block.vertical.first(
        vertical_stencil(*(cache.level(component, k).of_uz for k in levels))
    )
    return in_z + cache.along(component).mixed if len(block.horizontal) > 1 else in_z


def _velocity_derivatives(block: Block, cache: DerivativeCache) -> tuple[Any, Any]:
    """The plain derivatives of u, as [component, direction], and div(2 S) as in a plane."""
    vertical, count = block.vertical, len(block.directions)
    gradient, div_twice_strain = np.zeros((count, count), object), np.zeros(count, object)
    for i, component in enumerate(block.directions):
        field, mixed = component.velocity, _mixed_derivative(block, cache, component)
        second = {d: cache.along(d).second[_VELOCITY_FIELDS.index(field)] for d in block.horizontal}
        u = block.stencil(field, vertical)
        gradient[i, -1] = (
            vertical.first_of_uz(u, block.background) if field == UZ else vertical.first(u)
        )
        second[vertical] = vertical.second(u) - block.metric.jacobian_slope * gradient[i, -1]
        if block.at_wall and field != UZ:  # a stress-free wall gives it a slope of u / r
            walls = (block.background.at_top - block.background.at_bottom) * block.metric.curvature
            second[vertical] += walls * u[0] * block.inverse_cell_height
        along = second.pop(component, 0)
        div_twice_strain[i] = eq.divergence_of_twice_strain(along, sum(second.values()), mixed)
    for j, direction in enumerate(block.horizontal):
        level = cache.level(direction, 0)
        gradient[:, j] = [cache.along(direction).first[d.velocity] for d in block.directions]
        gradient[j, j], gradient[-1, j] = level.of_own_velocity, level.of_uz
    return gradient, div_twice_strain
