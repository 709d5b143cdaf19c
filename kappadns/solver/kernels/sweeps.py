"""The factors of the implicit solve, one direction at a time."""

from __future__ import annotations

from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels import messages, partition
from kappadns.solver.kernels.jit import inline, kernel
from kappadns.solver.kernels.layout import Lines, Slab
from kappadns.solver.kernels.messages import Post
from kappadns.solver.kernels.simd import LANES, Vectors, transpose, vectors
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
        for i in range(slab.length):
            for k in range(slab.blocks):
                here, there = (
                    at.on_line(slab, home, strip, i, k),
                    at.on_line(slab, other, i, strip, k),
                )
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


@kernel
def vertical(slab: Slab, lines: Lines, dt: float, strip: int, start: int) -> None:
    """The wall-to-wall solves of eight columns from `start`, one in each lane, or of the rest."""
    h = 0.5 * dt * slab.z.inverse_spacing**2
    response = slab.conduction.bottom_response / slab.z.inverse_spacing
    if slab.radial:
        solve_walled(lines.diffusivity, lines.source, slab.nz, h, response, lines.scratch)
        return
    heights, count = slab.blocks * LANES, min(LANES, slab.length - start)
    D = vectors(lines.scratch)
    r, upper, tile = D + heights, D + 2 * heights, D + 3 * heights
    for k in range(slab.blocks):
        place, pitch = (
            at.on_line(slab, lines, strip, start, k),
            lines.pitch[strip * slab.blocks + k],
        )
        _gather(vectors(lines.diffusivity) + place, pitch, count, tile, D + k * LANES)
        _gather(vectors(lines.source) + place, pitch, count, tile, r + k * LANES)
    solve_walled(D, r, slab.nz, h, response, upper)
    for k in range(slab.blocks):
        place, pitch = (
            at.on_line(slab, lines, strip, start, k),
            lines.pitch[strip * slab.blocks + k],
        )
        target = vectors(lines.source) + place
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
