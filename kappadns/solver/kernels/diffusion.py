"""Heat conduction, (gamma / rho) times the Laplacian of the Kirchhoff potential.

The implicit step is one Rosenbrock iteration of Crank-Nicolson, factorised by direction. With
C = rho / gamma at mid-step, D = K / C, and E the explicit stages' change of T:

    (1 - dt/2 dxx D) (1 - dt/2 dzz D) u = C E + dt laplacian(potential),    change of T = u / C

Near the top, conduction undoes compression within a step. So that the stages see this, they
are given the previous step's rate of heating as a constant source, which is not counted in E.
"""

from __future__ import annotations

from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.dynamics import WEIGHT
from kappadns.solver.kernels.jit import inline, kernel
from kappadns.solver.kernels.layout import (
    EXCESS,
    FIELDS,
    GHOSTS,
    HEATING,
    OLD_WARMTH,
    THERMAL_FIELDS,
    WARMTH,
    Conduction,
    Lines,
    Slab,
    column,
)
from kappadns.solver.kernels.simd import (
    LANES,
    Vec,
    Vectors,
    align_stack,
    lane,
    maximum,
    minimum,
    prefetch,
    splat,
    table_rows,
    transpose,
    vectors,
)
from kappadns.solver.kernels.stencils import second, second_z, z_reach
from kappadns.solver.kernels.tridiagonal import solve_cyclic, solve_walled

RING = 8  # columns of the potential held at a time; a power of two, and a stencil needs seven


@inline
def potential_and_conductivity(law: Conduction, T: Vec) -> tuple[Vec, Vec]:
    position = (T - law.t_low) * law.intervals_per_degree
    # Only the address is clamped. A temperature outside the table is a fault, caught elsewhere.
    inside = minimum(maximum(position, 0.0), law.cubics.shape[0] - 1.0)
    c0, c1, c2, c3, interval = table_rows(law.cubics, inside)
    f = position - interval
    potential = c0 + f * (c1 + f * (c2 + f * c3))
    return potential, (c1 + f * (2.0 * c2 + 3.0 * f * c3)) * law.intervals_per_degree


@inline
def bottom_slope(slab: Slab, K: Vec) -> float:
    """The slope of the potential's departure at the bottom, given K in the lowest block."""
    return lane(K - vectors(slab.profiles)[at.CONDUCTIVITY0], 0) * slab.conduction.bottom_gradient


@kernel
def tabulate_equilibrium(slab: Slab) -> None:
    """Evaluate the equilibrium's potential exactly as departures will be, so rest stays rest."""
    for k in range(slab.blocks):
        background = vectors(slab.profiles) + k * at.PROFILES
        potential, K = potential_and_conductivity(slab.conduction, background[at.T0])
        background[at.POTENTIAL0], background[at.CONDUCTIVITY0] = potential, K


@kernel
def remember_warmth(slab: Slab, start: int, stop: int) -> None:
    for i in range(start, stop):
        q, thermal = column(slab.state, i), column(slab.thermal, i)
        for k in range(slab.blocks):
            thermal[k * THERMAL_FIELDS + OLD_WARMTH] = q[k * FIELDS + WARMTH]


@inline
def _place(lines: Lines, i: int, k: int) -> int:
    return int(lines.slot[k] + i * lines.pitch[k])


@inline
def _ring(slab: Slab, lines: Lines, i: int) -> Vectors:
    """Column i's potential, and after `blocks` + 1 Vecs its K."""
    return vectors(lines.scratch) + 1 + (i & (RING - 1)) * 2 * (slab.blocks + 1)


@inline
def _fill_ring(slab: Slab, lines: Lines, i: int) -> None:
    ring, thermal = _ring(slab, lines, i), column(slab.thermal, i)
    ring[-1] = ring[slab.blocks] = splat(0.0)
    for k in range(slab.blocks):
        background = vectors(slab.profiles) + k * at.PROFILES
        prefetch(thermal + (k + 2 * at.LOOKAHEAD) * THERMAL_FIELDS)
        T = background[at.T0] + thermal[k * THERMAL_FIELDS + OLD_WARMTH]
        potential, K = potential_and_conductivity(slab.conduction, T)
        ring[k], ring[slab.blocks + 1 + k] = potential - background[at.POTENTIAL0], K


@inline
def _laplacian(slab: Slab, rings: tuple[Vectors, ...], k: int, K: Vec) -> Vec:
    """Of the potential in block k of the middle one of seven columns."""
    reach, walls = z_reach(rings[3] + k, 1), at.wall_operators(slab, k)
    result = second_z(reach, slab.z, at.is_wall_block(slab, k), walls, at.SECOND_POTENTIAL)
    if k == 0:
        result += vectors(slab.profiles)[at.SLOPE_WEIGHT] * bottom_slope(slab, K)
    if slab.planar:
        a, b, c, d, e, f, g = rings
        result += second((a[k], b[k], c[k], d[k], e[k], f[k], g[k]), slab.x)
    return result


@inline
def _column_source(slab: Slab, lines: Lines, i: int, dt: float, explicit: bool) -> None:
    rings = (
        _ring(slab, lines, i - 3),
        _ring(slab, lines, i - 2),
        _ring(slab, lines, i - 1),
        _ring(slab, lines, i),
        _ring(slab, lines, i + 1),
        _ring(slab, lines, i + 2),
        _ring(slab, lines, i + 3),
    )
    for k in range(slab.blocks):
        q, register = column(slab.state, i) + k * FIELDS, column(slab.register, i) + k * FIELDS
        thermal = column(slab.thermal, i) + k * THERMAL_FIELDS
        background = vectors(slab.profiles) + k * at.PROFILES
        place = _place(lines, i, k)
        prefetch(vectors(lines.diffusivity) + (place + at.LOOKAHEAD))
        prefetch(vectors(lines.source) + (place + at.LOOKAHEAD))
        K = rings[3][slab.blocks + 1 + k]
        conduction = _laplacian(slab, rings, k, K) * background[at.T_FREE]
        capacity0 = background[at.RHO0] * (1 / slab.gas.gamma)
        if explicit:
            thermal[HEATING] = conduction / (capacity0 * (1.0 + q[EXCESS]))
        else:
            # The last stage spans the final quarter of the step; two such moves back is mid-step.
            capacity = capacity0 * (1.0 + q[EXCESS] - 2 * WEIGHT[2] * register[EXCESS])
            change = q[WARMTH] - thermal[OLD_WARMTH] - dt * thermal[HEATING]
            inverse_capacity = 1.0 / capacity
            vectors(lines.diffusivity)[place] = K * inverse_capacity
            vectors(lines.source)[place] = capacity * change + dt * conduction
            q[at.PARKED_INVERSE_CAPACITY], thermal[at.PARKED_CHANGE] = inverse_capacity, change


@kernel
def form_source(
    slab: Slab, lines: Lines, dt: float, explicit: bool, start: int, stop: int, resume: bool
) -> None:
    """Conduction at the remembered temperature: as the heating itself, or as the solve's source.

    With `resume`, the previous call ended at `start` and its ring of potentials is reused.
    """
    align_stack()
    ahead = GHOSTS if slab.planar else 0
    for i in range(start if resume else start - 2 * ahead, stop):
        _fill_ring(slab, lines, i + ahead)
        if i >= start:
            _column_source(slab, lines, i, dt, explicit)


@kernel
def sweep_x(slab: Slab, lines: Lines, dt: float) -> None:
    """The periodic solves, on the whole rows that this rank holds."""
    h = 0.5 * dt * slab.x.inverse_spacing**2
    D, r, scratch = vectors(lines.diffusivity), vectors(lines.source), vectors(lines.scratch)
    for k in range(lines.row_blocks):
        solve_cyclic(D + k, r + k, lines.row_pitch, lines.nx, h, scratch)


@kernel
def sweep_z(slab: Slab, lines: Lines, dt: float, start: int) -> None:
    """The wall-to-wall solves of eight columns from `start`, one in each lane, or of the rest."""
    h = 0.5 * dt * slab.z.inverse_spacing**2
    response = slab.conduction.bottom_response / slab.z.inverse_spacing
    if not slab.planar:
        solve_walled(lines.diffusivity, lines.source, slab.nz, h, response, lines.scratch)
        return
    heights, count = slab.blocks * LANES, min(LANES, slab.columns - start)
    D = vectors(lines.scratch)
    r, upper, tile = D + heights, D + 2 * heights, D + 3 * heights
    for k in range(slab.blocks):
        place, pitch = _place(lines, start, k), lines.pitch[k]
        _gather(vectors(lines.diffusivity) + place, pitch, count, tile, D + k * LANES)
        _gather(vectors(lines.source) + place, pitch, count, tile, r + k * LANES)
    solve_walled(D, r, slab.nz, h, response, upper)
    for k in range(slab.blocks):
        target, pitch = vectors(lines.source) + _place(lines, start, k), lines.pitch[k]
        if count == LANES:
            transpose(r + k * LANES, 1, target, pitch)
        else:
            transpose(r + k * LANES, 1, tile, 1)
            for n in range(count):
                target[n * pitch] = tile[n]


@inline
def _gather(source: Vectors, pitch: int, count: int, tile: Vectors, target: Vectors) -> None:
    if count == LANES:
        transpose(source, pitch, target, 1)
    else:
        for n in range(LANES):
            tile[n] = source[min(n, count - 1) * pitch]
        transpose(tile, 1, target, 1)


@kernel
def finish_columns(
    slab: Slab, lines: Lines, dt: float, carry_heating: bool, start: int, stop: int
) -> None:
    """Turn the solution into the new temperature, and the heating to carry."""
    gain = 1 / dt if carry_heating else 0.0
    for i in range(start, stop):
        for k in range(slab.blocks):
            q, thermal = (
                column(slab.state, i) + k * FIELDS,
                column(slab.thermal, i) + k * THERMAL_FIELDS,
            )
            for field in range(FIELDS):
                prefetch(q + (2 * at.LOOKAHEAD * FIELDS + field))
            for field in range(THERMAL_FIELDS):
                prefetch(thermal + (2 * at.LOOKAHEAD * THERMAL_FIELDS + field))
            inverse_capacity = q[at.PARKED_INVERSE_CAPACITY]
            explicit_change = thermal[at.PARKED_CHANGE]
            change = vectors(lines.source)[_place(lines, i, k)] * inverse_capacity
            q[WARMTH] = thermal[OLD_WARMTH] + change
            thermal[HEATING] = gain * (change - explicit_change)
