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
    """The work on a radial mode during `window`, in four parts and their `total`.

    `rate` and `error` are what the mode's own motion shows in that window. `convective_flux`
    includes the kinetic and viscous fluxes of the turbulence. `turbulent_pressure` is the whole
    Reynolds stress, eddy viscosity included, with the heat that the turbulence stores and gives
    back. `viscosity` is the molecular one.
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
    total: WorkPart
    z: Floats = field(repr=False)


PARTS = ("radiation", "convective_flux", "turbulent_pressure", "viscosity")


def mode_work(run: Run, start: float | None = None, stop: float = math.inf) -> ModeWork:
    """After the kick, if the run began with one and has no `start`; else in its second half.

    With w the mode's velocity, s its eigenvalue, H the heating of a shell and P the stress on it,
    the rate is Im ∫ w_z* ((gamma - 1) H + s P) dz / (2 frequency ∫ rho |w|² dz).
    """
    lock, mode, z, q = shells.follow(run, start, stop)
    s, gain, rho = lock.eigenvalue, run.case.layer.gamma - 1, q["rho"].mean(axis=0)
    w, absent = lock.response(q["uz"]), np.zeros_like(q["rho"])
    weight = shells.slope(z, w).conj() / (2 * s.imag * _sum(z, rho * np.abs(w) ** 2)[-1])

    def total_of(*names: str) -> Floats:
        return sum((q[name] for name in names if name in q), absent)

    turbulent_flux = total_of("flux_convective", "flux_kinetic", "flux_viscous")
    stored = gain * rho * total_of("turbulent_energy", "shear_energy")
    forces = [
        -gain * shells.slope(z, q["flux_radiative"]),
        -gain * shells.slope(z, turbulent_flux),
        s * (total_of("reynolds_stress") - stored),
        -s * q["viscous_stress"],
    ]
    parts = []
    for force in (*forces, sum(forces, absent)):
        cumulative = _sum(z, (weight * lock.response(force)).imag)
        error = lock.error(np.trapezoid(weight * force, z))
        parts.append(WorkPart(float(cumulative[-1]), float(error), cumulative))
    own, (radiation, flux, pressure, viscosity, total) = lock.estimate, parts
    return ModeWork(
        mode.order or 0, own.window, own.rate, own.error, own.frequency,
        radiation, flux, pressure, viscosity, total, z,
    )  # fmt: skip


def _sum(z: Floats, values: Floats) -> Floats:
    return np.asarray(samples.spline(z, values).antiderivative()(z))
