"""The heights of a grid at rest: a smooth map z(xi) of evenly spaced points 0 <= xi <= 1.

With `grid.stretch`, the spacing is a constant plus a cosine, so it has no slope at either wall. In
a star it grows geometrically with depth, much as the scale heights do.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.case.case import Case
from lsa.arrays import Floats

# A star's spacing doubles at this many of the top's temperature scale heights below it.
_DOUBLING_DEPTH = 16


class VerticalMap(NamedTuple):
    z: Floats
    dz_dxi: Floats


def is_stretched(case: Case) -> bool:
    return case.is_star or (case.grid.stretch != "none" and case.grid.stretch_ratio > 1)


def vertical_map(case: Case, xi: Floats | None = None) -> VerticalMap:
    """At the grid's own points, unless `xi` is given."""
    grid = case.grid
    xi = np.linspace(0, 1, grid.nz) if xi is None else xi
    if case.is_star:
        doubling = _doubling_depth(case.model())
        rate = math.log1p(1 / doubling)
        depth = np.where(xi == 0, 1.0, doubling * np.expm1(rate * (1 - xi)))
        return VerticalMap(1 - depth, rate * (depth + doubling))
    if not is_stretched(case):
        return VerticalMap(xi, np.ones_like(xi))
    size = (grid.stretch_ratio - 1) / (grid.stretch_ratio + 1)
    a, k = (-size, 2 * math.pi) if grid.stretch == "walls" else (size, math.pi)
    sine = np.where((xi == 0) | (xi == 1), 0.0, np.sin(k * xi))  # the walls stay exactly in place
    return VerticalMap(xi + a / k * sine, 1 + a * np.cos(k * xi))


@functools.lru_cache(maxsize=16)
def _doubling_depth(envelope: lsa.Layer) -> float:
    return -_DOUBLING_DEPTH / float(lsa.equilibrium(envelope).temperature_gradient(1.0))


def heights(case: Case) -> Floats:
    return vertical_map(case).z
