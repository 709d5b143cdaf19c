"""Compiled probes: the machine's limits, and the parts of a step on their own."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable

import numba

from kappadns.solver.engine import Engine
from kappadns.solver.kernels import exchange, runge_kutta, stepping, tendencies
from kappadns.solver.kernels.adi import sweeps
from kappadns.solver.kernels.compiler.jit import OPTIONS
from kappadns.solver.kernels.compiler.simd import align_stack, vec_pointer
from kappadns.solver.kernels.compiler.tracing import formula
from kappadns.solver.kernels.compiler.vector_formats import DOUBLE, vector_format
from kappadns.solver.kernels.layout import Subdomain
from kappadns.solver.kernels.stencils import Block
from kappadns.solver.memory import aligned_zeros, zero_vectors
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
def _phase(
    domain: Subdomain, work: stepping.Workspace, phase: int, dt: float, repeats: int
) -> None:
    align_stack()
    for _ in range(repeats):
        if phase < 2:
            for n in range(3):
                stage = runge_kutta.Stage(dt, 0.0, dt, False, phase == 1 and n == 2, 1.0)
                exchange.halo(work.exchanges, domain.parity)
                runge_kutta.take_stage(domain, work.lines[-1], stage)
        elif phase == 2 and not domain.radial:
            sweeps.horizontal(domain, work.exchanges, work.lines, dt)
        elif phase == 3:
            stepping.finish_step(domain, work, dt, True)


def phase_nanoseconds(engine: Engine, point_steps: int) -> dict[str, float]:
    """Each part alone. The kernels do not branch on values, so the state is irrelevant."""
    points = math.prod(engine.grid.shape)
    repeats, dt = max(1, point_steps // points), engine.step_at_rest
    engine.advance(0)
    costs = {
        name: best_seconds(lambda n=n: _phase(engine.subdomain, engine.workspace, n, dt, repeats))  # type: ignore[misc]
        * (1e9 / (repeats * points))
        for n, name in enumerate(PHASES)
    }
    costs[PHASES[1]] -= costs[PHASES[0]]  # the last stage forms it
    return costs


@formula
def _rates(domain: Subdomain, radial: bool) -> None:
    block, cache = Block(domain, 0, 1, False, radial), tendencies.DerivativeCache(domain, 0, 1)
    for direction in block.horizontal:
        behind = tendencies.upwind_flux_behind(block, direction)
        if direction is block.horizontal[-1]:  # handed on by the block before
            behind = block.other_state[0]
        tendencies.cache_derivatives(domain.gas, block, cache, direction, behind)
    tendencies.cache_mixed_derivatives(block, cache)
    for field, rate in tendencies.right_hand_side(domain.gas, block, cache).items():
        block.other_state[field] = rate


def stage_flops(engine: Engine) -> int:
    """Operations on one interior point for its rates of change, counted in the compiled code."""
    radial = engine.subdomain.radial
    one_block = _compile(lambda domain: _rates(domain, radial))
    one_block.compile((numba.typeof(engine.subdomain),))
    code = next(iter(one_block.inspect_llvm().values()))
    body = re.split(r"\n}", code[code.index("define") :])[0]
    return len(re.findall(r"= f(?:add|sub|mul|div)[a-z ]* <\d+ x (?:double|float)>", body))


@_compile
def _multiply_add(values: Floats, repeats: int) -> None:
    v = vec_pointer(values)
    a, b, c, d, e, f, g, h, k = v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[8]
    for _ in range(repeats):  # eight independent chains hide the latency
        a, b, c, d = a * k + k, b * k + k, c * k + k, d * k + k
        e, f, g, h = e * k + k, f * k + k, g * k + k, h * k + k
    v[0] = a + b + c + d + e + f + g + h


def peak_gigaflops(precision: str) -> float:
    vector, repeats = vector_format(precision), 10**7
    values = zero_vectors(vector, 9)
    return 16 * vector.lanes * repeats / best_seconds(lambda: _multiply_add(values, repeats)) / 1e9


@_compile
def _update(target: Floats, source: Floats) -> None:
    for n in range(len(target) // DOUBLE.lanes):
        vec_pointer(target)[n] += 0.5 * vec_pointer(source)[n]


def memory_gigabytes_per_second(megabytes: int) -> float:
    """Two arrays read and one written back, by one core."""
    target, source = (aligned_zeros(megabytes * 2**16) for _ in range(2))
    source[:] = 1
    return 3 * target.nbytes / best_seconds(lambda: _update(target, source)) / 1e9
