"""A gas that is not ideal, as a table for the kernels: see `kernels/gas.py`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

import lsa
from kappadns.solver.kernels.layout import BicubicTable
from lsa.arrays import Floats

# The tables of such a gas span this far beyond the equilibrium's temperatures and densities.
COLDEST, HOTTEST = 0.3, 2.0
THINNEST, DENSEST = 1e-2, 30.0
# Cells for each e-fold of T and of rho. An ionisation zone is about 0.2 wide in ln T.
_FREE_ENERGY_CELLS = (128, 4)


def log_table(
    rest: lsa.Equilibrium,
    function: Callable[[Floats, Floats], Floats],
    cells_per_e_fold: tuple[int, int],
) -> BicubicTable:
    """The bicubic spline of a function of rho and T, against ln T and ln rho."""
    from scipy.interpolate import CubicSpline

    log_t, log_rho = table_nodes(rest, cells_per_e_fold)
    values = function(np.exp(log_rho), np.exp(log_t)[:, None])
    in_rho = CubicSpline(np.arange(log_rho.size), values, axis=1).c[::-1]  # [power, cell, T]
    in_both = CubicSpline(np.arange(log_t.size), in_rho, axis=2).c[::-1]
    return BicubicTable(
        cubics=in_both.transpose(1, 3, 0, 2).reshape(-1, 16),
        low=(float(log_t[0]), float(log_rho[0])),
        cells_per_unit=(float(cells_per_e_fold[0]), float(cells_per_e_fold[1])),
        last_cell=(log_t.size - 2.0, log_rho.size - 2.0),
    )


def table_nodes(rest: lsa.Equilibrium, cells_per_e_fold: tuple[int, int]) -> list[Floats]:
    """ln T and ln rho. They are whole multiples of a cell, so that the knots never shift."""
    z = rest.mesh(200)
    T, rho = rest.temperature(z), rest.density(z)
    ends = [(COLDEST, HOTTEST * T.max()), (THINNEST * rho.min(), DENSEST * rho.max())]
    return [
        np.arange(math.floor(n * math.log(low)), math.ceil(n * math.log(high)) + 1) / n
        for (low, high), n in zip(ends, cells_per_e_fold, strict=True)
    ]


def is_ideal(layer: lsa.Layer) -> bool:
    return not math.isnan(layer.gamma)


@functools.lru_cache(maxsize=2)
def free_energy_table(layer: lsa.Layer) -> BicubicTable | None:
    """None for an ideal gas."""
    if is_ideal(layer):
        return None

    def over_T(rho: Floats, T: Floats) -> Floats:
        state = layer.gas(rho, T)
        return state.energy / T - state.entropy

    return log_table(lsa.equilibrium(layer), over_T, _FREE_ENERGY_CELLS)
