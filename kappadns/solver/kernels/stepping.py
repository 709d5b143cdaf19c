"""One time step: the order of the kernels, and of the messages between them."""

from __future__ import annotations

from typing import NamedTuple

from kappadns.solver.kernels import diffusion, dynamics, measure, messages, shocks, sweeps
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.dynamics import MOMENTUM, WEIGHT, Stage
from kappadns.solver.kernels.jit import inline, kernel
from kappadns.solver.kernels.layout import GHOSTS, Lines, Slab
from kappadns.solver.kernels.messages import HALO, Post
from kappadns.solver.kernels.simd import LANES
from lsa.arrays import Floats


class Stepper(NamedTuple):
    lines: tuple[Lines, ...]  # for each of `slab.across`
    post: Post
    extremes: Floats
    scheme: int
    margin: int  # columns at each end of a lone strip that wait for the halo, while others go on


@kernel
def _remember_edges(slab: Slab, inside_too: bool) -> None:
    n, side = slab.length, at.ghost_strips(slab)
    for strip in range(-side, slab.strips + side):
        own = 0 <= strip < slab.strips
        if inside_too or not own:
            diffusion.remember(slab, strip, 0, n)
        if own and not slab.radial:
            diffusion.remember(slab, strip, -GHOSTS, 0)
            diffusion.remember(slab, strip, n, n + GHOSTS)


@inline
def _stage(slab: Slab, work: Stepper, number: int, dt: float) -> None:
    explicit, lines, margin = work.scheme == at.EXPLICIT, work.lines[-1], work.margin
    rough, last = shocks.possible(slab, work.extremes), number == 2 and not explicit
    stage = Stage(dt, MOMENTUM[number], WEIGHT[number] * dt, rough, last)
    messages.start(work.post, HALO + slab.turn)
    if margin:
        dynamics.advance(slab, lines, stage, margin, slab.length - margin)
    messages.finish(work.post, HALO + slab.turn)
    if number == 0 or explicit:
        _remember_edges(slab, explicit)
    if explicit:
        diffusion.heat(slab)
    dynamics.advance(slab, lines, stage, 0, margin or slab.length)
    if margin:
        dynamics.advance(slab, lines, stage, slab.length - margin, slab.length)


@inline
def step(slab: Slab, work: Stepper, dt: float) -> None:
    """All but `close_step`. It leaves the new state in `slab.other`."""
    for number in range(3):
        _stage(at.turned(slab) if number == 1 else slab, work, number, dt)
    if work.scheme != at.EXPLICIT and not slab.radial:
        sweeps.across(slab, work.post, work.lines, dt)


@inline
def close_step(slab: Slab, work: Stepper, dt: float, solve: bool) -> None:
    """Finish the implicit step if `solve`, then ready the next, eight cached columns at a time."""
    lines = work.lines[-1]
    for extreme in range(at.FAULT + 1):
        work.extremes[extreme] = 0.0
    for strip in range(slab.strips):
        for start in range(0, slab.length, LANES):
            stop = min(start + LANES, slab.length)
            if solve:
                sweeps.vertical(slab, lines, dt, strip, start)
                diffusion.finish(slab, lines, (work.scheme == at.ADI) / dt, strip, start, stop)
            diffusion.remember(slab, strip, start, stop)
            measure.inspect(slab, work.extremes, work.scheme == at.EXPLICIT, strip, start, stop)
    messages.maximise(work.post, work.extremes)
