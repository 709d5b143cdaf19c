"""What drives and what damps a radial mode in the simulation, height by height."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from kappadns.analysis import samples, shells
from kappadns.storage.reader import Run
from lsa.arrays import Floats


@dataclass(frozen=True, eq=False)
class WorkPart:
    """A part of the growth rate, with its standard error, and its sum from the bottom to each z."""

    rate: float
    error: float
    cumulative: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class ModeWork:
    """The work on a radial mode during `window`, in five parts and their `total`.

    `rate` and `error` are what the mode's own motion shows in that window. `convective_flux`
    includes the kinetic and viscous fluxes of the turbulence. `turbulent_pressure` is the whole
    Reynolds stress, eddy viscosity included, with the heat that the turbulence stores and gives
    back. `viscosity` is the molecular one. `harmonics` is what the mean flow's own nonlinearity
    passes to other frequencies, and vanishes with the amplitude.
    """

    order: int
    window: tuple[float, float]
    rate: float
    error: float
    frequency: float
    radiation: WorkPart
    convective_flux: WorkPart
    turbulent_pressure: WorkPart
    viscosity: WorkPart
    harmonics: WorkPart
    total: WorkPart
    z: Floats = field(repr=False)


PARTS = ("radiation", "convective_flux", "turbulent_pressure", "viscosity", "harmonics")


def mode_work(run: Run, start: float | None = None, stop: float = math.inf) -> ModeWork:
    """After the kick, if the run began with one and has no `start`; else in its second half.

    With w the mode's velocity, s its eigenvalue, H the heating of a shell and P the stress on it,
    the rate is Im ∫ w_z* ((gamma - 1) H + s P) dz / (2 frequency ∫ rho |w|² dz).
    """
    lock, mode, z, rho, q = shells.follow(run, start, stop)
    s, gain = lock.eigenvalue, run.case.layer.gamma - 1
    w, absent = lock.response(q["uz"]), np.zeros_like(q["rho"])
    weight = shells.slope(z, w).conj() / (2 * s.imag * _sum(z, rho * np.abs(w) ** 2)[-1])

    def total_of(*names: str) -> Floats:
        return sum((q[name] for name in names if name in q), absent)

    turbulent_flux = total_of("flux_convective", "flux_kinetic", "flux_viscous")
    by_radiation, by_convection = (
        -gain * shells.slope(z, f) for f in (q["flux_radiative"], turbulent_flux)
    )
    stress, stored = (
        total_of("reynolds_stress"),
        gain * rho * total_of("turbulent_energy", "shear_energy"),
    )
    heating = by_radiation + by_convection - np.gradient(stored, lock.t, axis=0)
    stiffness = (
        gain * (q["rho"] * q["T"] + stress - q["viscous_stress"]) * (compression := q["rho"] / rho)
    )
    forces = [
        by_radiation,
        by_convection,
        s * (stress - stored),
        -s * q["viscous_stress"],
        (compression - 1) * heating
        - (stiffness - stiffness.mean(axis=0)) * shells.slope(z, q["uz"]),
    ]
    parts = []
    for force in (*forces, sum(forces, absent)):
        cumulative = _sum(z, (weight * lock.response(force)).imag)
        error = lock.error(np.trapezoid(weight * force, z))
        parts.append(WorkPart(float(cumulative[-1]), float(error), cumulative))
    own, named = lock.estimate, dict(zip((*PARTS, "total"), parts, strict=True))
    return ModeWork(mode.order or 0, own.window, own.rate, own.error, own.frequency, z=z, **named)


def _sum(z: Floats, values: Floats) -> Floats:
    return np.asarray(samples.spline(z, values).antiderivative()(z))
