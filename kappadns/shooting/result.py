"""A limit cycle's numbers, with their errors and warnings."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field
from typing import Any

import lsa
from kappadns.analysis.radial.light_curves import LightCurve
from kappadns.case.table_resolution import table_warnings
from kappadns.errors import NoCycleError
from kappadns.process.warning_kinds import WarningText
from kappadns.shooting import advice, display, refinement, search, stability
from kappadns.shooting.period import ConvergenceError, PeriodMap
from kappadns.shooting.refinement import GridResult
from kappadns.shooting.solving.newton import Orbit
from kappadns.shooting.stability import Multiplier
from lsa.arrays import Floats


@dataclass(frozen=True, eq=False)
class Cycle:
    """A periodic solution of the DNS.

    Attributes
    ----------
    order : int
        That of the linear mode from which it grows.
    period, frequency : float
        The frequency is angular.
    momentum_max, momentum_min : float
        The extremes of the gas's momentum, for each unit of area.
    amplitude : float
        The amplitude in it of `mode`, whose largest uz is 1.
    residual : float
        The largest change in a period, relative to the amplitude.
    steps : int
        The number of equal steps in a period.
    stable : bool
        Whether all the multipliers are inside the unit circle, apart from spurious ones.
    multipliers : tuple[Multiplier, ...]
        The radial Floquet multipliers, largest first, and then any at a kx.
    mode : lsa.Mode
        The linear mode.
    warnings : tuple[WarningText, ...]
        Strings, each of which has a `kind`.
    light_curve : LightCurve
        The magnitude and the velocity against phase, with their Fourier parameters.
    z : ndarray
        The grid's heights. Under a floating lid, they are their means over a period.
    work, dissipation : ndarray
        The integral of p dV over a period for each unit of the gas's mean height `z`, and what
        viscosity takes back. Both are over the largest kinetic energy.
    errors : dict
        Estimates of the error from the grid and the step, under the keys that the numbers have in
        JSON: `errors["period"]`, `errors["multipliers"][0]["growth_rate"]`. An estimate is None if
        other grids do not have the cycle, or that multiplier.
    notes : tuple[str, ...]
        Sentences on settings of the case that shooting overrides, and on an older `start`.
    lid_max, lid_min : float
        The extremes of a floating lid's displacement; 0 under a wall.
    period_days, velocity_range_km_s, magnitude_range : float or None
        Of a star: its period, and the swings from peak to peak of the lid's velocity and of the
        bolometric magnitude. They are None for a plane layer.
    """

    order: int
    period: float
    frequency: float
    momentum_max: float
    momentum_min: float
    amplitude: float
    residual: float
    steps: int
    stable: bool
    multipliers: tuple[Multiplier, ...]
    mode: lsa.Mode
    warnings: tuple[WarningText, ...]
    light_curve: LightCurve = field(repr=False)
    z: Floats = field(repr=False)
    work: Floats = field(repr=False)
    dissipation: Floats = field(repr=False)
    errors: dict[str, Any] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    _curve_errors: dict[str, Floats] = field(default_factory=dict, repr=False)
    _guess: search.Guess | None = field(default=None, repr=False)
    lid_max: float = 0.0
    lid_min: float = 0.0
    period_days: float | None = None
    velocity_range_km_s: float | None = None
    magnitude_range: float | None = None

    @property
    def _heights_at_rest(self) -> Floats:
        return self.z / self.z[-1] if self._guess is None else self._guess.z

    def _repr_html_(self) -> str:
        return display.cycle_html(self)


def measure(orbit: Orbit, kx: float = 0.0) -> Cycle:
    """Compute an orbit's numbers and stability, with their errors and warnings.

    Parameters
    ----------
    orbit : Orbit
        A periodic solution on one grid.
    kx : float
        The horizontal wavenumber of disturbances to test, or 0 for radial ones only.

    Returns
    -------
    Cycle

    Raises
    ------
    NoCycleError
        If the grid is too coarse to give the numbers.
    """
    try:
        base = refinement.evaluate(orbit, kx)
    except ConvergenceError as error:
        changes = advice.changes_to_default_step(orbit.period_map, orbit.mode)
        remedy = f"Try {advice.as_settings(changes)}" if changes else "Raise grid.nz"
        raise NoCycleError(f"A cycle was found, but {error}. {remedy}.") from None
    comparisons = refinement.comparison_grids(orbit, kx)
    found, verdict = base.observables, stability.assess(base, comparisons)
    resolution = _resolution_warnings(base, comparisons, kx)
    warnings = [*table_warnings([orbit.mode]), *resolution]
    if verdict.doubt:
        remedy = "" if resolution else f" Try grid.nz = {2 * base.nz - 1}."
        text = f"This grid cannot tell whether the cycle is stable: {verdict.doubt}.{remedy}"
        warnings.append(WarningText("stability", text))
    return Cycle(
        order=orbit.mode.order or 0,
        period=found.period,
        frequency=found.frequency,
        momentum_max=found.momentum_max,
        momentum_min=found.momentum_min,
        amplitude=found.amplitude,
        residual=orbit.residual,
        steps=orbit.steps,
        stable=verdict.stable,
        multipliers=tuple(verdict.multipliers),
        mode=orbit.mode,
        warnings=tuple(warnings),
        light_curve=found.light_curve,
        z=found.z,
        work=found.work,
        dissipation=found.dissipation,
        errors=refinement.errors(base, comparisons) | {"multipliers": verdict.errors},
        _curve_errors=refinement.curve_errors(base, comparisons),
        lid_max=found.lid_max,
        lid_min=found.lid_min,
        period_days=found.period_days,
        velocity_range_km_s=found.velocity_range_km_s,
        magnitude_range=found.magnitude_range,
        _guess=search.Guess.from_orbit(orbit),
    )


def _resolution_warnings(
    base: GridResult, comparisons: list[GridResult], kx: float
) -> list[WarningText]:
    """At most one warning. A long step is blamed only if the default one is seen to do better."""
    if not (problems := " ".join(advice.resolution_problems(base, comparisons))):
        return []
    orbit = base.orbit
    if not (changes := advice.changes_to_default_step(orbit.period_map, orbit.mode)):
        return [WarningText("grid", f"{problems} {advice.finer_grid(base, comparisons)}")]
    settings = advice.as_settings(changes)
    with contextlib.suppress(ConvergenceError):
        default = PeriodMap(orbit.period_map.case.replace(changes))
        orbit = search.from_guess(default, orbit.mode, search.Guess.from_orbit(orbit))
        base, comparisons = refinement.evaluate(orbit, kx), refinement.comparison_grids(orbit, kx)
        if not advice.resolution_problems(base, comparisons):
            remedy = f"The time step is at fault: with {settings} this grid will do."
            return [WarningText("time_step", f"{problems} {remedy}")]
    remedy = f"Set {settings}, and refine the grid too. {advice.finer_grid(base, comparisons)}"
    return [WarningText("grid", f"{problems} {remedy}")]
