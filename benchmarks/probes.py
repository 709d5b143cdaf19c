"""Compiled probes: the machine's limits, and the parts of a step on their own."""

from __future__ import annotations

import re
import time
from collections.abc import Callable

import numba

from kappadns.solver.engine import Engine
from kappadns.solver.kernels import diffusion, dynamics, stepping
from kappadns.solver.kernels.jit import OPTIONS
from kappadns.solver.kernels.layout import Slab, column
from kappadns.solver.kernels.simd import LANES, vectors
from kappadns.solver.memory import aligned_zeros
from lsa.arrays import Floats

PHASES = ("three stages", "implicit source", "x sweep", "z sweep and update")
_compile = numba.njit(**OPTIONS)


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    work()
    best = float("inf")
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - began)
    return best


@_compile
def _phase(work: stepping.Stepper, phase: int, dt: float, repeats: int) -> None:
    slab = work.slab
    for _ in range(repeats):
        if phase == 0:
            for stage in range(3):
                stepping.refresh_ghosts(work)
                dynamics.accumulate(slab, work.extremes, stage, dt, 0, slab.columns, 0)
                dynamics.apply(slab, stage, max(slab.columns - 3, 0), slab.columns)
        elif phase == 1:
            diffusion.form_source(slab, work.lines, dt, False, 0, slab.columns, False)
        elif phase == 2 and slab.planar:
            diffusion.sweep_x(slab, work.lines, dt)
        elif phase == 3:
            stepping.close_step(work, dt, True)


def phase_nanoseconds(engine: Engine, point_steps: int) -> dict[str, float]:
    """Each part alone. The kernels do not branch on values, so the state is irrelevant."""
    points = engine.grid.nx * engine.grid.nz
    repeats, dt = max(1, point_steps // points), engine.step_at_rest
    engine.advance(0)
    return {
        name: best_seconds(lambda n=n: _phase(engine.stepper, n, dt, repeats))  # type: ignore[misc]
        * (1e9 / (repeats * points))
        for n, name in enumerate(PHASES)
    }


@_compile
def _one_block(slab: Slab, carry: Floats) -> None:
    c = vectors(carry)
    before = dynamics.Carry(c[0], c[1], c[2], c[3], c[4], c[5], c[6])
    c[0], c[1], c[2], c[3], after = dynamics.rates(
        slab, column(slab.state, 0), len(carry), 1, before, False, True
    )
    c[4], c[5], c[6], c[7] = after.dux_dx, after.duz_dx, after.mass_flux, after.damping_flux_below


def stage_flops(engine: Engine) -> int:
    """Operations on one interior point for its rates of change, counted in the compiled code."""
    _one_block.compile((numba.typeof(engine.slab), numba.float64[::1]))
    code = next(iter(_one_block.inspect_llvm().values()))
    body = re.split(r"\n}", code[code.index("define") :])[0]
    return len(re.findall(r"= f(?:add|sub|mul|div)[a-z ]* <8 x double>", body))


@_compile
def _multiply_add(values: Floats, repeats: int) -> None:
    v = vectors(values)
    a, b, c, d, e, f, k = v[0], v[1], v[2], v[3], v[4], v[5], v[6]
    for _ in range(repeats):  # six independent chains hide the latency
        a, b, c, d, e, f = a * k + k, b * k + k, c * k + k, d * k + k, e * k + k, f * k + k
    v[0] = a + b + c + d + e + f


def peak_gigaflops() -> float:
    values, repeats = aligned_zeros(7 * LANES), 10**7
    return 12 * LANES * repeats / best_seconds(lambda: _multiply_add(values, repeats)) / 1e9


@_compile
def _update(target: Floats, source: Floats) -> None:
    for n in range(len(target) // LANES):
        vectors(target)[n] += 0.5 * vectors(source)[n]


def memory_gigabytes_per_second(megabytes: int) -> float:
    """Two arrays read and one written back, by one core."""
    target, source = (aligned_zeros(megabytes * 2**16) for _ in range(2))
    source[:] = 1
    return 3 * target.nbytes / best_seconds(lambda: _update(target, source)) / 1e9
