"""Convection: what it carries, how strong it is, and how it answers the pulsation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

import lsa
from kappadns.analysis.classification import state
from kappadns.analysis.convection import means
from kappadns.analysis.radial.cycles import demodulate
from kappadns.analysis.reading import samples, vertical
from kappadns.analysis.reading.samples import NamedArrays, TooLittleDataError
from kappadns.analysis.reading.times import Time
from kappadns.analysis.time_series import averages
from kappadns.analysis.time_series.gaps import Span
from kappadns.case import moving_grid
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_FLUXES = ("flux_radiative", "flux_kinetic", "flux_viscous")
_PHASE_BINS = 16
_LARGEST_CHANGE = 3.0  # of the convective flux or energy, between thirds of a window


@dataclass(frozen=True, eq=False)
class Fluxes:
    """Upward fluxes of energy against height, averaged horizontally and over time.

    Under a floating lid they are the fluxes through the grid's moving levels. In a star they are
    luminosities, for each unit of the lid's area at rest, so `imposed` stands for the star's.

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
        That of the mean of rho uz h which the mean mass flux does not carry. In an ideal gas the
        enthalpy h is T.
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
        infinite without viscosity. In a star the gas's own adiabatic gradient and thermal expansion
        take the places of g and 1 / T.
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
    """Kinetic energy for each unit of the top's area at rest, in three parts.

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


def fluxes(run: Run, start: Time | None = None, stop: Time = math.inf) -> Fluxes:
    """Average the vertical fluxes of energy horizontally and in time.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run with profiles.
    start, stop : float or str, optional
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
    has_lid, names = samples.has_lid(run), means.heat_names(run)
    names += (*_FLUXES, *(samples.rho_u2_names(run) if has_lid else ()))
    data = samples.averaged(run, *names, start=start, stop=stop)
    weights, z = means.time_weights(run, data["t"]), vertical.mean_heights(run, data)
    parts = {"convective": means.favre_enthalpy_flux(run, data)}
    data["flux_radiative"] = means.radiative_flux(run, data)
    if has_lid:
        data |= _through_moving_levels(run, data, weights)
    mean = {name: weights @ data[name] for name in names}
    carried = mean["rho_uz"] * means.enthalpy(run, mean) / mean["rho"]
    parts = {name: data[f"flux_{name}"] for name in ("radiative", "kinetic", "viscous")} | parts
    convective = weights @ parts["convective"]
    slowest = means.slow_times(run, z, mean["rho"], mean["rho_T"], convective).longest
    return Fluxes(
        window=_window(data["t"]),
        imposed=run.case.model().flux,
        z=z,
        radiative=mean["flux_radiative"],
        enthalpy=mean["flux_enthalpy"] - carried,
        convective=convective,
        kinetic=mean["flux_kinetic"],
        viscous=mean["flux_viscous"],
        settled=_is_settled(run, parts["convective"]),
        errors={
            name: means.average(run, data["t"], flux, slowest).error for name, flux in parts.items()
        },
        gaps=means.gaps_in(run, data["t"]),
    )


def _through_moving_levels(run: Run, data: NamedArrays, weights: Floats) -> NamedArrays:
    """The fluxes of mass and energy over each level's area, less what the level sweeps up.

    The enthalpy's is given the potential energy that the gas has over the level's mean height.
    """
    layer, z, lid_height = run.case.model(), data["z"], data["lid_height"]
    area, lid_velocity = vertical.areas(run, lid_height), data["rho_uz"][:, -1] / data["rho"][:, -1]
    swept = area * np.outer(lid_velocity, moving_grid.lift(layer, z))
    potential = moving_grid.potential(lsa.equilibrium(layer), z, lid_height)
    mass_flux = area * data["rho_uz"] - swept * data["rho"]
    enthalpy_flux = data["flux_enthalpy"] - swept * means.internal_energy(run, data)
    if run.case.is_star:
        # The mean pressure does no work in a cycle. But it is so great at depth that its work on
        # the slow drift of the levels, which the gas does not follow, would outweigh the rest.
        enthalpy_flux -= swept * (weights @ data["pressure"])
    return {
        "rho_uz": mass_flux,
        "flux_enthalpy": enthalpy_flux + (potential - potential.mean(axis=0)) * mass_flux,
        "flux_kinetic": data["flux_kinetic"]
        - swept * (samples.horizontal_rho_u2(data) + data["rho_uz2"]) / 2,
    }


def numbers(run: Run, start: Time | None = None, stop: Time = math.inf) -> Numbers:
    """Measure the Rayleigh, Reynolds, Peclet and Mach numbers of the equilibrium's zone.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run with profiles.
    start, stop : float or str, optional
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
    data = samples.averaged(run, *means.motion_names(run), start=start, stop=stop)
    weights = means.time_weights(run, data["t"])
    energy, rho = (
        vertical.mean_between(data["z"], weights @ profiles, low, high)
        for profiles in (means.energies(data)[2], data["rho"])
    )
    speed = math.sqrt(2 * energy / rho)
    T, rho0, chi = rest.temperature(middle), rest.density(middle), float(rest.diffusivity(middle))
    gas = layer.gas(rho0, T)
    buoyancy = float(rest.gravity(middle) * gas.delta * rest.superadiabatic_gradient(middle) / T)
    nu = float(rest.viscosity_at(middle, rho0))
    return Numbers(
        window=_window(data["t"]),
        zone=(low, high),
        speed=speed,
        rayleigh=buoyancy * depth**4 / (nu * chi) if nu else math.inf,
        reynolds=speed * depth / nu if nu else math.inf,
        peclet=speed * depth / chi,
        mach=speed / float(gas.sound_speed(rho0)),
        gaps=means.gaps_in(run, data["t"]),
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
    for batch in samples.batches(run, *means.motion_names(run)):
        pulsation, *others = (vertical.integral(run, batch, part) for part in means.energies(batch))
        pulsation += lid_mass * (batch["rho_uz"][:, -1] / batch["rho"][:, -1]) ** 2 / 2
        parts.append((batch["t"], pulsation, *others))
    return EnergySplit(*map(np.concatenate, zip(*parts, strict=True)))


def flux_by_phase(run: Run, start: Time | None = None, stop: Time = math.inf) -> PhaseFlux:
    """Average the convective flux at each phase of the pulsation.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run with profiles.
    start, stop : float or str, optional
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
    names = means.heat_names(run)
    data = samples.averaged(run, *names, start=start, stop=stop)
    part = samples.longest_segment(data["t"], 16, "Run for longer, or shorten output.profiles.")
    data |= {name: data[name][part] for name in ("t", "lid_height", *names) if name in data}
    flux = means.favre_enthalpy_flux(run, data)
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
        imposed=run.case.model().flux,
        phase=np.arange(_PHASE_BINS) / _PHASE_BINS,
        z=vertical.mean_heights(run, data),
        flux=folded,
        depth_mean=vertical.mean(run, folded),
    )


def _is_settled(run: Run, flux: Floats) -> bool:
    thirds = [
        abs(vertical.mean(run, part).mean()) for part in np.array_split(flux, min(3, len(flux)))
    ]
    return bool(max(thirds) <= _LARGEST_CHANGE * min(thirds))


def _window(t: Floats) -> tuple[float, float]:
    return float(t[0]), float(t[-1])
