"""A radial mode's growth rate and frequency in the presence of convection."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.analysis import oscillator, samples, state
from kappadns.analysis.samples import TooLittleDataError
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_FEWEST_SAMPLES_A_PERIOD = 8
_NO_KICK = (
    "The run did not begin with a kick. Start one from this one's end, with "
    "initial.snapshot, initial.noise = 0 and initial.mixture = [[order, amplitude]]."
)


@dataclass(frozen=True, eq=False)
class EffectiveRate:
    """Measured over `window`. `error` is the standard error of the rate and of the frequency.

    It is that of chance, and leaves out the grid's. `amplitude` is the mode's peak uz, as an
    r.m.s. over the window, and `signal` its mean velocity at times `t`. `linear` is the mode of
    the layer at rest.
    """

    rate: float
    frequency: float
    error: float
    amplitude: float
    window: tuple[float, float]
    linear: lsa.Mode = field(repr=False)
    t: Floats = field(repr=False)
    signal: Floats = field(repr=False)


class Signal(NamedTuple):
    """The mean flow, projected on a mode's uz. Its first four are what `oscillator` takes."""

    t: Floats
    x: Floats
    frequency: float
    band: float
    mode: lsa.Mode


def ring_down(run: Run) -> EffectiveRate:
    """From the free decay or growth of the mode that the run began with.

    That is a kick added to a snapshot of a developed flow, or the start of a radial run.
    """
    if not begins_freely(run):
        raise TooLittleDataError(_NO_KICK)
    lock, mode = locked(run)
    return _result(lock.estimate, lock.t, lock.x, mode)


def line_width(run: Run, start: float | None = None, stop: float = math.inf) -> EffectiveRate:
    """From the spectrum of a mode that convection drives; by default, in the run's second half."""
    samples.require_columns(run)
    if (now := state.pulsation(run).state) != state.STOCHASTIC:
        raise TooLittleDataError(
            f"The state is {now}, and only a stochastic pulsation's line has its rate for a width."
        )
    signal = _signal(run, samples.start_of(run, start, stop), stop)
    return _result(oscillator.line(*signal[:4]), signal.t, signal.x, signal.mode)


def begins_freely(run: Run) -> bool:
    return _seeded_order(run) is not None and bool(
        run.case.initial.snapshot or run.case.grid.nx == 1 or not run.case.initial.noise
    )


def locked(
    run: Run, start: float | None = None, stop: float = math.inf, longest: float = math.inf
) -> tuple[oscillator.LockIn, lsa.Mode]:
    """On a free start, unless `start` is given; and otherwise on the lasting motion."""
    if start is None and begins_freely(run):
        signal = _signal(run, 0.0, min(stop, longest))
        return oscillator.after_kick(*signal[:4]), signal.mode
    t, x, *rest, mode = _signal(run, samples.start_of(run, start, stop), stop)
    late = t >= t[-1] - longest
    return oscillator.on_its_past(t[late], x[late], *rest), mode


def _seeded_order(run: Run) -> int | None:
    initial = run.case.initial
    own = (initial.order, initial.amplitude, initial.harmonic, initial.harmonic_y)
    given = [*initial.mixture, *[own] * (not initial.snapshot)]
    radial = [(abs(size), order) for order, size, *wave in given if size and not any(wave)]
    return max(radial)[1] if radial else None


def _signal(run: Run, start: float, stop: float) -> Signal:
    order, modes = _seeded_order(run) or 0, samples.linear_modes(run)
    mode = next((mode for mode in modes if mode.order == order and mode.frequency), None)
    if mode is None:
        raise TooLittleDataError(f"Radial mode {order} is not among those that were resolved.")
    z = np.linspace(0, 1, run.case.grid.nz)
    shape, rho0 = mode.fields(z).uz.real, lsa.equilibrium(mode.layer).density(z)
    shape /= samples.mean(rho0 * shape**2)
    parts = [
        (batch["t"], samples.mean(batch["rho"] * batch["uz"] * shape))
        for batch in samples.radial_motion(run, start, stop)
    ]
    t, x = map(np.concatenate, zip(*parts, strict=True))
    part = samples.last_stretch(t, 32, "Run for longer.") if start else samples.stretches(t)[0]
    if (t := t[part]).size < 32 or np.diff(t).max() * _FEWEST_SAMPLES_A_PERIOD > mode.period:
        raise TooLittleDataError(
            f"That needs many profiles, at most {mode.period / _FEWEST_SAMPLES_A_PERIOD:.2g} "
            "apart. Run on, with a shorter output.profiles."
        )
    if np.abs(x[part]).max() < samples.ROUND_OFF:
        raise TooLittleDataError(f"Radial mode {order} does not move.")
    gaps = [abs(other.frequency - mode.frequency) for other in modes if other is not mode]
    band = min([*gaps, mode.frequency]) / 2
    return Signal(*samples.uniform(t, x[part]), mode.frequency, band, mode)


def _result(found: oscillator.Estimate, t: Floats, x: Floats, mode: lsa.Mode) -> EffectiveRate:
    amplitude = math.sqrt(2 * np.mean(x**2))
    return EffectiveRate(*found[:3], amplitude, found.window, mode, t, x)
