"""The pulsation cycle by cycle: its phase, its envelope, and when it saturates."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from kappadns.analysis.classification import amplitudes, state
from kappadns.analysis.reading import samples
from kappadns.analysis.reading.cached_run import cached
from kappadns.analysis.reading.samples import TooLittleDataError
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_FEWEST_PERIODS = 3
_FEWEST_SAMPLES_A_PERIOD = 4
_POINTS_A_CYCLE = 257
_LEVEL_CYCLES = 20
_SATURATED_SHARE = 0.9


class PulsationPhase(NamedTuple):
    """The phase of momentum_z in cycles, which is a whole number near each of its maxima."""

    t: Floats
    phase: Floats
    amplitude: Floats

    @property
    def frequency(self) -> float:
        return 2 * math.pi * float(np.polyfit(self.t, self.phase, 1)[0])


@dataclass(frozen=True, eq=False)
class Envelope:
    """The extremes of the mean vertical momentum, momentum_z, in each cycle.

    Attributes
    ----------
    t : ndarray
        The times of the maxima.
    upper, lower : ndarray
        The largest and smallest values.
    """

    t: Floats = field(repr=False)
    upper: Floats = field(repr=False)
    lower: Floats = field(repr=False)

    @property
    def amplitude(self) -> Floats:
        """Half the range of each cycle."""
        return (self.upper - self.lower) / 2


@dataclass(frozen=True)
class Saturation:
    """The limit cycle that a run has reached.

    Attributes
    ----------
    time : float
        When it came within 10 % of that cycle. If that happened in a gap of the output, it is the
        time of the first cycle after the gap.
    amplitude : float
        Half the range of momentum_z.
    maximum, minimum : float
        The extremes of momentum_z.
    frequency : float
        The angular frequency.
    window : tuple of float
        The first and last times that were used.
    lid_max, lid_min : float
        The extremes of a floating lid's displacement in the window: 0 under a wall, and NaN if the
        series does not have them.
    """

    time: float
    amplitude: float
    maximum: float
    minimum: float
    frequency: float
    window: tuple[float, float]
    lid_max: float = 0.0
    lid_min: float = 0.0


def demodulate(run: Run, t: Floats, momentum: Floats) -> PulsationPhase:
    """Find phase and amplitude against time, by complex demodulation at the strongest frequency."""
    part = samples.last_segment(t, 16, "Run for longer, or shorten output.series.")
    t, momentum = samples.uniform(t[part], momentum[part])
    step = t[1] - t[0]
    modes = samples.linear_modes(run)
    if modes and modes[0].period < _FEWEST_SAMPLES_A_PERIOD * step:
        raise TooLittleDataError(
            f"Samples {step:.3g} apart cannot follow a cycle. "
            f"Set output.series below {modes[0].period / 10:.2g}."
        )
    size = 1 << math.ceil(math.log2(4 * t.size))
    power = np.abs(np.fft.rfft((momentum - momentum.mean()) * np.hanning(t.size) ** 0.25, size))
    period = size * step / max(1, int(power.argmax()))
    if not _FEWEST_SAMPLES_A_PERIOD * step <= period <= (t[-1] - t[0]) / _FEWEST_PERIODS:
        raise TooLittleDataError(f"momentum_z shows fewer than {_FEWEST_PERIODS} clear cycles.")
    # A Hann window two periods long removes the mean and every harmonic.
    half = round(period / step)
    carried = momentum * np.exp(-2j * np.pi * t / period)
    slow = np.convolve(carried, np.hanning(2 * half + 1), "valid") * 2 / half
    inner = t[half:-half]
    return PulsationPhase(
        inner, inner / period + np.unwrap(np.angle(slow)) / (2 * np.pi), np.abs(slow)
    )


def last_cycles(run: Run, cycles: float) -> PulsationPhase:
    """Demodulate the end of the run: about this many cycles, if it has them."""
    t, momentum, *_ = amplitudes.recorded(run)
    whole = demodulate(run, t, momentum)
    period = 2 * math.pi / whole.frequency
    # Demodulation loses the last period of a segment, and a gap may follow that segment.
    end = t[-1] if t[-1] < whole.t[-1] + 2 * period else whole.t[-1] + period
    late = (t >= end - (cycles + 2) * period) & (t <= end)
    return demodulate(run, t[late], momentum[late])


@cached
def envelope(run: Run) -> Envelope:
    """Find the largest and smallest momentum_z of each cycle.

    Parameters
    ----------
    run : Run

    Returns
    -------
    Envelope

    Raises
    ------
    TooLittleDataError
        If there are under three cycles, or under four samples in each.
    """
    t, momentum, *_ = amplitudes.recorded(run)
    found, failure = [], TooLittleDataError("momentum_z has no whole cycle. Run for longer.")
    for part in samples.uniform_segments(t):
        try:
            found += _extremes(demodulate(run, t[part], momentum[part]), t[part], momentum[part])
        except TooLittleDataError as error:
            failure = error
    if not found:
        raise failure
    return Envelope(*np.array(found).T)


def _extremes(
    demodulated: PulsationPhase, t: Floats, momentum: Floats
) -> list[tuple[float, float, float]]:
    phase = np.maximum.accumulate(demodulated.phase)
    # Cycles begin where momentum rises through zero, so no extreme falls on an edge.
    marks = np.arange(math.ceil(phase[0] + 0.25), math.floor(phase[-1] + 0.25) + 1) - 0.25
    curve, found = samples.spline(t, momentum), []
    for start, stop in itertools.pairwise(np.interp(marks, phase, demodulated.t)):
        times = np.linspace(start, stop, _POINTS_A_CYCLE)
        values = curve(times)
        found.append((times[values.argmax()], values.max(), values.min()))
    return found


def saturation(run: Run) -> Saturation:
    """Measure the limit cycle, and when the pulsation reached it.

    Parameters
    ----------
    run : Run

    Returns
    -------
    Saturation

    Raises
    ------
    TooLittleDataError
        If the state that `pulsation` gives is not "limit cycle".
    """
    found = state.pulsation(run)
    if found.state != state.LIMIT_CYCLE:
        denial = "is not known to have" if found.state == state.UNDECIDED else "has not"
        raise TooLittleDataError(
            f"The pulsation {denial} saturated on a limit cycle by t = {found.window[1]:.4g}: its "
            f"state is {found.state}. {found.reason}"
        )
    cycles = envelope(run)
    unbroken = int(np.count_nonzero(cycles.t > amplitudes.motion(run).t[0]))
    last = slice(-min(_LEVEL_CYCLES, unbroken), None)
    t, level = cycles.t, float(cycles.amplitude[last].mean())
    # A run may come from above, or pass through this amplitude in another mode.
    settled = np.convolve(np.pad(cycles.amplitude, 2, "edge"), np.full(5, 0.2), "valid")
    away = (settled < _SATURATED_SHARE * level) | (_SATURATED_SHARE * settled > level)
    window = float(t[last][0]), float(t[-1])
    lid_max, lid_min = _lid_extremes(run, *window)
    return Saturation(
        time=float(t[np.flatnonzero(np.append(True, away[:-1]))[-1]]),
        amplitude=level,
        maximum=float(cycles.upper[last].mean()),
        minimum=float(cycles.lower[last].mean()),
        frequency=last_cycles(run, _LEVEL_CYCLES).frequency,
        window=window,
        lid_max=lid_max,
        lid_min=lid_min,
    )


def _lid_extremes(run: Run, start: float, stop: float) -> tuple[float, float]:
    if not samples.has_lid(run):
        return 0.0, 0.0
    try:
        columns = samples.series(run)
        inside = (columns["t"] >= start) & (columns["t"] <= stop)
        t, heights = columns["t"][inside], columns["lid_height"][inside]
        part = samples.last_segment(t, 16, "")
    except TooLittleDataError:
        return math.nan, math.nan
    times = np.linspace(t[part][0], t[part][-1], _LEVEL_CYCLES * _POINTS_A_CYCLE)
    curve = samples.spline(t[part], heights[part])(times)
    return float(curve.max()), float(curve.min())
