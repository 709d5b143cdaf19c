"""The time loop. It returns to Python only when there is something to write or decide."""

from __future__ import annotations

import math
from typing import NamedTuple

from numba.extending import register_jitable

from kappadns.solver.kernels import diffusion, measure
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.jit import OPTIONS, inline
from kappadns.solver.kernels.measure import Meter
from kappadns.solver.kernels.simd import LANES, vectors
from kappadns.solver.kernels.stepping import Stepper, close_step, ready_output, step
from lsa.arrays import Floats, Integers

# Entries of `Schedule.clock`, `Schedule.counts` and the stamp of a series row.
TIME, LAST_DT = range(2)
COUNTS = 5
STEPS, SERIES_ROWS, PROFILE_ROWS, PRIMED, TURN = range(COUNTS)
STAMPS = 5
STAMP_TIME, STAMP_DT, STAMP_UZ_MAX, STAMP_UX_MAX, STAMP_UY_MAX = range(STAMPS)

# Why `advance` returned.
PAUSED, ENDED, FAULTED, COLLAPSED = range(4)

# RK3 is stable to 2.51 on the real axis, and the stiffest second difference is 8.9 / h^2.
DIFFUSIVE_COURANT = 0.2
_USUAL_COURANT = 0.4


class Schedule(NamedTuple):
    clock: Floats
    counts: Integers
    cfl: float
    fixed_dt: float  # 0 for an adaptive step
    smallest_dt: float
    series: float  # output intervals; 0 for none
    profiles: float
    snapshots: float
    slices: float


class Log(NamedTuple):
    """Output that waits for Python. Moments and sums are this rank's share."""

    meter: Meter
    stamps: Floats  # [row, stamp]
    moments: Floats  # [row, moment, and lastly the bottom's flux]
    profile_times: Floats
    profile_sums: Floats  # [row, quantity, block, lane]
    probe: Floats  # [row, strip, column]: uz at one height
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
def stable_step(slab: at.Slab, extremes: Floats, cfl: float) -> float:
    """The longest step that sound, advection and explicit diffusion allow."""
    finest = slab.z.inverse_spacing
    advection, curvature = extremes[at.UZ_MAX] * finest, finest**2
    for n in range(len(slab.across)):
        per_cell = slab.across[n].inverse_spacing
        finest, curvature = max(finest, per_cell), curvature + per_cell**2
        advection += extremes[at.UX_MAX + n] * per_cell
    crossings = math.sqrt((slab.gas.gamma - 1) * extremes[at.T_MAX]) * finest + advection
    spreading = max(extremes[at.NU_MAX], extremes[at.DIFFUSIVITY_MAX]) * curvature
    diffusive_courant = DIFFUSIVE_COURANT * min(cfl / _USUAL_COURANT, 1.0)
    return 1 / max(crossings / cfl, spreading / diffusive_courant)


@inline
def _plan_step(schedule: Schedule, longest: float, end: float) -> tuple[float, float]:
    """The next step and the time that it reaches.

    Adaptive steps divide the wait for the next output evenly, so samples fall on their nominal
    times. A fixed step is shortened only to land on the end.
    """
    t, target = schedule.clock[TIME], math.inf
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
    slab: at.Slab, work: Stepper, schedule: Schedule, log: Log, series: bool, profiles: bool
) -> None:
    meter = log.meter
    with_fluxes = profiles and not slab.radial
    ready_output(slab, work, with_fluxes)
    entering = measure.sum_columns(slab, meter, with_fluxes)
    if series:
        row = schedule.counts[SERIES_ROWS]
        schedule.counts[SERIES_ROWS] += 1
        log.stamps[row, STAMP_TIME] = schedule.clock[TIME]
        log.stamps[row, STAMP_DT] = schedule.clock[LAST_DT]
        for n in range(3):
            log.stamps[row, STAMP_UZ_MAX + n] = work.extremes[at.UZ_MAX + n]
        for m in range(len(meter.moment_of)):
            log.moments[row, m] = measure.moment(meter, m)
        log.moments[row, len(meter.moment_of)] = entering
    if profiles:
        row = schedule.counts[PROFILE_ROWS]
        schedule.counts[PROFILE_ROWS] += 1
        log.profile_times[row] = schedule.clock[TIME]
        size = log.profile_sums.shape[1] * slab.blocks
        for place in range(size):
            vectors(log.profile_sums)[row * size + place] = vectors(meter.sums)[place]
        block, lane = divmod(log.probe_height, LANES)
        for strip in range(slab.strips):
            for i in range(slab.length):
                number = at.place(slab, strip, block, i)
                log.probe[row, strip, i] = slab.state[number, at.UZ, lane]


def advance(
    made: at.Slab,
    work: Stepper,
    schedule: Schedule,
    log: Log,
    most_steps: int,
    pause: float,
    end: float,
) -> int:
    """Step until `end` exactly, until `pause` is passed, the log is full, or `most_steps`."""
    clock, counts = schedule.clock, schedule.counts
    series = profiles = False
    first_step, dt, unclosed = counts[STEPS], 0.0, not counts[PRIMED]
    if unclosed:
        counts[PRIMED] = 1
        diffusion.tabulate_equilibrium(made)
        series = counts[STEPS] == 0 and schedule.series > 0
        profiles = counts[STEPS] == 0 and schedule.profiles > 0
    while True:
        slab = at.turned(made) if counts[TURN] else made
        if unclosed:
            close_step(slab, work, dt, dt > 0 and work.scheme != at.EXPLICIT)
        if work.extremes[at.FAULT]:
            return FAULTED
        if series or profiles:
            _record(slab, work, schedule, log, series, profiles)
        t = clock[TIME]
        if t + tolerance(t) >= end:
            return ENDED
        full = counts[SERIES_ROWS] == len(log.stamps) or counts[PROFILE_ROWS] == len(log.probe)
        taken = counts[STEPS] - first_step
        if full or taken == most_steps or (taken > 0 and t + tolerance(t) >= pause):
            return PAUSED
        longest = schedule.fixed_dt or stable_step(slab, work.extremes, schedule.cfl)
        if longest < schedule.smallest_dt:
            return COLLAPSED
        dt, reached = _plan_step(schedule, longest, end)
        step(slab, work, dt)
        counts[TURN] ^= 1
        clock[TIME], clock[LAST_DT], unclosed = reached, dt, True
        counts[STEPS] += 1
        reached += tolerance(reached)
        series = reached >= next_due(t, schedule.series)
        profiles = reached >= next_due(t, schedule.profiles)
