"""From the keys of [star] to an envelope, and the keys that a star takes the place of."""

from __future__ import annotations

import lsa
from kappadns.case import laws, opacities, schema

KM = 1e5  # cm
DEFINING = ("star.mass", "star.luminosity", "star.teff")
COMPOSITION = ("star.hydrogen", "star.metals")
KEYS = tuple(key for key in schema.KEYS if key.startswith("star."))
OVERRIDDEN = tuple(
    key
    for key in schema.KEYS
    if key.startswith(("layer.", "conductivity.", "grid.stretch"))
    and key not in (laws.OPACITY, *laws.OPACITY_READING)
)
_COUNTERPARTS = {
    "layer.viscosity": "star.viscosity",
    "layer.gravity": "star.mass",
    "layer.flux": "star.teff",
    "conductivity.top_temperature": "star.top_temperature",
    laws.TABLE: laws.OPACITY,
    laws.FUNCTION: laws.OPACITY,
}


def composition(section: schema.StarSection) -> tuple[float, float]:
    return section.hydrogen, section.metals


def packaged(section: schema.StarSection, stored: opacities.Packaged | None) -> opacities.Packaged:
    """The package's table for the star's composition: the `stored` copy, if that is of the same."""
    if stored is not None and stored.composition == composition(section):
        return stored
    return opacities.Packaged(composition(section), opacities.from_package(*composition(section)))


def envelope(section: schema.StarSection, opacity: lsa.Surface) -> lsa.StellarEnvelope:
    return lsa.StellarEnvelope(lsa.Star(**section.model_dump(), opacity=opacity))


def advice_on_overridden(key: str) -> str:
    remedy = f"Use {_COUNTERPARTS[key]}" if key in _COUNTERPARTS else "Remove it"
    what = "heights are chosen for it" if key.startswith("grid") else "envelope follows from [star]"
    return f"{key} has no effect on a star, whose {what}. {remedy}."
