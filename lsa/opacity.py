"""An opacity table in physical units, as the conductivity of a layer."""

from __future__ import annotations

from dataclasses import dataclass

from lsa import checks
from lsa.errors import LayerError
from lsa.surface import Surface


@dataclass(frozen=True)
class Opacity:
    """K is T^3 / (kappa rho), scaled to `k_top` at the top of the equilibrium.

    There the gas has `top_temperature` and `top_density`, in the table's units.
    """

    table: Surface
    top_temperature: float
    top_density: float
    k_top: float = 1e-2

    def __post_init__(self) -> None:
        for name in ("top_temperature", "top_density", "k_top"):
            object.__setattr__(self, name, checks.positive(name, getattr(self, name)))
        if not isinstance(self.table, Surface):
            raise LayerError('table is not an opacity table. Give Surface.read(path, "kappa").')
