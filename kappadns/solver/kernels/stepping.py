"""One time step: the order of the kernels, and of the messages between them."""

from __future__ import annotations

from typing import NamedTuple

from kappadns.solver.kernels import (
    diffusion,
    dynamics,
    measure,
    messages,
    shocks,
    sweeps,
    weighting,
)
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.dynamics import MOMENTUM, WEIGHT, Stage
from kappadns.solver.kernels.jit import inline, kernel
from kappadns.solver.kernels.layout import GHOSTS, Lines, Slab
from kappadns.solver.kernels.messages import HALO, Post
from kappadns.solver.kernels.simd import Vectors, align_stack, prefetch, vectors
from kappadns.solver.kernels.tracing import formula
from lsa.arrays import Floats


class Stepper(NamedTuple):
    lines: tuple[Lines, ...]  # for each of `slab.across`
    post: Post
    extremes: Floats
    scheme: int


@kernel
def _refresh(slab: Slab, ghosts: bool, inside: bool, mid_step: bool) -> None:
    """What conduction needs of the present state or, at `mid_step`, only the boost."""
    n, side = slab.length, at.ghost_strips(slab) * ghosts
    for strip in range(-side, slab.strips + side):
        own = 0 <= strip < slab.strips
        edge = GHOSTS if ghosts and own and not slab.radial else 0
        skipped = n if own and not inside else 0
        for k in range(slab.blocks):
            first = at.place(slab, strip, k, 0)
            for i in range(-edge, -edge if mid_step else n + edge - skipped):
                diffusion.remember(slab, first + i + skipped * (i >= 0), k)
            if inside and weighting.applies(slab):
                weighting.weigh(slab, first - edge, first + n + edge, k, mid_step)


@inline
def ready_output(slab: Slab, work: Stepper, with_fluxes: bool) -> None:
    if with_fluxes:
        messages.swap(work.post, HALO + slab.turn)
    if weighting.applies(slab):
        _refresh(slab, False, True, False)


@inline
def _stage(slab: Slab, work: Stepper, number: int, dt: float) -> None:
    explicit = work.scheme == at.EXPLICIT
    rough, last = shocks.possible(slab, work.extremes), number == 2 and not explicit
    stage = Stage(dt, MOMENTUM[number], WEIGHT[number] * dt, rough, last)
    messages.swap(work.post, HALO + slab.turn)
    weighs = last and weighting.applies(slab) > 0
    if (number == 0 and not slab.radial) or explicit or weighs:
        _refresh(slab, True, explicit or weighs, weighs)
    if explicit:
        diffusion.heat(slab)
    dynamics.advance(slab, work.lines[-1], stage)


@kernel
def step(slab: Slab, work: Stepper, dt: float) -> None:
    """All but `close_step`. It leaves the new state in `slab.other`."""
    align_stack()
    for number in range(3):
        _stage(at.turned(slab) if number == 1 else slab, work, number, dt)
    if work.scheme != at.EXPLICIT and not slab.radial:
        sweeps.across(slab, work.post, work.lines, dt)


@formula
def _look_ahead(slab: Slab, number: int, solution: Vectors) -> None:
    fields, ahead = at.field_count(slab), 24
    prefetch(solution + ahead)
    for field in range(at.BOOST):
        prefetch(at.thermal(slab, field, number + ahead))
    for field in range(fields):
        prefetch(vectors(slab.state) + (number + ahead) * fields + field)


@kernel
def close_step(slab: Slab, work: Stepper, dt: float, solve: bool) -> None:
    """Finish the implicit step if `solve`, then ready the next."""
    lines, found, gain = work.lines[-1], measure.no_range(slab), (work.scheme == at.ADI) / dt
    explicit = work.scheme == at.EXPLICIT
    for strip in range(slab.strips):
        if solve:
            sweeps.vertical(slab, lines, dt, strip)
        for k in range(slab.blocks):
            first = at.place(slab, strip, k, 0)
            solution = vectors(lines.source) + at.on_line(slab, lines, strip, k, 0)
            for i in range(slab.length):
                if slab.large:
                    _look_ahead(slab, first + i, solution + i)
                if solve:
                    diffusion.finish(slab, first + i, k, solution[i], gain)
                diffusion.remember(slab, first + i, k)
                found = measure.widened(slab, first + i, k, found)
                if explicit and weighting.applies(slab):
                    weighting.weigh(slab, first + i, first + i + 1, k, False)
                if explicit or slab.gas.viscosity_power == 0:
                    found = measure.with_diffusivity(slab, first + i, k, found)
    measure.report(slab, work.extremes, found, explicit)
    messages.maximise(work.post, work.extremes)
