"""Reductions over a slab: the extremes that set the step, and the sums that become output."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

from kappadns.solver.kernels import equations as eq
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.diffusion import bottom_slope, weight
from kappadns.solver.kernels.jit import inline, kernel
from kappadns.solver.kernels.layout import EXCESS, UZ, WARMTH, Slab, thermal
from kappadns.solver.kernels.simd import LANES, Vec, lane, larger, maximum, minimum, splat, vectors
from kappadns.solver.kernels.stencils import Block
from kappadns.solver.kernels.tracing import formula
from kappadns.solver.kernels.weighting import has_strayed
from lsa.arrays import Floats, Integers

# Summed over columns at each height. A radial run keeps the first five as profiles, and only a
# 3-D run has the last two.
SUMS = 15
(
    SUM_EXCESS,
    SUM_UZ,
    SUM_WARMTH,
    SUM_POTENTIAL,
    SUM_BOOSTED_FLUX,  # the radiative flux that is due to the boost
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
RADIAL_SUMS = 5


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
    viscosity: Vec


@formula
def _largest(values: Vec) -> float:
    return functools.reduce(larger, (lane(values, n) for n in range(LANES)))


@formula
def _total(values: Vec) -> float:
    return sum(lane(values, n) for n in range(LANES))


@formula
def no_range(slab: Slab) -> Range:
    fields, zero = at.field_count(slab), splat(0.0)
    return Range((splat(math.inf),) * fields, (splat(-math.inf),) * fields, zero, zero, zero)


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
        so_far.viscosity,
    )


@formula
def with_diffusivity(slab: Slab, number: int, k: int, so_far: Range) -> Range:
    block = Block(slab, number, k)
    rho, K = _gas(block)[0], thermal(slab, at.CONDUCTIVITY, number)[0] * weight(slab, number, k)
    return so_far._replace(
        diffusivity=maximum(slab.gas.gamma * K / rho, so_far.diffusivity),
        viscosity=maximum(_viscosity(slab, block), so_far.viscosity),
    )


def _viscosity(slab: Slab, block: Block) -> Vec:
    return eq.kinematic_viscosity(slab.gas, block.background[at.NU0], 1.0 / (1.0 + block.q[EXCESS]))


@formula
def _enter(extremes: Floats, found: Range) -> None:
    """The first extremes are numbered as the fields are."""
    for field, (low, high) in enumerate(zip(found.lowest, found.highest, strict=True)):
        extremes[field] = _largest(maximum(high, -low))


@inline
def report(slab: Slab, extremes: Floats, found: Range, explicit: bool) -> None:
    """Fill in `extremes`, and flag a state that the equations cannot take."""
    _enter(extremes, found)
    extremes[at.DIFFUSIVITY_MAX] = _largest(found.diffusivity) if explicit else 0.0
    extremes[at.NU_MAX] = max(_largest(found.viscosity), slab.gas.viscosity)
    extremes[at.FAULT] = not (
        not has_strayed(slab)
        and math.isfinite(_total(found.checksum))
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
        SUM_VISCOUS_FLUX: eq.viscous_energy_flux(rho, _viscosity(slab, block), u, strain),
    }
    _add(slab, meter, k, values)


@formula
def _add_boosted_flux(slab: Slab, meter: Meter, number: int, k: int, at_wall: bool) -> None:
    if slab.weighting is not None:
        block = Block(slab, number, k, at_wall)
        slope = block.up.first(block.up.line(thermal(slab, at.POTENTIAL, number), 1))
        flux = slab.weighting.flux - block.background[at.WEIGHT0] * slope
        _add(slab, meter, k, {SUM_BOOSTED_FLUX: thermal(slab, at.BOOST, number)[0] * flux})


@formula
def _bottom_flux(slab: Slab, number: int) -> float:
    """Its departure, unless the bottom holds the temperature."""
    if slab.weighting is None:
        return -bottom_slope(slab, number)
    gained = slab.weighting.flux * thermal(slab, at.BOOST, number)[0]
    return lane(gained - weight(slab, number, 0) * bottom_slope(slab, number), 0)


@kernel
def sum_columns(slab: Slab, meter: Meter, with_fluxes: bool) -> float:
    """Fill `meter.sums`, and return the summed departure of the flux at the bottom.

    The fluxes need fresh ghost columns.
    """
    entering = 0.0
    for place in range(SUMS * slab.blocks):
        vectors(meter.sums)[place] = splat(0.0)
    for strip in range(slab.strips):
        for i in range(slab.length):
            entering += _bottom_flux(slab, at.place(slab, strip, 0, i))
        for k in range(slab.blocks):
            for number in range(at.place(slab, strip, k, 0), at.place(slab, strip, k, slab.length)):
                _add_state(slab, meter, number, k)
                if 0 < k < slab.first_top_block:
                    _add_boosted_flux(slab, meter, number, k, False)
                    if with_fluxes:
                        _add_fluxes(slab, meter, number, k, False)
                else:
                    _add_boosted_flux(slab, meter, number, k, True)
                    if with_fluxes:
                        _add_fluxes(slab, meter, number, k, True)
    return entering


@inline
def moment(meter: Meter, m: int) -> float:
    blocks = meter.sums.shape[1]
    sums = vectors(meter.sums) + meter.moment_of[m] * blocks
    weights = vectors(meter.weights) + m * blocks
    total = splat(0.0)
    for k in range(blocks):
        total += weights[k] * sums[k]
    return _total(total)
