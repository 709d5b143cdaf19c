"""Time averages of a turbulent flow, with errors from its correlation time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kappadns.analysis import samples
from lsa.arrays import Floats

_FEWEST_PERIODS = 8


class Average(NamedTuple):
    """The last two are NaN if the window is too short to tell them."""

    value: Floats
    error: Floats
    correlation_time: Floats


def average(t: Floats, values: Floats, period: float) -> Average:
    """Tapered, along the first axis. Variation within a `period` is taken to be the pulsation's.

    The correlation time is the integral of the autocorrelation, up to where that first vanishes.
    """
    weights = samples.taper(t)
    value, count = weights @ values, min(int((t[-1] - t[0]) / period), t.size // 2)
    if count < _FEWEST_PERIODS:
        return Average(value, value * np.nan, value * np.nan)
    edges = t[-1] - max(period, (t[-1] - t[0]) / (count + 1)) * np.arange(count, -1, -1)
    blocks = np.diff(integral(t, values)(edges), axis=0) / (step := edges[1] - edges[0])
    waves = np.fft.rfft(blocks - blocks.mean(axis=0), 2 * count, axis=0)
    covariance = np.fft.irfft(np.abs(waves) ** 2, axis=0)[:count] / count
    power = 2 * (covariance * np.minimum.accumulate(covariance > 0)).sum(axis=0) - covariance[0]
    lags = np.divide(power, covariance[0], out=np.ones_like(power), where=covariance[0] > 0)
    # Taking out the window's own mean lowers every covariance by the square of its error.
    power = power / np.maximum(1 - 2 * lags / count, 0.25)
    error = np.sqrt(power * step * (weights**2 / np.gradient(t)).sum())
    return Average(value, error, lags * step / 2)


def integral(t: Floats, values: Floats) -> Any:
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(t, values, 1).antiderivative()


def cycle_mean(t: Floats, values: Floats, at: Floats, period: float) -> Floats:
    """The mean over one period around each time, which holds the trend and none of the swing."""
    total = integral(t, values)
    return np.asarray(total(at + period / 2) - total(at - period / 2)) / period
