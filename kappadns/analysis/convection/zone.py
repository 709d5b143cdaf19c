"""The zone that really convects, and whether the layer has had time to adjust to it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

import lsa
from kappadns.analysis.convection import means, shells
from kappadns.analysis.reading import samples, vertical
from kappadns.analysis.reading.times import Time
from kappadns.analysis.time_series.gaps import Span
from kappadns.case import moving_grid
from kappadns.storage.reader import Run

_IMBALANCE = 0.01


@dataclass(frozen=True)
class ConvectingZone:
    """The part of the layer that carries heat by convection, and its dimensionless numbers.

    Attributes
    ----------
    window : tuple of float
        The first and last times that were used.
    zone : tuple of float
        The heights between which the mean convective flux is over a tenth of its peak.
    speed, speed_error : float
        The r.m.s. convective speed there, and its error.
    correlation_time : float
        What the errors allow for: the longest of the measured one, the thermal time and, in two
        dimensions, the zone's viscous time. They are NaN if the window is too short for that.
    rayleigh, reynolds, peclet, mach : float
        Defined as in `Numbers`, but by this zone and the run's own mean state in it. The speed's
        relative error is also theirs, but for `rayleigh`'s.
    imbalance, imbalance_error : float
        The flux that leaves the top over that which enters, less 1, and its error.
    relaxed : bool
        Whether the imbalance is within 1 %.
    thermal_time : float
        The heat in and above the zone, over the flux.
    gaps : tuple
        The spans within the window that were left out, for want of profiles.
    """

    window: tuple[float, float]
    zone: tuple[float, float]
    speed: float
    speed_error: float
    correlation_time: float
    rayleigh: float
    reynolds: float
    peclet: float
    mach: float
    imbalance: float
    imbalance_error: float
    relaxed: bool
    thermal_time: float
    gaps: tuple[Span, ...] = ()


def convecting_zone(run: Run, start: Time | None = None, stop: Time = math.inf) -> ConvectingZone:
    """Find the zone that carries heat, overshoot included, and its dimensionless numbers.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run with profiles.
    start, stop : float or str, optional
        The first and last times to use; by default, the second half of the run.

    Returns
    -------
    ConvectingZone

    Raises
    ------
    TooLittleDataError
        If the run is radial, has no profiles between those times, or convection carries almost no
        heat.
    """
    samples.require_horizontal_grid(run)
    names = {"flux_radiative", *means.heat_names(run), *means.motion_names(run)}
    data = samples.averaged(run, *names, start=start, stop=stop)
    layer, t, z = run.case.model(), data["t"], vertical.mean_heights(run, data)
    weights = means.time_weights(run, t)
    flux = weights @ means.favre_enthalpy_flux(run, data)
    means.require_convection(run, flux)
    rho, rho_T = weights @ data["rho"], weights @ data["rho_T"]
    T, (low, high) = rho_T / rho, means.zone_edges(z, flux)
    slow = means.slow_times(run, z, rho, rho_T, flux)
    in_zone = vertical.mean_between(z, means.energies(data)[2], low, high)
    energy = means.average(run, t, in_zone, slow.longest)
    speed = math.sqrt(2 * energy.value / vertical.mean_between(z, rho, low, high))

    def middle(profile: np.ndarray) -> float:
        return float(np.interp((low + high) / 2, z, profile))

    rest, gas, depth = lsa.equilibrium(layer), layer.gas(rho, T), high - low
    chi = middle(moving_grid.conductivity(rest, z, rho, T) / (rho * gas.c_p))
    nu = middle(moving_grid.viscosity(rest, z, rho))
    # Minus the square of the Brunt-Vaisala frequency.
    instability = -vertical.gravity(run, z) * gas.delta / gas.c_p * shells.d_dz(z, gas.entropy)
    buoyancy = float(vertical.mean_between(z, instability.clip(0), low, high))
    walls = means.radiative_flux(run, data)[:, [0, -1]]
    surplus = np.diff(walls)[:, 0] / (weights @ walls[:, 0])
    imbalance = means.average(run, t, surplus, slow.longest)
    return ConvectingZone(
        window=(float(t[0]), float(t[-1])),
        zone=(low, high),
        speed=speed,
        speed_error=float(speed * energy.error / (2 * energy.value)),
        correlation_time=float(np.fmax(energy.correlation_time, slow.longest)),
        rayleigh=buoyancy * depth**4 / (nu * chi) if nu else math.inf,
        reynolds=speed * depth / nu if nu else math.inf,
        peclet=speed * depth / chi,
        mach=speed / math.sqrt(middle(gas.sound_speed(rho) ** 2)),
        imbalance=float(imbalance.value),
        imbalance_error=float(imbalance.error),
        relaxed=bool(abs(imbalance.value) < _IMBALANCE),
        thermal_time=slow.thermal,
        gaps=means.gaps_in(run, t),
    )
