"""The error of a cycle's numbers, from a grid-refinement study.

The case's own grid is the base grid. The cycle is solved again on two comparison grids, a finer and
a coarser one with the same stretch, and with the step refined in proportion.

Refinement alone can mislead: near an edge of the strip the amplitude depends on a small growth
rate, whose error may hardly change from one grid to the next. Linear theory measures that error
exactly, so the comparison grids are solved with it subtracted, as a defect correction.
"""

from __future__ import annotations

import cmath
import contextlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import lsa
from kappadns.analysis.checks import ROUGH
from kappadns.analysis.radial.light_curves import Curve
from kappadns.shooting import floquet, linear, search
from kappadns.shooting.floquet import Eigenpair, Spectrum
from kappadns.shooting.observables import Observables, observe
from kappadns.shooting.period import ConvergenceError, PeriodMap
from kappadns.shooting.settings import DEFAULT_CFL
from kappadns.shooting.solving.newton import Orbit
from lsa.arrays import Floats

FOURIER_PARAMETERS = ("amplitude", "R21", "phi21", "R31", "phi31")
SCALARS = ("period", "frequency", "momentum_max", "momentum_min", "amplitude")
LID_SCALARS = ("lid_max", "lid_min")
STAR_SCALARS = ("period_days", "velocity_range_km_s", "magnitude_range")
# A comparison grid's intervals over the base grid's. The third replaces one that fails.
REFINEMENT_RATIOS = (math.sqrt(2), 1 / math.sqrt(2), 2.0)
_MIN_NZ, _TOLERANCE = 24, 1e-8
_COLUMNS = 12  # in a wavelength, on the base grid
_RADIAL_COUNT, _NON_RADIAL_COUNT, _SPARE_COUNT = 10, 4, 3
# Two grids have the same eigenpair if the vectors overlap this much, and the values are this close.
_MIN_OVERLAP, _MAX_DISTANCE = 0.8, 0.1


class GridResult(NamedTuple):
    """Everything that is computed of a cycle on one grid.

    Attributes
    ----------
    orbit : Orbit
        The solution.
    observables : Observables
        Its numbers and curves.
    spectra : list of Spectrum
        The radial one, and then any at a kx.
    """

    orbit: Orbit
    observables: Observables
    spectra: list[Spectrum]

    @property
    def nz(self) -> int:
        """The grid's number of heights."""
        return self.orbit.period_map.grid.nz


def scalars(layer: lsa.Layer) -> tuple[str, ...]:
    """Name the numbers of a cycle in this layer, each of which has an error."""
    if isinstance(layer, lsa.StellarEnvelope):
        return (*SCALARS, *LID_SCALARS, *STAR_SCALARS)
    return (*SCALARS, *LID_SCALARS) if layer.top == "floating" else SCALARS


def evaluate(orbit: Orbit, kx: float, ratio: float = 1.0) -> GridResult:
    """Compute an orbit's observables and Floquet multipliers.

    Parameters
    ----------
    orbit : Orbit
        A periodic solution on one grid.
    kx : float
        The horizontal wavenumber of disturbances to test, or 0 for radial ones only.
    ratio : float
        The grid's refinement relative to the base grid, which is applied to the columns too.

    Returns
    -------
    GridResult

    Raises
    ------
    ConvergenceError
        If the grid is too coarse to give them.
    """
    # A comparison grid computes a few more multipliers, since their order may differ between grids.
    spare = 0 if ratio == 1 else _SPARE_COUNT
    spectra = [floquet.radial(orbit, _RADIAL_COUNT + spare)]
    if kx:
        columns = round(_COLUMNS * ratio)
        spectra.append(floquet.non_radial(orbit, kx, columns, _NON_RADIAL_COUNT + spare))
    return GridResult(orbit, observe(orbit), spectra)


def comparison_grids(orbit: Orbit, kx: float) -> list[GridResult]:
    """Solve for the defect-corrected cycle on two other grids.

    Parameters
    ----------
    orbit : Orbit
        The cycle on the base grid.
    kx : float
        The horizontal wavenumber of disturbances to test, or 0 for radial ones only.

    Returns
    -------
    list of GridResult
        The finer first. There are fewer than two if the cycle is not found on them.
    """
    found: list[GridResult] = []
    for ratio in REFINEMENT_RATIOS:
        if ratio == REFINEMENT_RATIOS[-1] and len(found) != 1:
            break
        with contextlib.suppress(ConvergenceError):
            period_map, steps = refined(orbit, ratio)
            other = search.from_guess(
                period_map,
                orbit.mode,
                search.Guess.from_orbit(found[0].orbit if found else orbit),
                gain=linear.gain_error(period_map, orbit.mode, steps),
                steps=steps,
                tolerance=_TOLERANCE,
            )
            found.append(evaluate(other, kx, ratio))
    return sorted(found, key=lambda one: -one.nz)


def refined(orbit: Orbit, ratio: float) -> tuple[PeriodMap, int]:
    """Make a comparison grid.

    Parameters
    ----------
    orbit : Orbit
        The cycle on the base grid.
    ratio : float
        The new number of intervals over the base grid's.

    Returns
    -------
    period_map : PeriodMap
    steps : int
        The number of steps in a period.

    Raises
    ------
    ConvergenceError
        If the grid would have too few points.
    """
    base = orbit.period_map
    if (nz := 1 + round(ratio * (base.grid.nz - 1))) < _MIN_NZ:
        raise ConvergenceError("the grid is too coarse to make coarser")
    period_map = PeriodMap(base.case.replace({"grid.nz": nz, "time.cfl": DEFAULT_CFL}))
    start = period_map.interpolated(base.grid.z, base.unpacked(orbit.start))
    # Diffusion may need more than a step in proportion to the spacing.
    courant_steps = period_map.steps_for(start, orbit.period, multiple=10)
    return period_map, max(courant_steps, 10 * math.ceil(ratio * orbit.steps / 10))


def safety_factor(found: Observables) -> float:
    """Choose the safety factor of Roache's grid convergence index.

    Parameters
    ----------
    found : Observables
        The observables on the base grid.

    Returns
    -------
    float
        1.25, or 3 for a rough cycle, since an unresolved front converges erratically.
    """
    return 3.0 if found.roughness > ROUGH else 1.25


def grid_error(base: Any, comparisons: Sequence[Any], sizes: Sequence[int], safety: float) -> Any:
    """Estimate the discretisation error of a value on the base grid.

    It is the distance to the finer grid's value, plus that value's own error by Richardson
    extrapolation. The extrapolation assumes only first order, so it is generous to a scheme that
    does better, and still holds at a shock or with `adi-split`.

    Parameters
    ----------
    base : array_like
        The value, which may be complex or an array.
    comparisons : Sequence[array_like]
        Its values on the two comparison grids, the finer first.
    sizes : Sequence[int]
        Their numbers of heights.
    safety : float
        From `safety_factor`.

    Returns
    -------
    float or ndarray
        An estimate of the absolute error.
    """
    (finer, coarser), ratio = comparisons, (sizes[0] - 1) / (sizes[1] - 1)
    return safety * (abs(base - finer) + abs(finer - coarser) / (ratio - 1))


def errors(base: GridResult, comparisons: list[GridResult]) -> dict[str, Any]:
    """Estimate the errors of a cycle's numbers, apart from its multipliers.

    Parameters
    ----------
    base : GridResult
        The results on the case's own grid.
    comparisons : list of GridResult
        Those on the comparison grids, the finer first.

    Returns
    -------
    dict
        Under the numbers' keys in JSON. An estimate is None without two comparison grids.
    """
    results = [one.observables for one in (base, *comparisons)]

    def error(values: Sequence[complex]) -> float | None:
        if len(comparisons) < 2:
            return None
        sizes, safety = [one.nz for one in comparisons], safety_factor(base.observables)
        return float(grid_error(values[0], values[1:], sizes, safety))

    def fourier_errors(curves: list[Curve]) -> dict[str, float | None]:
        found = {"amplitude": error([one.amplitude for one in curves])}
        # As one complex number, a ratio and its phase are unlikely to agree by chance.
        for ratio, phase in (("R21", "phi21"), ("R31", "phi31")):
            terms = [cmath.rect(getattr(one, ratio), getattr(one, phase)) for one in curves]
            found[ratio] = found[phase] = distance = error(terms)
            if distance is not None:
                size = abs(terms[0])
                found[phase] = math.asin(distance / size) if distance < size else math.pi
        return found

    found: dict[str, Any] = {
        name: error([getattr(one, name) for one in results])
        for name in scalars(base.orbit.mode.layer)
    }
    found["light_curve"] = {
        name: fourier_errors([getattr(one.light_curve, name) for one in results])
        for name in ("magnitude", "velocity")
    }
    return found | {"linear": dict.fromkeys(("growth_rate", "frequency"), base.orbit.mode.error)}


def curve_errors(base: GridResult, comparisons: list[GridResult]) -> dict[str, Floats]:
    """Estimate the errors of the fitted light and velocity curves, and of the work integrals.

    Parameters
    ----------
    base : GridResult
        The results on the case's own grid.
    comparisons : list of GridResult
        Those on the comparison grids, the finer first.

    Returns
    -------
    dict[str, ndarray]
        The error at each phase or height, by the curve's name. Empty without two comparison grids.
    """
    from scipy.interpolate import CubicSpline

    def curves(one: Observables) -> dict[str, Floats]:
        assert one.light_curve.velocity is not None
        return {
            "magnitude": one.light_curve.magnitude.fit,
            "velocity": one.light_curve.velocity.fit,
            "work": CubicSpline(one.z, one.work)(base.observables.z),
            "dissipation": CubicSpline(one.z, one.dissipation)(base.observables.z),
        }

    if len(comparisons) < 2:
        return {}
    on_base, finer, coarser = (curves(one.observables) for one in (base, *comparisons))
    sizes, safety = [one.nz for one in comparisons], safety_factor(base.observables)
    return {n: grid_error(on_base[n], [finer[n], coarser[n]], sizes, safety) for n in on_base}


def matching_eigenpair(spectrum: Spectrum, pair: Eigenpair, other: Spectrum) -> Eigenpair | None:
    """Find an eigenpair again on another grid.

    Parameters
    ----------
    spectrum : Spectrum
        The eigenpairs on one grid.
    pair : Eigenpair
        One of them.
    other : Spectrum
        The eigenpairs on the other grid.

    Returns
    -------
    Eigenpair or None
        The nearest in value, among those that are close in both value and vector.
    """
    distances = np.array([abs(one.value - pair.value) for one in other.pairs])
    alike = (floquet.overlaps(spectrum, pair, other) > _MIN_OVERLAP) & (distances < _MAX_DISTANCE)
    return other.pairs[int(np.where(alike, distances, np.inf).argmin())] if alike.any() else None
