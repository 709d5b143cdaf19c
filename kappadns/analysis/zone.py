"""The zone that really convects, and whether the layer has had time to adjust to it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kappadns.analysis import convection, samples, shells
from kappadns.storage.reader import Run

_IMBALANCE = 0.01


@dataclass(frozen=True)
class ConvectingZone:
    """Where the mean convective flux is over a tenth of its peak, during `window`.

    The numbers are defined as in `Numbers`, but by this `zone` and the run's own mean state in
    it. The speed's relative error is also theirs, but for `rayleigh`'s. `imbalance` is the flux
    that leaves the top over that which enters, less 1, and the layer is `relaxed` if that is
    within 1 %. `thermal_time` is the heat in and above the zone over the flux.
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


def convecting_zone(run: Run, start: float | None = None, stop: float = math.inf) -> ConvectingZone:
    """Between two times; by default, in the second half of the run."""
    samples.require_columns(run)
    names = ("flux_enthalpy", "flux_radiative", "rho_T", *convection.motion_names(run))
    data = samples.latest(run, *names, start=samples.start_of(run, start, stop), stop=stop)
    layer, t, z, weights = run.case.model(), data["t"], data["z"], samples.taper(data["t"])
    zone = convection.convecting_part(weights @ convection.turbulent_enthalpy(data), layer.flux)
    rho, heat = weights @ data["rho"], weights @ data["rho_T"]
    T, (low, high) = heat / rho, z[zone][[0, -1]].tolist()
    energy = convection.average(run, t, samples.mean(convection.energies(data)[2][:, zone]))
    speed = math.sqrt(2 * energy.value / samples.mean(rho[zone]))

    def middle(profile: np.ndarray) -> float:
        return float(np.interp((low + high) / 2, z, profile))

    chi, depth = middle(layer._law.extended(rho, T)[0] / rho), high - low
    fluidity = middle(rho / layer.dynamic_viscosity(rho)) if layer.viscosity else math.inf
    scale_height = (1 - 1 / layer.gamma) * T / layer.gravity
    entropy_gradient = shells.superadiabatic(layer, z, rho, T) / scale_height
    buoyancy = layer.gravity * float(samples.mean(entropy_gradient[zone].clip(0)))
    walls = data["flux_radiative"][:, [0, -1]]
    imbalance = convection.average(run, t, np.diff(walls)[:, 0] / (weights @ walls[:, 0]))
    return ConvectingZone(
        window=(float(t[0]), float(t[-1])),
        zone=(low, high),
        speed=speed,
        speed_error=float(speed * energy.error / (2 * energy.value)),
        correlation_time=float(energy.correlation_time),
        rayleigh=buoyancy * depth**4 * fluidity / chi,
        reynolds=speed * depth * fluidity,
        peclet=speed * depth / chi,
        mach=speed / math.sqrt((layer.gamma - 1) * middle(T)),
        imbalance=float(imbalance.value),
        imbalance_error=float(imbalance.error),
        relaxed=bool(abs(imbalance.value) < _IMBALANCE),
        thermal_time=float(np.trapezoid(heat[zone.start :], z[zone.start :])) / layer.flux,
    )
