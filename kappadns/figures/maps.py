"""Parts that the figures of a simulation share."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from kappadns.figures import style
from lsa.arrays import Floats

TIME = "time $t$"

_MOST_PIXELS = 2000
_MOST_BINS = 500
_DECADES = 8
_SMOOTHING_TIME = 5.0


def image(axes: Axes, x: Floats, y: Floats, values: Floats, label: str, **look: Any) -> None:
    """`values` as [y, x] on even coordinates, with a colour bar."""
    look = {"aspect": "auto", "interpolation": "nearest"} | look
    extent = (*_edges(x), *_edges(y))
    drawn = axes.imshow(thinned(values), origin="lower", extent=extent, **look)
    axes.figure.colorbar(drawn, ax=axes, label=label, pad=0.02)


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
    look = {"cmap": style.SEQUENTIAL, "norm": LogNorm(floor, 1)}
    image(axes, centres, y, pooled.clip(floor), f"{name} / peak", **look)


def running_mean(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Over a few periods, for curves whose cycles would merge into a block of colour."""
    count = int(min(_SMOOTHING_TIME / np.median(np.diff(t, append=np.inf)), t.size / 4))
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
