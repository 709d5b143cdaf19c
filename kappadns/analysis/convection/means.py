"""What the measurements of convection share: Favre means, the zone's edges, and time averages."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.analysis.reading import samples, vertical
from kappadns.analysis.reading.samples import NamedArrays, TooLittleDataError
from kappadns.analysis.time_series import averages, gaps
from kappadns.analysis.time_series.gaps import Span
from kappadns.case import moving_grid
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_LEAST_FLUX = 1e-3  # of the flux that convection could carry, for a zone to count as convecting
_SAME_TIME = 1e-9
_EDGE = 0.1  # of the peak flux, where the zone ends


def require_convection(run: Run, flux: Floats) -> None:
    """Refuse a mean convective flux that is negligible.

    In a layer that is superadiabatic from wall to wall, the measure is the flux in excess of the
    adiabatic one, which may be a tiny part of the whole.
    """
    rest, z = lsa.equilibrium(run.case.model()), vertical.heights(run)
    excess = rest.conductivity(z) * rest.superadiabatic_gradient(z)
    available, name = rest.layer.flux, "luminosity" if run.case.is_star else "flux"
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


def slow_times(run: Run, z: Floats, rho: Floats, rho_T: Floats, flux: Floats) -> SlowTimes:
    """From the mean profiles of rho, rho T and the convective flux."""
    layer, (low, high) = run.case.model(), zone_edges(z, flux.clip(0))
    heat = moving_grid.area(layer, z) * rho_T * layer.gas(rho, rho_T / rho).c_p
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


def heat_names(run: Run) -> tuple[str, ...]:
    """The profiles that `favre_enthalpy_flux` needs."""
    of_star = ("rho_energy", "pressure") if run.case.is_star else ()
    return ("flux_enthalpy", "rho", "rho_uz", "rho_T", *of_star)


def internal_energy(run: Run, means: NamedArrays) -> Floats:
    """The mean of rho e."""
    return means["rho_energy"] if run.case.is_star else means["rho_T"] / run.case.model().gamma


def enthalpy(run: Run, means: NamedArrays) -> Floats:
    """The mean of rho h. In an ideal gas h is T."""
    return means["rho_energy"] + means["pressure"] if run.case.is_star else means["rho_T"]


def favre_enthalpy_flux(run: Run, means: NamedArrays) -> Floats:
    """The mean of rho uz'' h'', with '' the departure from the Favre (mass-weighted) mean.

    Like the stored fluxes, it is multiplied by the level's area.
    """
    mass_flux = vertical.areas(run, vertical.lid_height(means)) * means["rho_uz"]
    return means["flux_enthalpy"] - mass_flux * enthalpy(run, means) / means["rho"]


def radiative_flux(run: Run, data: NamedArrays) -> Floats:
    """The stored profiles, but with a star's true luminosity at its lid.

    There T falls within a cell or two, and the profile's one-sided slope is several per cent out.
    The series has the right value. If it lacks these times, the level below stands in.
    """
    t, flux = data["t"], data["flux_radiative"].copy()
    if run.case.is_star:
        flux[:, -1] = flux[:, -2]
        with contextlib.suppress(TooLittleDataError):
            columns = samples.series(run)
            rows = columns["t"].searchsorted(t * (1 - _SAME_TIME)).clip(max=columns["t"].size - 1)
            if np.allclose(columns["t"][rows], t, _SAME_TIME, 0):
                flux[:, -1] = columns["flux_top"][rows]
    return flux


def motion_names(run: Run) -> tuple[str, ...]:
    return ("rho", *(f"rho_u{axis}" for axis in samples.axes(run)), *samples.rho_u2_names(run))


def energies(means: NamedArrays) -> tuple[Floats, Floats, Floats]:
    """The kinetic energy densities of the Favre-mean uz, the mean shear, and the fluctuations."""
    pulsation = means["rho_uz"] ** 2 / (2 * means["rho"])
    shear = (means["rho_ux"] ** 2 + means.get("rho_uy", 0.0) ** 2) / (2 * means["rho"])
    rest = (samples.horizontal_rho_u2(means) + means["rho_uz2"]) / 2 - pulsation - shear
    return pulsation, shear, rest.clip(0)
