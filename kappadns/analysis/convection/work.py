"""What drives and what damps a radial mode in the simulation, height by height."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from kappadns.analysis.convection import shells
from kappadns.analysis.reading import samples, vertical
from kappadns.analysis.reading.times import Time
from kappadns.storage.reader import Run
from lsa.arrays import Floats


@dataclass(frozen=True, eq=False)
class WorkPart:
    """A part of a mode's growth rate.

    Attributes
    ----------
    rate, error : float
        The part, and its standard error.
    cumulative : ndarray
        Its sum from the bottom to each height.
    """

    rate: float
    error: float
    cumulative: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class ModeWork:
    """The work on a radial mode, in five parts.

    Attributes
    ----------
    order : int
        That of the mode.
    window : tuple of float
        The first and last times that were used.
    rate, error : float
        The growth rate that the mode's own motion shows in that window, and its error.
    frequency : float
        The mode's angular frequency.
    radiation : WorkPart
        That of the radiative flux.
    convective_flux : WorkPart
        It includes the kinetic and viscous fluxes of the turbulence.
    turbulent_pressure : WorkPart
        The whole Reynolds stress, eddy viscosity included, with the heat that the turbulence stores
        and gives back.
    viscosity : WorkPart
        That of the molecular viscosity.
    harmonics : WorkPart
        What the mean flow's own nonlinearity passes to other frequencies. It vanishes with the
        amplitude.
    total : WorkPart
        The sum of the five.
    z : ndarray
        The heights of each part's `cumulative`.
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


def mode_work(run: Run, start: Time | None = None, stop: Time = math.inf) -> ModeWork:
    """Split a radial mode's growth rate among its causes, by work integrals on Lagrangian shells.

    With w the mode's velocity, s its eigenvalue, H the heating of a shell and P the stress on it,

        rate = Im ∫ (dw/dz)* ((gamma - 1) H + s P) dz / (2 frequency ∫ rho |w|² dz).

    A floating lid's mass counts in the last integral.

    Parameters
    ----------
    run : Run
        A run with profiles.
    start, stop : float or str, optional
        The first and last times to use. Without `start`, they cover the ring-down if the run began
        with a kick, and otherwise the second half of the run.

    Returns
    -------
    ModeWork

    Raises
    ------
    TooLittleDataError
        If the run is a star's, the mode cannot be told from the flow, or the profiles have under
        eight samples a period.
    """
    samples.require_plane_layer(run, "The split of the work is")
    regression, mode, z, rho, q = shells.lagrangian_means(run, start, stop)
    s, gamma_minus_1 = regression.eigenvalue, run.case.layer.gamma - 1
    w, zero = regression.response(q["uz"]), np.zeros_like(q["rho"])
    dz, lid_mass = z[-1] * vertical.weights(run), mode.layer.lid_mass
    inertia = _cumulative_integral(z, rho * np.abs(w) ** 2)[-1] + lid_mass * abs(w[-1]) ** 2
    weight = shells.d_dz(z, w).conj() / (2 * s.imag * inertia)
    duz_dz = shells.d_dz(z, q["uz"])
    masses = vertical.inertia_weights(run, rho, z[-1] - 1)
    change_of_inertia = 2j * (w.conj() * q["uz"]) @ masses / inertia

    def total_of(*names: str) -> Floats:
        return sum((q[name] for name in names if name in q), zero)

    turbulent_flux = total_of("flux_convective", "flux_kinetic", "flux_viscous")
    by_radiation, by_convection = (
        -gamma_minus_1 * shells.d_dz(z, f) for f in (q["flux_radiative"], turbulent_flux)
    )
    stress, stored = (
        total_of("reynolds_stress"),
        gamma_minus_1 * rho * total_of("turbulent_energy", "shear_energy"),
    )
    heating = by_radiation + by_convection - np.gradient(stored, regression.t, axis=0)
    bulk_modulus = (
        gamma_minus_1
        * (q["rho"] * q["T"] + stress - q["viscous_stress"])
        * (compression := q["rho"] / rho)
    )
    forces = [
        by_radiation,
        by_convection,
        s * (stress - stored),
        -s * q["viscous_stress"],
        (compression - 1) * heating - (bulk_modulus - bulk_modulus.mean(axis=0)) * duz_dz,
    ]
    parts = []
    for force in (*forces, sum(forces, zero)):
        cumulative = _cumulative_integral(
            z, (weight * (response := regression.response(force))).imag
        )
        # The error is propagated to first order, from noise in both the force and the measured w.
        through_w = (response.conj() * duz_dz) @ dz / (2 * s.imag * inertia)
        through_w += cumulative[-1] * change_of_inertia
        error = regression.error((weight * force) @ dz - through_w)
        parts.append(WorkPart(float(cumulative[-1]), float(error), cumulative))
    own, named = regression.estimate, dict(zip((*PARTS, "total"), parts, strict=True))
    return ModeWork(mode.order or 0, own.window, own.rate, own.error, own.frequency, z=z, **named)


def _cumulative_integral(z: Floats, values: Floats) -> Floats:
    return np.asarray(samples.spline(z, values).antiderivative()(z))
