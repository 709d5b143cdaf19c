"""What a one-dimensional model of convection must supply, and the coefficients of one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from kappadns.analysis.convection import shells
from kappadns.analysis.convection.means import convecting_part, require_convection, slow_times
from kappadns.analysis.reading import samples, vertical
from kappadns.analysis.reading.samples import TooLittleDataError
from kappadns.analysis.reading.times import Time
from kappadns.analysis.time_series import averages
from kappadns.analysis.time_series.oscillator import IVRegression
from kappadns.storage.reader import Run
from lsa.arrays import Complexes, Floats

QUANTITIES = (
    "flux_convective",
    "turbulent_energy",
    "reynolds_stress",
    "superadiabatic",
    "flux_kinetic",
    "flux_radiative",
    "rho",
    "uz",
    "T",
)
_PHASES = 16
# The values that RSP multiplies RSP_alfac and RSP_alfap by.
_FLUX_BASE, _PRESSURE_BASE = 1 / math.sqrt(6), 2 / 3


@dataclass(frozen=True, eq=False)
class ShellProfile:
    """One quantity on Lagrangian shells (of fixed mass). Each error is a standard error.

    It varies as `mean` + Re[`response` A] when the mode's peak uz is Re[A].

    Attributes
    ----------
    mean, error : ndarray
        Its time average on each shell, and the error of that.
    response, response_error : ndarray
        Its complex response to the mode, and the error of that.
    by_phase, by_phase_error : ndarray
        Its phase average, as [phase, shell], and an error that leaves out that of the mean.
    """

    mean: Floats
    error: Floats
    response: Complexes
    response_error: Floats
    by_phase: Floats
    by_phase_error: Floats


@dataclass(frozen=True, eq=False)
class Turbulence:
    """Profiles of the turbulence, and how a radial mode modulates them.

    Attributes
    ----------
    order : int
        That of the mode.
    window : tuple of float
        The first and last times that were used.
    frequency : float
        The mode's angular frequency.
    z : ndarray
        The mean heights of the shells.
    phase : ndarray
        In cycles from the mode's greatest upward velocity.
    profiles : mapping of str to ShellProfile
        Each quantity, by name.
    """

    order: int
    window: tuple[float, float]
    frequency: float
    z: Floats = field(repr=False)
    phase: Floats = field(repr=False)
    profiles: Mapping[str, ShellProfile] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Coefficient:
    """The factor that takes the shape of a model to the simulation, by least squares.

    Attributes
    ----------
    value, error : float
        The factor, and its error.
    misfit : float
        The r.m.s. of `measured` - `model` in the zone that was fitted, over that of `measured`.
    noise : float
        How much of the misfit chance alone would give.
    misfit_everywhere : float
        The misfit from wall to wall.
    measured, model : ndarray of complex
        The simulation's profile, and the model's shape times `value`.
    """

    value: float
    error: float
    misfit: float
    noise: float
    misfit_everywhere: float
    measured: Complexes = field(repr=False)
    model: Complexes = field(repr=False)


@dataclass(frozen=True, eq=False)
class RspFit:
    """Coefficients of the one-equation model of convection in MESA's RSP.

    Attributes
    ----------
    window : tuple of float
        The first and last times that were used.
    zone : tuple of float
        The heights between which the gas convects, where the fit is made.
    flux : Coefficient
        RSP_alfa times RSP_alfac.
    viscosity : Coefficient
        RSP_alfa times RSP_alfam.
    z : ndarray
        The heights of the coefficients' profiles.
    """

    window: tuple[float, float]
    zone: tuple[float, float]
    flux: Coefficient
    viscosity: Coefficient
    z: Floats = field(repr=False)


def turbulence(run: Run, start: Time | None = None, stop: Time = math.inf) -> Turbulence:
    """Measure turbulent fluxes and stresses against height and the pulsation's phase.

    They are moments about the Favre mean, on Lagrangian shells.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run with profiles.
    start, stop : float or str, optional
        The first and last times to use. Without `start`, they cover the ring-down if the run began
        with a kick, and otherwise the second half of the run.

    Returns
    -------
    Turbulence

    Raises
    ------
    TooLittleDataError
        If the run is radial or a star's, the mode cannot be told from the flow, or the profiles are
        too few or miss some phases.
    """
    samples.require_plane_layer(run, "The tables of turbulence are")
    samples.require_horizontal_grid(run)
    regression, mode, z, _, q = shells.lagrangian_means(run, start, stop)
    profiles, slowest = {}, _correlation_time(run, z, q)
    for name in QUANTITIES:
        mean, error, _ = _average(regression, q[name], slowest)
        modulation, modulation_error = _phase_average(regression, q[name])
        response = regression.response(q[name]), regression.error(q[name])
        profiles[name] = ShellProfile(mean, error, *response, mean + modulation, modulation_error)
    own, phase = regression.estimate, np.arange(_PHASES) / _PHASES
    return Turbulence(mode.order or 0, own.window, own.frequency, z, phase, profiles)


def rsp_fit(run: Run, start: Time | None = None, stop: Time = math.inf) -> RspFit:
    """Fit two coefficients of the convection model in MESA's RSP, by least squares in height.

    With e the turbulent energy, Y the superadiabatic gradient and H the pressure scale height,

        convective flux = alfa alfac rho T sqrt(e) Y / sqrt(6),
        Reynolds stress - 2/3 rho e = -4/3 alfa alfam rho H sqrt(e) duz/dz.

    The first is fitted to the time mean, and the second to the response at the mode's frequency.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run with profiles.
    start, stop : float or str, optional
        The first and last times to use. Without `start`, they cover the ring-down if the run began
        with a kick, and otherwise the second half of the run.

    Returns
    -------
    RspFit

    Raises
    ------
    TooLittleDataError
        If the run is radial or a star's, the mode cannot be told from the flow, or under five
        points both carry heat and are superadiabatic.
    """
    samples.require_plane_layer(run, "The fit of RSP's model is")
    samples.require_horizontal_grid(run)
    regression, _, z, _, q = shells.lagrangian_means(run, start, stop)
    rho, speed = q["rho"], np.sqrt(q["turbulent_energy"].clip(0))
    shape = _FLUX_BASE * rho * q["T"] * speed * q["superadiabatic"]
    slowest = _correlation_time(run, z, q)
    flux, model = (
        _average(regression, q["flux_convective"], slowest),
        _average(regression, shape).value,
    )
    require_convection(run, flux.value)
    zone = np.zeros(z.size, bool)
    zone[convecting_part(flux.value)] = True
    if (zone := zone & (model > 0)).sum() < 5:
        raise TooLittleDataError("Too few points both carry heat and are superadiabatic for a fit.")
    dz = vertical.weights(run)
    dz_in_zone = np.where(zone, dz, 0.0)
    value, weights = _fit(flux.value, model, dz_in_zone)
    error = _average(
        regression, (q["flux_convective"] - value * shape) @ weights.real, slowest
    ).error
    of_flux = _coefficient(value, error, flux.value, flux.error, model, dz_in_zone, dz)

    stress = q["reynolds_stress"] - _PRESSURE_BASE * rho * q["turbulent_energy"]
    viscosity = _average(regression, rho * q["scale_height"] * speed).value
    model = -4 / 3 * viscosity * shells.d_dz(z, regression.response(q["uz"]))
    value, weights = _fit(response := regression.response(stress), model, dz_in_zone)
    noise = math.sqrt(2) * regression.error(stress)
    of_stress = _coefficient(
        value, regression.error(stress @ weights), response, noise, model, dz_in_zone, dz
    )
    low, high = z[zone][[0, -1]].tolist()
    return RspFit(regression.estimate.window, (low, high), of_flux, of_stress, z)


def _correlation_time(run: Run, z: Floats, values: samples.NamedArrays) -> float:
    rho, T, flux = (values[name].mean(axis=0) for name in ("rho", "T", "flux_convective"))
    return slow_times(run, z, rho, rho * T, flux).longest


def _average(regression: IVRegression, values: Floats, slowest: float = 0.0) -> averages.Average:
    return averages.average(regression.t, values, 2 * math.pi / regression.eigenvalue.imag, slowest)


def _fit(measured: Complexes, shape: Complexes, dz: Floats) -> tuple[float, Complexes]:
    """The real factor of least squares weighted by `dz`, and the weights on `measured` for it."""
    weights = dz * shape.conj() / (dz @ np.abs(shape) ** 2)
    return float((weights @ measured).real), weights


def _coefficient(
    value: float,
    error: Floats,
    measured: Complexes,
    noise: Floats,
    shape: Complexes,
    dz_in_zone: Floats,
    dz: Floats,
) -> Coefficient:
    def relative_rms(values: Complexes | Floats, weights: Floats) -> float:
        return math.sqrt((weights @ np.abs(values) ** 2) / (weights @ np.abs(measured) ** 2))

    residual = measured - value * shape
    misfit, chance = relative_rms(residual, dz_in_zone), relative_rms(noise, dz_in_zone)
    whole = relative_rms(residual, dz)
    return Coefficient(value, float(error), misfit, chance, whole, measured, value * shape)


def _phase_average(regression: IVRegression, values: Floats) -> tuple[Floats, Floats]:
    """Fold the departure from the running mean on phase. Errors are from the scatter of cycles."""
    t, period = regression.t, 2 * math.pi / regression.eigenvalue.imag
    inside = (t > t[0] + period / 2) & (t < t[-1] - period / 2)
    modulation = values[inside] - averages.cycle_mean(t, values, t[inside], period)
    weights, phase = (
        np.abs(regression.weights[inside]),
        -np.angle(regression.weights[inside]) / (2 * np.pi),
    )
    bins = np.round(phase * _PHASES).astype(int) % _PHASES
    if np.unique(bins).size < _PHASES:
        raise TooLittleDataError("The profiles miss some phases. Shorten output.profiles.")
    means, errors = [], []
    for here in (np.flatnonzero(bins == n) for n in range(_PHASES)):
        share = weights[here] / weights[here].sum()
        means.append(share @ modulation[here])
        visits = np.flatnonzero(np.diff(here, prepend=-2) > 1)
        scatter = np.add.reduceat(share[:, None] * (modulation[here] - means[-1]), visits)
        errors.append(np.linalg.norm(scatter, axis=0))
    return np.array(means), np.array(errors)
