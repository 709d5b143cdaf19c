"""Parts that the figures of a simulation share."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from kappadns.analysis.time_series import gaps
from kappadns.figures import style
from lsa.arrays import Floats

TIME = "time $t$"
TimeCurve = tuple[Floats, Floats]

_MOST_PIXELS = 2000
_MOST_BINS = 500
_DECADES = 8
_SMOOTHING_TIME = 5.0


def image(axes: Axes, x: Floats, y: Floats, values: Floats, label: str, **kwargs: Any) -> None:
    """Draw `values` as [y, x], with a colour bar. `x` must be even, but `y` may be stretched."""
    kwargs = {"aspect": "auto", "interpolation": "nearest"} | kwargs
    y, values = on_even_rows(y, values)
    extent = (*_edges(x), *_edges(y))
    drawn = axes.imshow(thinned(values), origin="lower", extent=extent, **kwargs)
    axes.figure.colorbar(drawn, ax=axes, label=label, pad=0.02)


def on_even_rows(y: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Interpolate [y, x] linearly to even y at the finest spacing, since pixels are even."""
    spacing = np.diff(y)
    if np.ptp(spacing) < 1e-3 * spacing.min():
        return y, values
    even = np.linspace(y[0], y[-1], min(round(np.ptp(y) / spacing.min()) + 1, _MOST_PIXELS - 1))
    below = (np.searchsorted(y, even) - 1).clip(0, y.size - 2)
    fraction = ((even - y[below]) / spacing[below])[:, None]
    return even, (1 - fraction) * values[below] + fraction * values[below + 1]


def thinned(values: Floats) -> Floats:
    """No more points than a figure can show."""
    return values[tuple(slice(None, None, 1 + size // _MOST_PIXELS) for size in values.shape)]


def power_map(axes: Axes, frequency: Floats, y: Floats, power: Floats, name: str) -> None:
    """`power` as [y, frequency], on a logarithmic scale."""
    # A line narrower than a pixel could vanish, so neighbouring bins show their largest.
    starts = np.arange(0, frequency.size, 1 + frequency.size // _MOST_BINS)
    pooled = np.maximum.reduceat(power, starts, axis=1) / (power.max() or 1.0)
    centres = frequency[starts] + (frequency[starts[1] - 1] - frequency[0]) / 2
    floor = 10.0**-_DECADES
    kwargs = {"cmap": style.SEQUENTIAL, "norm": LogNorm(floor, 1)}
    image(axes, centres, y, pooled.clip(floor), f"{name} / peak", **kwargs)


def piecewise(
    t: Floats, values: Floats, reduce: Callable[[Floats, Floats], TimeCurve] | None = None
) -> TimeCurve:
    """A curve against time, with a NaN in each gap so that no line is drawn across it.

    If given, `reduce` smooths or thins each unbroken piece by itself.
    """
    parts: list[TimeCurve] = []
    for piece in gaps.pieces(t):
        if parts:
            parts.append((t[piece][:1], np.full(1, np.nan)))
        parts.append(reduce(t[piece], values[piece]) if reduce else (t[piece], values[piece]))
    times, curves = zip(*parts, strict=True)
    return np.concatenate(times), np.concatenate(curves)


def broken_at(spans: tuple[gaps.Span, ...], t: Floats, values: Floats) -> TimeCurve:
    """A curve derived from other samples, with a NaN in place of all that is in their gaps."""
    for start, stop in spans:
        before, after = t <= start, t >= stop
        t = np.concatenate([t[before], [(start + stop) / 2], t[after]])
        values = np.concatenate([values[before], [np.nan], values[after]])
    return t, values


def running_mean(t: Floats, values: Floats, time_scale: float = 1.0) -> TimeCurve:
    """Smooth over a few periods, or the cycles would merge into a block of colour."""
    return piecewise(t, values, functools.partial(_smoothed, _SMOOTHING_TIME * time_scale))


def _smoothed(span: float, t: Floats, values: Floats) -> TimeCurve:
    count = int(min(span / np.median(np.diff(t, append=np.inf)), t.size / 4))
    weights = np.hanning(count + 3)[1:-1]
    t, values = (np.convolve(v, weights / weights.sum(), "valid") for v in (t, values))
    return t, values


def legend_above(figure: Figure, *panels: Axes) -> None:
    """One row for the labelled curves of these panels, clear of the data."""
    named = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        named.values(), named, loc="outside upper center", ncols=len(named), columnspacing=1
    )


def _edges(centres: Floats) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2
    return centres[0] - half, centres[-1] + half
