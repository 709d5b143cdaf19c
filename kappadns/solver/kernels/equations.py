"""The equations of motion at a point, in any number of directions, of which z is the last.

Vectors and tensors are NumPy arrays. Heat conduction is in `conduction/`. In a spherical shell they
have the components of a local frame, which turns at a rate `curvature` = 1 / r. In a plane that is
the whole number 0, which leaves no arithmetic behind.

The pressure is p = p0 + rho0 p1, where for an ideal gas p1 = R (T1 + rho1 T). The scheme is
energy-stable because p1 is differentiated as one quantity, and the velocity gradient is taken as
grad(rho0 u) / rho0 less the background's part. The pressure force and the compression work are then
discrete adjoints. In a shell, that rho0 is multiplied by the area.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kappadns.solver.kernels.compiler.simd import Vec
from kappadns.solver.kernels.gas import GasState
from kappadns.solver.kernels.layout import Gas
from kappadns.solver.kernels.slots import Background


class Strain(NamedTuple):
    """Twice the traceless three-dimensional rate of strain S, in the directions that there are."""

    twice: Any
    divergence: Vec


def strain_rate(grad_u: Any, u: Any, curvature: Vec) -> Strain:
    """From the plain derivatives of u. A shell's flow has no strain if it is proportional to r."""
    grad_u = grad_u.copy()
    grad_u[:, -1] -= u * curvature
    trace, twice = grad_u.trace(), grad_u + grad_u.T
    np.fill_diagonal(twice, 2.0 * grad_u.diagonal() - trace * (2 / 3))
    return Strain(twice, trace + 3 * curvature * u[-1])


def advection(grad_u: Any, u: Any, relative_u: Any, curvature: Vec) -> Any:
    """u . grad(u), by the velocity relative to the grid, with the turning of the frame."""
    turning = np.array([*(u[:-1] * u[-1]), -(u[:-1] @ u[:-1])], object)
    return grad_u @ relative_u + turning * curvature


def twice_strain_squared(strain: Strain) -> Vec:
    """2 S^2. In two dimensions the tensor lacks its yy entry, which is what cancels the trace."""
    diagonal, shear = strain.twice.diagonal(), strain.twice[np.triu_indices(len(strain.twice), 1)]
    if len(diagonal) == 2:
        xx, zz = diagonal
        return xx * (xx + zz) + zz * zz + shear @ shear
    return 0.5 * (diagonal @ diagonal) + shear @ shear


def log_density_gradient(rho1: Vec, rho0_over_rho_T: Vec, grad_rho1_T: Any, grad_T: Any) -> Any:
    """grad(ln(1 + rho1)), from the gradient of the product rho1 T."""
    return (grad_rho1_T - rho1 * grad_T) * rho0_over_rho_T


def pressure_and_gravity(
    rho1: Vec, rho0_over_rho: Vec, p1: Vec, grad_p1: Any, grad_ln_rho0: Any, minus_g: Any
) -> Any:
    """-grad(p) / rho + g, with hydrostatic balance taken out exactly."""
    return (grad_p1 + grad_ln_rho0 * p1 + minus_g * rho1) * -rho0_over_rho


def ideal_pressure_and_gravity(
    gas: Gas, T: Vec, T1: Vec, grad_T1: Any, grad_ln_rho1: Any, grad_ln_rho0: Any
) -> Any:
    """The same for an ideal gas, whose `log_density_gradient` then serves the viscosity too."""
    return -gas.gas_constant * (grad_T1 + T * grad_ln_rho1 + T1 * grad_ln_rho0)


def kinematic_viscosity(background: Background, rho0_over_rho: Vec) -> Vec:
    """One of the two terms is zero, by the law of viscosity."""
    return background.fixed_nu + background.nu0_of_fixed_mu * rho0_over_rho


def divergence_of_twice_strain(along: Vec, transverse: Vec, mixed: Vec) -> Vec:
    """One component of laplacian(u) + grad(div u) / 3.

    It is given that component's second derivative along itself, the sum of those in the other
    directions, and the mixed derivatives of grad(div u).
    """
    return transverse + along * (4 / 3) + mixed * (1 / 3)


def curvature_of_viscous_force(grad_u: Any, strain: Strain, curvature: Vec) -> Any:
    """What a shell adds to `divergence_of_twice_strain`, if that takes its z derivatives last."""
    frame = np.array([*grad_u[-1, :-1], grad_u[:-1, :-1].trace() * (-2 / 3)], object)
    return (2 * strain.twice[-1] + frame) * curvature


def viscous_force(nu: Vec, div_twice_strain: Any, strain: Strain, grad_ln_mu: Any) -> Any:
    """div(2 mu S) / rho, where mu = rho nu is the dynamic viscosity."""
    return nu * (div_twice_strain + strain.twice @ grad_ln_mu)


def heating(gas: GasState, nu: Vec, T: Vec, strain: Strain) -> Vec:
    """Viscous dissipation and compression work, as a rate of change of T."""
    dissipation = gas.inverse_c_v * nu * twice_strain_squared(strain)
    return dissipation - gas.gamma3_minus_1 * T * strain.divergence


def viscous_energy_flux(rho: Vec, nu: Vec, u: Any, strain: Strain) -> Vec:
    """The upward flux of energy that viscous stress carries."""
    return -rho * nu * (strain.twice[-1] @ u)


def force_on_lid(rho0: Vec, rho1: Vec, p1: Vec, nu: Vec, horizontal_divergence: Vec) -> Vec:
    """For each unit of area: the pressure beyond that at rest, less a part of the viscous stress.

    The rest of that stress, 4/3 rho nu duz/dz, is in the top cell's own viscous force: its second
    derivative takes the slope at the top to be zero.
    """
    return rho0 * (p1 + (2 / 3) * (1.0 + rho1) * nu * horizontal_divergence)
