"""The length of a run's time step, foretold without stepping the run.

The kernels find the step of `time.step = "longest"` point by point, in `step_limit.py`. Here is
the same von Neumann limit for the equilibrium's profiles, which is exact for a layer at rest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kappadns.case.schema import GridSection
from kappadns.solver.discretisation.tableaus import CARPENTER_KENNEDY
from kappadns.solver.engine import Engine
from kappadns.solver.kernels import slots, step_limit
from lsa.arrays import Floats


def inverse_spacings(grid: GridSection) -> list[float]:
    """1/dx, and 1/dy in three dimensions, at the top. A radial run has neither."""
    return [n / width for n, width in zip(grid.shape, grid.box, strict=False) if n > 1]


def step_at_rest(engine: Engine, run_grid: GridSection, output_interval: float) -> float:
    """The step that a run takes while its layer is nearly at rest.

    Parameters
    ----------
    engine
        Has the run's heights and time section, but may have fewer columns.
    run_grid
        Gives the run's own horizontal spacings, which shorten the longest step.
    output_interval
        An adaptive step is shortened to divide this.
    """
    time, dt = engine.case.time, engine.step_at_rest
    if time.dt:
        return time.dt
    if time.step == "longest":
        grids = (engine.case.grid, run_grid)
        dt = min(_longest_step(engine, inverse_spacings(grid), engine.grid.nu0) for grid in grids)
    if dt < output_interval < math.inf:
        return output_interval / math.ceil(output_interval / dt)
    return dt


def viscous_slowing(engine: Engine) -> float:
    """How many times longer the step could be now without viscosity, if rho nu is constant.

    For the longest step this is an estimate, since only the largest nu and speeds are known.
    """
    if engine.case.time.step == "courant":
        return engine.viscous_slowing()
    spacings, maxima, nu = inverse_spacings(engine.case.grid), engine.maxima, engine.grid.nu0
    if not nu.any():
        return 1.0
    speeds = (maxima[slot] for slot in slots.HORIZONTAL_SPEED_MAXIMA)
    advection = maxima[slots.UZ_MAX] / engine.grid.spacing
    advection += sum(speed * per_cell for speed, per_cell in zip(speeds, spacings, strict=False))
    viscous = _longest_step(engine, spacings, nu * maxima[slots.NU_MAX] / nu.max(), advection)
    return _longest_step(engine, spacings, np.zeros_like(nu), advection) / viscous


def _longest_step(
    engine: Engine, inverse_spacings: Sequence[float], nu: Floats, advection: Floats | float = 0.0
) -> float:
    """`advection` is the sum of |u|/h over the directions."""
    grid = engine.grid
    horizontal = sum(value**2 for value in inverse_spacings) / grid.area
    laplacian = grid.effective_spacing() ** -2 + horizontal
    sound = grid.sound_speed0 * np.sqrt(laplacian)
    diffusivity = 4 / 3 * nu
    if engine.case.time.diffusion == "explicit":
        diffusivity = np.maximum(diffusivity, grid.diffusivity0)
    rate = step_limit.inverse_step(CARPENTER_KENNEDY, sound, advection, laplacian * diffusivity)
    return step_limit.SAFETY / float(rate.max())
