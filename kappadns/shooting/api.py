"""The Python function behind `kappadns cycle`."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
from pathlib import Path

import lsa
from kappadns.case import Case
from kappadns.case.case import require_case
from kappadns.errors import InputError, NoCycleError, describe_os_error
from kappadns.process import progress
from kappadns.process.warning_kinds import WarningText
from kappadns.shooting import advice, files, linear, search, settings
from kappadns.shooting.observables import observe
from kappadns.shooting.period import ConvergenceError, PeriodMap
from kappadns.shooting.result import Cycle, measure
from kappadns.shooting.solving.newton import Orbit


def cycle(
    case: Case,
    order: int = 0,
    *,
    kx: float = 0.0,
    out: str | os.PathLike[str] | None = None,
    start: Cycle | str | os.PathLike[str] | None = None,
) -> Cycle:
    """Find a radial limit cycle, with its stability and the error of each of its numbers.

    Parameters
    ----------
    case
        Gives the layer, the number of heights and the time step.
    order
        The linear mode that the cycle grows from.
    kx
        If positive, non-radial disturbances of this wavenumber are tested too.
    out
        A directory for the results, and for a case that starts a run on the cycle.
    start
        A first guess: a `Cycle`, or a directory that `out` wrote, or its `cycle.h5`. It may be
        from another grid or a nearby layer.

    Returns
    -------
    Cycle

    Raises
    ------
    NoCycleError
        If the mode is linearly stable and no `start` leads to a cycle, or if the search fails.
    InputError
        If `kx`, `out` or `start` cannot be used.
    """
    require_case(case)
    check_wavenumber(case, kx)
    mode = lsa.mode(case.model(), order)
    guess = None if start is None else files.read_guess(start, mode)
    try:
        if directory := None if out is None else Path(out).absolute():
            files.check_directory(directory)
        with progress.Activity(f"The limit cycle of mode {order}"):
            progress.working("shooting for the orbit")
            orbit, warnings = find(case, mode, guess)
            progress.working("measuring its stability and errors")
            found = measure(orbit, float(kx))
            of_viscosity = _viscosity_notes(orbit)
        notes = (*of_viscosity, *settings.notes(case), *files.scheme_notes(start, found))
        found = dataclasses.replace(found, warnings=(*warnings, *found.warnings), notes=notes)
        if directory:
            files.save(orbit, found, directory)
    except OSError as error:
        raise InputError(f"{describe_os_error(error)}. Choose another --out.") from None
    return found


def check_wavenumber(case: Case, kx: float) -> None:
    """Raise an `InputError` unless a cycle's stability can be tested at this wavenumber."""
    if not 0 <= kx < math.inf:
        raise InputError(f"kx = {kx:g} cannot be used. Give zero or a positive number.")
    if kx and case.is_star:
        raise InputError(
            "A star's cycle can be tested against radial disturbances only. Leave out kx: "
            "`kappadns modes --kx` and a run with several columns show what else grows."
        )


def _viscosity_notes(orbit: Orbit) -> list[str]:
    """A star's viscosity is only a stand-in for turbulence, so its effect is measured."""
    case = orbit.period_map.case
    if not (case.is_star and case.star.viscosity):
        return []
    halved = case.replace({"star.viscosity": case.star.viscosity / 2})
    start = f"With half the viscosity, {halved.star.viscosity:g} cm2/s,"
    try:
        mode, guess = lsa.follow(orbit.mode, halved.model()), search.Guess.from_orbit(orbit)
        other = observe(search.from_guess(PeriodMap(halved), mode, guess, tolerance=1e-7))
    except ConvergenceError:
        return [f"{start} no cycle was found near this one."]
    return [
        f"{start} the ranges would be {other.velocity_range_km_s:.1f} km/s and "
        f"{other.magnitude_range:.3f} mag."
    ]


def find(
    case: Case, mode: lsa.Mode, guess: search.Guess | None = None
) -> tuple[Orbit, list[WarningText]]:
    """Solve for a cycle on the case's own grid, without its multipliers or errors.

    Parameters
    ----------
    case : Case
        The layer and its numerical settings.
    mode : lsa.Mode
        The linear mode from which the cycle grows.
    guess : Guess or None
        Where to start. If there is none, or it fails, the search starts from the linear mode.

    Returns
    -------
    orbit : Orbit
    warnings : list of WarningText
        One if the guess failed.

    Raises
    ------
    NoCycleError
        If the mode is linearly stable and no guess leads to a cycle, or if the search fails.
    """
    warnings = []
    if guess is not None:
        try:
            return search.from_guess(PeriodMap(case), mode, guess), []
        except ConvergenceError as error:
            text = f"The saved cycle led to none on this layer: {error}."
            if mode.growth_rate <= 0:
                raise NoCycleError(f"{text} {_linearly_stable(mode)}") from None
            warnings = [WarningText("initial_state", f"{text} This one grew from the linear mode.")]
    if mode.growth_rate <= 0:
        raise NoCycleError(_linearly_stable(mode))
    period_map = PeriodMap(case)
    try:
        return search.from_linear_mode(period_map, mode), warnings
    except ConvergenceError as error:
        raise NoCycleError(
            f"No cycle of mode {mode.order} was found: {error}. That does not show that there is "
            f"none. {_remedy(period_map, mode)}"
        ) from None


def _linearly_stable(mode: lsa.Mode) -> str:
    return (
        f"Mode {mode.order} is linearly stable, with a growth rate of {mode.growth_rate:.4g}, so "
        "no limit cycle grows from it. `kappadns modes` shows whether another mode is unstable."
    )


def _remedy(period_map: PeriodMap, mode: lsa.Mode) -> str:
    """Advice after a failed search. Each possible cause is tested before it is named."""
    case, first = period_map.case, ""
    if changes := advice.changes_to_default_step(period_map, mode):
        period_map, keys = PeriodMap(case.replace(changes)), advice.as_settings(changes)
        with contextlib.suppress(ConvergenceError):
            search.from_linear_mode(period_map, mode)
            return f"The time step is at fault: with {keys} this grid has a cycle."
        first = f"Set {keys}, though that alone is not enough. "
    with contextlib.suppress(ConvergenceError):
        rate = linear.discrete_growth_rate(period_map, mode)
        if abs(rate - mode.growth_rate) > mode.growth_rate / 2:
            allowed = advice.LARGEST_ERROR / 2 * mode.growth_rate
            grid = advice.grid_for_growth_rate(period_map.case, mode, 1.25 * case.grid.nz, allowed)
            return (
                f"{first}The grid gives the mode a growth rate of {rate:.4g}, where linear theory "
                f"gives {mode.growth_rate:.4g}. {grid}"
            )
    return (
        f"{first}A finer grid or a larger viscosity may help; `kappadns run` shows what the layer "
        "does."
    )
