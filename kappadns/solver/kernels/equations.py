"""The equations of motion at a point. Heat conduction is in `diffusion`."""

from __future__ import annotations

from typing import NamedTuple

from kappadns.solver.kernels.jit import inline
from kappadns.solver.kernels.layout import Gas
from kappadns.solver.kernels.simd import Vec


class Pair(NamedTuple):
    """A vector in the plane."""

    x: Vec
    z: Vec


class Strain(NamedTuple):
    """The traceless three-dimensional rate of strain; yy is what cancels the trace."""

    xx: Vec
    zz: Vec
    xz: Vec
    divergence: Vec


@inline
def dot(a: Pair, b: Pair) -> Vec:
    return a.x * b.x + a.z * b.z


@inline
def strain_rate(grad_ux: Pair, grad_uz: Pair) -> Strain:
    divergence = grad_ux.x + grad_uz.z
    isotropic = divergence * (1 / 3)
    return Strain(
        grad_ux.x - isotropic, grad_uz.z - isotropic, 0.5 * (grad_ux.z + grad_uz.x), divergence
    )


@inline
def strain_squared(s: Strain) -> Vec:
    """xx^2 + yy^2 + zz^2 + 2 xz^2, with yy = -(xx + zz)."""
    return 2.0 * (s.xx * (s.xx + s.zz) + s.zz * s.zz + s.xz * s.xz)


@inline
def pressure_and_gravity(
    gas: Gas, T: Vec, warmth: Vec, grad_warmth: Pair, grad_log_excess: Pair, log_rho0_slope: Vec
) -> Pair:
    """-grad(p) / rho + g, with hydrostatic balance taken out exactly."""
    return Pair(
        -gas.gas_constant * (grad_warmth.x + T * grad_log_excess.x),
        -gas.gas_constant * (grad_warmth.z + T * grad_log_excess.z + warmth * log_rho0_slope),
    )


@inline
def viscous_force(
    gas: Gas, laplacian_u: Pair, grad_div_u: Pair, s: Strain, grad_log_rho: Pair
) -> Pair:
    row_x, row_z = Pair(s.xx, s.xz), Pair(s.xz, s.zz)
    return Pair(
        gas.viscosity * (laplacian_u.x + grad_div_u.x * (1 / 3) + 2.0 * dot(row_x, grad_log_rho)),
        gas.viscosity * (laplacian_u.z + grad_div_u.z * (1 / 3) + 2.0 * dot(row_z, grad_log_rho)),
    )


@inline
def heating(gas: Gas, T: Vec, s: Strain) -> Vec:
    """Viscous dissipation and compression work, as a rate of change of T."""
    return 2 * gas.gamma * gas.viscosity * strain_squared(s) - (gas.gamma - 1) * T * s.divergence


@inline
def viscous_energy_flux(gas: Gas, rho: Vec, u: Pair, s: Strain) -> Vec:
    """The upward flux of energy that viscous stress carries."""
    return -2 * gas.viscosity * rho * dot(Pair(s.xz, s.zz), u)
