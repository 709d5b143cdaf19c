"""K(rho, T) of a layer, whatever it is made from. Linear theory and the DNS both use this."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsa.arrays import Floats
from lsa.errors import LayerError
from lsa.hollow import Hollow
from lsa.opacity import Opacity
from lsa.surface import Surface
from lsa.table import Table

Base = Hollow | Table | Surface | Opacity


class Conductivity(NamedTuple):
    value: Floats
    of_density: Floats  # d ln K / d ln rho
    of_temperature: Floats


class Law:
    """The `base` law, times (rho / rho_top)^a T^b."""

    def __init__(self, base: Base, rho_top: float, a: float, b: float) -> None:
        self._base, self._rho_top, self._a, self._b = base, rho_top, a, b
        self.needs_density = bool(a) or isinstance(base, Surface | Opacity)
        self.is_plain = not (self.needs_density or b)
        self._scale, self._units = 1.0, (1.0, 1.0)
        if isinstance(base, Opacity):
            self._units = (base.top_density / rho_top, base.top_temperature)
            self._scale = base.k_top * float(base.table.extended(*self._physical(rho_top, 1.0))[0])
            self._a, self._b = a - 1, b + 3

    @property
    def t_range(self) -> tuple[float, float]:
        low, high = (self._base.table if isinstance(self._base, Opacity) else self._base).t_range
        return low / self._units[1], high / self._units[1]

    def __call__(self, rho: ArrayLike, T: ArrayLike) -> Conductivity:
        rho, T = np.broadcast_arrays(rho, T)
        if not (covered := self.covers(rho, T)).all():
            raise LayerError(self.lacks(float(rho[~covered][0]), float(T[~covered][0])))
        return self.extended(rho, T)

    def covers(self, rho: ArrayLike, T: ArrayLike) -> Any:
        if (surface := self._surface) is not None:
            return surface.covers(*self._physical(rho, T))
        (low, high), T = self.t_range, np.broadcast_arrays(rho, T)[1]
        return (low * (1 - 1e-14) <= T) & (high * (1 + 1e-14) >= T)

    def lacks(self, rho: float, T: float) -> str:
        """Why there is no K at this point, and what to do."""
        if (surface := self._surface) is None:
            low, high = self.t_range
            return (
                f"T = {T:g} is outside the conductivity table, which covers {low:g} to {high:g}. "
                "Extend the table; T is in units of the top temperature."
            )
        problem = surface.lacks(*map(float, self._physical(rho, T)))
        if isinstance(self._base, Opacity):
            return (
                f"There is no opacity where the gas has rho = {rho:.4g}, T = {T:.4g}: in the "
                f"table's units, {problem}. Extend the table, or change the top's temperature and "
                "density, or the layer's depth."
            )
        return f"There is no conductivity: {problem}. Extend the table, or the function's ranges."

    def extended(self, rho: ArrayLike, T: ArrayLike) -> Conductivity:
        """Finite even where the law does not hold."""
        base, rho, T = self._base, np.asarray(rho, float), np.asarray(T, float)
        if isinstance(base, Hollow | Table):
            inside = T.clip(*base.t_range)
            K = base(inside)
            of_density, of_temperature = np.zeros(K.shape), inside * base.derivative(inside) / K
        elif isinstance(base, Surface):
            K, of_density, of_temperature = base.extended(rho, T)
        else:
            kappa, of_density, of_temperature = base.table.extended(*self._physical(rho, T))
            K, of_density, of_temperature = self._scale / kappa, -of_density, -of_temperature
        power = (rho / self._rho_top) ** self._a * T**self._b
        return Conductivity(K * power, of_density + self._a, of_temperature + self._b)

    @property
    def _surface(self) -> Surface | None:
        if isinstance(self._base, Opacity):
            return self._base.table
        return self._base if isinstance(self._base, Surface) else None

    def _physical(self, rho: ArrayLike, T: ArrayLike) -> tuple[Floats, Floats]:
        return np.multiply(rho, self._units[0]), np.multiply(T, self._units[1])
