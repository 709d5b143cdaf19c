"""The amplitude of each radial mode's own oscillation, block by block through a run.

A projection cannot give this: the harmonics of a strong mode force the others, and hide a faint
one that is growing. So each block has its leading oscillation and all its harmonics fitted and
taken out, and the other modes are looked for in the spectrum of what is left.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

import lsa
from kappadns.analysis import samples
from kappadns.analysis.exponentials import decompose
from kappadns.analysis.samples import TooLittleDataError
from kappadns.storage.reader import Run
from lsa.arrays import Floats, Integers

_KAISER = 10.0  # side lobes below 2e-4
_SEPARATING = 45.0  # a block this long, in radians of their beat, parts two lines
_MOST_BLOCKS = 80
_FEWEST_SAMPLES = 300  # in a block, for the fit of the harmonics
_FEWEST_SAMPLES_A_PERIOD = 4
_HARMONICS = 8
_DRIFT_DEGREE = 3
_ABSORBED = 12.0  # the drift takes up lines this near to a harmonic, in radians a block
_LARGEST_SHIFT = 0.06  # of a mode's frequency, at finite amplitude


class Motion(NamedTuple):
    """`speed` and `sideways` are the largest |uz| and |ux|."""

    t: Floats
    momentum: Floats
    speed: Floats
    sideways: Floats


class Tracks(NamedTuple):
    """`amplitude` is [block, mode], in units of the mode's peak uz, and NaN where it is unseen.

    `leader` indexes the mode that is strongest in momentum_z, or is -1 if that oscillation is none
    of them. `irregular` is the r.m.s. of all that is not periodic with it, over its own.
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
    sideways: Floats


@samples.remembered
def recorded(run: Run) -> Motion:
    """From the series or, if only they can follow a cycle, the profiles."""
    modes, output = samples.linear_modes(run), run.case.output
    longest = modes[0].period / _FEWEST_SAMPLES_A_PERIOD if modes else math.inf
    if 0 < output.profiles <= longest and not 0 < output.series <= longest:
        parts = [
            (b["t"], samples.mean(b["rho"] * b["uz"]), b["speed"], b["sideways"])
            for b in samples.radial_motion(run)
        ]
        return Motion(*map(np.concatenate, zip(*parts, strict=True)))
    columns = samples.series(run)
    return Motion(
        columns["t"], columns["momentum_z"], columns["uz_max"], samples.sideways_speed(columns)
    )


def motion(run: Run) -> Motion:
    """Evenly spaced, and as far back from the end as the samples can follow a cycle."""
    modes = samples.linear_modes(run)
    if not modes:
        raise TooLittleDataError("No radial mode of this layer could be resolved.")
    t, *values = recorded(run)
    longest = modes[0].period / _FEWEST_SAMPLES_A_PERIOD
    gaps = np.diff(t)
    first = int(np.flatnonzero(np.append(True, gaps > longest))[-1])
    if first and t.size - first < 16:
        raise TooLittleDataError(
            f"Samples {gaps[first - 1]:.3g} apart cannot follow a cycle. "
            f"Set output.series below {modes[0].period / 10:.2g}."
        )
    if t.size < 16:
        raise TooLittleDataError(f"{t.size} samples are too few. Run for longer.")
    # The end of a run need not fall on an output time.
    part = slice(first, None if math.isclose(gaps[-1], gaps[-2], rel_tol=1e-7) else -1)
    even, momentum = samples.uniform(t[part], values[0][part])
    speed, sideways = (np.interp(even, t, column) for column in values[1:])
    return Motion(even, momentum, speed, sideways)


def shortest_run(run: Run, found: Motion) -> float:
    """The time that five overlapping blocks need."""
    frequencies = [0.0, *(mode.frequency for mode in samples.linear_modes(run)[:3])]
    step = found.t[1] - found.t[0]
    return 2 * max(_SEPARATING / np.diff(frequencies).min(), _FEWEST_SAMPLES * step)


def follow(run: Run, found: Motion) -> Tracks:
    """A run that is too short for blocks gets three points of a fit by exponentials."""
    t, step = found.t, found.t[1] - found.t[0]
    modes = tuple(m for m in samples.linear_modes(run) if m.frequency * step < math.pi)
    inertia, visibility = _weights(modes)
    length, least = t[-1] - t[0], shortest_run(run, found) / 2
    if length < 2 * least:
        count = min(t.size, max(2 * t.size // 3, 16))
        starts = np.unique(np.linspace(0, t.size - count, 3).astype(int))
        look = _by_exponentials
    else:
        count = int(np.clip(length / 24, least, 4 * least) / step)
        hop = max(count // 4, (t.size - count) // _MOST_BLOCKS)
        starts = np.arange(t.size - count, -1, -hop)[::-1]
        look = _by_spectrum
    blocks = [slice(start, start + count) for start in starts]
    frequencies = np.array([mode.frequency for mode in modes])
    sizes, leader, frequency, irregular = map(
        np.array, zip(*(look(found.momentum[b], step, frequencies) for b in blocks), strict=True)
    )
    return Tracks(
        modes=modes,
        inertia=inertia,
        span=float(count * step),
        t=np.array([t[block].mean() for block in blocks]),
        amplitude=sizes / visibility,
        leader=leader,
        frequency=frequency,
        irregular=irregular,
        speed=np.array([found.speed[block].max() for block in blocks]),
        sideways=np.array([found.sideways[block].mean() for block in blocks]),
    )


def _weights(modes: tuple[lsa.Mode, ...]) -> tuple[Floats, Floats]:
    """Each mode's mean kinetic energy and its amplitude in momentum_z, at a peak uz of 1."""
    z = np.linspace(0, 1, 401)
    rho = lsa.equilibrium(modes[0].layer).density(z)
    shapes = np.array([mode.fields(z).uz for mode in modes])
    # Where the lobes of a mode nearly cancel, other effects in momentum_z must not be magnified.
    least = 0.03 * samples.mean(rho * np.abs(shapes))
    visibility = np.maximum(np.abs(samples.mean(rho * shapes)), least)
    return samples.mean(rho * np.abs(shapes) ** 2) / 4, visibility


# The size of each mode in momentum_z, the leader, its frequency, and the irregularity.
_Block = tuple[Floats, int, float, float]


def _nearest(frequencies: Floats, frequency: float, shift: float = 2 * _LARGEST_SHIFT) -> int:
    misses = np.abs(frequency / frequencies - 1)
    return int(misses.argmin()) if misses.min() < shift else -1


def _by_exponentials(values: Floats, step: float, frequencies: Floats) -> _Block:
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
    _name_lines(sizes, frequencies, frequency, lines, 0.005 * frequency, 0.005 * frequency)
    if (leader := _nearest(frequencies, frequency)) >= 0:
        sizes[leader] = middle[lead]
    return sizes, leader, frequency, 0.0


def _name_lines(
    sizes: Floats,
    frequencies: Floats,
    leading: float,
    lines: list[tuple[float, float]],
    absorbed: float,
    precision: float,
) -> None:
    """Give each mode the strongest line near it that is no harmonic or combination of others."""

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

    values = _without(values / scale, drift, window)
    frequency = float(omega[np.where(omega > 0.4 * frequencies[0], spectrum(values), 0).argmax()])
    for _ in range(2):
        carried = window * values * np.exp(-1j * frequency * tau)
        shift = (carried @ tau / carried.sum()).imag / (window @ tau**2)
        frequency += float(np.clip(shift, -omega[1], omega[1]))
    size = 2 * abs(carried.sum())

    waves = np.exp(1j * frequency * np.outer(tau, np.arange(1, _HARMONICS + 1)))
    periodic = np.hstack([np.ones((count, 1)), waves.real, waves.imag])
    rest = _without(values, (periodic[:, :, None] * drift[:, None]).reshape(count, -1), window)
    left = spectrum(rest)
    floor = max(5 * np.median(left[omega < 2 * frequencies[-1]]), 1e-3 * left.max(), 1e-9 * size)
    peaks = 1 + np.flatnonzero((left[1:-1] > left[:-2]) & (left[1:-1] >= left[2:]))
    peaks = peaks[(left[peaks] > floor) & (omega[peaks] < 1.1 * frequencies[-1])]
    lines = [(omega[peak], _summit(left, peak)) for peak in peaks]
    _name_lines(sizes, frequencies, frequency, lines, _ABSORBED / (count * step), 2 * omega[1])
    if (leader := _nearest(frequencies, frequency)) >= 0:
        sizes[leader] = size
    return scale * sizes, leader, frequency, math.sqrt(2 * window @ rest**2) / size


def _without(values: Floats, shapes: Floats, weights: Floats) -> Floats:
    """The residual of a weighted fit. Aliased harmonics can make the shapes degenerate."""
    weighted = shapes.T * weights
    normal = weighted @ shapes + 1e-13 * np.eye(shapes.shape[1])
    for _ in range(2):
        values = values - shapes @ np.linalg.solve(normal, weighted @ values)
    return values


def _summit(values: Floats, peak: int) -> float:
    """The top of the Gaussian through a peak and its neighbours."""
    before, here, after = np.log(values[peak - 1 : peak + 2])
    return math.exp(here + (after - before) ** 2 / (8 * (2 * here - before - after)))
