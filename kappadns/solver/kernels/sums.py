"""Sums over a subdomain's columns, which become the series and the profiles.

They are in double, whatever the precision of the state. On a moving grid, a radiative flux is
summed as if its derivative were by the height at rest, and its area were that at rest.
"""

from __future__ import annotations

from typing import NamedTuple

from kappadns.solver.kernels import equations as eq
from kappadns.solver.kernels import gas, layout
from kappadns.solver.kernels.compiler.jit import inline, kernel
from kappadns.solver.kernels.compiler.records import Record, Slot
from kappadns.solver.kernels.compiler.simd import (
    Vec,
    VecPointer,
    double_pointer,
    full_like,
    lane,
    lane_count,
    to_double,
)
from kappadns.solver.kernels.compiler.tracing import formula
from kappadns.solver.kernels.conduction.conductivity_weight import weight
from kappadns.solver.kernels.conduction.diffusion import bottom_slope
from kappadns.solver.kernels.layout import Subdomain, block_index
from kappadns.solver.kernels.slots import UX, UY, UZ, Thermal
from kappadns.solver.kernels.stencils import Block
from lsa.arrays import Floats, Integers


class Sums(Record):
    """The quantities that are summed over columns, at each height."""

    rho1 = Slot()
    uz = Slot()
    T1 = Slot()
    potential1 = Slot()
    weight1_flux = Slot()  # the radiative flux that is due to the perturbation of the weight
    # A radial run keeps no profiles of the rest.
    rho_T1 = Slot()  # the perturbation of rho T
    enthalpy_flux = Slot()
    kinetic_flux = Slot()
    viscous_flux = Slot()
    rho_uz = Slot()
    rho_uz2 = Slot()
    rho_ux = Slot()
    rho_ux2 = Slot()
    rho_uy = Slot()
    rho_uy2 = Slot()
    # For a star:
    luminosity = Slot()  # the radiative flux times its area
    heating = Slot()  # by conduction, in a unit of the height at rest
    pressure1 = Slot()  # (p - p0) / rho0
    rho_energy1 = Slot()  # the perturbation of rho e


RADIAL_PROFILE_SUMS = Sums.rho_T1
_MOMENTS = {
    UZ: (Sums.rho_uz, Sums.rho_uz2),
    UX: (Sums.rho_ux, Sums.rho_ux2),
    UY: (Sums.rho_uy, Sums.rho_uy2),
}


class ColumnSums(NamedTuple):
    """Integral m over height is the dot product of `weights[m]` with `values[integrand[m]]`."""

    values: Floats  # [slot of `Sums`, level, lane]
    weights: Floats  # [integral, level, lane]
    integrand: Integers


@formula
def sum_of_lanes(values: Vec) -> float:
    return sum(lane(values, n) for n in range(lane_count(values)))


@formula
def in_blocks(domain: Subdomain, array: Floats) -> VecPointer:
    """An array of sums or of weights, as Vecs of the subdomain's blocks of heights."""
    return double_pointer(array, domain.state)


def _add(domain: Subdomain, sums: ColumnSums, k: int, values: dict[int, Vec]) -> None:
    for slot, value in values.items():
        in_blocks(domain, sums.values)[slot * domain.levels + k] += to_double(value)


@formula
def _add_state(domain: Subdomain, sums: ColumnSums, index: int, k: int) -> None:
    block = Block(domain, index, k)
    rho0, rho1, T1 = map(to_double, (block.background.rho0, block.rho1, block.T1))
    rho, T = rho0 * (1.0 + rho1), layout.reference_at(domain, k).T0 + T1
    values = {
        Sums.rho1: rho1,
        Sums.uz: block.state[UZ],
        Sums.T1: T1,
        Sums.potential1: block.thermal.potential1,
        Sums.rho_T1: rho0 * (T1 + rho1 * T),
    }
    if domain.gas.free_energy is not None:
        energy0, energy1 = layout.reference_at(domain, k).energy0, gas.energy1(domain, block, k)
        capacity = block.rho * block.metric.jacobian * block.metric.area / block.thermal.inverse_c_v
        values[Sums.heating] = capacity * block.thermal.heating
        values[Sums.pressure1] = block.thermal.pressure1
        values[Sums.rho_energy1] = rho * energy1 + rho0 * rho1 * energy0
    for direction in block.directions:
        u, (first, second) = (
            to_double(block.state[direction.velocity]),
            _MOMENTS[direction.velocity],
        )
        values |= {first: rho * u, second: rho * u * u}
    _add(domain, sums, k, values)


@formula
def _add_fluxes(domain: Subdomain, sums: ColumnSums, index: int, k: int, at_wall: bool) -> None:
    block = Block(domain, index, k, at_wall)
    u, rho = block.velocity(), block.rho
    strain = eq.strain_rate(block.velocity_gradient(), u, block.metric.curvature)
    nu = eq.kinematic_viscosity(block.background, 1.0 / (1.0 + block.rho1))
    values = {
        Sums.enthalpy_flux: to_double(rho * u[-1]) * gas.enthalpy(domain, block, k),
        Sums.kinetic_flux: 0.5 * rho * u[-1] * (u @ u),
        Sums.viscous_flux: eq.viscous_energy_flux(rho, nu, u, strain),
    }
    _add(domain, sums, k, values)


@formula
def _add_weight_flux(
    domain: Subdomain, sums: ColumnSums, index: int, k: int, at_wall: bool
) -> None:
    if domain.weight_table is not None:
        block = Block(domain, index, k, at_wall)
        vertical, thermal = block.vertical, block.thermal
        slope = vertical.first(vertical.stencil(thermal.pointer(Thermal.potential1)))
        at_rest = domain.weight_table.flux * block.metric.inverse_area0
        flux = at_rest - block.background.weight0 * slope * block.metric.jacobian
        _add(domain, sums, k, {Sums.weight1_flux: thermal.weight1 * flux})
        if domain.shell is not None:
            moved = block.metric.area * block.metric.inverse_jacobian
            _add(domain, sums, k, {Sums.luminosity: moved * (1.0 + thermal.weight1) * flux})


@formula
def _bottom_flux(domain: Subdomain, index: int) -> float:
    """Its perturbation, unless the bottom holds the temperature."""
    if domain.weight_table is None:
        return -bottom_slope(domain, index)
    block = Block(domain, index, 0)
    gained = domain.weight_table.flux * block.metric.inverse_area0 * block.thermal.weight1
    return lane(gained - weight(domain, block) * bottom_slope(domain, index), 0)


@kernel
def sum_columns(domain: Subdomain, sums: ColumnSums, with_fluxes: bool) -> float:
    """Fill `sums.values`, and return the summed perturbation of the flux at the bottom.

    The fluxes need fresh ghost columns.
    """
    bottom_flux, values = 0.0, in_blocks(domain, sums.values)
    for n in range(len(sums.values) * domain.levels):
        values[n] = full_like(values, 0.0)
    for plane in range(domain.planes):
        for i in range(domain.row_length):
            bottom_flux += _bottom_flux(domain, block_index(domain, plane, 0, i))
        for k in range(domain.levels):
            first = block_index(domain, plane, k, 0)
            for index in range(first, first + domain.row_length):
                _add_state(domain, sums, index, k)
                if 0 < k < domain.first_top_level:
                    _add_weight_flux(domain, sums, index, k, False)
                    if with_fluxes:
                        _add_fluxes(domain, sums, index, k, False)
                else:
                    _add_weight_flux(domain, sums, index, k, True)
                    if with_fluxes:
                        _add_fluxes(domain, sums, index, k, True)
    return bottom_flux


@inline
def integral(domain: Subdomain, sums: ColumnSums, m: int) -> float:
    values = in_blocks(domain, sums.values) + sums.integrand[m] * domain.levels
    weights = in_blocks(domain, sums.weights) + m * domain.levels
    total = full_like(values, 0.0)
    for k in range(domain.levels):
        total += weights[k] * values[k]
    return sum_of_lanes(total)
