"""The search for the part of a signal in which one mode follows a pure exponential."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kappadns.analysis.reading import samples
from kappadns.analysis.time_series.exponentials import Exponentials, decompose
from lsa.arrays import Floats

FEWEST_SAMPLES = 16
_FEWEST_CROSSINGS = 3.0
_MOST_SAMPLES = 400
_ENOUGH_SAMPLES = 100
_SIGNIFICANT = 0.05
# Finite amplitude shifts an exponent by about this times the square of the largest speed.
_NONLINEARITY = 0.3


class Signal(NamedTuple):
    """`values` is [time, channel]. `speed` is the largest in the layer, at the same times."""

    name: str
    t: Floats
    values: Floats
    speed: Floats


class Target(NamedTuple):
    """What is known beforehand of the mode to be measured, none of it from linear theory."""

    crossing_time: float
    step: float  # samples further apart than this might alias it
    radial: bool  # so it oscillates
    seeded: bool  # it is the largest at the start, whatever overtakes it later
    time_scale: float = 1.0  # the unit in which _NONLINEARITY holds


class Fit(NamedTuple):
    exponent: complex
    error: float
    start: float
    stop: float
    amplitude: float  # at the start


def best_fit(signal: Signal, target: Target) -> Fit | None:
    """The fit of least error among windows of many lengths and places.

    The error adds the disagreement between parts of the window, which exposes noise, transients
    and round-off, to a bound for finite amplitude, which rules out a limit cycle: that is a
    perfect exponential too.
    """
    windows = sorted(_windows(signal.t, target), key=lambda window: window.start)
    best: Fit | None = None
    seed: complex | None = None
    for window in windows:
        bias = _NONLINEARITY * target.time_scale * float(signal.speed[window].max()) ** 2
        if not (target.radial or target.seeded):
            # Pairs of stronger waves can drive this one, and that growth is exponential too.
            bias /= target.time_scale * float(np.abs(signal.values[window]).max()) or 1.0
        if best is not None and bias >= best.error:
            continue
        t, values = _thinned(signal.t[window], signal.values[window], target.step)
        whole = decompose(values, t[1] - t[0])
        chosen = _choose(whole, target, seed, t[-1] - t[0])
        if chosen is None:
            continue
        exponent = complex(whole.exponents[chosen])
        if target.seeded and seed is None:
            seed = exponent
        error = bias + _disagreement(values, t[1] - t[0], exponent)
        if error < (best.error if best else math.inf):
            best = Fit(exponent, error, float(t[0]), float(t[-1]), float(whole.first[chosen]))
    return best


def _windows(t: Floats, target: Target) -> Iterator[slice]:
    """Candidate windows of four lengths. Their starts spread geometrically, to bound the cost."""
    for part in samples.uniform_segments(t):
        count = part.stop - part.start
        interval = (t[part.stop - 1] - t[part.start]) / (count - 1)
        shortest = max(FEWEST_SAMPLES, _FEWEST_CROSSINGS * target.crossing_time / interval)
        length = min(count, _MOST_SAMPLES * max(1, int(target.step / interval)))
        for _ in range(4):
            if length < shortest:
                break
            offset = 0
            while offset < count - length:
                yield slice(part.start + offset, part.start + offset + length)
                offset += max(length // 2, offset // 3)
            yield slice(part.stop - length, part.stop)
            length //= 2


def _thinned(t: Floats, values: Floats, step: float) -> tuple[Floats, Floats]:
    t, values = samples.uniform(t, values)
    stride = max(1, min(int(step / (t[1] - t[0])), len(t) // _ENOUGH_SAMPLES))
    return t[::stride], values[::stride]


def _choose(terms: Exponentials, target: Target, seed: complex | None, span: float) -> int | None:
    """The term that is the mode, if the window shows it."""
    exponents = terms.exponents
    possible = exponents.imag * span > (2 * math.pi if target.radial else -1)
    if not possible.any():
        return None
    if not target.seeded:
        # The mode that will win need not be the largest yet, and a harmonic outgrows its parent.
        large = possible & (terms.last >= _SIGNIFICANT * terms.last[possible].max())
        lasting = large & (terms.first >= 1e-9 * terms.last)
        rates = np.where(lasting, exponents.real, -np.inf)
        return int(rates.argmax()) if lasting.any() else None
    if seed is None:
        # By energy over the first crossing time, as brief transients can start out large.
        early = terms.first * np.exp(exponents.real.clip(max=0) * target.crossing_time)
        return int(np.where(possible, early, -1).argmax())
    nearest = int(np.abs(exponents - seed).argmin())
    return nearest if abs(exponents[nearest] - seed) < 0.1 * abs(seed) else None


def _disagreement(values: Floats, step: float, exponent: complex) -> float:
    """How far from `exponent` either end of the window, and its middle, would put the mode."""
    length = 2 * len(values) // 3
    starts = (0, (len(values) - length) // 2, len(values) - length)
    parts = (decompose(values[start : start + length], step).exponents for start in starts)
    return float(sum(np.abs(found - exponent).min(initial=math.inf) for found in parts))
