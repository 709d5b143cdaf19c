"""Compiled probes: the machine's limits, and the parts of a step on their own."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable

import numba

from kappadns.solver.engine import Engine
from kappadns.solver.kernels import dynamics, messages, stepping, sweeps, tendencies
from kappadns.solver.kernels.jit import OPTIONS
from kappadns.solver.kernels.layout import Slab
from kappadns.solver.kernels.simd import LANES, vectors
from kappadns.solver.kernels.stencils import Block
from kappadns.solver.kernels.tracing import formula
from kappadns.solver.memory import aligned_zeros
from lsa.arrays import Floats

PHASES = ("three stages", "implicit source", "periodic sweeps", "z sweep and update")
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
def _phase(slab: Slab, work: stepping.Stepper, phase: int, dt: float, repeats: int) -> None:
    for _ in range(repeats):
        if phase < 2:
            for n in range(3):
                stage = dynamics.Stage(dt, 0.0, dt, False, phase == 1 and n == 2)
                messages.swap(work.post, messages.HALO)
                dynamics.advance(slab, work.lines[-1], stage)
        elif phase == 2 and not slab.radial:
            sweeps.across(slab, work.post, work.lines, dt)
        elif phase == 3:
            stepping.close_step(slab, work, dt, True)


def phase_nanoseconds(engine: Engine, point_steps: int) -> dict[str, float]:
    """Each part alone. The kernels do not branch on values, so the state is irrelevant."""
    points = math.prod(engine.grid.shape)
    repeats, dt = max(1, point_steps // points), engine.step_at_rest
    engine.advance(0)
    costs = {
        name: best_seconds(lambda n=n: _phase(engine.slab, engine.stepper, n, dt, repeats))  # type: ignore[misc]
        * (1e9 / (repeats * points))
        for n, name in enumerate(PHASES)
    }
    costs[PHASES[1]] -= costs[PHASES[0]]  # the last stage forms it
    return costs


@formula
def _rates(slab: Slab, radial: bool) -> None:
    block, ledger = Block(slab, 0, 1, False, radial), tendencies.Ledger(slab, 0, 1)
    for direction in block.across:
        behind = tendencies.trail(block, direction)
        if direction is block.across[-1]:  # handed on by the block before
            behind = tuple(block.other[n] for n in range(len(behind)))
        tendencies.enter(block, ledger, direction, behind)
    tendencies.enter_mixed(block, ledger)
    for field, rate in tendencies.rates(slab.gas, block, ledger).items():
        block.other[field] = rate


def stage_flops(engine: Engine) -> int:
    """Operations on one interior point for its rates of change, counted in the compiled code."""
    radial = engine.slab.radial
    one_block = _compile(lambda slab: _rates(slab, radial))
    one_block.compile((numba.typeof(engine.slab),))
    code = next(iter(one_block.inspect_llvm().values()))
    body = re.split(r"\n}", code[code.index("define") :])[0]
    return len(re.findall(r"= f(?:add|sub|mul|div)[a-z ]* <8 x double>", body))


@_compile
def _multiply_add(values: Floats, repeats: int) -> None:
    v = vectors(values)
    a, b, c, d, e, f, g, h, k = v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[8]
    for _ in range(repeats):  # eight independent chains hide the latency
        a, b, c, d = a * k + k, b * k + k, c * k + k, d * k + k
        e, f, g, h = e * k + k, f * k + k, g * k + k, h * k + k
    v[0] = a + b + c + d + e + f + g + h


def peak_gigaflops() -> float:
    values, repeats = aligned_zeros(9 * LANES), 10**7
    return 16 * LANES * repeats / best_seconds(lambda: _multiply_add(values, repeats)) / 1e9


@_compile
def _update(target: Floats, source: Floats) -> None:
    for n in range(len(target) // LANES):
        vectors(target)[n] += 0.5 * vectors(source)[n]


def memory_gigabytes_per_second(megabytes: int) -> float:
    """Two arrays read and one written back, by one core."""
    target, source = (aligned_zeros(megabytes * 2**16) for _ in range(2))
    source[:] = 1
    return 3 * target.nbytes / best_seconds(lambda: _update(target, source)) / 1e9
