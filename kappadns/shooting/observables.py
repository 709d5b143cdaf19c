"""What is measured of an orbit over one period."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.analysis.radial.light_curves import LightCurve, periodic_curves
from kappadns.case import moving_grid
from kappadns.case.stars import KM
from kappadns.shooting.period import ConvergenceError
from kappadns.shooting.solving.newton import Orbit
from kappadns.solver.discretisation import operators
from kappadns.solver.state import STATE_RHO, STATE_T, STATE_UZ
from lsa.arrays import Floats

_WORK_SAMPLES = 100


class Observables(NamedTuple):
    """The numbers and curves of an orbit on one grid.

    Attributes
    ----------
    period, frequency, momentum_max, momentum_min, amplitude, lid_max, lid_min : float
        As in `Cycle`.
    period_days, velocity_range_km_s, magnitude_range : float or None
        As in `Cycle`.
    light_curve : LightCurve
        As in `Cycle`.
    z, work, dissipation : ndarray
        As in `Cycle`.
    roughness : float
        The `PeriodMap.roughness` of the velocity, over the whole period.
    """

    period: float
    frequency: float
    momentum_max: float
    momentum_min: float
    amplitude: float
    lid_max: float
    lid_min: float
    light_curve: LightCurve
    z: Floats
    work: Floats
    dissipation: Floats
    roughness: float
    period_days: float | None = None
    velocity_range_km_s: float | None = None
    magnitude_range: float | None = None


def observe(orbit: Orbit) -> Observables:
    """Integrate an orbit for one period, and measure it.

    Parameters
    ----------
    orbit : Orbit
        A periodic solution on one grid.

    Returns
    -------
    Observables

    Raises
    ------
    ConvergenceError
        If the flux at the top turns negative, so that it has no magnitude.
    """
    from scipy.interpolate import make_interp_spline

    period_map, grid, layer = orbit.period_map, orbit.period_map.grid, orbit.mode.layer
    states = period_map.history(orbit.start, orbit.period, orbit.steps)
    flux, lid_height = period_map.flux_at_top(states), period_map.eulerian.lid_height(states)
    states = period_map.eulerian.on_grid(states)
    rho, uz, T = (
        grid.rho0 * (1 + states[:, STATE_RHO]),
        states[:, STATE_UZ],
        grid.T0 + states[:, STATE_T],
    )
    momentum = (moving_grid.volume(layer, grid.z, lid_height) * rho * uz) @ grid.weights
    if flux.min() <= 0:
        raise ConvergenceError("its flux at the top turns negative")
    # Between the points, so that every grid measures the velocity at the same height.
    has_lid = period_map.engine.has_lid
    height = 1.0 if has_lid else _peak_height(orbit.mode)
    velocity = -make_interp_spline(grid.z, uz, 5, axis=1)(height)
    work, dissipation = _work_integrals(orbit, lid_height, rho, uz, T)
    found = Observables(
        period=orbit.period,
        frequency=2 * math.pi / orbit.period,
        momentum_max=_peak(momentum),
        momentum_min=-_peak(-momentum),
        amplitude=orbit.amplitude,
        lid_max=_peak(lid_height) if has_lid else 0.0,
        lid_min=-_peak(-lid_height) if has_lid else 0.0,
        light_curve=periodic_curves(orbit.period, flux / layer.flux, velocity, height),
        z=moving_grid.heights(layer, grid.z, lid_height.mean()),
        work=work,
        dissipation=dissipation,
        roughness=period_map.roughness(uz),
    )
    if not isinstance(layer, lsa.StellarEnvelope):
        return found
    return found._replace(
        period_days=orbit.period,
        velocity_range_km_s=_range(velocity) * layer.units.speed / KM,
        magnitude_range=_range(-2.5 * np.log10(flux)),
    )


def _peak_height(mode: lsa.Mode) -> float:
    """The height at which the mode's |uz| is largest."""
    z = np.linspace(0, 1, 1001)
    for _ in range(3):
        peak = int(np.abs(mode.fields(z).uz).argmax().clip(1, z.size - 2))
        height, z = z[peak], np.linspace(z[peak - 1], z[peak + 1], 101)
    return float(height)


def _peak(values: Floats) -> float:
    """The maximum of periodic samples, by parabolic interpolation."""
    before, top, after = np.roll(values, 1 - values.argmax())[:3]
    return float(top + (after - before) ** 2 / (8 * (2 * top - before - after)))


def _range(values: Floats) -> float:
    return _peak(values) + _peak(-values)


def _work_integrals(orbit: Orbit, lid_height: Floats, rho: Floats, uz: Floats, T: Floats) -> Floats:
    """The p dV work and the viscous dissipation in a period, against mean height.

    They follow Lagrangian mass shells, since at a fixed height most of p div u only moves energy
    about.
    """
    from scipy.interpolate import CubicSpline

    grid, layer = orbit.period_map.grid, orbit.mode.layer
    z = moving_grid.heights(layer, grid.z, lid_height)
    mass = moving_grid.volume(layer, grid.z, lid_height) * rho  # in a unit of the height at rest
    # Counted down from the top, so that a star's heavy depths do not drown its light outer shells.
    mass_below = -CubicSpline(-grid.z[::-1], mass[:, ::-1], axis=1).antiderivative()(-grid.z)
    of_lid = layer.lid_mass * uz[:, -1] ** 2
    shells, energy = mass_below.mean(axis=0), ((mass * uz**2) @ grid.weights + of_lid).max() / 2
    # Even samples of a whole period, so that the reversible part of the work cancels.
    stride = max(n for n in range(1, 2 + len(rho) // _WORK_SAMPLES) if len(rho) % n == 0)
    X, at, rho, uz, T = (values[::stride] for values in (lid_height, z, rho, uz, T))
    duz_dz = operators.apply(grid.d_dz, uz) / moving_grid.jacobian(layer, grid.z, X)
    spreading = uz / moving_grid.radius(layer, at)
    viscous = 4 / 3 * moving_grid.viscosity(grid.equilibrium, at, rho) * (duz_dz - spreading) ** 2
    expansion = layer.gas(rho, T).pressure / rho * (duz_dz + 2 * spreading)
    on_shells = [
        CubicSpline(masses, values, axis=1)(shells)
        for masses, values in zip(
            mass_below[::stride], np.stack([expansion, viscous], 1), strict=True
        )
    ]
    density = np.gradient(shells, z.mean(axis=0), edge_order=2)
    return np.asarray(np.mean(on_shells, axis=0) * orbit.period * density / energy)
