"""Convection: what it carries, how strong it is, and how it answers the pulsation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

import lsa
from kappadns.analysis import averages, samples, state
from kappadns.analysis.cycles import clock
from kappadns.analysis.samples import Columns, TooLittleDataError
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_FLUXES = ("flux_radiative", "flux_enthalpy", "flux_kinetic", "flux_viscous")
_MEANS = ("rho", "rho_uz", "rho_T")
_PHASE_BINS = 16
_LEAST_FLUX = 1e-3  # of the imposed one, for a zone to count as convecting
_EDGE = 0.1  # of the peak flux, where the zone ends
_LARGEST_CHANGE = 3.0  # of the convective flux or energy, between thirds of a window


@dataclass(frozen=True, eq=False)
class Fluxes:
    """Upward fluxes of energy against height, averaged horizontally and over `window`.

    `enthalpy` is that of the mean of rho uz T which the mean mass flux does not carry. Its part
    `convective` comes from horizontal fluctuations, and the rest from the radial pulsation.
    In a steady state the `total` equals the `imposed` flux at every height. `settled` is false if
    the convective flux changes more than threefold across the window. `errors` has the standard
    error of each flux but the enthalpy's, by name: NaN if the window is too short to tell.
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

    @property
    def total(self) -> Floats:
        return self.radiative + self.enthalpy + self.kinetic + self.viscous


@dataclass(frozen=True)
class Numbers:
    """Dimensionless numbers of the deepest convective `zone` of the equilibrium.

    `rayleigh` is g d^4 (|dT/dz| - g) / (T nu chi) of the equilibrium at the zone's middle, with d
    its depth. The rest use the zone's r.m.s. convective `speed` u during `window`: u d / nu,
    u d / chi, and u over the speed of sound. Without viscosity the first two are infinite.
    """

    window: tuple[float, float]
    zone: tuple[float, float]
    speed: float
    rayleigh: float
    reynolds: float
    peclet: float
    mach: float


@dataclass(frozen=True, eq=False)
class EnergySplit:
    """Kinetic energy per unit area, in the mean vertical flow, the mean shear, and the rest."""

    t: Floats = field(repr=False)
    pulsation: Floats = field(repr=False)
    shear: Floats = field(repr=False)
    convection: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class PhaseFlux:
    """The convective flux as [phase, z], with phase in cycles from the maximum of momentum_z."""

    window: tuple[float, float]
    imposed: float
    phase: Floats = field(repr=False)
    z: Floats = field(repr=False)
    flux: Floats = field(repr=False)
    depth_mean: Floats = field(repr=False)


def fluxes(run: Run, start: float | None = None, stop: float = math.inf) -> Fluxes:
    """The mean fluxes between two times; by default, in the second half of the run."""
    samples.require_columns(run)
    data = samples.latest(
        run, *_FLUXES, *_MEANS, start=samples.start_of(run, start, stop), stop=stop
    )
    weights = samples.taper(data["t"])
    mean = {name: weights @ data[name] for name in (*_FLUXES, *_MEANS)}
    parts = {name: data[f"flux_{name}"] for name in ("radiative", "kinetic", "viscous")}
    parts["convective"] = turbulent_enthalpy(data)
    return Fluxes(
        window=_window(data["t"]),
        imposed=run.case.layer.flux,
        z=data["z"],
        radiative=mean["flux_radiative"],
        enthalpy=turbulent_enthalpy(mean),
        convective=weights @ turbulent_enthalpy(data),
        kinetic=mean["flux_kinetic"],
        viscous=mean["flux_viscous"],
        settled=_is_settled(turbulent_enthalpy(data)),
        errors={name: average(run, data["t"], flux).error for name, flux in parts.items()},
    )


def numbers(run: Run, start: float | None = None, stop: float = math.inf) -> Numbers:
    """The dimensionless numbers between two times; by default, in the second half of the run."""
    samples.require_columns(run)
    layer = run.case.model()
    rest = lsa.equilibrium(layer)
    if not rest.convective_zones:
        raise TooLittleDataError("The layer has no convective zone.")
    low, high = max(rest.convective_zones, key=lambda zone: zone[1] - zone[0])
    depth, middle = high - low, (low + high) / 2
    data = samples.latest(
        run, *motion_names(run), start=samples.start_of(run, start, stop), stop=stop
    )
    weights = samples.taper(data["t"])
    energy, rho = (
        samples.mean(np.interp(np.linspace(low, high, 65), data["z"], weights @ profiles))
        for profiles in (energies(data)[2], data["rho"])
    )
    speed = math.sqrt(2 * energy / rho)
    T, chi = float(rest.temperature(middle)), float(rest.diffusivity(middle))
    buoyancy = layer.gravity * float(rest.superadiabatic_gradient(middle)) / T
    density = float(rest.density(middle))
    fluidity = density / float(layer.dynamic_viscosity(density)) if layer.viscosity else math.inf
    return Numbers(
        window=_window(data["t"]),
        zone=(low, high),
        speed=speed,
        rayleigh=buoyancy * depth**4 * fluidity / chi,
        reynolds=speed * depth * fluidity,
        peclet=speed * depth / chi,
        mach=speed / math.sqrt((layer.gamma - 1) * T),
    )


def energy_split(run: Run) -> EnergySplit:
    """The kinetic energy against time, in three parts that add up to the whole."""
    samples.require_columns(run)
    parts = [
        (batch["t"], *map(samples.mean, energies(batch)))
        for batch in samples.batches(run, *motion_names(run))
    ]
    return EnergySplit(*map(np.concatenate, zip(*parts, strict=True)))


def flux_by_phase(run: Run, start: float | None = None, stop: float = math.inf) -> PhaseFlux:
    """The convective flux, folded on the pulsation; by default, in the second half of the run."""
    samples.require_columns(run)
    data = samples.latest(
        run, "flux_enthalpy", *_MEANS, start=samples.start_of(run, start, stop), stop=stop
    )
    flux = turbulent_enthalpy(data)
    if not _is_settled(flux):
        raise TooLittleDataError(
            "The convective flux is still growing or decaying, which would pass for a swing with "
            "phase. Run for longer."
        )
    state.require_one_mode(run, "folding the flux")
    timing = clock(run, data["t"], samples.mean(data["rho_uz"]))
    inside = (data["t"] >= timing.t[0]) & (data["t"] <= timing.t[-1])
    phase = np.interp(data["t"][inside], timing.t, timing.phase)
    bins = np.round(phase * _PHASE_BINS).astype(int) % _PHASE_BINS
    if np.unique(bins).size < _PHASE_BINS:
        raise TooLittleDataError(
            "The profiles do not cover every phase. Run for longer, or shorten output.profiles."
        )
    slow = averages.cycle_mean(data["t"], flux, data["t"][inside], 2 * math.pi / timing.frequency)
    flux = flux[inside] - slow + slow.mean(axis=0)
    folded = np.array([flux[bins == n].mean(axis=0) for n in range(_PHASE_BINS)])
    return PhaseFlux(
        window=_window(timing.t),
        imposed=run.case.layer.flux,
        phase=np.arange(_PHASE_BINS) / _PHASE_BINS,
        z=data["z"],
        flux=folded,
        depth_mean=samples.mean(folded),
    )


def convecting_part(flux: Floats, imposed: float) -> slice:
    """The points around the peak of a mean convective flux that carry some of it."""
    if flux.max() < _LEAST_FLUX * imposed:
        raise TooLittleDataError(f"Convection carries under {_LEAST_FLUX:.1%} of the flux.")
    quiet, peak = np.flatnonzero(flux < _EDGE * flux.max()), flux.argmax()
    return slice(quiet[quiet < peak].max(initial=0), quiet[quiet > peak].min(initial=flux.size) + 1)


def average(run: Run, t: Floats, values: Floats) -> averages.Average:
    modes = samples.linear_modes(run)
    period = modes[0].period if modes and modes[0].frequency else math.inf
    return averages.average(t, values, min(period, 4 * samples.crossing_time(run.case.model())))


def _is_settled(flux: Floats) -> bool:
    thirds = [abs(samples.mean(part).mean()) for part in np.array_split(flux, min(3, len(flux)))]
    return bool(max(thirds) <= _LARGEST_CHANGE * min(thirds))


def _window(t: Floats) -> tuple[float, float]:
    return float(t[0]), float(t[-1])


def turbulent_enthalpy(means: Columns) -> Floats:
    """The mean of rho uz'' T'', with '' the departure from the mass-weighted mean."""
    return means["flux_enthalpy"] - means["rho_uz"] * means["rho_T"] / means["rho"]


def motion_names(run: Run) -> tuple[str, ...]:
    return ("rho", *(f"rho_u{axis}" for axis in samples.axes(run)), *samples.squares(run))


def energies(means: Columns) -> tuple[Floats, Floats, Floats]:
    pulsation = means["rho_uz"] ** 2 / (2 * means["rho"])
    shear = (means["rho_ux"] ** 2 + means.get("rho_uy", 0.0) ** 2) / (2 * means["rho"])
    rest = (samples.sideways_square(means) + means["rho_uz2"]) / 2 - pulsation - shear
    return pulsation, shear, rest.clip(0)
