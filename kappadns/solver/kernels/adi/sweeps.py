"""The factors of the implicit solve, one direction at a time."""

from __future__ import annotations

import math

from kappadns.solver.kernels import exchange
from kappadns.solver.kernels.adi import partition
from kappadns.solver.kernels.adi.tridiagonal import (
    ABOVE,
    solve_between_walls,
    solve_cyclic,
    solve_uneven,
)
from kappadns.solver.kernels.compiler.jit import inline, kernel
from kappadns.solver.kernels.compiler.simd import (
    VecPointer,
    lane_count,
    prefetch,
    transpose,
    vec_pointer,
)
from kappadns.solver.kernels.exchange import ExchangeTables
from kappadns.solver.kernels.geometry import lid
from kappadns.solver.kernels.layout import Subdomain, SweepLines, line_index


@kernel
def _periodic(tables: ExchangeTables, lines: SweepLines, h: float) -> None:
    if len(lines.partition.tree):
        partition.solve(tables, lines, h)
        return
    exchange.perform(tables, lines.first_exchange)
    D, r, scratch = (
        vec_pointer(lines.diffusivity),
        vec_pointer(lines.source),
        vec_pointer(lines.scratch),
    )
    for n in range(len(lines.starts)):
        solve_cyclic(
            D + lines.starts[n], r + lines.starts[n], lines.point_stride, lines.points, h, scratch
        )
    exchange.perform(tables, lines.first_exchange + 1)


@kernel
def _copy_lines(
    domain: Subdomain, row_lines: SweepLines, other: SweepLines, from_rows: bool
) -> None:
    """Between the layouts of the two sweeps. Only the solution comes back."""
    for plane in range(domain.planes):
        for k in range(domain.levels):
            for i in range(domain.row_length):
                line = k * domain.row_length + i
                here = line_index(domain, row_lines, plane, k, i)
                there = other.offsets[line] + plane * other.strides[line]
                if from_rows:
                    vec_pointer(other.diffusivity)[there] = vec_pointer(row_lines.diffusivity)[here]
                    vec_pointer(other.source)[there] = vec_pointer(row_lines.source)[here]
                else:
                    vec_pointer(row_lines.source)[here] = vec_pointer(other.source)[there]


@inline
def horizontal(
    domain: Subdomain, tables: ExchangeTables, every: tuple[SweepLines, ...], dt: float
) -> None:
    """The periodic solves. The source and the solution lie in the lines along the rows."""
    row_lines = every[-1]
    for n in range(len(every)):
        lines = every[n]
        separate = lines.source.ctypes.data != row_lines.source.ctypes.data
        if separate:
            _copy_lines(domain, row_lines, lines, True)
        _periodic(tables, lines, 0.5 * dt * domain.horizontal[n].inverse_spacing ** 2)
        if separate:
            _copy_lines(domain, row_lines, lines, False)


@inline
def _solve_columns(
    domain: Subdomain, D: VecPointer, r: VecPointer, dt: float, upper: VecPointer
) -> None:
    weights, robin = domain.uneven_weights, domain.conduction.bottom_robin
    dt /= lid.mid_step_depth(domain) ** 2  # the weights are those of the grid at rest
    if len(weights):
        solve_uneven(D, r, weights, 0.5 * dt, robin / math.sqrt(weights[0, ABOVE]), upper)
    else:
        per_cell = domain.z.inverse_spacing
        solve_between_walls(D, r, domain.nz, 0.5 * dt * per_cell**2, robin / per_cell, upper)


@inline
def vertical(domain: Subdomain, lines: SweepLines, dt: float, plane: int) -> None:
    """The wall-to-wall solves of a plane: several columns at a time, one in each lane."""
    if domain.radial:
        _solve_columns(domain, lines.diffusivity, lines.source, dt, lines.scratch)
        return
    lanes = lane_count(domain.state)
    D, heights = vec_pointer(lines.scratch), domain.levels * lanes
    r, upper, tile = D + heights, D + 2 * heights, D + 3 * heights
    for start in range(0, domain.row_length, lanes):
        count = min(lanes, domain.row_length - start)
        for k in range(domain.levels):
            offset = line_index(domain, lines, plane, k, start)
            _transpose_in(vec_pointer(lines.diffusivity) + offset, count, tile, D + k * lanes)
            _transpose_in(vec_pointer(lines.source) + offset, count, tile, r + k * lanes)
        _solve_columns(domain, D, r, dt, upper)
        for k in range(domain.levels):
            target = vec_pointer(lines.source) + line_index(domain, lines, plane, k, start)
            transpose(r + k * lanes, target if count == lanes else tile)
            for n in range(count % lanes):
                target[n] = tile[n]


@inline
def _transpose_in(source: VecPointer, count: int, tile: VecPointer, target: VecPointer) -> None:
    lanes = lane_count(source)
    if count < lanes:
        for n in range(lanes):
            tile[n] = source[min(n, count - 1)]
    for n in range(lanes):
        prefetch(source + (lanes + n))
    transpose(source if count == lanes else tile, target)
