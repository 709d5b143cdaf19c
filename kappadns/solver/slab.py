"""Build the arrays of one rank from the physical layer and the grid."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

import lsa
from kappadns.solver import operators
from kappadns.solver.grid import Grid
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.layout import Axis, Gas, Slab
from kappadns.solver.kernels.simd import LANES
from kappadns.solver.kernels.stencils import UPWIND
from kappadns.solver.kernels.tendencies import ledger_size
from kappadns.solver.memory import aligned_zeros
from lsa.arrays import Floats

_SHOCK_MACH = 0.05
_CACHE_BYTES = 2**20


def build(layer: lsa.Layer, grid: Grid, local: Sequence[int], shock_viscosity: float) -> Slab:
    """For `local` columns along each horizontal axis."""
    blocks, fields = -(-grid.nz // LANES), at.UX + len(local)
    first_top_block = (grid.nz - operators.WALL_ROWS) // LANES
    row = local[-1] + 2 * at.GHOSTS
    strips, strip = math.prod(n + 2 * at.GHOSTS for n in local[:-1]), row * (blocks + 1)
    size, strides = strips * strip, [strip, 1][-len(local) :]
    tile = at.TILES[len(local) - 1]

    def state() -> Floats:
        """The first strip needs spare rows below it too."""
        return aligned_zeros(size + 2 * row, fields, LANES)[2 * row :]

    gamma = float(layer.gamma)
    power = float(layer.viscosity_law == "kinematic")
    gas = Gas(
        gamma, 1 - 1 / gamma, power * layer.viscosity, power, shock_viscosity, math.sqrt(gamma - 1)
    )
    per_cell = [
        len(x) / width * (len(x) > 1) for x, width in zip(grid.across, grid.box, strict=True)
    ]
    return Slab(
        state=state(),
        other=state(),
        ledger=aligned_zeros(tile[0], ledger_size(len(local)), LANES),
        turn=0,
        thermal=aligned_zeros(at.BOOST + (grid.weighting is not None), size, LANES),
        profiles=_profiles(grid, blocks),
        walls=_walls(grid, [0, *range(first_top_block, blocks)]),
        strips=math.prod(local[:-1]),
        length=local[-1],
        tile=tile,
        size=size,
        blocks=blocks,
        first_top_block=first_top_block,
        nz=grid.nz,
        large=size * LANES * 8 * (2 * fields + at.BOOST) > _CACHE_BYTES,
        radial=grid.nx == 1,
        across=tuple(
            _axis(*pair, layer.viscosity, gas) for pair in zip(per_cell, strides, strict=True)
        ),
        z=_axis(1 / grid.dz, row, layer.viscosity, gas),
        gas=gas,
        conduction=grid.conduction._replace(cubics=_aligned(grid.conduction.cubics)),
        weighting=grid.weighting
        and grid.weighting._replace(cubics=_aligned(grid.weighting.cubics)),
    )


def _aligned(table: Floats) -> Floats:
    copy = aligned_zeros(*table.shape)
    copy[:] = table
    return copy


def _axis(inverse_spacing: float, stride: int, viscosity: float, gas: Gas) -> Axis:
    first = operators.centred(1)[4:] * inverse_spacing
    second = operators.centred(2)[3:] * inverse_spacing**2
    # Shock viscosity only tops up the real one, and leaves jumps far below the sound speed alone.
    threshold = max(viscosity * inverse_spacing, _SHOCK_MACH * gas.top_sound_speed)
    return Axis._make([*first.tolist(), *second.tolist(), inverse_spacing, threshold, stride])


def _profiles(grid: Grid, blocks: int) -> Floats:
    nz = grid.nz
    rows = np.zeros((at.PROFILES, (blocks + 1) * LANES))
    # Past the top wall the gas is a motionless copy of the top, which keeps every formula finite.
    rows[at.RHO0], rows[at.T0] = grid.rho0[-1], grid.T0[-1]
    rows[at.RHO0, :nz], rows[at.T0, :nz] = grid.rho0, grid.T0
    rows[at.LOG_RHO0_SLOPE, :nz] = grid.equilibrium.log_density_gradient(grid.z)
    rows[at.T0_SLOPE, :nz] = grid.equilibrium.temperature_gradient(grid.z)
    rows[at.INVERSE_RHO0, :nz] = 1 / grid.rho0
    faces = np.sqrt(grid.rho0[:-1] * grid.rho0[1:])
    rows[at.RHO0_BELOW, 1:nz] = rows[at.RHO0_ABOVE, : nz - 1] = faces
    rows[at.FACE_DAMPING, 2 : nz - 3] = UPWIND * faces[2:-2]
    rows[at.INVERSE_CELL, :nz] = 1 / grid.weights
    rows[at.UZ_FREE, 1 : nz - 1] = rows[at.T_FREE, : nz - 1] = 1
    layer = grid.equilibrium.layer
    rows[at.T_FREE, 0] = layer.bottom != "temperature"
    if layer.viscosity_law == "dynamic":
        rows[at.NU0, :nz] = layer.dynamic_viscosity(grid.rho0) / grid.rho0
    rows[at.ROOT_RHO0], rows[at.LOG_WEIGHT0_SLOPE, :nz] = (
        rows[at.RHO0] ** 0.125,
        grid.log_weight0_slope,
    )
    rows[at.LOG_WEIGHT0_BEND, :nz] = np.gradient(grid.log_weight0_slope, grid.dz)
    rows[at.SLOPE_WEIGHT, :3] = operators.bottom_slope_weights() / grid.dz * rows[at.T_FREE, 0]
    profiles = aligned_zeros(blocks + 2, at.PROFILES, LANES)
    profiles[1:] = rows.reshape(at.PROFILES, -1, LANES).swapaxes(0, 1)
    return profiles


def _walls(grid: Grid, wall_blocks: list[int]) -> Floats:
    nz, second = grid.nz, operators.second_derivative
    held = grid.equilibrium.layer.bottom == "temperature"
    matrices = {
        at.FIRST: grid.slope,
        at.SECOND_UX: second(nz, bottom_slope=True, top_slope=True) / grid.dz**2,
        at.SECOND_UZ: second(nz, bottom_slope=False, top_slope=False) / grid.dz**2,
        at.SECOND_POTENTIAL: second(nz, bottom_slope=not held, top_slope=False) / grid.dz**2,
    }
    walls = aligned_zeros(len(wall_blocks), at.OPERATORS, at.DIAGONALS, LANES)
    for operator, bands in matrices.items():
        for entry, k in enumerate(wall_blocks):
            rows = bands[k * LANES : (k + 1) * LANES]
            walls[entry, operator, :, : len(rows)] = rows.T
    return walls
