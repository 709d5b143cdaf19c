"""The factors of the implicit solve, one direction at a time."""

from __future__ import annotations

from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels import messages, partition
from kappadns.solver.kernels.jit import inline, kernel
from kappadns.solver.kernels.layout import Lines, Slab
from kappadns.solver.kernels.messages import Post
from kappadns.solver.kernels.simd import LANES, Vectors, prefetch, transpose, vectors
from kappadns.solver.kernels.tridiagonal import solve_cyclic, solve_walled


@kernel
def _periodic(post: Post, lines: Lines, h: float) -> None:
    if len(lines.pieces.levels):
        partition.solve(post, lines, h)
        return
    messages.swap(post, lines.first_exchange)
    D, r, scratch = vectors(lines.diffusivity), vectors(lines.source), vectors(lines.scratch)
    for n in range(len(lines.starts)):
        solve_cyclic(D + lines.starts[n], r + lines.starts[n], lines.step, lines.points, h, scratch)
    messages.swap(post, lines.first_exchange + 1)


@kernel
def _move(slab: Slab, home: Lines, other: Lines, outward: bool) -> None:
    """Between the layouts of the two sweeps. Only the solution comes back."""
    for strip in range(slab.strips):
        for k in range(slab.blocks):
            for i in range(slab.length):
                line = k * slab.length + i
                here = at.on_line(slab, home, strip, k, i)
                there = other.slot[line] + strip * other.pitch[line]
                if outward:
                    vectors(other.diffusivity)[there] = vectors(home.diffusivity)[here]
                    vectors(other.source)[there] = vectors(home.source)[here]
                else:
                    vectors(home.source)[here] = vectors(other.source)[there]


@inline
def across(slab: Slab, post: Post, every: tuple[Lines, ...], dt: float) -> None:
    """The periodic solves. The source and the solution lie in the lines along the strips."""
    home = every[-1]
    for n in range(len(every)):
        lines = every[n]
        apart = lines.source.ctypes.data != home.source.ctypes.data
        if apart:
            _move(slab, home, lines, True)
        _periodic(post, lines, 0.5 * dt * slab.across[n].inverse_spacing ** 2)
        if apart:
            _move(slab, home, lines, False)


@inline
def vertical(slab: Slab, lines: Lines, dt: float, strip: int) -> None:
    """The wall-to-wall solves of a strip: eight columns at a time, one in each lane."""
    h = 0.5 * dt * slab.z.inverse_spacing**2
    response = slab.conduction.bottom_response / slab.z.inverse_spacing
    if slab.radial:
        solve_walled(lines.diffusivity, lines.source, slab.nz, h, response, lines.scratch)
        return
    D, heights = vectors(lines.scratch), slab.blocks * LANES
    r, upper, tile = D + heights, D + 2 * heights, D + 3 * heights
    for start in range(0, slab.length, LANES):
        count = min(LANES, slab.length - start)
        for k in range(slab.blocks):
            place = at.on_line(slab, lines, strip, k, start)
            _gather(vectors(lines.diffusivity) + place, count, tile, D + k * LANES)
            _gather(vectors(lines.source) + place, count, tile, r + k * LANES)
        solve_walled(D, r, slab.nz, h, response, upper)
        for k in range(slab.blocks):
            target = vectors(lines.source) + at.on_line(slab, lines, strip, k, start)
            transpose(r + k * LANES, target if count == LANES else tile)
            for n in range(count % LANES):
                target[n] = tile[n]


@inline
def _gather(source: Vectors, count: int, tile: Vectors, target: Vectors) -> None:
    if count < LANES:
        for n in range(LANES):
            tile[n] = source[min(n, count - 1)]
    for n in range(LANES):
        prefetch(source + (LANES + n))
    transpose(source if count == LANES else tile, target)
