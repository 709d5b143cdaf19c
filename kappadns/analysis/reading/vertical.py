"""The heights of a run's grid, even or stretched, and means over them."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

import lsa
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
    """The mean over the depth, along the last axis. It ignores a star's change of area."""
    return np.asarray(profiles @ weights(run))


def lid_height(data: Mapping[str, Floats]) -> Floats:
    """At each time of some profiles. Under a wall it is 0."""
    return data["lid_height"] if "lid_height" in data else np.zeros(data["t"].size)


def volumes(run: Run, lid_height: Floats | float) -> Floats:
    """That of each level, for a unit of its height at rest and of the top's area at rest."""
    return moving_grid.volume(run.case.model(), heights(run), lid_height)


def areas(run: Run, lid_height: Floats | float) -> Floats:
    """That of each level, over that of the top at rest. In a plane layer it is 1."""
    layer = run.case.model()
    return moving_grid.area(layer, moving_grid.heights(layer, heights(run), lid_height))


def gravity(run: Run, z: Floats) -> Floats:
    """On each level of the grid, when these are their true heights."""
    layer, at_rest = run.case.model(), heights(run)
    spreading = moving_grid.area(layer, z) / moving_grid.area(layer, at_rest)
    return lsa.equilibrium(layer).gravity(at_rest) / spreading


def integral(run: Run, data: Mapping[str, Floats], profiles: Floats) -> Floats:
    """Over the volume as it is at each time of `data`. The profiles are [time, height]."""
    return mean(run, volumes(run, lid_height(data)) * profiles)


def mean_heights(run: Run, data: Mapping[str, Floats]) -> Floats:
    """The true heights of the grid's points, averaged over the times of some profiles."""
    return moving_grid.heights(run.case.model(), data["z"], lid_height(data).mean())


def inertia_weights(run: Run, rho: Floats, lid_height: Floats | float = 0.0) -> Floats:
    """The mass that moves with each point, a floating lid's included."""
    masses = weights(run) * volumes(run, lid_height) * rho
    masses[..., -1] += run.case.model().lid_mass
    return masses


def mean_between(z: Floats, profiles: Floats, low: float, high: float) -> Floats:
    """The mean of the linear interpolant between any two heights, along the last axis."""
    from scipy.interpolate import make_interp_spline

    return np.asarray(make_interp_spline(z, profiles, 1, axis=-1).integrate(low, high)) / (
        high - low
    )
