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
_FINE = 20_000


class Work(NamedTuple):
    """The work integrand and its integral from the bottom, which ends at the eigenvalue.

    The real part is positive where the mode is driven and negative where it is damped.
    """

    differential: Complexes
    cumulative: Complexes


class Driving(NamedTuple):
    """Parts of the growth rate, each summed from the bottom. At the top they add up to it.

    `temperature` and `density` are from the flux that K gains as a moving parcel's T and rho
    change. `diffusion` is from the rest of the flux, and `viscosity` is the dissipation.
    """

    temperature: Floats
    density: Floats
    diffusion: Floats
    viscosity: Floats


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
    compression = -_divergence(solution, z) / eigenvalue
    power = (layer.gamma - 1) * (weights * compression.conj() * _heating(solution, z)).sum().real
    return float(power / (2 * _inertia(solution)))


def driving(solution: Solution, z: Floats) -> Driving:
    """tau = (Im ∫ (gamma - 1) heating (div u)* dz / omega - dissipation) / (2 ∫ rho |u|² dz)."""
    equilibrium, eigenvalue = solution.equilibrium, solution.eigenvalue
    layer, scale = equilibrium.layer, 1 / (2 * _inertia(solution))
    per_heat = scale * (layer.gamma - 1) / eigenvalue.imag

    def dissipation(z: Floats) -> Complexes:
        force, _ = weak_form(layer, equilibrium._state(z), solution.kx)
        viscous = ((a, b, mu) for (a, b), mu in force.items() if {a, b} <= set(_VELOCITIES))
        return np.sum(
            [solution.term(a, z).conj() * mu * solution.term(b, z) for a, b, mu in viscous], 0
        )

    def radiation(z: Floats) -> Complexes:
        return _heating(solution, z) * _divergence(solution, z).conj()

    # Sums of differences, which need no derivative of K's exponents.
    fine = np.union1d(z, equilibrium._mesh(_FINE))
    state, weight = (
        equilibrium._state(fine),
        _divergence(solution, (fine[1:] + fine[:-1]) / 2).conj(),
    )
    _, K_rho, K_T = layer._law.extended(state.density, state.temperature)
    moved = solution.term("uz", fine) / eigenvalue * state.temperature_gradient
    warming = (solution.term("phi", fine) / state.conductivity + moved) / state.temperature
    of_t, of_rho = (
        per_heat
        * np.append(0, -layer.flux * np.cumsum(np.diff(change) * weight).imag)[
            np.searchsorted(fine, z)
        ]
        for change in (K_T * warming, -K_rho * _divergence(solution, fine) / eigenvalue)
    )
    whole = per_heat * _integral(radiation, solution.edges, z).imag
    return Driving(
        of_t, of_rho, whole - of_t - of_rho, scale * _integral(dissipation, solution.edges, z).real
    )


def _divergence(solution: Solution, z: Floats) -> Complexes:
    return solution.term("uz_z", z) - solution.kx * solution.term("U", z)


def _heating(solution: Solution, z: Floats) -> Complexes:
    """-div F', which the entropy equation gives without the second derivative of phi."""
    force, inertia = weak_form(
        solution.equilibrium.layer, solution.equilibrium._state(z), solution.kx
    )
    stored = sum(inertia["phi", trial] * solution.term(trial, z) for trial in ("phi", "P"))
    return solution.eigenvalue * stored - force["phi", "uz"] * solution.term("uz", z)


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
