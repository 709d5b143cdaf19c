"""A positive quantity against density and temperature: a conductivity, or an opacity."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsa import checks
from lsa.arrays import Floats
from lsa.errors import LayerError
from lsa.patches import Patches
from lsa.surface_text import Grid, parse_grid
from lsa.text import decode

_SAMPLING_TOLERANCE = 1e-9  # in log10
_MOST_SAMPLES = 150_000


class Surface:
    """Interpolates `values` [log T, log rho - shear log T], all logarithms to base 10.

    NaN marks a hole. Power laws are exact, and a cell keeps within 10 % of its corners' range.
    """

    def __init__(self, grid: Grid) -> None:
        if min(grid.values.shape) < 2 or not Patches.whole_cells(grid.values).any():
            raise LayerError(
                "the table has no four neighbouring values. Give at least two temperatures, each "
                "at the same two densities or values of log R."
            )
        self._grid = grid

    @classmethod
    def read(
        cls, path: str | os.PathLike[str], quantity: str = "K", number: int | None = None
    ) -> Surface:
        """A file of "K" or of "kappa". `number` picks one table from an OPAL file of many."""
        try:
            return cls(parse_grid(decode(Path(path).read_bytes()), quantity, number))
        except OSError as error:
            raise LayerError(f"Cannot read '{path}': {error.strerror}. Check the path.") from None
        except LayerError as error:
            raise LayerError(f"In '{path}', {error}") from None

    @classmethod
    def from_function(
        cls,
        function: Callable[[Any, Any], Any],
        rho_range: tuple[float, float],
        t_range: tuple[float, float],
    ) -> Surface:
        """Sample function(rho, T), more finely along each axis where the table misses it."""
        ends = []
        for name, (low, high) in (("T", t_range), ("rho", rho_range)):
            low = checks.positive(f"the lowest {name}", low)
            high = checks.number(f"the highest {name}", high, low.__lt__, f"a number above {low:g}")
            ends.append((math.log10(low), math.log10(high)))

        def sampled(counts: list[int]) -> Grid:
            log_t, log_rho = (np.linspace(*pair, n) for pair, n in zip(ends, counts, strict=True))
            return Grid(log_t, log_rho, _sample(function, 10**log_rho, 10 ** log_t[:, None]), 0)

        counts = [257, 17]
        while True:
            surface, misses = cls(sampled(counts)), []
            for axis in range(2):
                finer = sampled([2 * n - 1 if a == axis else n for a, n in enumerate(counts)])
                found = surface._patches(finer.log_t[:, None], finer.log_r)[0]
                misses.append(np.abs(found - finer.values).max())
            if max(misses) < _SAMPLING_TOLERANCE or 2 * math.prod(counts) > _MOST_SAMPLES:
                return surface
            counts[np.argmax(misses)] += counts[np.argmax(misses)] - 1

    def __call__(self, rho: ArrayLike, T: ArrayLike) -> Floats:
        if not (covered := self.covers(rho, T)).all():
            raise LayerError(
                self.lacks(*(np.broadcast_to(v, covered.shape)[~covered][0] for v in (rho, T)))
            )
        return self.extended(rho, T)[0]

    def covers(self, rho: ArrayLike, T: ArrayLike) -> Any:
        return self._patches.covers(*self._place(rho, T))

    def extended(self, rho: ArrayLike, T: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """The value, and its exponents in rho and T. Past the edges they are only finite."""
        value, along_t, along_r = self._patches(*self._place(rho, T))
        return 10**value, along_r, along_t - self._grid.shear * along_r

    def lacks(self, rho: float, T: float) -> str:
        """What is wrong with a point that is not covered."""
        (log_t, log_r), grid = self._place(rho, T), self._grid
        second = f"log R = {log_r + 6 * grid.shear:.3g}" if grid.shear else f"rho = {rho:.4g}"
        point = f"rho = {rho:.4g}, T = {T:.4g}"
        if not grid.log_t[0] <= log_t <= grid.log_t[-1]:
            low, high = self.t_range
            return f"{point} is outside the table, whose T is from {low:.4g} to {high:.4g}"
        if grid.log_r[0] <= log_r <= grid.log_r[-1]:
            return f"{point} falls in a hole of the table" + f", at {second}" * bool(grid.shear)
        low, high = (
            grid.log_r[[0, -1]] + 6 * grid.shear if grid.shear else 10 ** grid.log_r[[0, -1]]
        )
        return (
            f"{point} is outside the table: it has {second}, and the table {low:.4g} to {high:.4g}"
        )

    @property
    def t_range(self) -> tuple[float, float]:
        return float(10 ** self._grid.log_t[0]), float(10 ** self._grid.log_t[-1])

    def halved(self) -> Surface:
        """With every second temperature and density, to judge whether there are enough."""
        grid = self._grid
        rows, columns = (np.union1d(np.arange(0, n, 2), [n - 1]) for n in grid.values.shape)
        return Surface(
            Grid(grid.log_t[rows], grid.log_r[columns], grid.values[rows][:, columns], grid.shear)
        )

    def text(self, quantity: str = "K") -> str:
        """The content of a file that `read` returns bit for bit."""
        log_t, log_r, values, shear = self._grid
        lines = [f"logT {'log(rho/T^3)' if shear else 'logrho'} log{quantity}"]
        for t, row in zip(log_t.tolist(), values.tolist(), strict=True):
            lines += (
                f"{t!r} {r!r} {value!r}" for r, value in zip(log_r.tolist(), row, strict=True)
            )
        return "\n".join(lines) + "\n"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Surface) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def __reduce__(self) -> tuple[type[Surface], tuple[Grid]]:
        return Surface, (self._grid,)

    def __repr__(self) -> str:
        return "<Surface of {} temperatures and {} densities>".format(*self._grid.values.shape)

    @cached_property
    def _content(self) -> bytes:
        return b"".join(
            np.nan_to_num(np.asarray(part, "<f8"), nan=1e300).tobytes() for part in self._grid
        )

    @cached_property
    def _patches(self) -> Patches:
        return Patches(*self._grid[:3])

    def _place(self, rho: ArrayLike, T: ArrayLike) -> tuple[Floats, Floats]:
        log_t = np.log10(T)
        return log_t, np.log10(rho) - self._grid.shear * log_t


def takes_density(function: Callable[..., Any]) -> bool:
    """Whether it needs two arguments. One that can be called with T alone is a K(T)."""
    return len(_required(function)) == 2


def _required(function: Callable[..., Any]) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    positional = (p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD))
    return [p.name.lower() for p in positional if p.default is p.empty]


def _sample(function: Callable[[Any, Any], Any], rho: Floats, T: Floats) -> Floats:
    first, second = [*_required(function), "", ""][:2]
    backwards = (
        first.startswith(("temp", "t_")) or first == "t" or second.startswith(("rho", "dens"))
    )
    rho, T = (array.copy() for array in np.broadcast_arrays(rho, T))

    def call(rho: Any, T: Any) -> Any:
        return function(T, rho) if backwards else function(rho, T)

    def one(rho: float, T: float) -> float:
        try:
            if 0 < (value := float(call(rho, T))) < math.inf:
                return value
            problem = f"gave {value:g}"
        except Exception as error:
            problem = f"failed ({error!r})"
        raise LayerError(
            f"the conductivity function {problem} at rho = {rho:g}, T = {T:g}. Make it return a "
            "positive number there, or narrow the ranges of density and temperature."
        )

    with np.errstate(all="ignore"):
        try:
            values = np.asarray(call(rho.copy(), T.copy()), float)
        except Exception:
            values = np.empty(0)  # not vectorised, or broken: one value at a time tells which
        if values.shape != T.shape or not (np.isfinite(values) & (values > 0)).all():
            values = np.reshape(list(map(one, rho.ravel().tolist(), T.ravel().tolist())), T.shape)
    return np.asarray(np.log10(values))
