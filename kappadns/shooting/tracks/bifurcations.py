"""Locating a branch's folds, changes of stability and edges of the strip, with their errors."""

from __future__ import annotations

import contextlib
import functools
import math
from typing import Any

import numpy as np

import lsa
from kappadns.process.warning_kinds import WarningText
from kappadns.shooting import advice, linear, refinement, search, stability
from kappadns.shooting.observables import observe
from kappadns.shooting.period import ConvergenceError, PeriodMap
from kappadns.shooting.solving.arclength import arclength_weights, chord_normal
from kappadns.shooting.solving.newton import (
    AMPLITUDE,
    PARAMETER,
    TOLERANCE,
    Orbit,
    Solution,
    VaryingLayerProblem,
)
from kappadns.shooting.tracks.family import Family
from kappadns.shooting.tracks.journal import Entry
from lsa.arrays import Floats

LARGEST_SHIFT = 0.01  # of an edge, as a share of the range, beyond which there is a warning


def leading_multiplier(cycle: dict[str, Any]) -> tuple[dict[str, Any], float | None]:
    """Find a cycle's largest multiplier that is not spurious.

    Parameters
    ----------
    cycle : dict
        As in JSON.

    Returns
    -------
    multiplier : dict
        As in JSON.
    error : float or None
        That of its growth rate.
    """
    listed = cycle["multipliers"]
    index = max(
        range(len(listed)),
        key=lambda n: (listed[n]["name"] != stability.SPURIOUS, listed[n]["growth_rate"]),
    )
    error = cycle["errors"]["multipliers"][index]["growth_rate"] if "errors" in cycle else None
    return listed[index], error


def problem_at(family: Family, entry: Entry) -> VaryingLayerProblem:
    """Set up the continuation problem of which a stored cycle is a solution.

    Parameters
    ----------
    family : Family
        The layers along the track.
    entry : Entry
        The cycle's entry in the journal.

    Returns
    -------
    VaryingLayerProblem
    """
    mode, point = family.mode_at(entry["point"][PARAMETER]), np.array(entry["point"])
    return VaryingLayerProblem(family.map_at, mode, point, entry["cycle"]["steps"])


def fold(family: Family, before: Entry, middle: Entry, after: Entry) -> Entry:
    """Locate a fold, where the branch turns back in the parameter.

    The amplitude goes on changing through a fold, so the parameter is solved for as a function of
    it, on the base grid and then on the comparison grids.

    Parameters
    ----------
    family : Family
        The layers along the track.
    before, middle, after : Entry
        Consecutive cycles, of which the middle one has the extreme parameter.

    Returns
    -------
    Entry
        The key's `value` at the fold, and its `error`, which is None if it was not confirmed.
    """
    problem, point = problem_at(family, middle), np.array(middle["point"])
    stored = np.array([problem.rescaled(np.array(one["point"])) for one in (before, middle, after)])
    amplitudes = stored[:, AMPLITUDE]
    with contextlib.suppress(ConvergenceError, lsa.LayerError):
        if np.prod(np.diff(amplitudes)) <= 0:
            raise ConvergenceError("the amplitude turns too")
        centre, _ = _vertex(amplitudes, stored[:, PARAMETER])
        amplitudes = centre + 0.05 * np.ptp(amplitudes) * np.array([-1, 1, 0])
        positions = []
        for amplitude in amplitudes:
            guess = np.append(point[:AMPLITUDE], [amplitude, point[PARAMETER]])
            found = problem.solve_at_fixed(AMPLITUDE, guess, TOLERANCE)
            positions.append((point := found.point)[PARAMETER])
        value = family.value_at(_vertex(amplitudes, np.array(positions))[1])
        base, orbit = family.value_at(positions[-1]), problem.orbit(found)
        comparisons, sizes = _at_same_amplitude(family, orbit, positions[-1])
        safety = refinement.safety_factor(observe(orbit))
        error = abs(value - base) + refinement.grid_error(base, comparisons, sizes, safety)
        return {"value": value, "error": float(error)}
    return {"value": middle["value"], "error": None}


def _vertex(x: Floats, y: Floats) -> tuple[float, float]:
    """The x and y of the vertex of the parabola through three points."""
    parabola = np.polynomial.Polynomial.fit(x, y, 2)
    roots = parabola.deriv().roots()
    if not roots.size or abs(roots[0] - x.mean()) > 5 * np.ptp(x):
        raise ConvergenceError("the branch does not turn")
    return float(roots[0]), float(parabola(roots[0]))


def _at_same_amplitude(
    family: Family, orbit: Orbit, position: float
) -> tuple[list[float], list[int]]:
    """The key's values at which two comparison grids have this orbit's amplitude, and their nz."""
    base, found = orbit.period_map, {}
    for ratio in refinement.REFINEMENT_RATIOS:
        with contextlib.suppress(ConvergenceError):
            period_map, steps = refinement.refined(orbit, ratio)
            gain = linear.gain_error(period_map, family.mode_at(position), steps)
            maps = functools.partial(family.map_at, nz=period_map.grid.nz)
            start = period_map.interpolated(base.grid.z, base.unpacked(orbit.start))
            guess = orbit._replace(start=start).point(position)
            problem = VaryingLayerProblem(maps, orbit.mode, guess, steps, gain)
            solved = problem.solve_at_fixed(AMPLITUDE, guess, TOLERANCE)
            found[period_map.grid.nz] = family.value_at(solved.point[PARAMETER])
        if len(found) == 2:
            sizes = sorted(found, reverse=True)
            return [found[nz] for nz in sizes], sizes
    raise ConvergenceError("other grids do not have the fold")


def change_of_stability(family: Family, stable: Entry, unstable: Entry) -> Entry:
    """Locate where the leading multiplier crosses the unit circle, by Brent's method.

    Parameters
    ----------
    family : Family
        The layers along the track.
    stable, unstable : Entry
        Neighbouring cycles on either side.

    Returns
    -------
    Entry
        The key's `value` there, and its `error`: that of the multiplier's growth rate, over its
        slope along the branch. The error is None if the crossing was not confirmed.
    """
    from scipy.optimize import brentq

    problem, kx = problem_at(family, unstable), family.plan.kx
    first, last = problem.rescaled(np.array(stable["point"])), np.array(unstable["point"])
    normal = chord_normal(first, last, arclength_weights(last.size, last[AMPLITUDE], 1.0))
    ends = {0.0: stable, 1.0: unstable}

    @functools.cache
    def solution(fraction: float) -> Solution:
        return problem.solve(first + fraction * (last - first), normal, TOLERANCE)

    @functools.cache
    def growth_rate(fraction: float) -> float:
        if fraction in ends:
            return float(leading_multiplier(ends[fraction]["cycle"])[0]["growth_rate"])
        orbit = problem.orbit(solution(fraction))
        if (pair := stability.leading_resolved(refinement.evaluate(orbit, kx))) is None:
            raise ConvergenceError("no multiplier is resolved")
        return math.log(abs(pair.value)) / orbit.period

    with contextlib.suppress(ConvergenceError, ValueError):  # as from brentq with no bracket
        root = float(brentq(growth_rate, 0.0, 1.0, xtol=0.005))
        position = float(solution(root).point[PARAMETER])
        # On the stable side another multiplier may be the largest, so the slope is from the other.
        beyond = root + 0.1
        value_change = family.value_at(solution(beyond).point[PARAMETER]) - family.value_at(
            position
        )
        if rate_change := growth_rate(beyond) - growth_rate(root):
            error = _leading_rate_error(family, problem.orbit(solution(root)), position)
            error += abs(growth_rate(root))
            return {
                "value": family.value_at(position),
                "error": error * abs(value_change / rate_change),
            }
    return {"value": (stable["value"] + unstable["value"]) / 2, "error": None}


def _leading_rate_error(family: Family, orbit: Orbit, position: float) -> float:
    """The error of the leading multiplier's growth rate.

    The orbit is first solved again with its own layer's mode, which the defect correction needs.
    """
    mode, kx = family.mode_at(position), family.plan.kx
    orbit = search.from_guess(
        orbit.period_map, mode, search.Guess.from_orbit(orbit), steps=orbit.steps
    )
    verdict = stability.assess(
        refinement.evaluate(orbit, kx), refinement.comparison_grids(orbit, kx)
    )
    listed = zip(verdict.multipliers, verdict.errors, strict=True)
    counted = [pair for pair in listed if pair[0].name != stability.SPURIOUS]
    _, errors = max(counted, key=lambda pair: pair[0].growth_rate)
    if errors["growth_rate"] is None:
        raise ConvergenceError("other grids do not have the multiplier")
    return errors["growth_rate"]


def edge(family: Family, position: float) -> Entry:
    """Compare an edge of the instability strip by linear theory with that of the case's grid.

    Parameters
    ----------
    family : Family
        The layers along the track.
    position : float
        One of `family.edges`.

    Returns
    -------
    Entry
        The key's `value` by linear theory and its `error`; the value `on_grid`, or None if the
        grid's growth rate does not change sign nearby; and any `warning`, with its `kind`.
    """
    slope, value, mode = family.edges[position], family.value_at(position), family.mode_at(position)
    found: Entry = {"value": value, "on_grid": None, "warning": None, "kind": "grid"}
    found["error"] = abs(family.value_at(position + 1e-9 + mode.error / abs(slope)) - value)
    try:
        rate = family.discrete_growth_rate(position)
        on_grid = _neutral_on_grid(family, position, rate, -rate / slope)
    except (ConvergenceError, ValueError):
        text = f"The solver could not follow the linear mode at the edge at {value:.6g}."
        return found | {"warning": f"{text} Raise grid.nz, or shorten the step."}
    shift, place = rate / slope, "does not have it nearby"
    if on_grid is not None:
        found["on_grid"] = family.value_at(on_grid)
        shift, place = on_grid - position, f"puts it at {found['on_grid']:.6g}"
    if abs(shift) > LARGEST_SHIFT * family.end:
        warning = _edge_remedy(family, position, LARGEST_SHIFT * family.end * abs(slope) / 2)
        text = f"Linear theory has an edge of the strip at {value:.6g}, but this grid {place}."
        found |= {"warning": f"{text} {warning}", "kind": warning.kind}
    return found


def _edge_remedy(family: Family, position: float, allowed: float) -> WarningText:
    """Advice on a misplaced edge, given the `allowed` error of the growth rate."""
    case, mode, first = family.case_at(position), family.mode_at(position), ""
    if changes := advice.changes_to_default_step(family.map_at(position), mode):
        case, settings = case.replace(changes), advice.as_settings(changes)
        with contextlib.suppress(ConvergenceError):
            if abs(linear.discrete_growth_rate(PeriodMap(case), mode)) < 2 * allowed:
                text = f"The time step is at fault: with {settings} this grid will do."
                return WarningText("time_step", text)
        first = f"Set {settings}, and refine the grid too. "
    grid = advice.grid_for_growth_rate(case, mode, 1.25 * case.grid.nz, allowed)
    return WarningText("grid", first + grid)


def _neutral_on_grid(family: Family, position: float, rate: float, shift: float) -> float | None:
    """Where the grid's growth rate vanishes, given that at `position` and a guess at the shift."""
    from scipy.optimize import brentq

    for factor in (1.5, 4, 16):
        other = float(np.clip(position + factor * shift, 0, family.end))
        if rate * family.discrete_growth_rate(other) <= 0:
            precision = 1e-3 * abs(shift) + 1e-12
            return float(brentq(family.discrete_growth_rate, position, other, xtol=precision))
    return None
