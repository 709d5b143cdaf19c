"""The heights of a run's grid, even or stretched, and means over them."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from kappadns.case import Case, moving_grid, stretching
from kappadns.storage.reader import Run
from lsa.arrays import Floats

# The wall weights of the sixth-order summation-by-parts norm (Strand 1994, J. Comput. Phys. 110,
# 47). The solver conserves mass in this norm, and integrates the series with it.
_WALL_WEIGHTS = np.array([13649, 60065, 27110, 53590, 39385, 43801]) / 43200


def heights(run: Run) -> Floats:
    """At rest."""
    return stretching.heights(run.case)


def relative_spacing(run: Run) -> Floats:
    """The spacing at each height, over that of an even grid with as many points."""
    return stretching.vertical_map(run.case).dz_dxi


def weights(run: Run) -> Floats:
    """The solver's quadrature weights for an integral over the layer at rest."""
    return _weights(run.case)


@functools.lru_cache(maxsize=8)
def _weights(case: Case) -> Floats:
    grid = case.grid
    norm = np.ones(grid.nz)
    norm[: _WALL_WEIGHTS.size], norm[-_WALL_WEIGHTS.size :] = _WALL_WEIGHTS, _WALL_WEIGHTS[::-1]
    result = norm * stretching.vertical_map(case).dz_dxi / (grid.nz - 1)
    result.flags.writeable = False
    return result


def mean(run: Run, profiles: Floats) -> Floats:
    """The mean over the depth, along the last axis. Under a wall it is also the integral."""
    return np.asarray(profiles @ weights(run))


def depth(data: Mapping[str, Floats]) -> Floats:
    """Of the layer, at each time of some profiles: 1, but for a floating lid's displacement."""
    return data["depth"] if "depth" in data else np.ones(data["t"].size)


def integral(run: Run, data: Mapping[str, Floats], profiles: Floats) -> Floats:
    """Over the layer as it is at each time of `data`. The profiles are [time, height]."""
    return depth(data) * mean(run, profiles)


def mean_heights(run: Run, data: Mapping[str, Floats]) -> Floats:
    """The true heights of the grid's points, averaged over the times of some profiles."""
    return moving_grid.heights(run.case.model(), data["z"], depth(data).mean() - 1)


def inertia_weights(run: Run, rho: Floats) -> Floats:
    """The mass that moves with each point, a floating lid's included. `rho` is for a depth of 1."""
    masses = weights(run) * rho
    masses[..., -1] += run.case.model().lid_mass
    return masses


def mean_between(z: Floats, profiles: Floats, low: float, high: float) -> Floats:
    """The mean of the linear interpolant between any two heights, along the last axis."""
    from scipy.interpolate import make_interp_spline

    return np.asarray(make_interp_spline(z, profiles, 1, axis=-1).integrate(low, high)) / (
        high - low
    )
