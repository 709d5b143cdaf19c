"""What a one-dimensional model of convection must supply, and the coefficients of one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from kappadns.analysis import averages, samples, shells
from kappadns.analysis.convection import convecting_part
from kappadns.analysis.oscillator import LockIn
from kappadns.analysis.samples import TooLittleDataError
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
    """One quantity on shells of fixed mass. Each error is a standard error.

    It varies as `mean` + Re[`response` A] when the mode's peak uz is Re[A]. `by_phase` is
    [phase, shell], and its error leaves out that of the mean.
    """

    mean: Floats
    error: Floats
    response: Complexes
    response_error: Floats
    by_phase: Floats
    by_phase_error: Floats


@dataclass(frozen=True, eq=False)
class Turbulence:
    """`profiles` by name, on shells of mean height `z`, during `window`.

    `phase` is in cycles from the mode's greatest upward velocity.
    """

    order: int
    window: tuple[float, float]
    frequency: float
    z: Floats = field(repr=False)
    phase: Floats = field(repr=False)
    profiles: Mapping[str, ShellProfile] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Coefficient:
    """A least-squares `value` of the factor that takes a model's shape to `model`.

    `misfit` is the r.m.s. of `measured` - `model` in the `zone` that was fitted, over that of
    `measured`, and `noise` is how much of that chance alone would give. `misfit_everywhere` is the
    same from wall to wall.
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
    """Coefficients of the one-equation model in MESA's RSP, fitted in the `zone` that convects.

    `flux` is RSP_alfa times RSP_alfac, and `viscosity` is RSP_alfa times RSP_alfam.
    """

    window: tuple[float, float]
    zone: tuple[float, float]
    flux: Coefficient
    viscosity: Coefficient
    z: Floats = field(repr=False)


def turbulence(run: Run, start: float | None = None, stop: float = math.inf) -> Turbulence:
    """Against height and the pulsation's phase, in the window of `mode_work`."""
    samples.require_columns(run)
    lock, mode, z, _, q = shells.follow(run, start, stop)
    profiles = {}
    for name in QUANTITIES:
        mean, error, _ = _average(lock, q[name])
        swing, swing_error = _folded(lock, q[name])
        answer = lock.response(q[name]), lock.error(q[name])
        profiles[name] = ShellProfile(mean, error, *answer, mean + swing, swing_error)
    own, phase = lock.estimate, np.arange(_PHASES) / _PHASES
    return Turbulence(mode.order or 0, own.window, own.frequency, z, phase, profiles)


def rsp_fit(run: Run, start: float | None = None, stop: float = math.inf) -> RspFit:
    """With e the turbulent energy, Y the superadiabatic gradient and H the pressure scale height:

    convective flux = alfa alfac rho T sqrt(e) Y / sqrt(6), in the mean, and
    Reynolds stress - 2/3 rho e = -4/3 alfa alfam rho H sqrt(e) duz/dz, in answer to the mode.
    """
    samples.require_columns(run)
    lock, _, z, _, q = shells.follow(run, start, stop)
    rho, speed = q["rho"], np.sqrt(q["turbulent_energy"].clip(0))
    shape = _FLUX_BASE * rho * q["T"] * speed * q["superadiabatic"]
    flux, model = _average(lock, q["flux_convective"]), _average(lock, shape).value
    zone = np.zeros(z.size, bool)
    zone[convecting_part(flux.value, run.case.layer.flux)] = True
    if (zone := zone & (model > 0)).sum() < 5:
        raise TooLittleDataError("Too few points both carry heat and are superadiabatic for a fit.")
    value, weights = _fit(flux.value, model, zone)
    error = _average(lock, (q["flux_convective"] - value * shape) @ weights.real).error
    of_flux = _coefficient(value, error, flux.value, flux.error, model, zone)

    stress = q["reynolds_stress"] - _PRESSURE_BASE * rho * q["turbulent_energy"]
    viscosity = _average(lock, rho * q["scale_height"] * speed).value
    model = -4 / 3 * viscosity * shells.slope(z, lock.response(q["uz"]))
    value, weights = _fit(answer := lock.response(stress), model, zone)
    noise = math.sqrt(2) * lock.error(stress)
    of_stress = _coefficient(value, lock.error(stress @ weights), answer, noise, model, zone)
    low, high = z[zone][[0, -1]].tolist()
    return RspFit(lock.estimate.window, (low, high), of_flux, of_stress, z)


def _average(lock: LockIn, values: Floats) -> averages.Average:
    return averages.average(lock.t, values, 2 * math.pi / lock.eigenvalue.imag)


def _fit(measured: Complexes, shape: Complexes, zone: np.ndarray) -> tuple[float, Complexes]:
    """The real factor, and the weights on `measured` that give it."""
    weights = zone * shape.conj() / np.sum(np.abs(shape[zone]) ** 2)
    return float((weights @ measured).real), weights


def _coefficient(
    value: float,
    error: Floats,
    measured: Complexes,
    noise: Floats,
    shape: Complexes,
    zone: np.ndarray,
) -> Coefficient:
    left, norm = measured - value * shape, np.linalg.norm
    misfit, chance = (float(norm(one[zone]) / norm(measured[zone])) for one in (left, noise))
    whole = float(norm(left) / norm(measured))
    return Coefficient(value, float(error), misfit, chance, whole, measured, value * shape)


def _folded(lock: LockIn, values: Floats) -> tuple[Floats, Floats]:
    """The swing about the running mean at each phase, with errors from the scatter of cycles."""
    t, period = lock.t, 2 * math.pi / lock.eigenvalue.imag
    inside = (t > t[0] + period / 2) & (t < t[-1] - period / 2)
    swing = values[inside] - averages.cycle_mean(t, values, t[inside], period)
    weights, phase = np.abs(lock.weights[inside]), -np.angle(lock.weights[inside]) / (2 * np.pi)
    bins = np.round(phase * _PHASES).astype(int) % _PHASES
    if np.unique(bins).size < _PHASES:
        raise TooLittleDataError("The profiles miss some phases. Shorten output.profiles.")
    means, errors = [], []
    for here in (np.flatnonzero(bins == n) for n in range(_PHASES)):
        share = weights[here] / weights[here].sum()
        means.append(share @ swing[here])
        visits = np.flatnonzero(np.diff(here, prepend=-2) > 1)
        scatter = np.add.reduceat(share[:, None] * (swing[here] - means[-1]), visits)
        errors.append(np.linalg.norm(scatter, axis=0))
    return np.array(means), np.array(errors)
