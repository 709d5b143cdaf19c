"""When a grid or a step is not good enough for a cycle, and which would be."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import lsa
from kappadns.analysis.checks import ROUGH
from kappadns.case import Case
from kappadns.shooting import linear, refinement
from kappadns.shooting.period import ConvergenceError, PeriodMap
from kappadns.shooting.refinement import GridResult, safety_factor
from kappadns.shooting.settings import DEFAULT_CFL
from kappadns.shooting.stability import MAX_RESOLVED_ROUGHNESS

LARGEST_ERROR = 0.02  # of the amplitude, beyond which there is a warning
_MAX_POINT_STEPS = 1e7  # points times steps in a period, of the largest grid that is tried


def resolution_problems(base: GridResult, comparisons: list[GridResult]) -> list[str]:
    """Describe each way in which the grid or the step is too coarse for a cycle.

    Parameters
    ----------
    base : GridResult
        The results on the case's own grid.
    comparisons : list of GridResult
        Those on the comparison grids, the finer first.

    Returns
    -------
    list of str
        Sentences for a warning. It is empty if all is well.
    """
    mode, period_map = base.orbit.mode, base.orbit.period_map
    found, error = [], _amplitude_error(base, comparisons)
    if error is None:
        found.append(
            "The cycle may be an artefact of the grid: with the error of their growth rates taken "
            "out, other grids do not have it, so its own error is unknown."
        )
    elif error > LARGEST_ERROR:
        found.append(f"The amplitude may be {100 * error:.0f} % off.")
    if found:
        rate = _discrete_growth_rate(period_map, mode, base.orbit.steps)
        if abs(rate - mode.growth_rate) > LARGEST_ERROR * abs(mode.growth_rate):
            found.append(
                f"At zero amplitude the mode has a growth rate of {rate:.4g} here, where linear "
                f"theory gives {mode.growth_rate:.4g}."
            )
    if (roughness := base.observables.roughness) > ROUGH:
        found.append(
            f"The cycle is under-resolved: the velocity has a roughness of {roughness:.1e} at the "
            "grid scale."
        )
    if (rate := _spurious_growth_rate(base)) > 0:
        found.append(
            f"A disturbance at the grid scale grows at {rate:.3g}, so a run with these settings "
            "would leave the cycle."
        )
    return found


def finer_grid(base: GridResult, comparisons: list[GridResult]) -> str:
    """Recommend a grid on which none of the `resolution_problems` should remain.

    Each problem is extrapolated to the number of points that would cure it. The largest of those is
    then raised until the linear growth rate is accurate enough too.

    Parameters
    ----------
    base : GridResult
        The results on the case's own grid.
    comparisons : list of GridResult
        Those on the comparison grids, the finer first.

    Returns
    -------
    str
        Sentences for a warning.
    """
    mode, nz = base.orbit.mode, base.nz
    # Where the gain falls as the square of the amplitude, da / a = d(gain) / (2 gain).
    sensitivity = 1 / (2 * max(abs(mode.growth_rate) * mode.period, 1e-12))
    min_nz = 1.25 * nz
    if (error := _amplitude_error(base, comparisons)) is None:
        min_nz = 2 * nz
    else:
        gain_error = mode.period * abs(
            _discrete_growth_rate(base.orbit.period_map, mode, base.orbit.steps) - mode.growth_rate
        )
        ratio = base.orbit.amplitude / comparisons[0].orbit.amplitude
        if gain_error > 0:
            sensitivity = min(sensitivity, abs(ratio**2 - 1) / (2 * gain_error))
        # The rest of the error is taken to be of second order, as the step's is.
        linear_part = safety_factor(base.observables) * sensitivity * gain_error
        remainder = max(error - linear_part, _corrected_error(comparisons))
        min_nz = max(min_nz, nz * math.sqrt(remainder / (LARGEST_ERROR / 2)))
    finer = comparisons[0] if comparisons and comparisons[0].nz > nz else None
    if (roughness := base.observables.roughness) > ROUGH:
        order = 2.0  # at least, once a front begins to be resolved
        if finer and finer.observables.roughness > 0:
            measured = math.log(roughness / finer.observables.roughness) / math.log(finer.nz / nz)
            order = min(max(order, measured), 4.0)
        min_nz = max(min_nz, 1.1 * nz * (roughness / ROUGH) ** (1 / order))
    if _spurious_growth_rate(base) > 0:
        cured = finer is not None and _spurious_growth_rate(finer) <= 0
        min_nz = max(min_nz, 1.4 * nz if cured else 2 * nz)
    allowed = 0.4 * LARGEST_ERROR / max(sensitivity, 1e-12) / mode.period
    return grid_for_growth_rate(base.orbit.period_map.case, mode, min_nz, allowed)


def grid_for_growth_rate(case: Case, mode: lsa.Mode, min_nz: float, allowed: float) -> str:
    """Recommend a grid that gives the linear mode an accurate growth rate, by trying some.

    Parameters
    ----------
    case : Case
        The layer and its numerical settings.
    mode : lsa.Mode
        The linear mode from which the cycle grows.
    min_nz : float
        The number of points to start from.
    allowed : float
        The largest absolute error of the growth rate.

    Returns
    -------
    str
        Sentences for a warning.
    """

    def is_adequate(period_map: PeriodMap) -> bool:
        return abs(_discrete_growth_rate(period_map, mode) - mode.growth_rate) <= allowed

    nz, is_checked = _smallest_adequate_nz(case, mode, min_nz, is_adequate)
    if is_checked:
        advice = f"grid.nz = {nz} should do."
    else:
        advice = f"It needs grid.nz = {nz} or more, which is too large to try here."
    return advice + _better_stretch(case, mode, allowed)


def _better_stretch(case: Case, mode: lsa.Mode, allowed: float) -> str:
    """A further sentence, if the growth rate is wrong and another stretch makes it far better."""

    def error(stretch: str) -> float:
        rate = _discrete_growth_rate(PeriodMap(case.replace({"grid.stretch": stretch})), mode)
        return math.inf if math.isnan(rate) else abs(rate - mode.growth_rate)

    if case.is_star or not allowed < (present := error(case.grid.stretch)) < math.inf:
        return ""
    smallest, best = min((error(one), one) for one in ("none", "walls") if one != case.grid.stretch)
    if smallest > present / 3:
        return ""
    return (
        f' Or try grid.stretch = "{best}": on {case.grid.nz} points that cuts the error of the '
        f"linear growth rate from {present:.1e} to {smallest:.1e}."
    )


def changes_to_default_step(period_map: PeriodMap, mode: lsa.Mode) -> dict[str, Any]:
    """Find the time settings that are less accurate than the default ones.

    Parameters
    ----------
    period_map : PeriodMap
        The solver's map on one grid.
    mode : lsa.Mode
        The linear mode from which the cycle grows.

    Returns
    -------
    dict
        The case keys to change, with their default values.
    """
    time = period_map.case.time
    changes: dict[str, Any] = {}
    if time.dt is None:
        is_long = time.cfl > DEFAULT_CFL
    else:
        default = PeriodMap(period_map.case.replace({"time.cfl": DEFAULT_CFL}))
        at_rest = 0 * default.eigenfunction(mode).real
        is_long = time.dt > mode.period / default.steps_for(at_rest, mode.period, multiple=1) * 1.01
    if is_long:
        changes["time.cfl"] = DEFAULT_CFL
    if time.diffusion == "adi-split":
        changes["time.diffusion"] = "adi"
    return changes


def as_settings(changes: dict[str, Any]) -> str:
    """Word changes of a case for a message.

    Parameters
    ----------
    changes : dict
        New values by case key.

    Returns
    -------
    str
        Such as 'time.cfl = 0.4 and time.diffusion = "adi"'.
    """
    return " and ".join(f"{key} = {value!r}".replace("'", '"') for key, value in changes.items())


def _smallest_adequate_nz(
    case: Case, mode: lsa.Mode, min_nz: float, is_adequate: Callable[[PeriodMap], bool]
) -> tuple[int, bool]:
    """The first grid of at least `min_nz` points that passes a test, and whether it was tried.

    The next grid must pass too, since an error that changes sign passes through zero. If the trials
    grow too costly, the result is the first size that has not failed, and False.
    """
    candidate, sizes = None, _grid_sizes(min_nz)
    while True:
        nz = next(sizes)
        if nz**2 > _MAX_POINT_STEPS:
            return candidate or nz, False
        period_map = PeriodMap(case.replace({"grid.nz": nz, "time.cfl": DEFAULT_CFL}))
        at_rest = 0 * period_map.eigenfunction(mode).real
        if nz * period_map.steps_for(at_rest, mode.period) > _MAX_POINT_STEPS:
            return candidate or nz, False
        if not is_adequate(period_map):
            candidate = None
        elif candidate:
            return candidate, True
        else:
            candidate = nz


def _grid_sizes(min_nz: float) -> Iterator[int]:
    """Values of nz that rise by about a quarter, each with a round number of intervals."""
    while True:
        unit = 2 ** max(2, int(math.log2(min_nz)) - 3)
        yield (nz := unit * math.ceil((min_nz - 1) / unit) + 1)
        min_nz = 1.2 * nz


def _discrete_growth_rate(period_map: PeriodMap, mode: lsa.Mode, steps: int = 0) -> float:
    try:
        return linear.discrete_growth_rate(period_map, mode, steps)
    except ConvergenceError:
        return math.nan


def _spurious_growth_rate(result: GridResult) -> float:
    """That of the fastest disturbance whose eigenvector is unresolved, or 0 if there is none."""
    pairs = [
        pair
        for one in result.spectra
        for pair in one.pairs
        if pair.roughness > MAX_RESOLVED_ROUGHNESS
    ]
    return max((math.log(abs(one.value)) / result.orbit.period for one in pairs), default=0.0)


def _amplitudes(result: GridResult) -> list[float]:
    found = result.observables
    lid = [found.lid_max - found.lid_min] if found.lid_max != found.lid_min else []
    light = [found.magnitude_range] if found.magnitude_range else []
    return [found.amplitude, found.momentum_max, -found.momentum_min, *lid, *light]


def _amplitude_error(base: GridResult, comparisons: list[GridResult]) -> float | None:
    """The largest relative error of the measures of the amplitude, or None if it is unknown."""
    if len(comparisons) < 2:
        return None
    sizes, safety = [one.nz for one in comparisons], safety_factor(base.observables)
    return max(
        float(refinement.grid_error(on_base, [finer, coarser], sizes, safety) / finer)
        for on_base, finer, coarser in zip(*map(_amplitudes, (base, *comparisons)), strict=True)
    )


def _corrected_error(comparisons: list[GridResult]) -> float:
    """The part of `_amplitude_error` that is left once the growth rate is right."""
    return _amplitude_error(comparisons[0], comparisons) or 0.0
