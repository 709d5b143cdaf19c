"""The physical parameters of a plane layer."""

from __future__ import annotations

from dataclasses import dataclass, field

from lsa import checks
from lsa.errors import LayerError
from lsa.hollow import Hollow
from lsa.table import Table


@dataclass(frozen=True, kw_only=True)
class Layer:
    """A perfect gas between two walls, in units of its depth, its top temperature and c_p.

    The bottom holds the radiative "flux" or, as in the paper, the temperature "gradient".
    """

    gravity: float = 7.0
    flux: float = 2e-2
    rho_top: float = 2.5e-3
    viscosity: float = 5e-4
    gamma: float = 5 / 3
    bottom: str = "flux"
    conductivity: Hollow | Table = field(default_factory=Hollow)

    def __post_init__(self) -> None:
        numbers = {
            "gravity": checks.positive("gravity", self.gravity),
            "flux": checks.positive("flux", self.flux),
            "rho_top": checks.positive("rho_top", self.rho_top),
            "viscosity": checks.non_negative("viscosity", self.viscosity),
            "gamma": checks.number("gamma", self.gamma, lambda x: x > 1, "a number above 1"),
        }
        for name, value in numbers.items():
            object.__setattr__(self, name, value)
        if self.bottom not in ("flux", "gradient"):
            raise LayerError(f'bottom = {self.bottom!r} is unknown. Use "flux" or "gradient".')
        if not isinstance(self.conductivity, Hollow | Table):
            raise LayerError(
                f"conductivity = {self.conductivity!r} is not a law. Give a Hollow or a Table; "
                "Table.from_function takes a Python function."
            )

    @property
    def gas_constant(self) -> float:
        """p / (rho T)."""
        return (self.gamma - 1) / self.gamma
