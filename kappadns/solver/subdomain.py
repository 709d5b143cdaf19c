"""Build the arrays of one rank from the physical layer and the grid."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kappadns.case import Case, moving_grid
from kappadns.solver.discretisation import lid, operators
from kappadns.solver.discretisation.grid import Grid
from kappadns.solver.kernels import layout, slots, tendencies
from kappadns.solver.kernels.adi.tridiagonal import COMPACT, COMPACT_AT_WALL
from kappadns.solver.kernels.compiler.simd import STENCIL_REACH
from kappadns.solver.kernels.compiler.vector_formats import VectorFormat
from kappadns.solver.kernels.layout import GHOSTS, BicubicTable, Gas, GridAxis, Subdomain
from kappadns.solver.kernels.slots import Background, Reference, Thermal
from kappadns.solver.kernels.stencils import UPWIND
from kappadns.solver.memory import aligned_zeros, in_levels, zero_vectors
from kappadns.solver.precision import with_zero_sums
from lsa.arrays import Floats

_SHOCK_MACH = 0.05
_CACHE_BYTES = 2**20
_WALL_POINTS = 8  # the fewest that the lowest block has


def build(case: Case, grid: Grid, local: Sequence[int], vector: VectorFormat) -> Subdomain:
    """For `local` columns along each horizontal axis."""
    levels, fields = -(-grid.nz // vector.lanes), slots.UX + len(local)
    shell, top = lid.build_shell(grid, vector), (grid.nz - operators.WALL_ROWS) // vector.lanes
    first_top_level = 1 if grid.stretched and not shell else top
    own_operators = [*range(levels)] if shell else [0, *range(first_top_level, levels)]
    row = local[-1] + 2 * GHOSTS
    plane = row * (levels + 1)
    if len(local) == 1:
        block_count, strides, tile = plane, [1], layout.TILE_2D
    else:
        block_count, strides, tile = (local[0] + 2 * GHOSTS) * plane, [plane, 1], layout.TILE_3D
    thermal_slots = Thermal.pressure1 if grid.weight_table else Thermal.weight1
    if grid.free_energy:
        thermal_slots = Thermal.size

    def state() -> Floats:
        """The first plane needs spare rows below it too."""
        return zero_vectors(vector, block_count + 2 * row, fields)[2 * row :]

    gas, viscosity = _gas(case, grid), grid.layer.viscosity  # at the top, where shocks form
    per_cell = grid.horizontal_inverse_spacings()[:, -1].tolist()
    if table := grid.weight_table:
        values = _aligned_table(table.values)
        table = table._replace(values=values, unknown_rho=np.zeros(1), unknown_T=np.zeros(1))
    return Subdomain(
        state=state(),
        other_state=state(),
        parity=0,
        derivative_cache=zero_vectors(vector, tile.columns, tendencies.cache_size(len(local))),
        thermal=zero_vectors(vector, thermal_slots, block_count),
        background=_background(grid, levels, vector),
        reference=_reference(grid, levels, vector),
        wall_operators=_wall_operators(grid, own_operators, vector),
        planes=math.prod(local[:-1]),
        row_length=local[-1],
        tile=tile,
        block_count=block_count,
        levels=levels,
        first_top_level=first_top_level,
        nz=grid.nz,
        uneven_weights=grid.three_point_weights() if grid.stretched else np.zeros((0, 2)),
        exceeds_cache=block_count * vector.bytes * (2 * fields + thermal_slots) > _CACHE_BYTES,
        radial=grid.nx == 1,
        horizontal=tuple(
            _axis(*pair, viscosity, gas, vector) for pair in zip(per_cell, strides, strict=True)
        ),
        z=_vertical_axis(grid, row, viscosity, gas, vector),
        gas=gas,
        conduction=grid.conduction._replace(cubics=_aligned(grid.conduction.cubics)),
        weight_table=table,
        lid=lid.build(grid, vector),
        shell=shell,
    )


def _gas(case: Case, grid: Grid) -> Gas:
    gamma, fixed_mu = float(grid.layer.gamma), grid.layer.viscosity_law == "dynamic"
    return Gas(
        free_energy=grid.free_energy and _aligned_table(grid.free_energy),
        gamma=gamma,
        gas_constant=1 - 1 / gamma,
        largest_fixed_nu=0.0 if fixed_mu else float(grid.nu0.max()),
        viscosity_power=0.0 if fixed_mu else 1.0,
        shock_viscosity=case.grid.shock_viscosity,
        top_sound_speed=float(grid.sound_speed0[-1]) if grid.free_energy else math.sqrt(gamma - 1),
    )


def _aligned(table: Floats) -> Floats:
    copy = aligned_zeros(*table.shape)
    copy[:] = table
    return copy


def _aligned_table(table: BicubicTable) -> BicubicTable:
    return table._replace(cubics=_aligned(table.cubics))


def _axis(
    inverse_spacing: float, stride: int, viscosity: float, gas: Gas, vector: VectorFormat
) -> GridAxis:
    first = operators.centred(1)[4:] * inverse_spacing
    second = with_zero_sums(operators.centred(2) * inverse_spacing**2, 3, vector)[3:]
    # Shock viscosity only tops up the real one, and leaves jumps far below the sound speed alone.
    threshold = max(viscosity * inverse_spacing, _SHOCK_MACH * gas.top_sound_speed)
    return GridAxis._make([*first.tolist(), *second.tolist(), inverse_spacing, threshold, stride])


def _vertical_axis(
    grid: Grid, stride: int, viscosity: float, gas: Gas, vector: VectorFormat
) -> GridAxis:
    """On a stretched grid its weights are not used, and the coarsest cells set the threshold."""
    coarsest = _axis(float(1 / grid.spacing.max()), stride, viscosity, gas, vector)
    return coarsest._replace(inverse_spacing=float(1 / grid.spacing.min()))


def _d_dz_of_uz(grid: Grid) -> Floats:
    """The bands of D(rho0 uz) / rho0 - uz dln(rho0)/dz. In a shell rho0 has the area in it."""
    rho0, radius = grid.rho0 * grid.area, moving_grid.radius(grid.layer, grid.z)
    bands = grid.d_dz * operators.neighbours(rho0) / rho0[:, None]
    bands[:, STENCIL_REACH] -= grid.log_rho0_slope + 2 / radius
    return bands


def _implicit_neumann_weights(grid: Grid) -> Floats:
    """What a unit slope at the bottom adds to the compact difference M^-1 d2 of the implicit solve.

    It adds -2 / h to the first row of d2, and M^-1 spreads that as a geometric series.
    """
    ratio = max(np.roots([COMPACT, 1 - 2 * COMPACT, COMPACT]).real)
    first = -2 / grid.spacing[0] / (1 + 2 * COMPACT_AT_WALL * (ratio - 1))
    return np.asarray(first * ratio ** np.arange(_WALL_POINTS))


def _background(grid: Grid, levels: int, vector: VectorFormat) -> Floats:
    nz, layer = grid.nz, grid.equilibrium.layer
    rows = np.zeros((Background.size, (levels + 1) * vector.lanes))
    # Past the top wall the gas is a motionless copy of the top, which keeps every formula finite.
    rows[Background.rho0], rows[Background.T0] = grid.rho0[-1], grid.T0[-1]
    rows[Background.rho0, :nz], rows[Background.T0, :nz] = grid.rho0, grid.T0
    rows[Background.dlnrho0_dz, :nz] = grid.log_rho0_slope
    rows[Background.dT0_dz, :nz] = grid.equilibrium.temperature_gradient(grid.z)
    rows[Background.inverse_rho0, :nz] = 1 / grid.rho0
    faces = np.sqrt(grid.rho0[:-1] * grid.rho0[1:])
    rows[Background.rho0_below, 1:nz] = rows[Background.rho0_above, : nz - 1] = faces
    rows[Background.upwind_coefficient, 2 : nz - 3] = UPWIND * faces[2:-2]
    rows[Background.inverse_cell_height, :nz] = 1 / grid.weights
    rows[Background.uz_mask, 1 : nz - 1] = rows[Background.T_mask, 1 : nz - 1] = 1
    rows[Background.at_bottom, 0] = rows[Background.at_top, nz - 1] = 1
    if layer.bottom != "temperature":
        rows[Background.T_mask, 0] = 1
        rows[Background.neumann_weight, 0] = -1 / grid.weights[0]
        rows[Background.implicit_neumann_weight, :_WALL_POINTS] = _implicit_neumann_weights(grid)
    if layer.viscosity_law == "dynamic":
        rows[Background.nu0_of_fixed_mu, :nz] = grid.nu0
    else:
        rows[Background.fixed_nu, :nz] = grid.nu0
    if layer.viscosity_law == "kinematic":
        rows[Background.dlnmu0_dz] = rows[Background.dlnrho0_dz]
    rows[Background.inverse_spacing, :nz] = 1 / grid.effective_spacing()
    centred = _d_dz_of_uz(grid).T[STENCIL_REACH - GHOSTS : STENCIL_REACH + GHOSTS + 1]
    rows[Background.duz_dz_weights :][: len(centred), :nz] = centred
    rows[Background.weight0] = np.pad(grid.weight0, (0, rows.shape[1] - nz), "edge")
    rows[Background.dlnweight0_dz, :nz] = grid.log_weight0_slope
    rows[Background.d2lnweight0_dz2, :nz] = np.gradient(grid.log_weight0_slope, grid.z)
    rows[Background.lift, :nz] = moving_grid.lift(layer, grid.z)
    background = zero_vectors(vector, levels + 2, Background.size)
    background[1:] = rows.reshape(Background.size, -1, vector.lanes).swapaxes(0, 1)
    return background


def _reference(grid: Grid, levels: int, vector: VectorFormat) -> Floats:
    """The kernels fill in the other slots, from their own tables."""
    reference = aligned_zeros(levels, Reference.size, vector.lanes)
    coordinate = np.log(grid.rho0) if grid.free_energy else grid.rho0**0.125
    given = {Reference.T0: grid.T0, Reference.rho0_coordinate: coordinate, Reference.z: grid.z}
    for slot, values in given.items():
        reference[:, slot] = in_levels(values, vector)
    return reference


def _wall_operators(grid: Grid, wall_levels: list[int], vector: VectorFormat) -> Floats:
    matrices = {
        slots.D_DZ: with_zero_sums(grid.d_dz, STENCIL_REACH, vector),
        slots.D_DZ_OF_UZ: _d_dz_of_uz(grid),
        slots.D2_DZ2: with_zero_sums(grid.d2_dz2(), STENCIL_REACH, vector),
    }
    packed = zero_vectors(vector, len(wall_levels), slots.WALL_OPERATORS, layout.DIAGONALS)
    for operator, bands in matrices.items():
        for entry, k in enumerate(wall_levels):
            rows = bands[k * vector.lanes : (k + 1) * vector.lanes]
            packed[entry, operator, :, : len(rows)] = rows.T
    return packed
