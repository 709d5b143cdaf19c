"""Convection: what it carries, how strong it is, and how it answers the pulsation."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

import lsa
from kappadns.analysis import samples, state
from kappadns.analysis.cycles import clock
from kappadns.analysis.samples import Columns, TooLittleDataError
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_FLUXES = ("flux_radiative", "flux_enthalpy", "flux_kinetic", "flux_viscous")
_MEANS = ("rho", "rho_uz", "rho_T")
_PHASE_BINS = 16
_LARGEST_CHANGE = 3.0  # of the convective flux or energy, between thirds of a window


@dataclass(frozen=True, eq=False)
class Fluxes:
    """Upward fluxes of energy against height, averaged horizontally and over `window`.

    `enthalpy` is that of the mean of rho uz T which the mean mass flux does not carry. Its part
    `convective` comes from horizontal fluctuations, and the rest from the radial pulsation.
    In a steady state the `total` equals the `imposed` flux at every height. `settled` is false if
    the convective flux changes more than threefold across the window.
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
    return Fluxes(
        window=_window(data["t"]),
        imposed=run.case.layer.flux,
        z=data["z"],
        radiative=mean["flux_radiative"],
        enthalpy=_turbulent_enthalpy(mean),
        convective=weights @ _turbulent_enthalpy(data),
        kinetic=mean["flux_kinetic"],
        viscous=mean["flux_viscous"],
        settled=_is_settled(_turbulent_enthalpy(data)),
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
    data = samples.latest(run, *_motion(run), start=samples.start_of(run, start, stop), stop=stop)
    weights = samples.taper(data["t"])
    energy, rho = (
        samples.mean(np.interp(np.linspace(low, high, 65), data["z"], weights @ profiles))
        for profiles in (_energies(data)[2], data["rho"])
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
        (batch["t"], *map(samples.mean, _energies(batch)))
        for batch in samples.batches(run, *_motion(run))
    ]
    return EnergySplit(*map(np.concatenate, zip(*parts, strict=True)))


def flux_by_phase(run: Run, start: float | None = None, stop: float = math.inf) -> PhaseFlux:
    """The convective flux, folded on the pulsation; by default, in the second half of the run."""
    samples.require_columns(run)
    data = samples.latest(
        run, "flux_enthalpy", *_MEANS, start=samples.start_of(run, start, stop), stop=stop
    )
    flux = _turbulent_enthalpy(data)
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
    slow = _cycle_mean(data["t"], flux, data["t"][inside], 2 * math.pi / timing.frequency)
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


def _is_settled(flux: Floats) -> bool:
    thirds = [abs(samples.mean(part).mean()) for part in np.array_split(flux, min(3, len(flux)))]
    return bool(max(thirds) <= _LARGEST_CHANGE * min(thirds))


def _cycle_mean(t: Floats, values: Floats, at: Floats, period: float) -> Floats:
    """The mean over one period around each time, which holds the trend and none of the swing."""
    from scipy.interpolate import make_interp_spline

    integral = make_interp_spline(t, values, 1).antiderivative()
    return np.asarray(integral(at + period / 2) - integral(at - period / 2)) / period


def _window(t: Floats) -> tuple[float, float]:
    return float(t[0]), float(t[-1])


def _turbulent_enthalpy(means: Columns) -> Floats:
    """The mean of rho uz'' T'', with '' the departure from the mass-weighted mean."""
    return means["flux_enthalpy"] - means["rho_uz"] * means["rho_T"] / means["rho"]


def _motion(run: Run) -> tuple[str, ...]:
    return ("rho", *(f"rho_u{axis}" for axis in samples.axes(run)), *samples.squares(run))


def _energies(means: Columns) -> tuple[Floats, Floats, Floats]:
    pulsation = means["rho_uz"] ** 2 / (2 * means["rho"])
    shear = (means["rho_ux"] ** 2 + means.get("rho_uy", 0.0) ** 2) / (2 * means["rho"])
    rest = (samples.sideways_square(means) + means["rho_uz2"]) / 2 - pulsation - shear
    return pulsation, shear, rest.clip(0)
