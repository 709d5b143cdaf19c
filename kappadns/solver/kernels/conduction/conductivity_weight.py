"""A conductivity that depends on density, for which there is no Kirchhoff potential.

The flux is -w grad(potential). The potential is that of a K(T) chosen so that the weight w does not
depend on T to first order. With w = w0(z) (1 + w1), the perturbation w1 is zero at rest.
It is found in double precision, since it is a small difference of two values from a table.
That is against T and rho^(1/8) or, for a tabulated gas, their logarithms.

If the diffusivity K / rho is what is fixed, the potential is linear in T and w1 is rho1,
but for the change of diffusivity that a point of a moving grid meets.
"""

from __future__ import annotations

from kappadns.solver.kernels import layout
from kappadns.solver.kernels.compiler.jit import inline
from kappadns.solver.kernels.compiler.simd import (
    Vec,
    any_positive,
    full_like,
    lane,
    lane_count,
    log,
    maximum,
    sqrt,
    to_double,
)
from kappadns.solver.kernels.compiler.tracing import formula
from kappadns.solver.kernels.conduction.cubics import Bicubic
from kappadns.solver.kernels.layout import Subdomain
from kappadns.solver.kernels.slots import T_PERTURBATION, Reference
from kappadns.solver.kernels.stencils import Block


@formula
def is_needed(domain: Subdomain) -> bool:
    return domain.weight_table is not None


def weight(domain: Subdomain, block: Block) -> Vec:
    if domain.weight_table is None:
        return 1.0
    return block.background.weight0 * (1.0 + block.thermal.weight1)


def _interpolate(domain: Subdomain, reference: Reference, T: Vec, change: Vec) -> Vec:
    """`change` is that of the density's coordinate, as `_store_coordinate` leaves it."""
    assert domain.weight_table is not None
    table, at_rest = domain.weight_table.values, reference.rho0_coordinate
    if domain.gas.free_energy is None:
        return Bicubic(table, T, at_rest * (1.0 + change))()
    return Bicubic(table, log(T), at_rest + change)()


def tabulate_equilibrium(domain: Subdomain, reference: Reference) -> None:
    if domain.weight_table is not None:
        w0 = _interpolate(domain, reference, reference.T0, 0)
        reference.weight0, reference.inverse_weight0 = w0, 1.0 / w0


@formula
def _perturbations(domain: Subdomain, index: int, k: int, fraction: float) -> tuple[Vec, Vec]:
    """rho1 and T1, this fraction of the way to the other state."""
    block = Block(domain, index, k)
    T1 = block.T1 + fraction * (block.other_state[T_PERTURBATION] - block.T1)
    return block.extrapolated_rho1(fraction), T1


@formula
def _store_coordinate(domain: Subdomain, index: int, k: int, rho1: Vec) -> None:
    """The relative perturbation of rho^(1/8), or the perturbation of ln(rho), in the slot of w1."""
    if domain.weight_table is not None:
        ratio, is_ideal = 1.0 + to_double(rho1), domain.gas.free_energy is None
        change = sqrt(sqrt(sqrt(ratio))) - 1.0 if is_ideal else log(ratio)
        Block(domain, index, k).thermal.weight1 = change


@formula
def _is_proportional_to_rho(domain: Subdomain) -> bool:
    return domain.weight_table is not None and domain.weight_table.proportional_to_rho


@formula
def _store_rho1(domain: Subdomain, index: int, k: int, fraction: float) -> None:
    if domain.weight_table is not None:
        block = Block(domain, index, k)
        rho1 = block.extrapolated_rho1(fraction)
        diffusivity1 = 0 if domain.lid is None else block.background.diffusivity1
        block.thermal.weight1 = rho1 + diffusivity1 * (1.0 + rho1)


@formula
def _store_perturbation(domain: Subdomain, index: int, k: int, T1: Vec) -> Vec:
    """Returns 1 where K is unknown, and 0 elsewhere. There w1 is 0, to stay finite."""
    if domain.weight_table is None:
        return full_like(T1, 0.0)
    thermal, reference = Block(domain, index, k).thermal, layout.reference_at(domain, k)
    T = reference.T0 + to_double(T1)
    w = maximum(_interpolate(domain, reference, T, to_double(thermal.weight1)), 0.0)
    unknown = maximum(1.0 - w * 1e300, 0.0)  # the table's NaN has become a w of 0
    thermal.weight1 = (w - reference.weight0) * reference.inverse_weight0 + unknown
    return unknown


@formula
def _record_unknown(domain: Subdomain, k: int, rho1: Vec, T1: Vec, n: int) -> None:
    if domain.weight_table is not None:
        background = layout.background_at(domain, k)
        domain.weight_table.unknown_rho[0] = lane(background.rho0 * (1.0 + rho1), n)
        domain.weight_table.unknown_T[0] = lane(background.T0 + T1, n)


@formula
def unknown_temperature(domain: Subdomain) -> float:
    """That of a point which had no K; 0 while there is none."""
    return 0.0 if domain.weight_table is None else domain.weight_table.unknown_T[0]


@inline
def update(domain: Subdomain, start: int, stop: int, k: int, fraction: float) -> None:
    """Find w1 for some blocks of a row, this fraction of the way to the other state.

    It takes two passes, since one would be a long chain of dependent operations.
    """
    if _is_proportional_to_rho(domain):
        for index in range(start, stop):
            _store_rho1(domain, index, k, fraction)
        return
    for index in range(start, stop):
        _store_coordinate(domain, index, k, _perturbations(domain, index, k, fraction)[0])
    for index in range(start, stop):
        rho1, T1 = _perturbations(domain, index, k, fraction)
        unknown = _store_perturbation(domain, index, k, T1)
        if any_positive(unknown):
            for n in range(lane_count(unknown)):
                if lane(unknown, n) > 0:
                    _record_unknown(domain, k, rho1, T1, n)
