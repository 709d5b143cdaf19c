"""The amplitude of each radial mode's own oscillation, block by block through a run.

A projection cannot give this: the harmonics of a strong mode force the others, and hide a faint
one that is growing. So each block has its leading oscillation and all its harmonics fitted and
taken out, and the other modes are looked for in the spectrum of what is left.
"""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

import lsa
from kappadns.analysis.reading import samples, vertical
from kappadns.analysis.reading.cached_run import cached, window_of
from kappadns.analysis.reading.samples import TooLittleDataError
from kappadns.analysis.time_series import gaps
from kappadns.analysis.time_series.exponentials import decompose
from kappadns.case import moving_grid
from kappadns.storage.reader import Run
from lsa.arrays import Floats, Integers

_KAISER = 10.0  # side lobes below 2e-4
_SEPARATING = 45.0  # a block this long, in radians of their beat, parts two lines
_MOST_BLOCKS = 80
_FEWEST_SAMPLES = 300  # in a block, for the fit of the harmonics
_HARMONICS = 8
_DRIFT_DEGREE = 3
_ABSORBED = 12.0  # the drift takes up lines this near to a harmonic, in radians a block
_LARGEST_SHIFT = 0.06  # of a mode's frequency, at finite amplitude


class Motion(NamedTuple):
    """The signals that are classified: momentum_z, and the largest |uz| and horizontal speed."""

    t: Floats
    momentum: Floats
    speed: Floats
    horizontal_speed: Floats


class BlockAmplitudes(NamedTuple):
    """The modes in overlapping blocks of time, as in a spectrogram.

    `amplitude` is [block, mode], in units of the mode's peak uz, and NaN where the mode is not
    detected. `leader` indexes the mode that is strongest in momentum_z, or is -1 if the strongest
    oscillation is none of them. `irregular` is the r.m.s. of what remains once that oscillation and
    its harmonics are removed, over the oscillation's own r.m.s.
    """

    modes: tuple[lsa.Mode, ...]
    inertia: Floats  # of each mode: its mean kinetic energy at unit amplitude
    span: float  # of a block
    t: Floats
    amplitude: Floats
    leader: Integers
    frequency: Floats
    irregular: Floats
    speed: Floats
    horizontal_speed: Floats


@cached
def recorded(run: Run) -> Motion:
    """Read the motion from the series, or from the profiles if they cover more of the end."""
    try:
        columns = samples.series(run)
    except TooLittleDataError as no_series:
        try:
            return _from_profiles(run)
        except TooLittleDataError:
            raise no_series from None
    found = Motion(
        columns["t"],
        columns["momentum_z"],
        columns["uz_max"],
        samples.max_horizontal_speed(columns),
    )
    longest, window = samples.longest_interval(run), window_of(run)
    start = window.start + longest if window.start else 0.0
    end = min(run.summary().get("t", 0.0), window.stop)
    if found.t[_start_of_last_segment(found.t, longest)] > start or found.t[-1] < end - longest:
        with contextlib.suppress(TooLittleDataError):
            return max(
                found, _from_profiles(run), key=lambda one: _usable_span(one.t, longest, end)
            )
    return found


def _from_profiles(run: Run) -> Motion:
    parts = [
        (b["t"], vertical.integral(run, b, b["rho"] * b["uz"]), b["speed"], b["horizontal_speed"])
        for b in samples.radial_motion(run)
    ]
    return Motion(*map(np.concatenate, zip(*parts, strict=True)))


def _start_of_last_segment(t: Floats, longest: float) -> int:
    """The first sample after the last gap, or the last interval too long to follow a cycle."""
    too_long = int(np.flatnonzero(np.append(True, np.diff(t) > longest))[-1])
    return max(too_long, gaps.pieces(t)[-1].start)


def _usable_span(t: Floats, longest: float, end: float) -> float:
    """The length of the last unbroken segment, less the time by which it ends before the run."""
    return float(t[-1] - t[_start_of_last_segment(t, longest)] - max(end - t[-1], 0))


def motion(run: Run) -> Motion:
    """The motion at even times, since the last gap or the last samples too sparse for a cycle."""
    modes = samples.linear_modes(run)
    if not modes:
        raise TooLittleDataError("No radial mode of this layer could be resolved.")
    t, *values = recorded(run)
    intervals, first = np.diff(t), _start_of_last_segment(t, samples.longest_interval(run))
    if first and t.size - first < 16:
        if any(stop == t[first] for _, stop in gaps.find(t)):
            raise TooLittleDataError(
                f"Too few samples follow the gap from t = {t[first - 1]:.5g} to {t[first]:.5g}. "
                f"Run on, with output.series below {modes[0].period / 10:.2g}."
            )
        raise TooLittleDataError(
            f"Samples {intervals[first - 1]:.3g} apart cannot follow a cycle. "
            f"Set output.series below {modes[0].period / 10:.2g}."
        )
    if t.size < 16:
        raise TooLittleDataError(f"{t.size} samples are too few. Run for longer.")
    # The end of a run need not fall on an output time.
    part = slice(first, None if math.isclose(intervals[-1], intervals[-2], rel_tol=1e-7) else -1)
    even, momentum = samples.uniform(t[part], values[0][part])
    speed, horizontal_speed = (np.interp(even, t, column) for column in values[1:])
    return Motion(even, momentum, speed, horizontal_speed)


def shortest_run(run: Run, found: Motion) -> float:
    """The time that five overlapping blocks need."""
    frequencies = [0.0, *(mode.frequency for mode in samples.linear_modes(run)[:3])]
    step = found.t[1] - found.t[0]
    return 2 * max(_SEPARATING / np.diff(frequencies).min(), _FEWEST_SAMPLES * step)


def by_block(run: Run, found: Motion) -> BlockAmplitudes:
    """Measure each mode's amplitude in overlapping blocks.

    A run that is too short for a spectrum to separate the modes gets three blocks, each fitted by
    complex exponentials.
    """
    t, step = found.t, found.t[1] - found.t[0]
    modes = tuple(m for m in samples.linear_modes(run) if m.frequency * step < math.pi)
    inertia, visibility = _weights(modes)
    length, least = t[-1] - t[0], shortest_run(run, found) / 2
    if length < 2 * least:
        count = min(t.size, max(2 * t.size // 3, 16))
        starts = np.unique(np.linspace(0, t.size - count, 3).astype(int))
        analyse_block = _by_exponentials
    else:
        count = int(np.clip(length / 24, least, 4 * least) / step)
        hop = max(count // 4, (t.size - count) // _MOST_BLOCKS)
        starts = np.arange(t.size - count, -1, -hop)[::-1]
        analyse_block = _by_spectrum
    blocks = [slice(start, start + count) for start in starts]
    frequencies = np.array([mode.frequency for mode in modes])
    sizes, leader, frequency, irregular = map(
        np.array,
        zip(*(analyse_block(found.momentum[b], step, frequencies) for b in blocks), strict=True),
    )
    return BlockAmplitudes(
        modes=modes,
        inertia=inertia,
        span=float(count * step),
        t=np.array([t[block].mean() for block in blocks]),
        amplitude=sizes / visibility,
        leader=leader,
        frequency=frequency,
        irregular=irregular,
        speed=np.array([found.speed[block].max() for block in blocks]),
        horizontal_speed=np.array([found.horizontal_speed[block].mean() for block in blocks]),
    )


def _weights(modes: tuple[lsa.Mode, ...]) -> tuple[Floats, Floats]:
    """Each mode's mean kinetic energy and its amplitude in momentum_z, at a peak uz of 1."""
    z = np.linspace(0, 1, 401)
    rho = lsa.equilibrium(modes[0].layer).density(z) * moving_grid.area(modes[0].layer, z)
    shapes = np.array([mode.fields(z).uz for mode in modes])
    # Where the lobes of a mode nearly cancel, other effects in momentum_z must not be magnified.
    least = 0.03 * np.trapezoid(rho * np.abs(shapes), z)
    visibility = np.maximum(np.abs(np.trapezoid(rho * shapes, z)), least)
    of_lid = modes[0].layer.lid_mass * np.abs(shapes[:, -1]) ** 2
    return (np.trapezoid(rho * np.abs(shapes) ** 2, z) + of_lid) / 4, visibility


# The size of each mode in momentum_z, the leader, its frequency, and the irregularity.
_Block = tuple[Floats, int, float, float]


def _nearest(frequencies: Floats, frequency: float, shift: float = 2 * _LARGEST_SHIFT) -> int:
    """The index of the mode within a relative `shift` of this frequency, or -1."""
    misses = np.abs(frequency / frequencies - 1)
    return int(misses.argmin()) if misses.min() < shift else -1


def _by_exponentials(values: Floats, step: float, frequencies: Floats) -> _Block:
    """Split a short block into complex exponentials, which need not be resolved by a spectrum."""
    stride = max(1, min(int(1.5 / (frequencies[-1] * step)), values.size // 100))
    terms = decompose(values[::stride, None], stride * step)
    middle, sizes = np.sqrt(terms.first * terms.last), np.full(frequencies.size, np.nan)
    # An oscillation must outlast a radian, and complete a cycle within the block.
    least = np.maximum(np.abs(terms.exponents.real), 2 * math.pi / (values.size * step))
    waves = np.flatnonzero(terms.exponents.imag > least)
    if not waves.size:
        return sizes, -1, math.nan, math.inf
    lead = waves[middle[waves].argmax()]
    frequency = float(terms.exponents[lead].imag)
    lines = [(terms.exponents[term].imag, middle[term]) for term in waves]
    lines = [line for line in lines if line[1] > 1e-4 * middle[lead]]
    _identify_lines(sizes, frequencies, frequency, lines, 0.005 * frequency, 0.005 * frequency)
    if (leader := _nearest(frequencies, frequency)) >= 0:
        sizes[leader] = middle[lead]
    return sizes, leader, frequency, 0.0


def _identify_lines(
    sizes: Floats,
    frequencies: Floats,
    leading: float,
    lines: list[tuple[float, float]],
    absorbed: float,
    precision: float,
) -> None:
    """Fill `sizes` with the strongest line near each mode's frequency.

    `lines` are (frequency, amplitude). A line is passed over if it lies within `absorbed` of a
    harmonic of the `leading` frequency, or within `precision` of a combination frequency of the
    lines already identified.
    """

    def from_harmonic(frequency: float) -> float:
        return abs((frequency + leading / 2) % leading - leading / 2)

    parents: list[float] = []
    for frequency, size in sorted(lines, key=lambda line: -line[1]):
        offsets = (m * parent for parent in parents for m in (-2, -1, 1, 2))
        combined = any(from_harmonic(frequency + offset) < precision for offset in offsets)
        n = _nearest(frequencies, frequency, _LARGEST_SHIFT)
        if n >= 0 and np.isnan(sizes[n]) and from_harmonic(frequency) > absorbed and not combined:
            sizes[n] = size
            parents.append(frequency)


def _by_spectrum(values: Floats, step: float, frequencies: Floats) -> _Block:
    """Prewhiten a block: remove its leading oscillation and harmonics, and seek other lines."""
    count, sizes = values.size, np.full(frequencies.size, np.nan)
    scale = np.abs(values).max()
    if not scale > 1e-290:
        return sizes, -1, math.nan, math.inf
    window, tau = np.kaiser(count, _KAISER), step * (np.arange(count) - (count - 1) / 2)
    window /= window.sum()
    drift = legendre.legvander(tau / tau[-1], _DRIFT_DEGREE)
    padded = 1 << math.ceil(math.log2(8 * count))
    omega = 2 * np.pi * np.fft.rfftfreq(padded, step)

    def spectrum(signal: Floats) -> Floats:
        return 2 * np.abs(np.fft.rfft(window * signal, padded))

    values = _residual(values / scale, drift, window)
    frequency = float(omega[np.where(omega > 0.4 * frequencies[0], spectrum(values), 0).argmax()])
    for _ in range(2):
        carried = window * values * np.exp(-1j * frequency * tau)
        shift = (carried @ tau / carried.sum()).imag / (window @ tau**2)
        frequency += float(np.clip(shift, -omega[1], omega[1]))
    size = 2 * abs(carried.sum())

    waves = np.exp(1j * frequency * np.outer(tau, np.arange(1, _HARMONICS + 1)))
    periodic = np.hstack([np.ones((count, 1)), waves.real, waves.imag])
    rest = _residual(values, (periodic[:, :, None] * drift[:, None]).reshape(count, -1), window)
    left = spectrum(rest)
    floor = max(5 * np.median(left[omega < 2 * frequencies[-1]]), 1e-3 * left.max(), 1e-9 * size)
    peaks = 1 + np.flatnonzero((left[1:-1] > left[:-2]) & (left[1:-1] >= left[2:]))
    peaks = peaks[(left[peaks] > floor) & (omega[peaks] < 1.1 * frequencies[-1])]
    lines = [(omega[peak], _interpolated_peak(left, peak)) for peak in peaks]
    _identify_lines(sizes, frequencies, frequency, lines, _ABSORBED / (count * step), 2 * omega[1])
    if (leader := _nearest(frequencies, frequency)) >= 0:
        sizes[leader] = size
    return scale * sizes, leader, frequency, math.sqrt(2 * window @ rest**2) / size


def _residual(values: Floats, shapes: Floats, weights: Floats) -> Floats:
    """The residual of a weighted fit. Aliased harmonics can make the shapes degenerate."""
    weighted = shapes.T * weights
    normal = weighted @ shapes + 1e-13 * np.eye(shapes.shape[1])
    for _ in range(2):
        values = values - shapes @ np.linalg.solve(normal, weighted @ values)
    return values


def _interpolated_peak(values: Floats, peak: int) -> float:
    """The top of the Gaussian through a peak and its neighbours."""
    before, here, after = np.log(values[peak - 1 : peak + 2])
    return math.exp(here + (after - before) ** 2 / (8 * (2 * here - before - after)))
