"""The Nusselt and Reynolds numbers of the whole layer.

The definitions are those of Anders & Brown (2017, Phys. Rev. Fluids 2, 083501), who tabulate the
Reynolds number at the midplane.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import lsa
from kappadns.analysis.convection import means
from kappadns.analysis.reading import samples, snapshots, times, vertical
from kappadns.analysis.reading.samples import NamedArrays, TooLittleDataError
from kappadns.analysis.reading.times import Time
from kappadns.analysis.time_series import averages
from kappadns.analysis.time_series.gaps import Span
from kappadns.case import moving_grid
from kappadns.storage.formats.snapshots import blocks
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_STATE = ("rho", "rho_uz", "rho_T", "flux_enthalpy")
_STEADY = 0.01  # the largest change, over its slowest time, of a quantity that counts as steady
_FEWEST_SAMPLES = 8
_SUBJECT = "The Nusselt and Reynolds numbers of the whole layer are"


@dataclass(frozen=True)
class Nusselt:
    """The heat that the layer carries, over what conduction would, both beyond the adiabatic flux.

    Attributes
    ----------
    value : float
        (<F> - <K> g) / (<-K dT/dz> - <K> g), with F the total flux of energy, and < > the mean
        over the volume and over `window`.
    error : float
        Its standard error as a time average, which leaves out the grid's error. If the window is
        too short for that, a steady flow gets a bound on its drift instead, and any other NaN.
    flux_ratio, flux_ratio_error : float
        The flux through the top over that of the layer at rest, which some authors call the
        Nusselt number instead, and its error.
    window : tuple of float
        The first and last times.
    gaps : tuple
        The spans within the window that were left out, for want of profiles.
    """

    value: float
    error: float
    flux_ratio: float
    flux_ratio_error: float
    window: tuple[float, float]
    gaps: tuple[Span, ...] = ()


@dataclass(frozen=True)
class Reynolds:
    """The Reynolds number on the depth of the whole layer.

    Attributes
    ----------
    value : float
        ``<|u| / nu(z)>``, with < > the mean over the volume and over `window`. nu(z) is the
        kinematic viscosity at the horizontal mean of the density.
    error, window, gaps
        As in `Nusselt`. The error is also NaN if it rests on a single snapshot.
    snapshots : int
        How many snapshots gave the ratio of the mean speed to the r.m.s. speed.
    midplane, midplane_error : float
        The mean of ``|u| / nu`` over the plane z = 1/2 alone, and its error.
    """

    value: float
    error: float
    window: tuple[float, float]
    snapshots: int
    midplane: float
    midplane_error: float
    gaps: tuple[Span, ...] = ()


def nusselt(run: Run, start: Time | None = None, stop: Time = math.inf) -> Nusselt:
    """Measure the Nusselt number of a layer between fixed temperatures.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run with profiles, whose `layer.bottom` is "temperature".
    start, stop : float or str, optional
        The first and last times to use; by default, the second half of the run.

    Returns
    -------
    Nusselt

    Raises
    ------
    TooLittleDataError
        If the run is radial or a star's, has another bottom, or has no profiles between those
        times. Also if conduction carries no more than the adiabatic flux, so that the ratio means
        nothing.
    """
    samples.require_horizontal_grid(run)
    require_fixed_temperatures(run)
    names = (*_STATE, "T", "flux_radiative", "flux_kinetic", "flux_viscous")
    data = samples.averaged(run, *names, start=start, stop=stop)
    layer, t = run.case.model(), data["t"]
    weights = means.time_weights(run, t)
    z = moving_grid.heights(run.case.model(), data["z"], vertical.lid_height(data))
    K = moving_grid.conductivity(lsa.equilibrium(layer), z, data["rho"], data["T"])
    conducted = vertical.mean(run, data["flux_radiative"] - K * layer.gravity)
    if (mean_conducted := float(weights @ conducted)) <= 0:
        raise TooLittleDataError(
            "The layer as a whole is not superadiabatic: conduction carries no more than the "
            "adiabatic flux, so the Nusselt number is not defined."
        )
    # The mean mass flux averages to zero between walls. But in a finite window, the enthalpy that
    # it carries back and forth can outweigh the whole flux of a nearly adiabatic layer.
    favre_T = (weights @ data["rho_T"]) / (weights @ data["rho"])
    enthalpy = data["flux_enthalpy"] - data["rho_uz"] * favre_T
    advected = vertical.mean(run, enthalpy + data["flux_kinetic"] + data["flux_viscous"])
    ratio = float(weights @ advected) / mean_conducted
    # The error of a ratio of means is that of its linearisation (the delta method).
    linearised = _average(run, data, (advected - ratio * conducted) / mean_conducted, 1 + ratio)
    top = _average(run, data, data["flux_radiative"][:, -1] / layer.flux)
    return Nusselt(
        value=1 + ratio,
        error=float(linearised.error),
        flux_ratio=float(top.value),
        flux_ratio_error=float(top.error),
        window=(float(t[0]), float(t[-1])),
        gaps=means.gaps_in(run, t),
    )


def require_fixed_temperatures(run: Run) -> None:
    samples.require_plane_layer(run, _SUBJECT)
    if run.case.layer.bottom != "temperature":
        raise TooLittleDataError(
            'That is for a layer between fixed temperatures, with layer.bottom = "temperature".'
        )


def reynolds(run: Run, start: Time | None = None, stop: Time = math.inf) -> Reynolds:
    """Measure the Reynolds number of the whole layer, from its mean speed.

    This is a ratio estimate. The profiles give the r.m.s. speed at every time, and up to 16
    snapshots give the ratio of the mean speed to that, which varies much less.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run with profiles.
    start, stop : float or str, optional
        The first and last times to use; by default, the second half of the run.

    Returns
    -------
    Reynolds

    Raises
    ------
    TooLittleDataError
        If the run is radial, inviscid or a star's, or lacks the profiles or a snapshot between
        those times.
    """
    samples.require_horizontal_grid(run)
    samples.require_plane_layer(run, _SUBJECT)
    if not run.case.layer.viscosity:
        raise TooLittleDataError("The layer has no viscosity, so its Reynolds number is infinite.")
    start, stop = times.span(run.case, start, stop)
    data = samples.averaged(run, *_STATE, *samples.rho_u2_names(run), start=start, stop=stop)
    t, rho = data["t"], data["rho"]
    rms_speed = np.sqrt((samples.horizontal_rho_u2(data) + data["rho_uz2"]) / rho)
    by_rms = _average(
        run, data, _over_viscosity(run, rms_speed, rho, 1 + vertical.lid_height(data))
    )
    ratios = [_mean_over_rms(run, one) for one in snapshots.subsample(run, float(t[0]), stop)]
    ratio, count = np.mean(ratios, axis=0), len(ratios)
    ratio_error = np.std(ratios, axis=0, ddof=1) / math.sqrt(count) if count > 1 else math.nan
    value, error = ratio * by_rms.value, np.hypot(ratio * by_rms.error, ratio_error * by_rms.value)
    return Reynolds(
        value=float(value[0]),
        error=float(error[0]),
        window=(float(t[0]), float(t[-1])),
        snapshots=count,
        midplane=float(value[1]),
        midplane_error=float(error[1]),
        gaps=means.gaps_in(run, t),
    )


def _over_viscosity(run: Run, speed: Floats, rho: Floats, depth: Floats) -> Floats:
    """Speed times depth over nu: its mean over height and its midplane value, on the last axis."""
    from scipy.interpolate import CubicSpline

    z = vertical.heights(run)
    rest = lsa.equilibrium(run.case.model())
    nu = moving_grid.viscosity(rest, moving_grid.heights(run.case.model(), z, depth - 1), rho)
    profile = speed * depth[..., None] / nu
    return np.stack([vertical.mean(run, profile), CubicSpline(z, profile, axis=-1)(0.5)], axis=-1)


def _mean_over_rms(run: Run, path: Path) -> Floats:
    """A snapshot's Reynolds numbers by its mean speed, over those by its r.m.s. speed."""
    with snapshots.open_on_grid(run, path) as reader:
        (nx, ny), sums = reader.counts, np.zeros((3, reader.z.size))
        depth = np.asarray(reader.z[-1] / reader.z0[-1])
        for x in blocks(nx, ny * reader.z.size):
            rho = reader.sample("rho", x=x)
            square = np.zeros_like(rho)
            for axis in samples.axes(run):
                square += reader.sample(f"u{axis}", x=x) ** 2
            sums += [one.sum(axis=(0, 1)) for one in (rho, rho * square, np.sqrt(square))]
    rho, rho_u2, speed = sums / (nx * ny)
    by_rms = _over_viscosity(run, np.sqrt(rho_u2 / rho), rho, depth)
    return np.divide(
        _over_viscosity(run, speed, rho, depth), by_rms, out=np.ones(2), where=by_rms != 0
    )


def _average(
    run: Run, data: NamedArrays, values: Floats, scale: float | None = None
) -> averages.Average:
    """A time average, whose error allows for the slowest times of the flow in `data`.

    Where the window is too short for a standard error, the range of the values is extrapolated
    over the slowest time. That bounds what is left of a relaxation, and stands for the error if it
    is small beside `scale`, by default the average itself.
    """
    t = data["t"]
    weights = means.time_weights(run, t)
    profiles = data["rho"], data["rho_T"], means.favre_enthalpy_flux(run, data)
    z = vertical.mean_heights(run, data)
    slowest = means.slow_times(run, z, *(weights @ one for one in profiles)).longest
    found = means.average(run, t, values, slowest)
    span, acoustic_period = t[-1] - t[0], 2 * samples.crossing_time(run.case.model())
    if t.size < _FEWEST_SAMPLES or span < acoustic_period or math.isinf(slowest):
        return found
    drift = np.ptp(values, axis=0) * max(1.0, slowest / span)
    steady = drift < _STEADY * np.abs(found.value if scale is None else scale)
    return found._replace(error=np.where(np.isnan(found.error) & steady, drift, found.error))
