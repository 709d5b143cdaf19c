"""Where a mode is driven and damped: work integrals and the transition region."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsa import elements
from lsa.arrays import Complexes, Floats
from lsa.equations import weak_form
from lsa.solution import Solution

_VELOCITIES = ("uz", "uz_z", "U", "U_z")


class Work(NamedTuple):
    """The work integrand and its integral from the bottom, which ends at the eigenvalue.

    The real part is positive where the mode is driven and negative where it is damped.
    """

    differential: Complexes
    cumulative: Complexes


def work(solution: Solution, z: Floats) -> Work:
    """The momentum equation times the conjugate velocity, over the mode's inertia."""
    equilibrium, inertia = solution.equilibrium, _inertia(solution)

    def integrand(z: Floats) -> Complexes:
        force, _ = weak_form(equilibrium.layer, equilibrium._state(z), solution.kx)
        terms = {name: solution.term(name, z) for name in (*_VELOCITIES, "P", "phi")}
        powers = [
            terms[test].conj() * coefficient * terms[trial]
            for (test, trial), coefficient in force.items()
            if test in _VELOCITIES
        ]
        return np.sum(powers, axis=0) / inertia

    return Work(integrand(z), _integral(integrand, solution.edges, z))


def quasi_adiabatic_growth_rate(solution: Solution) -> float:
    """Re ∫ (gamma - 1) (δrho / rho)* heating dz / (2 ∫ rho |u|² dz).

    The 2 is there because a mode's energy is twice its mean kinetic energy.
    """
    layer, eigenvalue = solution.equilibrium.layer, solution.eigenvalue
    z, weights = elements.quadrature(solution.edges)
    force, inertia = weak_form(layer, solution.equilibrium._state(z), solution.kx)
    # The entropy equation gives -div F' without the second derivative of phi.
    heating = -force["phi", "uz"] * solution.term("uz", z)
    for trial in ("phi", "P"):
        heating += eigenvalue * inertia["phi", trial] * solution.term(trial, z)
    compression = (solution.kx * solution.term("U", z) - solution.term("uz_z", z)) / eigenvalue
    power = (layer.gamma - 1) * (weights * compression.conj() * heating).sum().real
    return float(power / (2 * _inertia(solution)))


def psi(solution: Solution, z: Floats) -> Floats:
    """The heat content above `z`, over the energy radiated in one period."""
    layer = solution.equilibrium.layer
    # Integrating downwards keeps the tiny contents near the top accurate.
    content = _integral(
        lambda depth: solution.equilibrium.pressure(1 - depth), 1 - solution.edges[::-1], 1 - z
    )
    period_inverse = solution.eigenvalue.imag / (2 * np.pi)
    return content / (layer.gamma - 1) * period_inverse / layer.flux


def height_of_psi(solution: Solution, value: float) -> float:
    """Where Psi has this value; the bottom if it never gets so large."""
    from scipy.optimize import brentq

    def excess(z: float) -> float:
        return float(psi(solution, np.asarray(z))) - value

    return float(brentq(excess, 0, 1)) if excess(0) > 0 else 0.0


def _inertia(solution: Solution) -> float:
    z, weights = elements.quadrature(solution.edges)
    speed_squared = np.abs(solution.term("uz", z)) ** 2 + np.abs(solution.term("U", z)) ** 2
    return float((weights * solution.equilibrium.density(z) * speed_squared).sum())


def _integral(integrand: Callable[[Floats], Complexes], edges: Floats, z: Floats) -> Complexes:
    """From 0 to each `z`, on panels that never straddle the edge of an element."""
    panels = np.union1d(edges, z)
    points, weights = elements.quadrature(panels)
    running = np.append(0, np.cumsum((weights * integrand(points)).sum(axis=1)))
    return running[np.searchsorted(panels, z)]
