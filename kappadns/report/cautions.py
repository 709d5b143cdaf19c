"""Reasons to distrust a run, each with its cause as far as that can be told."""

from __future__ import annotations

import math
from collections.abc import Iterator

import lsa
from kappadns import analysis
from kappadns.analysis import samples
from kappadns.analysis.findings import Findings
from kappadns.case.coarseness import table_warnings
from kappadns.report import interplay

_LARGEST_ENERGY_ERROR = 0.01
_LARGEST_MASS_DRIFT = 1e-9
_LARGEST_RATE_ERROR = 0.01
_NOTABLE_MASS = 2e-4
_STEEPENING_SPEED = 0.05


def warnings(findings: Findings) -> list[str]:
    summary, linear = findings.run.summary(), findings.linear
    failure = [str(summary.get("reason"))] * (summary.get("status") == "failed")
    table = table_warnings([linear] if linear else [])
    checks = (_resolution, _budgets, _growth, interplay.warnings)
    return [*failure, *table, *(text for check in checks for text in check(findings))]


def _resolution(findings: Findings) -> Iterator[str]:
    grid, columns = findings.get(analysis.resolution), findings.get(samples.series)
    if grid and grid.keys:
        yield (
            f"The run is under-resolved near t = {grid.t:.5g}: the velocity has a roughness of "
            f"{max(grid.roughness_x, grid.roughness_y, grid.roughness_z):.1e} at the grid scale. "
            f"Raise {' and '.join(grid.keys)}, or layer.viscosity."
        )
    elif columns and not (grid and grid.whole_cycle):
        late = columns["t"] > 0.9 * columns["t"][-1]
        if columns["uz_max"][late].max() > _STEEPENING_SPEED:
            yield (
                "The flow is strong enough to steepen, and its resolution cannot be judged over a "
                "whole cycle. For that, extend the run by ten periods with output.profiles at a "
                "twentieth of one."
            )


def _budgets(findings: Findings) -> Iterator[str]:
    if budgets := findings.get(analysis.budgets):
        if budgets.energy_error > _LARGEST_ENERGY_ERROR:
            yield (
                f"The energy budget is out by {budgets.energy_error:.1%} of the heat let in. "
                "Refine the grid, or shorten output.series if it misses the pulsation."
            )
        if budgets.mass_drift > _LARGEST_MASS_DRIFT:
            yield f"The mass has changed by {budgets.mass_drift:.1e}. The scheme conserves it."


def _growth(findings: Findings) -> Iterator[str]:
    fit, surplus = findings.get(analysis.growth), _mass_surplus(findings)
    if abs(surplus) > _NOTABLE_MASS:
        yield (
            f"The snapshot that the run began from gave it {abs(surplus):.2%} "
            f"{'more' if surplus > 0 else 'less'} mass than the case's layer has, so this is not "
            "the layer of the linear values. A new run from that snapshot takes the right mass."
        )
    if not (fit and fit.linear):
        stored = findings.run.summary().get("warnings", [])
        yield from (f"Before the first step: {text}" for text in stored if "table" not in text)
        return
    case = findings.run.case
    from_noise = case.initial.noise and not (case.initial.amplitude or case.initial.snapshot)
    if from_noise and findings.moves_sideways and not case.output.profiles:
        yield (
            "The growth rate is the radial mode's. Without output.profiles it cannot be told "
            "whether a horizontal harmonic grows faster."
        )
    miss = abs(fit.rate - fit.linear.growth_rate)
    if miss > _LARGEST_RATE_ERROR * abs(fit.linear.growth_rate) + 3 * fit.uncertainty:
        share = miss / (abs(fit.linear.growth_rate) or math.inf)
        yield (
            f"The growth rate is {miss:.1e} ({share:.0%}) from the linear one, which the fit "
            f"cannot explain. {_cause(findings, fit, fit.linear)}"
        )


def _cause(findings: Findings, fit: analysis.Growth, mode: lsa.Mode) -> str:
    miss, trial = fit.rate - mode.growth_rate, findings.run.summary().get("trial") or {}
    tried = trial.get("growth_rate") if trial.get("linear") else None
    if tried is not None and not math.isclose(trial["linear"], mode.growth_rate, rel_tol=1e-6):
        tried = None
    if tried is not None and abs(tried - fit.rate) < abs(miss) / 2:
        return "A trial of the pure mode missed it too, so refine the grid or the time step."
    if findings.run.case.initial.snapshot:
        start = "the start from a snapshot, which need not be near this layer's equilibrium"
        if tried is None:
            return f"The cause may be {start}, or else the grid or the time step."
        return f"The grid passed a trial of the pure mode, so the likely cause is {start}."
    if tried is None:
        return "The usual cause is the grid or the time step: refine them to check."
    return "The grid passed a trial of the pure mode, so other motion is the likely cause."


def _mass_surplus(findings: Findings) -> float:
    """Release 1.0.0 let a run keep the mass that its starting snapshot gave it."""
    run, columns = findings.run, findings.get(samples.series)
    if not (run.case.initial.snapshot and columns) or run.summary().get("trial"):
        return 0.0
    bottom, top = lsa.equilibrium(run.case.model()).pressure([0.0, 1.0])
    return float(columns["mass"][0] * run.case.layer.gravity / (bottom - top) - 1)
