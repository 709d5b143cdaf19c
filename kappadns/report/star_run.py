"""A star's run in astronomers' units: days, km/s, magnitudes, kelvins and shares of the radius."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

import lsa
from kappadns import analysis
from kappadns.analysis.findings import Findings
from kappadns.analysis.reading import vertical
from kappadns.case import moving_grid
from kappadns.case.stars import KM

RANGES = ("period_days", "velocity_range_km_s", "magnitude_range", "radius_range_percent")


def envelope_of(findings: Findings) -> lsa.StellarEnvelope | None:
    layer = findings.run.case.model()
    return layer if isinstance(layer, lsa.StellarEnvelope) else None


def km_s(star: lsa.StellarEnvelope, speed: float) -> float:
    return speed * star.units.speed / KM


def percent_of_radius(star: lsa.StellarEnvelope, height: float) -> float:
    return 100 * height / star.radius


def period(frequency: float | None) -> float | None:
    return math.tau / frequency if frequency else None


def growth_per_period(rate: float, frequency: float | None) -> float | None:
    """The relative gain of energy, as for a linear mode."""
    return 2 * math.tau * rate / frequency if frequency else None


def ranges(star: lsa.StellarEnvelope, found: analysis.LightCurve) -> dict[str, float]:
    """Of the last cycles, from peak to peak."""
    velocity = km_s(star, found.lid_velocity_range)
    radius = percent_of_radius(star, found.lid_height_range)
    return dict(zip(RANGES, (found.period, velocity, found.magnitude_range, radius), strict=True))


def kelvin(
    findings: Findings, zone: tuple[float, float], lid_height: float = 0.0
) -> tuple[float, float]:
    """The temperatures at rest, coolest first, of the levels that lie at two true heights."""
    star, at_rest = envelope_of(findings), vertical.heights(findings.run)
    assert star is not None
    levels = np.interp(zone, moving_grid.heights(star, at_rest, lid_height), at_rest)
    hot, cool = (star.units.temperature * lsa.equilibrium(star).temperature(levels)).tolist()
    return cool, hot


def mean_lid_height(findings: Findings) -> float:
    """Over the span of the convective averages."""
    fluxes = findings.get(analysis.fluxes)
    return float(fluxes.z[-1] - 1) if fluxes else 0.0


def units(star: lsa.StellarEnvelope) -> str:
    return (
        "Times are in days, and rates and angular frequencies in 1/day. Where no unit is named, a "
        f"speed of 1 is {km_s(star, 1):.4g} km/s, and z runs from 0 at the core to 1 at the lid, "
        f"over {percent_of_radius(star, 1):.1f} % of its radius."
    )


def swings(star: lsa.StellarEnvelope, found: analysis.LightCurve) -> Iterator[str]:
    _, velocity, magnitude, radius = ranges(star, found).values()
    yield (
        f"From peak to peak, the light swings by {magnitude:#.3g} bolometric magnitudes, the lid's "
        f"velocity by {velocity:#.3g} km/s, and its radius by {radius:#.3g} %."
    )
    yield (
        f"These are the curves of the lid, at {star.star.top_temperature:g} K, not of the "
        "photosphere. The velocity has no projection factor."
    )
