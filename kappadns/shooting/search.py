"""From the linear mode to its limit cycle, by raising the amplitude until it gains nothing."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.case import Case
from kappadns.errors import NoCycleError
from kappadns.shooting.newton import AMPLITUDE, FREE, PERIOD, Branch, Solved, metric, onward
from kappadns.shooting.period import Flow, LostError
from lsa.arrays import Floats

TOLERANCE, ROUGHLY = 1e-9, 1e-4
_FIRST_AMPLITUDE, _LARGEST_AMPLITUDE = 0.004, 3.0
_COARSE = 65  # points in height
_MOST_POINTS = 80


class Orbit(NamedTuple):
    flow: Flow
    mode: lsa.Mode
    start: Floats  # the state at which the mode's amplitude is real and positive
    period: float
    steps: int
    amplitude: float
    residual: float


def orbit_of(branch: Branch, mode: lsa.Mode, found: Solved) -> Orbit:
    Y, (period, a, _) = found.point[:PERIOD], found.point[PERIOD:].tolist()
    return Orbit(branch.flow(found.point), mode, a * Y, period, branch.steps, a, found.residual)


def find(case: Case, order: int) -> Orbit:
    mode = lsa.mode(case.model(), order)
    if mode.growth_rate <= 0:
        raise NoCycleError(
            f"Mode {order} is linearly stable, with a growth rate of {mode.growth_rate:.4g}, so no "
            "limit cycle grows from it. `kappadns modes` shows whether another mode is unstable."
        )
    flow = Flow(case)
    branch = Branch(lambda _: flow, mode, 0, False)
    try:
        found = _from_a_coarse_grid(branch, mode, flow) or _polished(branch, _rough(branch, mode))
    except LostError as error:
        raise NoCycleError(
            f"No cycle of mode {order} was found: {error}. That does not show that there is none. "
            "A finer grid or a larger viscosity may help; `kappadns run` shows what the layer does."
        ) from None
    return orbit_of(branch, mode, found)


def _polished(branch: Branch, point: Floats) -> Solved:
    point[FREE] = 0
    branch.fit_steps(point)
    return branch.hold(point, FREE, TOLERANCE)


def _from_a_coarse_grid(branch: Branch, mode: lsa.Mode, flow: Flow) -> Solved | None:
    """Much quicker, if that grid is good enough for a guess."""
    from scipy.interpolate import CubicSpline

    if flow.grid.nz < 1.5 * _COARSE:
        return None
    coarse = Flow(flow.case.replace({"grid.nz": _COARSE, "time.cfl": 0.4}))
    try:
        point = _rough(Branch(lambda _: coarse, mode, 0, False), mode)
        state = CubicSpline(coarse.grid.z, coarse.unpacked(point[:PERIOD]), axis=1)(flow.grid.z)
        return _polished(branch, np.append(flow.packed(state), point[PERIOD:]))
    except LostError:
        return None


def _rough(branch: Branch, mode: lsa.Mode) -> Floats:
    """A point near the first at which the gain changes sign."""
    gain = math.expm1(mode.growth_rate * mode.period)
    last = np.append(branch.shape, [mode.period, _FIRST_AMPLITUDE / 10, gain])
    tolerance = min(ROUGHLY, gain / 100)
    branch.fit_steps(last)
    before = branch.hold(last, AMPLITUDE, tolerance).point
    if before[FREE] <= 0:
        raise LostError("on this grid the mode does not grow")
    last = np.append(before[:PERIOD], [before[PERIOD], _FIRST_AMPLITUDE, before[FREE]])
    last, length = branch.hold(last, AMPLITUDE, tolerance).point, 0.5
    for _ in range(_MOST_POINTS):
        if last[FREE] <= 0:
            share = before[FREE] / (before[FREE] - last[FREE])
            guess = before + share * (last - before)
            guess[AMPLITUDE] = (
                np.interp(share, [0, 1], [before[AMPLITUDE] ** 2, last[AMPLITUDE] ** 2]) ** 0.5
            )
            return guess
        if last[AMPLITUDE] > _LARGEST_AMPLITUDE:
            break
        weights = metric(last.size, last[AMPLITUDE], max(gain, last[FREE]))
        found, length = onward(branch, before, last, weights, min(length, 0.8), tolerance)
        before, last = last, found.point
    raise LostError(f"the mode still grows at an amplitude of {last[AMPLITUDE]:.3g}")
