"""What the kernels are given of a floating lid and a shell: see `kernels/geometry/`."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from kappadns.case import moving_grid
from kappadns.solver.discretisation.grid import Grid
from kappadns.solver.kernels import slots
from kappadns.solver.kernels.compiler.vector_formats import VectorFormat
from kappadns.solver.kernels.geometry import lid
from kappadns.solver.kernels.layout import HeightTable, Lid, Shell
from kappadns.solver.memory import in_levels, zero_vectors
from lsa.arrays import Floats

_INTERVALS_PER_UNIT = 2**13  # a power of two, so that a point at rest finds its own value exactly


def build(grid: Grid, vector: VectorFormat) -> Lid | None:
    """None under a wall."""
    rest, layer = grid.equilibrium, grid.equilibrium.layer
    if layer.top != "floating":
        return None

    def viscosity(z: Floats) -> Floats:
        return rest.viscosity_at(z, rest.density(z))

    if math.isinf(layer.radius):
        metrics = zero_vectors(vector, 2, slots.Metric.size)
    else:
        inverse_area0 = in_levels(1 / grid.area, vector)
        metrics = zero_vectors(vector, len(inverse_area0) + 2, 2, slots.ShellMetric.size)
        metrics[1:-1, :, slots.ShellMetric.inverse_area0] = inverse_area0[:, None]
        metrics = metrics.reshape(-1, *metrics.shape[2:])
    bottom_lift_slope = moving_grid.lift(layer, grid.z, 1)[0]
    return Lid(
        mass=layer.lid_mass,
        gravity=float(layer.gravity),
        top_cell_height=float(grid.weights[-1]),
        columns=grid.column_count,
        bottom_potential_slope=float(
            -layer.flux / (grid.area * grid.weight0)[0] * bottom_lift_slope
        ),
        motion=np.zeros(slots.LID_VALUES),
        metrics=metrics,
        viscosity=_table(viscosity, layer.viscosity_law == "profile" and layer.viscosity > 0),
        diffusivity=_table(rest.diffusivity, layer.conductivity_response == "diffusivity"),
    )


def build_shell(grid: Grid, vector: VectorFormat) -> Shell | None:
    """None for a plane layer."""
    layer, z = grid.layer, grid.z
    if math.isinf(layer.radius):
        return None
    radius0, slope = moving_grid.radius(layer, z), moving_grid.lift(layer, z, 1)
    profiles = {
        slots.ShellLevel.radius0: radius0,
        slots.ShellLevel.inverse_radius0: 1 / radius0,
        slots.ShellLevel.gravity0: grid.equilibrium.gravity(z),
        slots.ShellLevel.lift_slope: slope,
        slots.ShellLevel.lift_slope2: moving_grid.lift(layer, z, 2),
    }
    levels = zero_vectors(vector, -(-grid.nz // vector.lanes), slots.ShellLevel.size)
    for slot, values in profiles.items():
        levels[:, slot] = in_levels(values, vector)
    # The gravity of the whole envelope gives the constant of gravitation in the layer's units.
    attracted = profiles[slots.ShellLevel.gravity0] * grid.area
    attraction = grid.masses * (attracted[-1] - attracted[0]) / grid.masses.sum()
    padded = np.pad(attraction, (0, -grid.nz % vector.lanes))
    levels[:, slots.ShellLevel.attraction] = in_levels(padded, vector)
    face_slopes = moving_grid.lift(layer, grid.faces.z, 1)
    return Shell(
        radius=layer.radius,
        bottom_inverse_width=float(layer.radius / radius0[0]),
        top_lift_slope=float(slope[-1]),
        levels=levels,
        weights_at_rest=grid.three_point_weights(),
        face_lift_slopes=np.column_stack([face_slopes[:-1], face_slopes[1:]]),
        point_lifts=np.column_stack([slope, moving_grid.lift(layer, z) / radius0]),
    )


def _table(profile: Callable[[Floats], Floats], in_use: bool) -> HeightTable:
    if not in_use:
        return HeightTable(False, np.zeros((1, 4)), 0.0, 0.0)
    from scipy.interpolate import CubicSpline

    z = np.arange(round((1 + lid.HIGHEST) * _INTERVALS_PER_UNIT) + 1) / _INTERVALS_PER_UNIT
    spline = CubicSpline(np.arange(z.size), moving_grid.continued(profile, z))
    cubics = np.ascontiguousarray(spline.c[::-1].T)
    return HeightTable(True, cubics, float(_INTERVALS_PER_UNIT), len(cubics) - 1.0)
