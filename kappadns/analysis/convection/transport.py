"""Convection: what it carries, how strong it is, and how it answers the pulsation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.analysis.classification import state
from kappadns.analysis.radial.cycles import demodulate
from kappadns.analysis.reading import samples, vertical
from kappadns.analysis.reading.samples import NamedArrays, TooLittleDataError
from kappadns.analysis.time_series import averages, gaps
from kappadns.analysis.time_series.gaps import Span
from kappadns.case import moving_grid
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_FLUXES = ("flux_radiative", "flux_enthalpy", "flux_kinetic", "flux_viscous")
_MEANS = ("rho", "rho_uz", "rho_T")
_PHASE_BINS = 16
_LEAST_FLUX = 1e-3  # of the flux that convection could carry, for a zone to count as convecting
_EDGE = 0.1  # of the peak flux, where the zone ends
_LARGEST_CHANGE = 3.0  # of the convective flux or energy, between thirds of a window


@dataclass(frozen=True, eq=False)
class Fluxes:
    """Upward fluxes of energy against height, averaged horizontally and over time.

    Under a floating lid they are the fluxes through the grid's moving levels.

    Attributes
    ----------
    window : tuple of float
        The first and last times that were used.
    imposed : float
        The flux of the layer at rest. In a steady state `total` is the same at every height, and is
        this unless the bottom holds its temperature.
    z : ndarray
        The heights; under a floating lid, their means.
    radiative, kinetic, viscous : ndarray
        The fluxes of radiation, of kinetic energy and of the work of viscous stresses.
    enthalpy : ndarray
        That of the mean of rho uz T which the mean mass flux does not carry.
    convective : ndarray
        The part of `enthalpy` from horizontal fluctuations. The rest is from the radial pulsation.
    settled : bool
        False if the convective flux changes more than threefold across the window.
    errors : mapping of str to ndarray
        The standard error of each flux but the enthalpy's: NaN if the window is too short to tell.
    gaps : tuple
        The spans within the window that were left out, for want of profiles.
    """

    window: tuple[float, float]
    imposed: float
    z: Floats = field(repr=False)
    radiative: Floats = field(repr=False)
    enthalpy: Floats = field(repr=False)
    convective: Floats = field(repr=False)
    kinetic: Floats = field(repr=False)
    viscous: Floats = field(repr=False)
    settled: bool = True
    errors: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    gaps: tuple[Span, ...] = ()

    @property
    def total(self) -> Floats:
        """The sum of the radiative, enthalpy, kinetic and viscous fluxes."""
        return self.radiative + self.enthalpy + self.kinetic + self.viscous


@dataclass(frozen=True)
class Numbers:
    """Dimensionless numbers of the equilibrium's deepest convective zone, whose depth is d.

    Attributes
    ----------
    window : tuple of float
        The first and last times that were used.
    zone : tuple of float
        The heights of its bottom and top.
    speed : float
        Its r.m.s. convective speed, u.
    rayleigh : float
        ``g d^4 (|dT/dz| - g) / (T nu chi)`` of the equilibrium, at the zone's middle. It is
        infinite without viscosity.
    reynolds : float
        u d / nu, which is infinite without viscosity.
    peclet : float
        u d / chi.
    mach : float
        u over the speed of sound.
    gaps : tuple
        The spans within the window that were left out, for want of profiles.
    """

    window: tuple[float, float]
    zone: tuple[float, float]
    speed: float
    rayleigh: float
    reynolds: float
    peclet: float
    mach: float
    gaps: tuple[Span, ...] = ()


@dataclass(frozen=True, eq=False)
class EnergySplit:
    """Kinetic energy per unit area, in three parts.

    Attributes
    ----------
    t : ndarray
        The times.
    pulsation : ndarray
        That of the mean vertical flow, and of a floating lid.
    shear : ndarray
        That of the mean horizontal flow.
    convection : ndarray
        The rest.
    """

    t: Floats = field(repr=False)
    pulsation: Floats = field(repr=False)
    shear: Floats = field(repr=False)
    convection: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class PhaseFlux:
    """The convective flux through the cycle of the pulsation.

    Attributes
    ----------
    window : tuple of float
        The first and last times that were used.
    imposed : float
        The flux of the layer at rest.
    phase : ndarray
        In cycles from the maximum of momentum_z.
    z : ndarray
        The heights.
    flux : ndarray
        As [phase, z].
    depth_mean : ndarray
        Its mean over depth at each phase.
    """

    window: tuple[float, float]
    imposed: float
    phase: Floats = field(repr=False)
    z: Floats = field(repr=False)
    flux: Floats = field(repr=False)
    depth_mean: Floats = field(repr=False)


def fluxes(run: Run, start: float | None = None, stop: float = math.inf) -> Fluxes:
    """Average the vertical fluxes of energy horizontally and in time.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run with profiles.
    start, stop : float, optional
        The first and last times to use; by default, the second half of the run.

    Returns
    -------
    Fluxes

    Raises
    ------
    TooLittleDataError
        If the run is radial, or has no profiles between those times.
    """
    samples.require_horizontal_grid(run)
    has_lid = run.case.layer.top == "floating"
    names = (*_FLUXES, *_MEANS, *(samples.rho_u2_names(run) if has_lid else ()))
    data = samples.latest(run, *names, start=samples.start_of(run, start, stop), stop=stop)
    weights, z = time_weights(run, data["t"]), vertical.mean_heights(run, data)
    parts = {"convective": favre_enthalpy_flux(data)}
    if has_lid:
        data |= _through_moving_levels(run.case.model(), data)
    mean = {name: weights @ data[name] for name in (*_FLUXES, *_MEANS)}
    parts = {name: data[f"flux_{name}"] for name in ("radiative", "kinetic", "viscous")} | parts
    convective = weights @ parts["convective"]
    slowest = slow_times(run, z, mean["rho"], mean["rho_T"], convective).longest
    return Fluxes(
        window=_window(data["t"]),
        imposed=run.case.layer.flux,
        z=z,
        radiative=mean["flux_radiative"],
        enthalpy=favre_enthalpy_flux(mean),
        convective=convective,
        kinetic=mean["flux_kinetic"],
        viscous=mean["flux_viscous"],
        settled=_is_settled(run, parts["convective"]),
        errors={name: average(run, data["t"], flux, slowest).error for name, flux in parts.items()},
        gaps=gaps_in(run, data["t"]),
    )


def _through_moving_levels(layer: lsa.Layer, data: NamedArrays) -> NamedArrays:
    """The fluxes of mass and energy, less what each level of a moving grid sweeps up.

    The enthalpy's is given the potential energy that the gas has over the level's mean height.
    """
    lid_velocity = data["rho_uz"][:, -1] / data["rho"][:, -1]
    w = np.outer(lid_velocity, data["z"])
    rise = moving_grid.heights(layer, data["z"], data["depth"] - 1)
    rise -= rise.mean(axis=0)
    mass_flux = data["rho_uz"] - w * data["rho"]
    swept = w * data["rho_T"] / layer.gamma
    return {
        "rho_uz": mass_flux,
        "flux_enthalpy": data["flux_enthalpy"] - swept + layer.gravity * rise * mass_flux,
        "flux_kinetic": data["flux_kinetic"]
        - w * (samples.horizontal_rho_u2(data) + data["rho_uz2"]) / 2,
    }


def numbers(run: Run, start: float | None = None, stop: float = math.inf) -> Numbers:
    """Measure the Rayleigh, Reynolds, Peclet and Mach numbers of the equilibrium's zone.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run with profiles.
    start, stop : float, optional
        The first and last times to use; by default, the second half of the run.

    Returns
    -------
    Numbers

    Raises
    ------
    TooLittleDataError
        If the run is radial, has no profiles between those times, or its layer has no convective
        zone.
    """
    samples.require_horizontal_grid(run)
    layer = run.case.model()
    rest = lsa.equilibrium(layer)
    if not rest.convective_zones:
        raise TooLittleDataError("The layer has no convective zone.")
    low, high = max(rest.convective_zones, key=lambda zone: zone[1] - zone[0])
    depth, middle = high - low, (low + high) / 2
    data = samples.latest(
        run, *motion_names(run), start=samples.start_of(run, start, stop), stop=stop
    )
    weights = time_weights(run, data["t"])
    energy, rho = (
        vertical.mean_between(data["z"], weights @ profiles, low, high)
        for profiles in (energies(data)[2], data["rho"])
    )
    speed = math.sqrt(2 * energy / rho)
    T, chi = float(rest.temperature(middle)), float(rest.diffusivity(middle))
    buoyancy = layer.gravity * float(rest.superadiabatic_gradient(middle)) / T
    nu = float(rest.viscosity_at(middle, rest.density(middle)))
    return Numbers(
        window=_window(data["t"]),
        zone=(low, high),
        speed=speed,
        rayleigh=buoyancy * depth**4 / (nu * chi) if nu else math.inf,
        reynolds=speed * depth / nu if nu else math.inf,
        peclet=speed * depth / chi,
        mach=speed / math.sqrt((layer.gamma - 1) * T),
        gaps=gaps_in(run, data["t"]),
    )


def energy_split(run: Run) -> EnergySplit:
    """Split the kinetic energy into pulsation, mean shear and convection, at each time.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run with profiles.

    Returns
    -------
    EnergySplit

    Raises
    ------
    TooLittleDataError
        If the run is radial, or has no profiles.
    """
    samples.require_horizontal_grid(run)
    parts, lid_mass = [], run.case.model().lid_mass
    for batch in samples.batches(run, *motion_names(run)):
        pulsation, *others = (vertical.integral(run, batch, part) for part in energies(batch))
        pulsation += lid_mass * (batch["rho_uz"][:, -1] / batch["rho"][:, -1]) ** 2 / 2
        parts.append((batch["t"], pulsation, *others))
    return EnergySplit(*map(np.concatenate, zip(*parts, strict=True)))


def flux_by_phase(run: Run, start: float | None = None, stop: float = math.inf) -> PhaseFlux:
    """Average the convective flux at each phase of the pulsation.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run with profiles.
    start, stop : float, optional
        The first and last times to use; by default, the second half of the run.

    Returns
    -------
    PhaseFlux

    Raises
    ------
    TooLittleDataError
        If the run is radial, the flux is still growing or decaying, the pulsation has no one
        period, or the profiles miss some phases.
    """
    samples.require_horizontal_grid(run)
    data = samples.latest(
        run, "flux_enthalpy", *_MEANS, start=samples.start_of(run, start, stop), stop=stop
    )
    part = samples.longest_segment(data["t"], 16, "Run for longer, or shorten output.profiles.")
    data |= {
        name: values[part]
        for name, values in data.items()
        if name in ("t", "depth", "flux_enthalpy", *_MEANS)
    }
    flux = favre_enthalpy_flux(data)
    if not _is_settled(run, flux):
        raise TooLittleDataError(
            "The convective flux is still growing or decaying, which would pass for a modulation "
            "with phase. Run for longer."
        )
    state.require_one_mode(run, "folding the flux")
    demodulated = demodulate(run, data["t"], vertical.integral(run, data, data["rho_uz"]))
    inside = (data["t"] >= demodulated.t[0]) & (data["t"] <= demodulated.t[-1])
    phase = np.interp(data["t"][inside], demodulated.t, demodulated.phase)
    bins = np.round(phase * _PHASE_BINS).astype(int) % _PHASE_BINS
    if np.unique(bins).size < _PHASE_BINS:
        raise TooLittleDataError(
            "The profiles do not cover every phase. Run for longer, or shorten output.profiles."
        )
    slow = averages.cycle_mean(
        data["t"], flux, data["t"][inside], 2 * math.pi / demodulated.frequency
    )
    flux = flux[inside] - slow + slow.mean(axis=0)
    folded = np.array([flux[bins == n].mean(axis=0) for n in range(_PHASE_BINS)])
    return PhaseFlux(
        window=_window(demodulated.t),
        imposed=run.case.layer.flux,
        phase=np.arange(_PHASE_BINS) / _PHASE_BINS,
        z=vertical.mean_heights(run, data),
        flux=folded,
        depth_mean=vertical.mean(run, folded),
    )


def require_convection(run: Run, flux: Floats) -> None:
    """Refuse a mean convective flux that is negligible.

    In a layer that is superadiabatic from wall to wall, the measure is the flux in excess of the
    adiabatic one, which may be a tiny part of the whole.
    """
    rest, z = lsa.equilibrium(run.case.model()), vertical.heights(run)
    excess = rest.conductivity(z) * rest.superadiabatic_gradient(z)
    available, name = run.case.layer.flux, "flux"
    if excess.min() > 0:
        available, name = float(excess.max()), "superadiabatic flux"
    if flux.max() < _LEAST_FLUX * available:
        raise TooLittleDataError(f"Convection carries under {_LEAST_FLUX:.1%} of the {name}.")


def convecting_part(flux: Floats) -> slice:
    """The points around the peak of a mean convective flux that carry over a tenth of it."""
    quiet, peak = np.flatnonzero(flux < _EDGE * flux.max()), flux.argmax()
    return slice(quiet[quiet < peak].max(initial=0), quiet[quiet > peak].min(initial=flux.size) + 1)


def zone_edges(z: Floats, flux: Floats) -> tuple[float, float]:
    """Where the flux falls to a tenth of its peak on either side, between grid points."""
    part, level = convecting_part(flux), _EDGE * flux.max()

    def crossing(outside: int, inside: int) -> float:
        if flux[outside] >= level:  # the zone reaches the wall
            return float(z[outside])
        return float(np.interp(level, flux[[outside, inside]], z[[outside, inside]]))

    first, last = int(part.start), min(int(part.stop), z.size) - 1
    return crossing(first, first + 1), crossing(last, last - 1)


class SlowTimes(NamedTuple):
    """Of the zone that convects. Its state may stay correlated for as long as either.

    `thermal` is the heat in and above the zone over the flux. `viscous` is d^2 / (pi^2 nu), the
    life of a flow as large as the zone. Only in two dimensions, which have no cascade to small
    scales, do cells and shear last that long. It is 0 in three.
    """

    thermal: float
    viscous: float

    @property
    def longest(self) -> float:
        return max(self)


def slow_times(run: Run, z: Floats, rho: Floats, heat: Floats, flux: Floats) -> SlowTimes:
    """From the mean profiles of rho, rho T and the convective flux."""
    layer, (low, high) = run.case.model(), zone_edges(z, flux.clip(0))
    thermal = float(z[-1] - low) * float(vertical.mean_between(z, heat, low, z[-1])) / layer.flux
    if run.case.grid.ny > 1:
        return SlowTimes(thermal, 0.0)
    nu = moving_grid.viscosity(lsa.equilibrium(layer), z, rho)
    viscosity = float(vertical.mean_between(z, nu, low, high))
    depth = high - low
    return SlowTimes(thermal, (depth / math.pi) ** 2 / viscosity if viscosity else math.inf)


def time_weights(run: Run, t: Floats) -> Floats:
    return samples.hann_weights(t, samples.longest_interval(run))


def gaps_in(run: Run, t: Floats) -> tuple[Span, ...]:
    return gaps.find(t, samples.longest_interval(run))


def average(run: Run, t: Floats, values: Floats, slowest: float) -> averages.Average:
    """A time average with its error. Variation within the fundamental's period adds none."""
    modes = samples.linear_modes(run)
    period = modes[0].period if modes and modes[0].frequency else math.inf
    period = min(period, 4 * samples.crossing_time(run.case.model()))
    return averages.average(t, values, period, slowest, samples.longest_interval(run))


def _is_settled(run: Run, flux: Floats) -> bool:
    thirds = [
        abs(vertical.mean(run, part).mean()) for part in np.array_split(flux, min(3, len(flux)))
    ]
    return bool(max(thirds) <= _LARGEST_CHANGE * min(thirds))


def _window(t: Floats) -> tuple[float, float]:
    return float(t[0]), float(t[-1])


def favre_enthalpy_flux(means: NamedArrays) -> Floats:
    """The mean of rho uz'' T'', with '' the departure from the Favre (mass-weighted) mean."""
    return means["flux_enthalpy"] - means["rho_uz"] * means["rho_T"] / means["rho"]


def motion_names(run: Run) -> tuple[str, ...]:
    return ("rho", *(f"rho_u{axis}" for axis in samples.axes(run)), *samples.rho_u2_names(run))


def energies(means: NamedArrays) -> tuple[Floats, Floats, Floats]:
    """The kinetic energy densities of the Favre-mean uz, the mean shear, and the fluctuations."""
    pulsation = means["rho_uz"] ** 2 / (2 * means["rho"])
    shear = (means["rho_ux"] ** 2 + means.get("rho_uy", 0.0) ** 2) / (2 * means["rho"])
    rest = (samples.horizontal_rho_u2(means) + means["rho_uz2"]) / 2 - pulsation - shear
    return pulsation, shear, rest.clip(0)
