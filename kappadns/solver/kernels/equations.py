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
    absent = diagonal.sum() if len(diagonal) == 2 else 0
    return diagonal @ diagonal + absent * absent + 2.0 * (shear @ shear)


def pressure_and_gravity(
    gas: Gas, T: Vec, warmth: Vec, grad_warmth: Any, grad_log_excess: Any, grad_log_rho0: Any
) -> Any:
    """-grad(p) / rho + g, with hydrostatic balance taken out exactly."""
    return -gas.gas_constant * (grad_warmth + T * grad_log_excess + warmth * grad_log_rho0)


def viscous_force(
    gas: Gas, laplacian_u: Any, grad_div_u: Any, strain: Strain, grad_log_rho: Any
) -> Any:
    return gas.viscosity * (
        laplacian_u + grad_div_u * (1 / 3) + 2.0 * (strain.tensor @ grad_log_rho)
    )


def heating(gas: Gas, T: Vec, strain: Strain) -> Vec:
    """Viscous dissipation and compression work, as a rate of change of T."""
    dissipation = 2 * gas.gamma * gas.viscosity * strain_squared(strain)
    return dissipation - (gas.gamma - 1) * T * strain.divergence


def viscous_energy_flux(gas: Gas, rho: Vec, u: Any, strain: Strain) -> Vec:
    """The upward flux of energy that viscous stress carries."""
    return -2 * gas.viscosity * rho * (strain.tensor[-1] @ u)
