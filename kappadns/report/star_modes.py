"""A star's linear modes in astronomers' units, and what cutting its envelope at the lid costs."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import lsa


def of_mode(mode: lsa.Mode) -> dict[str, float | None]:
    """JSON has no NaN or infinity, so what is unknown or undefined is null."""
    values = {"period_days": mode.period, "growth_per_period": mode.growth_per_period}
    return {name: value if math.isfinite(value) else None for name, value in values.items()}


def of_modes(envelope: lsa.StellarEnvelope, modes: Sequence[lsa.Mode]) -> list[dict[str, Any]]:
    """Radial modes under a deeper lid also get the values that they have under the photosphere."""
    rows: list[dict[str, Any]] = list(map(of_mode, modes))
    if envelope.star.top_temperature and not modes[0].kx:
        whole = lsa.StellarEnvelope(dataclasses.replace(envelope.star, top_temperature=0))
        for row, mode in zip(rows, lsa.modes(whole, count=len(modes)), strict=True):
            row["photosphere"] = of_mode(mode)
    return rows


def of_envelope(envelope: lsa.StellarEnvelope) -> dict[str, Any]:
    rest, units = lsa.equilibrium(envelope), envelope.units
    return {
        "radius": envelope.star.radius,
        "core_radius": 1 - 1 / envelope.radius,
        "convective_zones_kelvin": [
            (units.temperature * rest.temperature(zone[::-1])).tolist()
            for zone in rest.convective_zones[::-1]
        ],
        "units": units._asdict(),
    }


def heading(envelope: lsa.StellarEnvelope) -> str:
    star, found = envelope.star, of_envelope(envelope)
    lid = f"{star.top_temperature:g} K" if star.top_temperature else "the photosphere"
    return (
        f"M = {star.mass:g}, L = {star.luminosity:g} and R = {star.radius:.4g} in solar units, "
        f"with Teff = {star.teff:g} K and a viscosity of {star.viscosity:g} cm2/s.\n"
        f"The lid is at {lid}, and the core at {found['core_radius']:.3f} of its radius."
    )


def convection(envelope: lsa.StellarEnvelope) -> str:
    zones = of_envelope(envelope)["convective_zones_kelvin"]
    if not zones:
        return "By Schwarzschild's criterion the envelope has no convective zone."
    spans = " and ".join(f"from {cool:.0f} to {hot:.0f} K" for cool, hot in zones)
    return f"By Schwarzschild's criterion it would convect {spans}. These modes ignore that."
