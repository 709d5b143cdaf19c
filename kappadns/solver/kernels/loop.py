"""The time loop. It returns to Python only when there is something to write or decide."""

from __future__ import annotations

import math
from typing import NamedTuple

from numba.extending import register_jitable

from kappadns.solver.kernels import gas, layout, slots, step_limit, stepping, sums
from kappadns.solver.kernels.compiler.jit import OPTIONS, inline
from kappadns.solver.kernels.compiler.simd import lane_count
from kappadns.solver.kernels.conduction import diffusion
from kappadns.solver.kernels.geometry import lid, shell
from kappadns.solver.kernels.layout import Subdomain
from kappadns.solver.kernels.stepping import Workspace
from kappadns.solver.kernels.sums import ColumnSums
from lsa.arrays import Floats, Integers

# Entries of `Schedule.times`, and of `Schedule.counters`.
TIMES = 2
TIME, LAST_DT = range(TIMES)
COUNTERS = 5
STEPS, SERIES_ROWS, PROFILE_ROWS, INITIALISED, PARITY = range(COUNTERS)

# Why `advance` returned. COLLAPSED means that the time step did.
PAUSED, ENDED, FAULTED, COLLAPSED = range(4)

# RK3 is stable to 2.51 on the real axis, and the stiffest viscous term is 4/3 nu 6.04 / h^2.
DIFFUSIVE_COURANT = 0.2
_USUAL_COURANT = 0.4


class Schedule(NamedTuple):
    times: Floats
    counters: Integers
    cfl: float
    fixed_dt: float  # 0 for an adaptive step
    smallest_dt: float
    series: float  # output intervals; 0 for none
    profiles: float
    snapshots: float
    slices: float


class OutputBuffer(NamedTuple):
    """Output that waits for Python. Integrals and sums are this rank's share."""

    sums: ColumnSums
    series_times: Floats  # [row, entry of `Schedule.times`]
    series_maxima: Floats  # [row, entry of the maxima]
    series_integrals: Floats  # [row, integral]
    series_bottom_flux: Floats
    series_lid_heights: Floats
    series_lid_velocities: Floats
    profile_times: Floats
    profile_lid_heights: Floats
    profile_sums: Floats  # [row, slot of `Sums`, level, lane]
    probe: Floats  # [row, plane, column]: uz at one height
    probe_height: int


@register_jitable(**OPTIONS)
def tolerance(t: float) -> float:
    """Times closer than this are the same time."""
    return 1e-10 * max(1.0, t)


@register_jitable(**OPTIONS)
def next_due(t: float, interval: float) -> float:
    """The first multiple of `interval` after t. Dividing makes 3 x 0.1 come out as 0.3."""
    if interval <= 0:
        return math.inf
    return ((t + tolerance(t)) // interval + 1) / (1 / interval)


@register_jitable(**OPTIONS)
def courant_step(domain: Subdomain, maxima: Floats, cfl: float) -> float:
    """The step that `cfl` allows for sound, advection and explicit diffusion."""
    finest = domain.z.inverse_spacing / (1.0 + lid.top_strain(domain))
    advection, laplacian = maxima[slots.UZ_MAX] * finest, finest**2
    for n in range(len(domain.horizontal)):
        per_cell = domain.horizontal[n].inverse_spacing * shell.largest_inverse_width(domain)
        finest, laplacian = max(finest, per_cell), laplacian + per_cell**2
        advection += maxima[slots.HORIZONTAL_SPEED_MAXIMA[n]] * per_cell
    if gas.is_tabulated(domain):
        crossing_rate = maxima[slots.CROSSING_RATE_MAX]
    else:
        crossing_rate = math.sqrt((domain.gas.gamma - 1) * maxima[slots.T_MAX]) * finest + advection
    diffusion_rate = max(maxima[slots.NU_MAX], maxima[slots.DIFFUSIVITY_MAX]) * laplacian
    diffusive_courant = DIFFUSIVE_COURANT * min(cfl / _USUAL_COURANT, 1.0)
    return 1 / max(crossing_rate / cfl, diffusion_rate / diffusive_courant)


@inline
def _choose_step(schedule: Schedule, longest: float, end: float) -> tuple[float, float]:
    """The next step and the time that it reaches.

    Adaptive steps divide the wait for the next output evenly, so samples fall on their nominal
    times. A fixed step is shortened only to land on the end.
    """
    t, target = schedule.times[TIME], math.inf
    for interval in (schedule.series, schedule.profiles, schedule.snapshots, schedule.slices):
        if interval >= longest:
            target = min(target, next_due(t, interval))
    if end < target - tolerance(end):
        target = end
    if schedule.fixed_dt > 0:
        if abs(t + longest - target) <= tolerance(t):
            return longest, target  # round-off in t does not build up
        return (end - t, end) if t + longest > end else (longest, t + longest)
    if target == math.inf:
        return longest, t + longest
    steps = math.ceil((target - t) / longest)
    dt = (target - t) / steps
    return dt, target if steps == 1 else t + dt


@inline
def _record(
    domain: Subdomain,
    work: Workspace,
    schedule: Schedule,
    output: OutputBuffer,
    series: bool,
    profiles: bool,
) -> None:
    with_fluxes = profiles and not domain.radial
    stepping.prepare_output(domain, work, with_fluxes)
    bottom_flux = sums.sum_columns(domain, output.sums, with_fluxes)
    if series:
        row = schedule.counters[SERIES_ROWS]
        schedule.counters[SERIES_ROWS] += 1
        for n in range(TIMES):
            output.series_times[row, n] = schedule.times[n]
        for n in range(slots.MAXIMA):
            output.series_maxima[row, n] = work.maxima[n]
        for m in range(len(output.sums.integrand)):
            output.series_integrals[row, m] = sums.integral(domain, output.sums, m)
        output.series_bottom_flux[row] = bottom_flux
        output.series_lid_heights[row] = lid.height(domain)
        output.series_lid_velocities[row] = lid.velocity(domain)
    if profiles:
        row = schedule.counters[PROFILE_ROWS]
        schedule.counters[PROFILE_ROWS] += 1
        output.profile_times[row] = schedule.times[TIME]
        output.profile_lid_heights[row] = lid.height(domain)
        size = output.profile_sums.shape[1] * domain.levels
        kept = sums.in_blocks(domain, output.profile_sums) + row * size
        for n in range(size):
            kept[n] = sums.in_blocks(domain, output.sums.values)[n]
        level, lane = divmod(output.probe_height, lane_count(domain.state))
        for plane in range(domain.planes):
            for i in range(domain.row_length):
                index = layout.block_index(domain, plane, level, i)
                output.probe[row, plane, i] = domain.state[index, slots.UZ, lane]


def advance(
    as_built: Subdomain,
    work: Workspace,
    schedule: Schedule,
    output: OutputBuffer,
    most_steps: int,
    pause: float,
    end: float,
) -> int:
    """Step until `end` exactly, until `pause` is passed, the buffer is full, or `most_steps`."""
    times, counters = schedule.times, schedule.counters
    series = profiles = False
    first_step, dt, unfinished = counters[STEPS], 0.0, not counters[INITIALISED]
    if unfinished:
        counters[INITIALISED] = 1
        diffusion.tabulate_equilibrium(as_built)
        series = counters[STEPS] == 0 and schedule.series > 0
        profiles = counters[STEPS] == 0 and schedule.profiles > 0
    while True:
        domain = layout.with_states_swapped(as_built) if counters[PARITY] else as_built
        if unfinished:
            stepping.finish_step(domain, work, dt, dt > 0 and work.scheme != stepping.EXPLICIT)
        if work.maxima[slots.FAULT]:
            return FAULTED
        if series or profiles:
            _record(domain, work, schedule, output, series, profiles)
        t = times[TIME]
        if t + tolerance(t) >= end:
            return ENDED
        series_full = counters[SERIES_ROWS] == len(output.series_times)
        full = series_full or counters[PROFILE_ROWS] == len(output.profile_times)
        taken = counters[STEPS] - first_step
        if full or taken == most_steps or (taken > 0 and t + tolerance(t) >= pause):
            return PAUSED
        if schedule.fixed_dt > 0:
            longest = schedule.fixed_dt
        elif work.local_step_limit:
            longest = step_limit.SAFETY / work.maxima[slots.STEP_RATE_MAX]
        else:
            longest = courant_step(domain, work.maxima, schedule.cfl)
        if longest < schedule.smallest_dt:
            return COLLAPSED
        dt, reached = _choose_step(schedule, longest, end)
        stepping.begin_step(domain, work, dt)
        counters[PARITY] ^= 1  # the number of stages is odd
        times[TIME], times[LAST_DT], unfinished = reached, dt, True
        counters[STEPS] += 1
        reached += tolerance(reached)
        series = reached >= next_due(t, schedule.series)
        profiles = reached >= next_due(t, schedule.profiles)
