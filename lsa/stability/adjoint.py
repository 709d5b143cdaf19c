"""The amplitude of a mode in given profiles, by projection on the adjoint mode."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from lsa.arrays import Complexes, Floats
from lsa.errors import LayerError
from lsa.stability import boundaries, elements
from lsa.stability.equations import element_matrices, weak_form
from lsa.stability.pencil import MatrixPencil
from lsa.stability.solution import DiscreteSolution

SPLINE_DEGREE = 7
_LIFT_POWER = 6  # of the radius; a giant star's radial modes have about this displacement


def weights_at_quadrature_points(solution: DiscreteSolution) -> tuple[Floats, Complexes]:
    """Heights, and weights on rho, ux, uz and T there whose sum is the amplitude."""
    equilibrium, kx, edges = solution.equilibrium, solution.kx, solution.edges
    if solution.lid is not None and equilibrium.layer._lid_radiates:
        raise LayerError(
            "Profiles do not tell how far a radiating lid has moved, so they cannot be projected. "
            "Give the star a top_temperature."
        )
    (blocks,) = element_matrices(equilibrium, kx, [edges])
    coefficients = MatrixPencil(equilibrium, kx, edges, *blocks).adjoint(solution.eigenvalue)
    # The top is a point with no weight in the integrals, where a lid's terms go.
    z, weights = elements.quadrature(edges)
    z, weights = np.append(z, 1.0), np.append(weights, 0.0)
    on = {name: np.zeros(z.size, dtype=complex) for name in ("P", "U", "uz", "phi")}
    if solution.lid is not None:
        at_top = coefficients[-1, [boundaries.UZ_AT_TOP, boundaries.PHI_AT_TOP]]
        _, lid_mass = boundaries.lid_matrices(equilibrium, solution.lid)
        on["uz"][-1], on["phi"][-1] = at_top @ lid_mass
        coefficients[-1, boundaries.PHI_AT_TOP] = 0  # its row is the lid's, and not an integral
    left, state = dataclasses.replace(solution, coefficients=coefficients), equilibrium._state(z)
    for (test, trial), coefficient in weak_form(equilibrium.layer, state, kx)[1].items():
        on[trial] += weights * coefficient * left.term(test, z)
    norm = sum(weight @ solution.term(name, z) for name, weight in on.items())
    on_density = on["P"] * state.gas.chi_rho / state.density
    on_temperature = (
        on["P"] * state.gas.chi_T / state.temperature + on["phi"] * state.potential_per_degree
    )
    return z, np.array([on_density, -1j * on["U"], on["uz"], on_temperature]) / norm


def weights_on_samples(points: Floats, weights: Complexes, z: Floats) -> Complexes:
    """Weights at `points` as weights on samples at `z`, which a spline interpolates."""
    from scipy.interpolate import BSpline, make_interp_spline
    from scipy.sparse.linalg import spsolve

    knots = make_interp_spline(z, z, SPLINE_DEGREE).t
    at_points, at_samples = (
        BSpline.design_matrix(x, knots, SPLINE_DEGREE, extrapolate=True) for x in (points, z)
    )
    return spsolve(at_samples.T.astype(complex), at_points.T @ weights.T).T


def with_exact_lift(
    solution: DiscreteSolution, points: Floats, weights: Complexes, z: Floats, sampled: Complexes
) -> Complexes:
    """Correct the `sampled` weights at `z` for the part of a profile that a star's lid lifts.

    Near the lid an Eulerian perturbation is nearly all minus the displacement times the slope of
    the equilibrium, which is too sharp to interpolate. That part is known from T at the top, so it
    is integrated at `points` instead. The spline is left with the smooth Lagrangian remainder.
    """
    rest = solution.equilibrium
    if solution.lid is None or math.isinf(radius := rest.layer.radius):
        return sampled

    def of_slopes(at: Floats, on: Complexes) -> complex:
        lift = (1 + (at - 1) / radius) ** _LIFT_POWER
        of_density = on[0] * rest.density(at) * rest.log_density_gradient(at)
        return complex(lift @ (of_density + on[-1] * rest.temperature_gradient(at)))

    corrected = sampled.copy()
    missed = of_slopes(points, weights) - of_slopes(z, sampled)
    corrected[-1, -1] += missed / rest.temperature_gradient(1.0)
    return corrected
