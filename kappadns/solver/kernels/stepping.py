"""One time step: the order of the kernels, and of the messages between them."""

from __future__ import annotations

from typing import NamedTuple

from kappadns.solver.kernels import diffusion, dynamics, measure, messages, partition
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.jit import inline, kernel
from kappadns.solver.kernels.layout import FIELDS, GHOSTS, Lines, Slab, column
from kappadns.solver.kernels.messages import HALO, TO_COLUMNS, TO_ROWS, Post
from kappadns.solver.kernels.partition import Pieces
from kappadns.solver.kernels.simd import LANES
from lsa.arrays import Floats


class Stepper(NamedTuple):
    slab: Slab
    lines: Lines
    pieces: Pieces
    post: Post
    extremes: Floats
    scheme: int


@kernel
def _wrap_ghosts(slab: Slab) -> None:
    n, size = slab.columns, GHOSTS * slab.state.shape[1] * FIELDS
    left, first = column(slab.state, -GHOSTS), column(slab.state, 0)
    right, last = column(slab.state, n), column(slab.state, n - GHOSTS)
    for place in range(size):
        left[place], right[place] = last[place], first[place]


@inline
def _start_halo(work: Stepper) -> None:
    if not messages.is_alone(work.post):
        messages.start(work.post, HALO)
    elif work.slab.planar:
        _wrap_ghosts(work.slab)


@inline
def refresh_ghosts(work: Stepper) -> None:
    _start_halo(work)
    messages.finish(work.post, HALO)


@kernel
def _stream(work: Stepper, stage: int, dt: float, margin: int) -> None:
    """The stage, but for `margin` columns each side, finishing what it can while in cache."""
    slab, done = work.slab, 2 * margin
    for start in range(margin, slab.columns - margin, LANES):
        stop = min(start + LANES, slab.columns - margin)
        dynamics.accumulate(slab, work.extremes, stage, dt, start, stop, 2 * margin)
        if stage == 2 and work.scheme != at.EXPLICIT and stop - GHOSTS > done:
            diffusion.form_source(
                slab, work.lines, dt, False, done, stop - GHOSTS, done > 2 * margin
            )
            done = stop - GHOSTS


@kernel
def _finish_edge(work: Stepper, stage: int, dt: float, start: int, stop: int, resume: bool) -> None:
    dynamics.apply(work.slab, stage, start, stop)
    if stage == 2 and work.scheme != at.EXPLICIT:
        diffusion.form_source(work.slab, work.lines, dt, False, start, stop, resume)


@inline
def _stage(work: Stepper, stage: int, dt: float) -> None:
    slab, n = work.slab, work.slab.columns
    _start_halo(work)
    # Columns that read no ghost go first, while the halo is on its way.
    overlap = not messages.is_alone(work.post) and work.scheme != at.EXPLICIT and n > 4 * GHOSTS
    if overlap:
        _stream(work, stage, dt, GHOSTS)
    messages.finish(work.post, HALO)
    if slab.planar and (stage == 0 or work.scheme == at.EXPLICIT):
        diffusion.remember_warmth(slab, -GHOSTS, 0)
        diffusion.remember_warmth(slab, n, n + GHOSTS)
    if work.scheme == at.EXPLICIT:
        diffusion.remember_warmth(slab, 0, n)
        diffusion.form_source(slab, work.lines, dt, True, 0, n, False)
    if overlap:
        dynamics.accumulate(slab, work.extremes, stage, dt, 0, GHOSTS, n)
        dynamics.accumulate(slab, work.extremes, stage, dt, n - GHOSTS, n, n)
        _finish_edge(work, stage, dt, n - 2 * GHOSTS, n, True)
        _finish_edge(work, stage, dt, 0, 2 * GHOSTS, False)
    else:
        _stream(work, stage, dt, 0)
        _finish_edge(work, stage, dt, max(n - GHOSTS, 0), n, n > GHOSTS)


@inline
def close_step(work: Stepper, dt: float, solve: bool) -> None:
    """Finish the implicit step if `solve`, then ready the next, eight cached columns at a time."""
    slab = work.slab
    for extreme in range(at.FAULT + 1):
        work.extremes[extreme] = 0.0
    for start in range(0, slab.columns, LANES):
        stop = min(start + LANES, slab.columns)
        if solve:
            diffusion.sweep_z(slab, work.lines, dt, start)
            diffusion.finish_columns(slab, work.lines, dt, work.scheme == at.ADI, start, stop)
        diffusion.remember_warmth(slab, start, stop)
        measure.inspect(slab, work.extremes, work.scheme == at.EXPLICIT, start, stop)
    messages.maximise(work.post, work.extremes)


@inline
def _sweep_x(work: Stepper, dt: float) -> None:
    slab, lines = work.slab, work.lines
    if len(work.pieces.levels):
        h, D, r = 0.5 * dt * slab.x.inverse_spacing**2, lines.diffusivity, lines.source
        partition.solve(
            work.post, work.pieces, D, r, lines.row_pitch, slab.columns, h, lines.scratch
        )
    else:
        messages.swap(work.post, TO_ROWS)
        diffusion.sweep_x(slab, lines, dt)
        messages.swap(work.post, TO_COLUMNS)


@inline
def step(work: Stepper, dt: float) -> None:
    for stage in range(3):
        _stage(work, stage, dt)
    implicit = work.scheme != at.EXPLICIT
    if implicit and work.slab.planar:
        _sweep_x(work, dt)
    close_step(work, dt, implicit)
