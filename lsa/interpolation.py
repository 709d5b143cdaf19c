"""Curves through the rows of a table."""

from __future__ import annotations

from typing import Any

import numpy as np

from lsa.arrays import Floats

SHAPE_PRESERVING, LINEAR, SPLINE = METHODS = ("shape-preserving", "linear", "spline")
# How far past two rows' values the curve between them may go, at a smooth extremum.
MARGIN = float(np.log(1.02))
_ROUND_OFF = 1e-13


def curve(x: Floats, y: Floats, method: str) -> Any:
    """A SciPy piecewise polynomial through the points."""
    from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator, PPoly

    if method == LINEAR:
        return PPoly(np.array([np.diff(y) / np.diff(x), y[:-1]]), x)
    spline = CubicSpline(x, y)
    if method == SPLINE:
        return spline
    # A spline is fourth order but rings; PCHIP never rings but is second order at an extremum.
    # So a row keeps the spline's slope unless an interval beside it leaves the shape of the rows.
    slopes, safe, allowed = spline(x, 1), PchipInterpolator(x, y)(x, 1), _allowance(x, y)
    replaced = np.zeros(x.size, dtype=bool)
    while True:
        strays = _detour(x, y, np.where(replaced, safe, slopes)) > allowed
        fresh = (np.append(strays, False) | np.append(False, strays)) & ~replaced
        if not fresh.any():
            break
        replaced |= fresh
    return CubicHermiteSpline(x, y, np.where(replaced, safe, slopes)) if replaced.any() else spline


def _allowance(x: Floats, y: Floats) -> Floats:
    """The detour allowed in each interval: none, unless the rows around it turn.

    A parabola passes its two best rows by at most an eighth of its change over the next interval.
    """
    width = np.diff(x)
    before = y[:-1] - np.interp(x[:-1] - width, x, y)
    after = np.interp(x[1:] + width, x, y) - y[1:]
    step = np.pad(np.diff(y), 1)
    turns = (step[:-2] * step[2:] < 0) & (before * after < 0)
    room = np.minimum(np.minimum(np.abs(before), np.abs(after)) / 2, MARGIN)
    return np.where(turns, room, 0) + _ROUND_OFF


def _detour(x: Floats, y: Floats, slopes: Floats) -> Floats:
    """How far each interval's cubic moves against the direction of its two rows."""
    rise, start, end = np.diff(y), np.diff(x) * slopes[:-1], np.diff(x) * slopes[1:]
    square, cube = 3 * rise - 2 * start - end, start + end - 2 * rise
    # The turning points, in the form that survives a vanishing cubic term.
    with np.errstate(all="ignore"):
        pivot = -(square + np.copysign(np.sqrt(square**2 - 3 * cube * start), square))
        turning = np.nan_to_num([start / pivot, pivot / (3 * cube)]).clip(0, 1)
    f = np.vstack([np.zeros(rise.size), np.sort(turning, axis=0), np.ones(rise.size)])
    travel = np.abs(np.diff(f * (start + f * (square + f * cube)), axis=0)).sum(axis=0)
    return (travel - np.abs(rise)) / 2
