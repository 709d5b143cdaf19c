"""One Runge-Kutta stage of the explicit terms, over a range of columns."""

from __future__ import annotations

from typing import NamedTuple

from kappadns.solver.kernels import equations as eq
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels import shocks
from kappadns.solver.kernels.equations import Pair, dot
from kappadns.solver.kernels.jit import inline, kernel
from kappadns.solver.kernels.layout import EXCESS, FIELDS, UX, UZ, WARMTH, Slab, column
from kappadns.solver.kernels.simd import (
    Vec,
    Vectors,
    align_stack,
    prefetch,
    shifts,
    splat,
    vectors,
)
from kappadns.solver.kernels.stencils import (
    Line,
    fifth_difference,
    first,
    first_z,
    second,
    second_z,
    x_line,
    z_line,
    z_reach,
)
from lsa.arrays import Floats

# Williamson's (1980) third-order scheme: register = keep * register + dt * rate, then
# state += weight * register.
KEEP = (0.0, -5 / 9, -153 / 128)
WEIGHT = (1 / 3, 15 / 16, 8 / 15)

# Upwinding adds |u| (sixth difference) / (60 h). The 2 turns a sum of speeds into their mean.
UPWIND = 1 / 120


class Stage(NamedTuple):
    dt: float
    keep: float
    weight: float
    apply_from: int
    shocks_possible: bool


class Carry(NamedTuple):
    """What one block hands to the block above, so that nothing is computed twice."""

    dux_dx_below: Vec
    dux_dx: Vec
    duz_dx_below: Vec
    duz_dx: Vec
    mass_flux_below: Vec
    mass_flux: Vec
    damping_flux_below: Vec


@inline
def _first_x(slab: Slab, here: Vectors, stride: int, planar: bool) -> Vec:
    return first(x_line(here, stride), slab.x) if planar else splat(0.0)


@inline
def _second_x(slab: Slab, here: Vectors, stride: int, planar: bool) -> Vec:
    return second(x_line(here, stride), slab.x) if planar else splat(0.0)


@inline
def _mass_flux_z(q: Vectors, background: Vectors) -> Vec:
    return background[at.RHO0] * (q[UZ] + q[EXCESS] * q[UZ])


@inline
def _damping_flux(excess: Line, u: Line, start: int) -> Vec:
    """Upwind flux against grid-scale density noise, which a collocated grid leaves neutral."""
    return abs(u[start + 2] + u[start + 3]) * fifth_difference(excess, start)


@inline
def _compression_x(slab: Slab, q: Vectors, stride: int) -> Vec:
    """-d(rho ux)/dx / rho0, in flux form."""
    s, u = x_line(q + EXCESS, stride), x_line(q + UX, stride)
    flux = (
        u[0] + s[0] * u[0],
        u[1] + s[1] * u[1],
        u[2] + s[2] * u[2],
        u[3] + s[3] * u[3],
        u[4] + s[4] * u[4],
        u[5] + s[5] * u[5],
        u[6] + s[6] * u[6],
    )
    damping = _damping_flux(s, u, 1) - _damping_flux(s, u, 0)
    return UPWIND * slab.x.inverse_spacing * damping - first(flux, slab.x)


@inline
def rates(
    slab: Slab, q: Vectors, stride: int, k: int, carry: Carry, at_wall: bool, planar: bool
) -> tuple[Vec, Vec, Vec, Vec, Carry]:
    """The rates of change of the four fields in block k, which `q` points to."""
    z, walls = slab.z, at.wall_operators(slab, k)
    background = vectors(slab.profiles) + k * at.PROFILES
    above = q + FIELDS

    excess_z, ux_z = z_reach(q + EXCESS, FIELDS), z_reach(q + UX, FIELDS)
    uz_z, warmth_z = z_reach(q + UZ, FIELDS), z_reach(q + WARMTH, FIELDS)

    mass_flux_above = _mass_flux_z(above, background + at.PROFILES)
    mass_flux = shifts(carry.mass_flux_below, carry.mass_flux, mass_flux_above)
    damping = background[at.FACE_DAMPING] * _damping_flux(z_line(excess_z), z_line(uz_z), 1)
    damping_below = shifts(carry.damping_flux_below, damping, damping)[4]
    excess_rate = background[at.INVERSE_RHO0] * (
        (damping - damping_below) * background[at.INVERSE_CELL]
        - first_z(mass_flux, z, at_wall, walls)
    )
    if planar:
        excess_rate += _compression_x(slab, q, stride)

    u, T = Pair(q[UX], q[UZ]), background[at.T0] + q[WARMTH]
    rarefaction = 1.0 / (1.0 + q[EXCESS])
    grad_log_excess = Pair(
        _first_x(slab, q + EXCESS, stride, planar) * rarefaction,
        first_z(excess_z, z, at_wall, walls) * rarefaction,
    )
    grad_log_rho = Pair(grad_log_excess.x, grad_log_excess.z + background[at.LOG_RHO0_SLOPE])
    grad_warmth = Pair(
        _first_x(slab, q + WARMTH, stride, planar), first_z(warmth_z, z, at_wall, walls)
    )
    grad_T = Pair(grad_warmth.x, grad_warmth.z + background[at.T0_SLOPE])
    grad_ux = Pair(carry.dux_dx, first_z(ux_z, z, at_wall, walls))
    grad_uz = Pair(carry.duz_dx, first_z(uz_z, z, at_wall, walls))
    strain = eq.strain_rate(grad_ux, grad_uz)

    ux_xx = _second_x(slab, q + UX, stride, planar)
    uz_zz = second_z(uz_z, z, at_wall, walls, at.SECOND_UZ)
    laplacian_u = Pair(
        ux_xx + second_z(ux_z, z, at_wall, walls, at.SECOND_UX),
        _second_x(slab, q + UZ, stride, planar) + uz_zz,
    )
    dux_dx_above = _first_x(slab, above + UX, stride, planar)
    duz_dx_above = _first_x(slab, above + UZ, stride, planar)
    grad_div_u = Pair(ux_xx, uz_zz)
    if planar:
        ux_xz = first_z(shifts(carry.dux_dx_below, carry.dux_dx, dux_dx_above), z, at_wall, walls)
        uz_xz = first_z(shifts(carry.duz_dx_below, carry.duz_dx, duz_dx_above), z, at_wall, walls)
        grad_div_u = Pair(ux_xx + uz_xz, ux_xz + uz_zz)

    push = eq.pressure_and_gravity(
        slab.gas, T, q[WARMTH], grad_warmth, grad_log_excess, background[at.LOG_RHO0_SLOPE]
    )
    drag = eq.viscous_force(slab.gas, laplacian_u, grad_div_u, strain, grad_log_rho)
    ux_rate = push.x + drag.x - dot(u, grad_ux)
    uz_rate = push.z + drag.z - dot(u, grad_uz)
    warmth_rate = eq.heating(slab.gas, T, strain) - dot(u, grad_T)
    if at_wall:
        uz_rate *= background[at.UZ_FREE]
        warmth_rate *= background[at.T_FREE]

    onward = Carry(
        carry.dux_dx,
        dux_dx_above,
        carry.duz_dx,
        duz_dx_above,
        carry.mass_flux,
        mass_flux_above,
        damping,
    )
    return excess_rate, ux_rate, uz_rate, warmth_rate, onward


@inline
def _apply(q: Vectors, register: Vectors, weight: float) -> None:
    for field in range(FIELDS):
        q[field] = q[field] + weight * register[field]


@inline
def _blocks(
    slab: Slab,
    stage: Stage,
    i: int,
    start: int,
    stop: int,
    carry: Carry,
    at_wall: bool,
    planar: bool,
) -> Carry:
    stride, dt, keep = slab.state.shape[1] * FIELDS, stage.dt, stage.keep
    for k in range(start, stop):
        q, register = column(slab.state, i) + k * FIELDS, column(slab.register, i) + k * FIELDS
        heating = column(slab.thermal, i) + (k * at.THERMAL_FIELDS + at.HEATING)
        if planar:
            prefetch(heating + at.LOOKAHEAD * at.THERMAL_FIELDS)
            for field in range(FIELDS):
                prefetch(q + (3 * stride + at.LOOKAHEAD * FIELDS + field))
                prefetch(register + (at.LOOKAHEAD * FIELDS + field))
        excess, ux, uz, warmth, carry = rates(slab, q, stride, k, carry, at_wall, planar)
        register[EXCESS] = keep * register[EXCESS] + dt * excess
        register[UX] = keep * register[UX] + dt * ux
        register[UZ] = keep * register[UZ] + dt * uz
        register[WARMTH] = keep * register[WARMTH] + dt * (warmth + heating[0])
        if planar and i - 3 >= stage.apply_from:
            _apply(q + -3 * stride, register + -3 * stride, stage.weight)
    return carry


@inline
def _column(slab: Slab, stage: Stage, i: int, planar: bool) -> None:
    q, stride, zero = column(slab.state, i), slab.state.shape[1] * FIELDS, splat(0.0)
    dux_dx, duz_dx = _first_x(slab, q + UX, stride, planar), _first_x(slab, q + UZ, stride, planar)
    carry = Carry(zero, dux_dx, zero, duz_dx, zero, _mass_flux_z(q, vectors(slab.profiles)), zero)
    carry = _blocks(slab, stage, i, 0, 1, carry, True, planar)
    carry = _blocks(slab, stage, i, 1, slab.first_top_block, carry, False, planar)
    _blocks(slab, stage, i, slab.first_top_block, slab.blocks, carry, True, planar)
    if stage.shocks_possible:
        shocks.capture(slab, i, stage.dt, planar)


@kernel
def accumulate(
    slab: Slab, extremes: Floats, stage: int, dt: float, start: int, stop: int, apply_from: int
) -> None:
    """Add the stage's rates to the register, for columns `start` to `stop`.

    A column's last reader is three columns on, and updates it while it is still in cache,
    provided that its index is `apply_from` or more. The others are left to `apply`.
    """
    align_stack()
    this = Stage(dt, KEEP[stage], WEIGHT[stage], apply_from, shocks.possible(slab, extremes))
    if slab.planar:
        for i in range(start, stop):
            _column(slab, this, i, True)
    else:
        _column(slab, this, 0, False)


@kernel
def apply(slab: Slab, stage: int, start: int, stop: int) -> None:
    """Move columns `start` to `stop` by their share of the register."""
    weight = WEIGHT[stage]
    for i in range(start, stop):
        q, register = column(slab.state, i), column(slab.register, i)
        for k in range(slab.blocks):
            _apply(q + k * FIELDS, register + k * FIELDS, weight)
