"""The extremes of a subdomain, which set the time step and show a blow-up."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

from kappadns.solver.kernels import equations as eq
from kappadns.solver.kernels import layout, slots
from kappadns.solver.kernels.compiler.jit import inline
from kappadns.solver.kernels.compiler.simd import (
    Vec,
    full_like,
    lane,
    lane_count,
    larger,
    maximum,
    minimum,
)
from kappadns.solver.kernels.compiler.tracing import formula
from kappadns.solver.kernels.conduction.conductivity_weight import unknown_temperature, weight
from kappadns.solver.kernels.gas import state_of
from kappadns.solver.kernels.geometry import lid
from kappadns.solver.kernels.layout import Subdomain
from kappadns.solver.kernels.slots import RHO_PERTURBATION, T_PERTURBATION
from kappadns.solver.kernels.stencils import Block
from kappadns.solver.kernels.sums import sum_of_lanes
from lsa.arrays import Floats


class Extrema(NamedTuple):
    """Lane by lane, over the blocks so far."""

    lowest: tuple[Vec, ...]  # of each field, with the whole T in the place of its perturbation
    highest: tuple[Vec, ...]
    checksum: Vec  # a NaN survives a sum, not a maximum
    diffusivity: Vec
    viscosity: Vec


@formula
def largest_lane(values: Vec) -> float:
    return functools.reduce(larger, (lane(values, n) for n in range(lane_count(values))))


@formula
def empty(domain: Subdomain) -> Extrema:
    fields, zero = layout.field_count(domain), full_like(domain.state, 0.0)
    return Extrema((zero + math.inf,) * fields, (zero - math.inf,) * fields, zero, zero, zero)


@formula
def with_fields(domain: Subdomain, index: int, k: int, so_far: Extrema) -> Extrema:
    block = Block(domain, index, k)
    values = [block.state[field] for field in range(block.fields)]
    values[T_PERTURBATION] += block.background.T0
    return so_far._replace(
        lowest=tuple(map(minimum, values, so_far.lowest)),
        highest=tuple(map(maximum, values, so_far.highest)),
        checksum=so_far.checksum + sum(values),
    )


@formula
def with_diffusivities(domain: Subdomain, index: int, k: int, so_far: Extrema) -> Extrema:
    block = Block(domain, index, k)
    K = block.conductivity * weight(domain, block)
    nu = eq.kinematic_viscosity(block.background, 1.0 / (1.0 + block.rho1))
    inverse_c_v = state_of(domain.gas, block).inverse_c_v
    return so_far._replace(
        diffusivity=maximum(inverse_c_v * K / block.rho, so_far.diffusivity),
        viscosity=maximum(nu, so_far.viscosity),
    )


@formula
def _store_field_maxima(maxima: Floats, found: Extrema) -> None:
    for slot, low, high in zip(slots.FIELD_MAXIMA, found.lowest, found.highest, strict=False):
        maxima[slot] = largest_lane(maximum(high, -low))


@inline
def store(domain: Subdomain, maxima: Floats, found: Extrema, explicit: bool) -> None:
    """Fill in `maxima`, and flag a state that the equations cannot take."""
    _store_field_maxima(maxima, found)
    maxima[slots.DIFFUSIVITY_MAX] = largest_lane(found.diffusivity) if explicit else 0.0
    maxima[slots.NU_MAX] = max(largest_lane(found.viscosity), domain.gas.largest_fixed_nu)
    lowest_rho1 = -largest_lane(-found.lowest[RHO_PERTURBATION])
    lowest_T = -largest_lane(-found.lowest[T_PERTURBATION])
    maxima[slots.FAULT] = not (
        unknown_temperature(domain) == 0
        and math.isfinite(sum_of_lanes(found.checksum))
        and lowest_rho1 > -1.0
        and domain.conduction.t_low <= lowest_T
        and maxima[slots.T_MAX] <= domain.conduction.t_high
        and lid.LOWEST < lid.top_strain(domain) < lid.HIGHEST
    )
