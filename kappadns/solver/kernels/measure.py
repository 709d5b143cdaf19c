"""Reductions over a slab: the extremes that set the step, and the sums that become output."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

from kappadns.solver.kernels import equations as eq
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.diffusion import bottom_slope
from kappadns.solver.kernels.jit import inline, kernel
from kappadns.solver.kernels.layout import EXCESS, UZ, WARMTH, Slab, thermal
from kappadns.solver.kernels.simd import LANES, Vec, lane, larger, maximum, minimum, splat, vectors
from kappadns.solver.kernels.stencils import Block
from kappadns.solver.kernels.tracing import formula
from lsa.arrays import Floats, Integers

# Summed over columns at each height. A radial run keeps the first four as profiles, and only a
# 3-D run has the last two.
SUMS = 14
(
    SUM_EXCESS,
    SUM_UZ,
    SUM_WARMTH,
    SUM_POTENTIAL,
    SUM_HEAT,  # rho T - rho0 T0
    SUM_ENTHALPY_FLUX,
    SUM_KINETIC_FLUX,
    SUM_VISCOUS_FLUX,
    SUM_MOMENTUM_Z,
    SUM_RHO_UZ2,
    SUM_MOMENTUM_X,
    SUM_RHO_UX2,
    SUM_MOMENTUM_Y,
    SUM_RHO_UY2,
) = range(SUMS)
RADIAL_SUMS = 4


class Meter(NamedTuple):
    """Moment m is the dot product of `weights[m]` with the sums of quantity `moment_of[m]`."""

    sums: Floats  # [quantity, block, lane]
    weights: Floats  # [moment, block, lane]
    moment_of: Integers


class Range(NamedTuple):
    """Lane by lane, over the blocks so far."""

    lowest: tuple[Vec, ...]  # of each field, with T in the place of T - T0
    highest: tuple[Vec, ...]
    checksum: Vec  # a NaN survives a sum, not a maximum
    diffusivity: Vec


@formula
def _largest(values: Vec) -> float:
    return functools.reduce(larger, (lane(values, n) for n in range(LANES)))


@formula
def _total(values: Vec) -> float:
    return sum(lane(values, n) for n in range(LANES))


@formula
def no_range(slab: Slab) -> Range:
    fields, zero = at.field_count(slab), splat(0.0)
    return Range((splat(math.inf),) * fields, (splat(-math.inf),) * fields, zero, zero)


@formula
def widened(slab: Slab, number: int, k: int, so_far: Range) -> Range:
    block = Block(slab, number, k)
    values = [block.q[field] for field in range(block.fields)]
    values[WARMTH] += block.background[at.T0]
    return Range(
        tuple(map(minimum, values, so_far.lowest)),
        tuple(map(maximum, values, so_far.highest)),
        so_far.checksum + sum(values),
        so_far.diffusivity,
    )


@formula
def with_diffusivity(slab: Slab, number: int, k: int, so_far: Range) -> Range:
    rho, K = _gas(Block(slab, number, k))[0], thermal(slab, at.CONDUCTIVITY, number)[0]
    return so_far._replace(diffusivity=maximum(slab.gas.gamma * K / rho, so_far.diffusivity))


@formula
def _enter(extremes: Floats, found: Range) -> None:
    """The first extremes are numbered as the fields are."""
    for field, (low, high) in enumerate(zip(found.lowest, found.highest, strict=True)):
        extremes[field] = _largest(maximum(high, -low))
    extremes[at.DIFFUSIVITY_MAX] = _largest(found.diffusivity)


@inline
def report(slab: Slab, extremes: Floats, found: Range) -> None:
    """Fill in `extremes`, and flag a state that the equations cannot take."""
    _enter(extremes, found)
    extremes[at.FAULT] = not (
        math.isfinite(_total(found.checksum))
        and _largest(-found.lowest[EXCESS]) < 1.0
        and slab.conduction.t_low <= -_largest(-found.lowest[WARMTH])
        and extremes[at.T_MAX] <= slab.conduction.t_high
    )


def _add(slab: Slab, meter: Meter, k: int, values: dict[int, Vec]) -> None:
    for quantity, value in values.items():
        vectors(meter.sums)[quantity * slab.blocks + k] += value


def _gas(block: Block) -> tuple[Vec, Vec]:
    q, background = block.q, block.background
    return background[at.RHO0] * (1.0 + q[EXCESS]), background[at.T0] + q[WARMTH]


@formula
def _add_state(slab: Slab, meter: Meter, number: int, k: int) -> None:
    block = Block(slab, number, k)
    q, (rho, T) = block.q, _gas(block)
    values = {
        SUM_EXCESS: q[EXCESS],
        SUM_UZ: q[UZ],
        SUM_WARMTH: q[WARMTH],
        SUM_POTENTIAL: thermal(slab, at.POTENTIAL, block.number)[0],
        SUM_HEAT: block.background[at.RHO0] * (q[WARMTH] + q[EXCESS] * T),
    }
    for n, u in enumerate(q[field] for field in range(UZ, block.fields)):
        values |= {SUM_MOMENTUM_Z + 2 * n: rho * u, SUM_RHO_UZ2 + 2 * n: rho * u * u}
    _add(slab, meter, k, values)


@formula
def _add_fluxes(slab: Slab, meter: Meter, number: int, k: int, at_wall: bool) -> None:
    block = Block(slab, number, k, at_wall)
    u, (rho, T), strain = block.velocity(), _gas(block), eq.strain_rate(block.velocity_gradient())
    values = {
        SUM_ENTHALPY_FLUX: rho * u[-1] * T,
        SUM_KINETIC_FLUX: 0.5 * rho * u[-1] * (u @ u),
        SUM_VISCOUS_FLUX: eq.viscous_energy_flux(slab.gas, rho, u, strain),
    }
    _add(slab, meter, k, values)


@kernel
def sum_columns(slab: Slab, meter: Meter, with_fluxes: bool) -> float:
    """Fill `meter.sums`, and return the summed slope of the potential's departure at the bottom.

    The fluxes need fresh ghost columns.
    """
    slope = 0.0
    for place in range(SUMS * slab.blocks):
        vectors(meter.sums)[place] = splat(0.0)
    for strip in range(slab.strips):
        for i in range(slab.length):
            slope += bottom_slope(slab, at.place(slab, strip, 0, i))
        for k in range(slab.blocks):
            for number in range(at.place(slab, strip, k, 0), at.place(slab, strip, k, slab.length)):
                _add_state(slab, meter, number, k)
                if with_fluxes and 0 < k < slab.first_top_block:
                    _add_fluxes(slab, meter, number, k, False)
                elif with_fluxes:
                    _add_fluxes(slab, meter, number, k, True)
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
