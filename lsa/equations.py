"""The linearised equations in weak form: eigenvalue * inertia = force, element by element.

The unknowns are P = p'/p, uz, U = ux/i and the Kirchhoff potential phi = K T'. They stay smooth
across a steep hollow, where rho' and T' do not; no derivative of K appears inside the layer; and
the factor i makes the matrices real. Stress-free walls and a fixed bottom flux are the natural
boundary conditions of this form.
"""

from __future__ import annotations

from functools import cache
from itertools import accumulate, pairwise

import numpy as np

from lsa import elements
from lsa.arrays import Floats
from lsa.layer import Layer
from lsa.structure import Equilibrium, State

# Each name is a field or its z derivative: (unknown, order of the derivative).
TERMS = {
    "P": (elements.PRESSURE, 0),
    "uz": (elements.VERTICAL, 0),
    "uz_z": (elements.VERTICAL, 1),
    "phi": (elements.POTENTIAL, 0),
    "phi_z": (elements.POTENTIAL, 1),
    "U": (elements.HORIZONTAL, 0),
    "U_z": (elements.HORIZONTAL, 1),
}

# (test function, unknown) -> the coefficient of their product in the integral over z.
Form = dict[tuple[str, str], Floats]


def weak_form(layer: Layer, state: State, kx: float) -> tuple[Form, Form]:
    """The force and the inertia, at the heights where `state` was taken."""
    T, rho, p, K, T_z, log_rho_z, K_rho = state
    g, mu, one = layer.gravity, layer.dynamic_viscosity(rho), np.ones_like(T)
    theta = 1 / (K * T)  # T'/T = theta phi, and so rho'/rho = P - theta phi

    inertia: Form = {
        ("P", "P"): p,
        ("P", "phi"): -p * theta,
        ("uz", "uz"): rho,
        ("phi", "phi"): rho * T * theta,
        ("phi", "P"): -p,
    }
    force: Form = {
        # Continuity, times p / rho.
        ("P", "uz_z"): -p,
        ("P", "uz"): -p * log_rho_z,
        # Vertical momentum: pressure, weight and viscous stress.
        ("uz_z", "P"): p,
        ("uz", "P"): -g * rho,
        ("uz", "phi"): g * rho * theta,
        ("uz_z", "uz_z"): -4 / 3 * mu,
        # Entropy, times rho T: advection of the background and radiative diffusion.
        ("phi", "uz"): -rho * (T_z + g),
        ("phi_z", "phi_z"): -one,
    }
    if layer._law.needs_density:
        # The flux is perturbed by -grad(phi), and upward by K_rho (F rho'/rho + phi d ln rho/dz).
        force["phi_z", "P"] = K_rho * layer.flux
        force["phi_z", "phi"] = K_rho * (log_rho_z - layer.flux * theta)
    if kx:
        inertia["U", "U"] = rho
        force |= {
            ("P", "U"): kx * p,
            ("U", "P"): -kx * p,
            ("phi", "phi"): -(kx**2) * one,
            # Viscous stress, from the normal strains and from the shear U_z + kx uz.
            ("U", "U"): -4 / 3 * kx**2 * mu,
            ("U", "uz_z"): -2 / 3 * kx * mu,
            ("uz_z", "U"): -2 / 3 * kx * mu,
            ("U_z", "U_z"): -mu,
            ("U_z", "uz"): -kx * mu,
            ("uz", "U_z"): -kx * mu,
            ("uz", "uz"): -(kx**2) * mu,
        }
    return force, inertia


def element_matrices(
    equilibrium: Equilibrium, kx: float, meshes: list[Floats]
) -> list[tuple[Floats, Floats]]:
    """The force and inertia matrices of each element, for each mesh.

    Meshes are taken together because, on coarse ones, the cost is that of NumPy's calls.
    """
    layer = equilibrium.layer
    z, weights = np.concatenate([elements.quadrature(edges) for edges in meshes], axis=1)
    force, inertia = weak_form(layer, equilibrium._state(z), kx)
    size = (elements.HORIZONTAL if kx else elements.POTENTIAL).columns.stop
    forces, inertias = (_integrate(form, weights, size) for form in (force, inertia))
    starts = list(accumulate((len(edges) - 1 for edges in meshes), initial=0))
    if layer.bottom == "gradient":
        # dT'/dz = 0 leaves the flux perturbation F K'/K, which is what enters there.
        bottom, wall = equilibrium._state(0.0), elements.POTENTIAL.columns.start
        _, K_rho, K_T = layer._law(bottom.density, bottom.temperature)
        theta, at_wall = (
            1 / (bottom.conductivity * bottom.temperature),
            (-1.0) ** np.arange(elements.DEGREE),
        )
        forces[starts[:-1], wall, wall] += layer.flux * (K_T - K_rho) * theta
        forces[starts[:-1], wall, elements.PRESSURE.columns] += layer.flux * K_rho * at_wall
    return [(forces[start:stop], inertias[start:stop]) for start, stop in pairwise(starts)]


def _integrate(form: Form, weights: Floats, size: int) -> Floats:
    stretch = elements.WEIGHTS / weights
    scaled = weights, weights * stretch, weights * stretch**2
    blocks = np.zeros((len(weights), size, size))
    for (test, trial), coefficient in form.items():
        rows, columns, derivatives, products = _products(test, trial)
        block = blocks[:, rows, columns]
        block += ((coefficient * scaled[derivatives]) @ products).reshape(block.shape)
    return blocks


@cache
def _products(test: str, trial: str) -> tuple[slice, slice, int, Floats]:
    """Products of two sets of basis functions, with a row for each Gauss point."""
    (rows, row_order), (columns, column_order) = TERMS[test], TERMS[trial]
    left = rows.slopes if row_order else rows.values
    right = columns.slopes if column_order else columns.values
    products = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
    return rows.columns, columns.columns, row_order + column_order, products
