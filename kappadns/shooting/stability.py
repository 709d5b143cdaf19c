"""A cycle's stability, from those of its Floquet multipliers that are not spurious."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import lsa
from kappadns.shooting import floquet
from kappadns.shooting.floquet import Eigenpair
from kappadns.shooting.refinement import GridResult, grid_error, matching_eigenpair, safety_factor

SPURIOUS = "noise at the grid scale"
# Limits on an eigenvector's roughness. With a captured shock it reaches 0.1, and that of spurious
# modes begins at 0.2. Between the two limits, a multiplier is spurious unless a finer grid has it.
MAX_RESOLVED_ROUGHNESS = 0.15
_SURELY_SPURIOUS_ROUGHNESS = 0.3
_MULTIPLIER_TOLERANCE = 1e-5  # of a multiplier, from the finite differences and Arnoldi's tolerance
_DENSE_TOLERANCE = 1e-6  # in a star, from the finite differences alone
# A star's slowest thermal mode lies where its grid is coarsest. Rougher than this, it is far off.
_COARSE_ROUGHNESS = 0.05
_REPORTED = (5, 2)  # how many multipliers: radial ones, and those at a kx
_ERROR_KEYS = ("real", "imag", "modulus", "growth_rate")


@dataclass(frozen=True)
class Multiplier:
    """A Floquet multiplier. Of a complex pair, one is given.

    Attributes
    ----------
    value, growth_rate
        A disturbance is `value` times as large after each period, and so grows at this rate.
    order, name
        Of the linear mode that it is most like. `order` is None if that is no acoustic one.
    kx
        The disturbance's horizontal wavenumber.
    physical
        Whether the eigenvector is resolved, and a finer grid has the same eigenpair.
    roughness
        Of the eigenvector: 1 for a zigzag from point to point, and 0 if it is smooth.
    eigenvector
        Eulerian perturbations at the cycle's heights `z`, at the phase of its saved state, and
        with any shift in time removed. The largest of rho'/rho0, ux, uz and T'/T0 has modulus 1.
    """

    value: complex
    growth_rate: float
    order: int | None
    name: str
    kx: float = 0.0
    physical: bool = False
    roughness: float = math.nan
    eigenvector: lsa.Fields | None = field(default=None, repr=False, compare=False)


class Stability(NamedTuple):
    """The verdict on a cycle's stability.

    Attributes
    ----------
    multipliers : list of Multiplier
        Those that are reported.
    errors : list[dict[str, float or None]]
        For each, the errors of its real and imaginary parts, modulus and growth rate.
    stable : bool
        Whether all are inside the unit circle, apart from spurious ones.
    doubt : str or None
        Why that verdict may be wrong, if it may.
    """

    multipliers: list[Multiplier]
    errors: list[dict[str, float | None]]
    stable: bool
    doubt: str | None


class _AssessedMultiplier(NamedTuple):
    multiplier: Multiplier
    errors: dict[str, float | None]
    is_certain: bool  # the exact multiplier is surely on the same side of the unit circle


def assess(base: GridResult, comparisons: list[GridResult]) -> Stability:
    """Classify a cycle's multipliers, estimate their errors, and judge its stability.

    Parameters
    ----------
    base : GridResult
        The results on the case's own grid.
    comparisons : list of GridResult
        Those on the comparison grids, the finer first.

    Returns
    -------
    Stability
    """
    assessed = [
        one for n in range(len(base.spectra)) for one in _assess_spectrum(base, comparisons, n)
    ]
    counted = [one for one in assessed if one.multiplier.name != SPURIOUS]
    stable = all(abs(one.multiplier.value) < 1 for one in counted)
    multipliers, errors = [one.multiplier for one in assessed], [one.errors for one in assessed]
    return Stability(multipliers, errors, stable, _doubt(counted, stable, comparisons))


def leading_resolved(result: GridResult) -> Eigenpair | None:
    """Find the largest multiplier whose eigenvector is resolved.

    Parameters
    ----------
    result : GridResult
        The results on one grid.

    Returns
    -------
    Eigenpair or None
    """
    pairs = [
        pair
        for one in result.spectra
        for pair in one.pairs
        if pair.roughness < MAX_RESOLVED_ROUGHNESS
    ]
    return max(pairs, key=lambda pair: abs(pair.value), default=None)


def _assess_spectrum(
    base: GridResult, comparisons: list[GridResult], index: int
) -> list[_AssessedMultiplier]:
    """The largest multipliers of one spectrum. Spurious ones are included only if they grow."""
    spectrum, mode = base.spectra[index], base.orbit.mode
    has_finer = bool(comparisons) and comparisons[0].nz > base.nz
    kept: list[tuple[Eigenpair, list[Eigenpair | None], bool]] = []
    spurious, found = [], []
    is_star = spectrum.period_map.case.is_star
    for pair in _notable_in_star(spectrum, mode) if is_star else spectrum.pairs:
        matches = [matching_eigenpair(spectrum, pair, one.spectra[index]) for one in comparisons]
        on_finer_grid = has_finer and matches[0] is not None
        limit = _SURELY_SPURIOUS_ROUGHNESS if on_finer_grid else MAX_RESOLVED_ROUGHNESS
        if pair.roughness > limit:
            spurious.append(pair)
        elif len(kept) < _REPORTED[index]:
            kept.append((pair, matches, on_finer_grid))

    def multiplier(pair: Eigenpair, order: int | None, name: str, physical: bool) -> Multiplier:
        rate, vector = _growth_rate(pair, base), floquet.perturbations(spectrum, pair)
        return Multiplier(
            pair.value, rate, order, name, spectrum.kx, physical, pair.roughness, vector
        )

    nearest = floquet.nearest_modes(spectrum, [pair for pair, _, _ in kept], mode)
    for (pair, matches, on_finer_grid), nearest_mode in zip(kept, nearest, strict=True):
        order = None if nearest_mode is None else nearest_mode.order
        name = _name(nearest_mode, mode, spectrum.kx)
        physical = on_finer_grid and pair.roughness < MAX_RESOLVED_ROUGHNESS
        errors, is_certain = _errors(pair, matches, base, comparisons)
        found.append(
            _AssessedMultiplier(multiplier(pair, order, name, physical), errors, is_certain)
        )
    found += [
        _AssessedMultiplier(
            multiplier(pair, None, SPURIOUS, False), dict.fromkeys(_ERROR_KEYS), False
        )
        for pair in spurious
        if abs(pair.value) > 1
    ]
    return sorted(found, key=lambda one: -abs(one.multiplier.value))


def _notable_in_star(spectrum: floquet.Spectrum, mode: lsa.Mode) -> list[Eigenpair]:
    """Those that grow, the largest that is resolved, and those of the first acoustic modes.

    Dozens of thermal multipliers lie between them, and only say how fast each depth cools.
    """
    resolved = [pair for pair in spectrum.pairs if pair.roughness < MAX_RESOLVED_ROUGHNESS]
    count = max(_REPORTED[0] - 2, (mode.order or 0) + 1)
    acoustic = floquet.most_like_modes(spectrum._replace(pairs=resolved), mode.layer, count)
    wanted = {pair.value for pair in (*resolved[:1], *acoustic)}
    return [pair for pair in spectrum.pairs if abs(pair.value) >= 1 or pair.value in wanted]


def _name(nearest_mode: lsa.Mode | None, cycle_mode: lsa.Mode, kx: float) -> str:
    if kx:
        name = "a mode" if nearest_mode is None else f"mode {nearest_mode.order}"
        return f"{name} at kx = {kx:g}"
    if nearest_mode is None:
        return "thermal"
    if nearest_mode.order == cycle_mode.order:
        return f"mode {nearest_mode.order}, the cycle's own amplitude"
    return f"mode {nearest_mode.order}"


def _growth_rate(pair: Eigenpair, result: GridResult) -> float:
    return math.log(abs(pair.value)) / result.orbit.period


def _errors(
    pair: Eigenpair,
    matches: list[Eigenpair | None],
    base: GridResult,
    comparisons: list[GridResult],
) -> tuple[dict[str, float | None], bool]:
    """A multiplier's errors, and whether its side of the unit circle is certain.

    It is certain if the finer grid's value, give or take its own error, is on the same side.
    """
    if len(matches) < 2 or matches[0] is None:
        return dict.fromkeys(_ERROR_KEYS), False
    finer, coarser, second = matches[0], matches[1], comparisons[1]
    if coarser is None:  # too coarse to have it, so the base grid stands in
        coarser, second = pair, base
    tolerance = _MULTIPLIER_TOLERANCE
    if base.orbit.period_map.case.is_star:
        tolerance = _DENSE_TOLERANCE
        if coarser.roughness > max(_COARSE_ROUGHNESS, pair.roughness):
            coarser, second = pair, base
    sizes, safety = [comparisons[0].nz, second.nz], safety_factor(base.observables)
    values = [finer.value, coarser.value]
    modulus, moduli = abs(pair.value), list(map(abs, values))
    rates = [_growth_rate(finer, comparisons[0]), _growth_rate(coarser, second)]
    in_plane = tolerance + grid_error(pair.value, values, sizes, safety)
    is_real = not any(value.imag for value in (pair.value, *values))
    errors = {
        "real": in_plane,
        "imag": 0.0 if is_real else in_plane,
        "modulus": tolerance + grid_error(modulus, moduli, sizes, safety),
        "growth_rate": tolerance / (modulus * base.orbit.period)
        + grid_error(_growth_rate(pair, base), rates, sizes, safety),
    }
    margin = moduli[0] - 1 if modulus >= 1 else 1 - moduli[0]
    return errors, margin > tolerance + grid_error(moduli[0], moduli, sizes, safety)


def _doubt(
    counted: list[_AssessedMultiplier], stable: bool, comparisons: list[GridResult]
) -> str | None:
    """Why the verdict may be wrong. One multiplier that surely grows settles it."""
    if any(abs(one.value) >= 1 and one.physical and is_certain for one, _, is_certain in counted):
        return None
    if len(comparisons) < 2 or not counted:
        return "other grids do not confirm its multipliers"
    largest = max(abs(one.value) for one, _, _ in counted)
    for one, errors, is_certain in counted:
        # An unconfirmed multiplier counts only if it grows, or is the nearest to growing.
        if not one.physical and abs(one.value) >= min(1, largest):
            return f"the multiplier of {one.name} is unresolved, or missing on a finer grid"
        if errors["modulus"] is not None and not is_certain:
            return f"the multiplier of {one.name} is within its error of the unit circle"
    fastest = leading_resolved(comparisons[0])
    if stable and fastest is not None and abs(fastest.value) > 1:
        return f"on {comparisons[0].nz} points a resolved disturbance grows"
    return None
