"""The physical parameters of a plane layer."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lsa import checks
from lsa.arrays import Floats
from lsa.errors import LayerError
from lsa.hollow import Hollow
from lsa.law import Base, Law

_CHOICES = {
    "bottom": ("flux", "gradient", "temperature"),
    "viscosity_law": ("kinematic", "dynamic"),
}


@dataclass(frozen=True, kw_only=True)
class Layer:
    """A perfect gas between two walls, in units of its depth, its top temperature and c_p.

    The bottom holds the radiative "flux", the "temperature" or, as in the paper, its "gradient".
    A "dynamic" viscosity law holds rho nu constant, with `viscosity` the nu at the top. K is the
    `conductivity` times (rho / rho_top)^density_exponent T^temperature_exponent.
    """

    gravity: float = 7.0
    flux: float = 2e-2
    rho_top: float = 2.5e-3
    viscosity: float = 5e-4
    gamma: float = 5 / 3
    bottom: str = "flux"
    conductivity: Base = field(default_factory=Hollow)
    viscosity_law: str = "kinematic"
    density_exponent: float = 0.0
    temperature_exponent: float = 0.0

    def __post_init__(self) -> None:
        numbers = {
            "gravity": checks.positive("gravity", self.gravity),
            "flux": checks.positive("flux", self.flux),
            "rho_top": checks.positive("rho_top", self.rho_top),
            "viscosity": checks.non_negative("viscosity", self.viscosity),
            "gamma": checks.number("gamma", self.gamma, lambda x: x > 1, "a number above 1"),
        }
        for name in ("density_exponent", "temperature_exponent"):
            wanted = "a number from -20 to 20"
            numbers[name] = checks.number(name, getattr(self, name), lambda x: abs(x) <= 20, wanted)
        for name, value in numbers.items():
            object.__setattr__(self, name, value)
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) not in choices:
                listed = " or ".join(f'"{choice}"' for choice in choices)
                raise LayerError(f"{name} = {given!r} is unknown. Use {listed}.")
        if not isinstance(self.conductivity, Base):
            raise LayerError(
                f"conductivity = {self.conductivity!r} is not a law. Give a Hollow, Table, Surface "
                "or Opacity; Table.from_function and Surface.from_function take a Python function."
            )

    @cached_property
    def _law(self) -> Law:
        exponents = (self.density_exponent, self.temperature_exponent)
        return Law(self.conductivity, self.rho_top, *exponents)

    def conductivity_at(self, rho: ArrayLike, T: ArrayLike) -> Floats:
        """K, with the exponents."""
        return self._law(rho, T).value

    def dynamic_viscosity(self, rho: ArrayLike) -> Floats:
        """rho nu."""
        weight = np.asarray(rho, float)
        return self.viscosity * (
            weight if self.viscosity_law == "kinematic" else 0 * weight + self.rho_top
        )

    @property
    def gas_constant(self) -> float:
        """p / (rho T)."""
        return (self.gamma - 1) / self.gamma
