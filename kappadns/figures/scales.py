"""The units and the vertical coordinate in which a run is drawn."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

import lsa
from kappadns.analysis.reading import samples
from kappadns.case import Case, stretching
from kappadns.case.stars import KM
from lsa.arrays import Floats

_PICTURE_KELVIN = 7e4  # helium is ionised by then


@dataclass(frozen=True, eq=False)
class Scales:
    """A plane layer's own units, by default. A star has days, km/s and kelvins.

    Nearly all that happens in a star lies in the outer tenth of its depth. So its profiles are
    drawn against log T, as its linear modes are, and its pictures reach only `picture_depth`.
    """

    time_scale: float = 1.0
    speed: float = 1.0
    temperature: float = 1.0
    picture_depth: float = math.inf
    log_temperatures: Floats | None = None  # of the grid's levels, at rest

    @classmethod
    def of(cls, case: Case) -> Scales:
        if not isinstance(star := case.model(), lsa.StellarEnvelope):
            return PLANE
        rest, z, kelvin = lsa.equilibrium(star), stretching.heights(case), star.units.temperature
        T = kelvin * rest.temperature(z)
        depths = [2 * (1 - bottom) for bottom, _ in rest.convective_zones]
        depth = max([1 - float(np.interp(-_PICTURE_KELVIN, -T, z)), *depths])
        return cls(samples.time_scale(star), star.units.speed / KM, kelvin, depth, np.log10(T))

    @property
    def is_star(self) -> bool:
        return self.log_temperatures is not None

    def label(self, name: str, unit: str) -> str:
        """Of a quantity that has this unit in a star."""
        return f"{name} ({unit})" if self.is_star else name

    @property
    def time_label(self) -> str:
        return self.label("time $t$", "days")

    @property
    def frequency_label(self) -> str:
        return self.label(r"angular frequency $\omega$", "1/day")

    @property
    def height_label(self) -> str:
        return r"$\log_{10} T$ at rest (K)" if self.is_star else "height $z$"

    def heights(self, z: Floats) -> Floats:
        """Where to draw the grid's levels, whose true heights are `z`."""
        return z if self.log_temperatures is None else self.log_temperatures

    def height_limits(self, z: Floats) -> tuple[float, float]:
        """From the bottom to the top."""
        return float(self.heights(z)[0]), float(self.heights(z)[-1])

    def rows(self, z: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The `heights` and an image's rows, in rising order of the first."""
        order = slice(None, None, -1 if self.is_star else 1)
        return self.heights(z)[order], values[order]


PLANE = Scales()
