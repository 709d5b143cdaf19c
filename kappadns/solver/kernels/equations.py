"""The equations of motion at a point, in any number of directions, of which z is the last.

Vectors and tensors are NumPy arrays. Heat conduction is in `diffusion`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kappadns.solver.kernels.layout import Gas
from kappadns.solver.kernels.simd import Vec


class Strain(NamedTuple):
    """The traceless three-dimensional rate of strain, in the directions that there are."""

    tensor: Any
    divergence: Vec


def strain_rate(grad_u: Any) -> Strain:
    divergence, tensor = grad_u.trace(), 0.5 * (grad_u + grad_u.T)
    np.fill_diagonal(tensor, grad_u.diagonal() - divergence * (1 / 3))
    return Strain(tensor, divergence)


def strain_squared(strain: Strain) -> Vec:
    """In a plane, the absent yy is what cancels the trace."""
    diagonal, shear = (
        strain.tensor.diagonal(),
        strain.tensor[np.triu_indices(len(strain.tensor), 1)],
    )
    absent = strain.divergence * (1 / 3) if len(diagonal) == 2 else 0
    return diagonal @ diagonal + absent * absent + 2.0 * (shear @ shear)


def pressure_and_gravity(
    gas: Gas, T: Vec, warmth: Vec, grad_warmth: Any, grad_log_excess: Any, grad_log_rho0: Any
) -> Any:
    """-grad(p) / rho + g, with hydrostatic balance taken out exactly."""
    return -gas.gas_constant * (grad_warmth + T * grad_log_excess + warmth * grad_log_rho0)


def kinematic_viscosity(gas: Gas, nu0: Vec, rarefaction: Vec) -> Vec:
    """One of the two terms is zero, by the law of viscosity. `rarefaction` is rho0 / rho."""
    return gas.viscosity + nu0 * rarefaction


def viscous_force(
    gas: Gas, nu: Vec, laplacian_u: Any, grad_div_u: Any, strain: Strain, grad_log_rho: Any
) -> Any:
    stratification = 2 * gas.viscosity_power * (strain.tensor @ grad_log_rho)
    return nu * (laplacian_u + grad_div_u * (1 / 3) + stratification)


def heating(gas: Gas, nu: Vec, T: Vec, strain: Strain) -> Vec:
    """Viscous dissipation and compression work, as a rate of change of T."""
    return 2 * gas.gamma * nu * strain_squared(strain) - (gas.gamma - 1) * T * strain.divergence


def viscous_energy_flux(rho: Vec, nu: Vec, u: Any, strain: Strain) -> Vec:
    """The upward flux of energy that viscous stress carries."""
    return -2.0 * rho * nu * (strain.tensor[-1] @ u)
