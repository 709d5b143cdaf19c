"""Reductions over a slab: the extremes that set the step, and the sums that become output."""

from __future__ import annotations

import math
from typing import NamedTuple

from kappadns.solver.kernels import equations as eq
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.diffusion import bottom_slope, potential_and_conductivity
from kappadns.solver.kernels.equations import Pair
from kappadns.solver.kernels.jit import inline, kernel
from kappadns.solver.kernels.layout import EXCESS, FIELDS, UX, UZ, WARMTH, Slab, column
from kappadns.solver.kernels.simd import LANES, Vec, Vectors, lane, maximum, minimum, splat, vectors
from kappadns.solver.kernels.stencils import first, first_z, x_line, z_reach
from lsa.arrays import Floats, Integers

# Summed over x at each height. The first four are all that a radial run keeps as profiles.
SUMS = 12
(
    SUM_EXCESS,
    SUM_UZ,
    SUM_WARMTH,
    SUM_POTENTIAL,
    SUM_MOMENTUM_X,
    SUM_MOMENTUM_Z,
    SUM_RHO_UX2,
    SUM_RHO_UZ2,
    SUM_HEAT,  # rho T - rho0 T0
    SUM_ENTHALPY_FLUX,
    SUM_KINETIC_FLUX,
    SUM_VISCOUS_FLUX,
) = range(SUMS)
RADIAL_SUMS = 4


class Meter(NamedTuple):
    """Moment m is the dot product of `weights[m]` with the sums of quantity `moment_of[m]`."""

    sums: Floats  # [quantity, block, lane]
    weights: Floats  # [moment, block, lane]
    moment_of: Integers


@inline
def _largest(values: Vec) -> float:
    result = lane(values, 0)
    for n in range(1, LANES):
        result = max(result, lane(values, n))
    return result


@inline
def _total(values: Vec) -> float:
    result = 0.0
    for n in range(LANES):
        result += lane(values, n)
    return result


@kernel
def inspect(slab: Slab, extremes: Floats, explicit: bool, start: int, stop: int) -> None:
    """Raise `extremes` to cover these columns, and flag a state that the equations cannot take."""
    law = slab.conduction
    ux = uz = hottest = diffusivity = thinnest = densest = checksum = splat(0.0)
    coldest = splat(law.t_high)
    for i in range(start, stop):
        for k in range(slab.blocks):
            q = column(slab.state, i) + k * FIELDS
            background = vectors(slab.profiles) + k * at.PROFILES
            T = background[at.T0] + q[WARMTH]
            ux, uz = maximum(abs(q[UX]), ux), maximum(abs(q[UZ]), uz)
            hottest, coldest = maximum(T, hottest), minimum(T, coldest)
            thinnest, densest = minimum(q[EXCESS], thinnest), maximum(q[EXCESS], densest)
            checksum += (q[EXCESS] + q[UX]) + (q[UZ] + T)  # a NaN survives a sum, not a maximum
            if explicit:
                K = potential_and_conductivity(law, T)[1]
                diffusivity = maximum(K / (background[at.RHO0] * (1.0 + q[EXCESS])), diffusivity)
    sound = (
        math.isfinite(_total(checksum))
        and _largest(-thinnest) < 1.0
        and law.t_low <= -_largest(-coldest)
        and _largest(hottest) <= law.t_high
    )
    extremes[at.EXCESS_MAX] = max(extremes[at.EXCESS_MAX], _largest(maximum(densest, -thinnest)))
    extremes[at.UX_MAX] = max(extremes[at.UX_MAX], _largest(ux))
    extremes[at.UZ_MAX] = max(extremes[at.UZ_MAX], _largest(uz))
    extremes[at.T_MAX] = max(extremes[at.T_MAX], _largest(hottest))
    extremes[at.DIFFUSIVITY_MAX] = max(
        extremes[at.DIFFUSIVITY_MAX], slab.gas.gamma * _largest(diffusivity)
    )
    if not sound:
        extremes[at.FAULT] = 1.0


@inline
def _strain(slab: Slab, q: Vectors, k: int) -> eq.Strain:
    stride = slab.state.shape[1] * FIELDS
    at_wall, walls = at.is_wall_block(slab, k), at.wall_operators(slab, k)
    dux_dz = first_z(z_reach(q + UX, FIELDS), slab.z, at_wall, walls)
    duz_dz = first_z(z_reach(q + UZ, FIELDS), slab.z, at_wall, walls)
    dux_dx, duz_dx = first(x_line(q + UX, stride), slab.x), first(x_line(q + UZ, stride), slab.x)
    return eq.strain_rate(Pair(dux_dx, dux_dz), Pair(duz_dx, duz_dz))


@kernel
def sum_columns(slab: Slab, meter: Meter, with_stress: bool) -> float:
    """Fill `meter.sums`, and return the summed slope of the potential's departure at the bottom.

    The viscous flux is found only `with_stress`, since it needs fresh ghost columns.
    """
    n, slope = slab.blocks, 0.0
    for place in range(SUMS * n):
        vectors(meter.sums)[place] = splat(0.0)
    for i in range(slab.columns):
        for k in range(n):
            q = column(slab.state, i) + k * FIELDS
            background = vectors(slab.profiles) + k * at.PROFILES
            rho, T = background[at.RHO0] * (1.0 + q[EXCESS]), background[at.T0] + q[WARMTH]
            u = Pair(q[UX], q[UZ])
            potential, K = potential_and_conductivity(slab.conduction, T)
            if k == 0:
                slope += bottom_slope(slab, K)
            sums = vectors(meter.sums) + k
            sums[SUM_EXCESS * n] += q[EXCESS]
            sums[SUM_UZ * n] += u.z
            sums[SUM_WARMTH * n] += q[WARMTH]
            sums[SUM_POTENTIAL * n] += potential - background[at.POTENTIAL0]
            sums[SUM_MOMENTUM_X * n] += rho * u.x
            sums[SUM_MOMENTUM_Z * n] += rho * u.z
            sums[SUM_RHO_UX2 * n] += rho * u.x * u.x
            sums[SUM_RHO_UZ2 * n] += rho * u.z * u.z
            sums[SUM_HEAT * n] += background[at.RHO0] * (q[WARMTH] + q[EXCESS] * T)
            if with_stress:
                sums[SUM_ENTHALPY_FLUX * n] += rho * u.z * T
                sums[SUM_KINETIC_FLUX * n] += 0.5 * rho * u.z * eq.dot(u, u)
                sums[SUM_VISCOUS_FLUX * n] += eq.viscous_energy_flux(
                    slab.gas, rho, u, _strain(slab, q, k)
                )
    return slope


@inline
def moment(meter: Meter, m: int) -> float:
    blocks = meter.sums.shape[1]
    sums = vectors(meter.sums) + meter.moment_of[m] * blocks
    weights = vectors(meter.weights) + m * blocks
    total = splat(0.0)
    for k in range(blocks):
        total += weights[k] * sums[k]
    return _total(total)
