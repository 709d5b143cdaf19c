"""Reasons to distrust a run, each with its cause as far as that can be told."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator

import numpy as np

import lsa
from kappadns import analysis
from kappadns.analysis.findings import Findings
from kappadns.analysis.reading import samples
from kappadns.analysis.reading.damage import damaged_files
from kappadns.analysis.reading.missing import missing_output
from kappadns.analysis.time_series import gaps
from kappadns.case import round_off
from kappadns.case.table_resolution import table_warnings
from kappadns.process import warning_kinds
from kappadns.process.warning_kinds import WarningText
from kappadns.report import convection

_LARGEST_ENERGY_ERROR = 0.01
_LARGEST_MASS_DRIFT = 1e-9
_LARGEST_RATE_ERROR = 0.01
_NOTABLE_MASS = 2e-4
_STEEPENING_SPEED = 0.05
_MOST_FILES_NAMED = 5  # for each cause


def warnings(findings: Findings) -> list[WarningText]:
    """The one list that the terminal, the JSON object and the page all show."""
    of_the_files = (_damaged_files, _failure, _missing_output)
    of_the_numerics = (_table, _resolution, _stored, _budgets, _start, _growth)
    checks = (*of_the_files, *of_the_numerics, convection.warnings)
    return [warning for check in checks for warning in check(findings)]


def _damaged_files(findings: Findings) -> Iterator[WarningText]:
    by_cause = collections.defaultdict(list)
    for name, cause in damaged_files(findings.run):
        by_cause[cause].append(name)
    for cause, (first, *others) in by_cause.items():
        alike = ", ".join(others[: _MOST_FILES_NAMED - 1])
        if (more := len(others) + 1 - _MOST_FILES_NAMED) > 0:
            alike += f" and {more} more"
        also = f" The same goes for {alike}." if others else ""
        yield WarningText("damaged_file", f"{first} {cause}.{also} The rest is analysed.")


def _failure(findings: Findings) -> Iterator[WarningText]:
    if (summary := findings.run.summary()).get("status") == "failed":
        yield WarningText("failure", str(summary.get("reason")))


def _table(findings: Findings) -> list[WarningText]:
    return list(table_warnings([findings.linear] if findings.linear else []))


def _stored(findings: Findings) -> Iterator[WarningText]:
    """The warnings that `run` gave, with those of the first trial marked as such."""
    summary, said_again = findings.run.summary(), _table(findings)
    stored = warning_kinds.from_json(summary)
    from_trial = summary.get("trial_warnings", len(stored))
    for warning in stored[:from_trial]:
        if warning not in said_again:
            yield WarningText(warning.kind, f"Before the first step: {warning}")
    yield from stored[from_trial:]


def _missing_output(findings: Findings) -> Iterator[WarningText]:
    missing = missing_output(findings.run)
    profiles = missing.profiles
    if averaged := findings.get(analysis.fluxes):
        # An average also leaves out a part that is much sparser than the rest of its window.
        profiles = gaps.merged([*profiles, *averaged.gaps])
    for name, spans in (("rows of series.csv", missing.series), ("profiles", profiles)):
        if spans:
            yield WarningText(
                "gap",
                f"The {name} are missing or sparse for {gaps.describe(spans)}. What is measured "
                "from them leaves that time out.",
            )


def _resolution(findings: Findings) -> Iterator[WarningText]:
    grid, columns = findings.get(analysis.resolution), findings.get(samples.series)
    if grid and grid.keys:
        roughness = max(grid.roughness_x, grid.roughness_y, grid.roughness_z)
        yield WarningText(
            "grid",
            f"The run is under-resolved near t = {grid.t:.5g}: the velocity has a roughness of "
            f"{roughness:.1e} at the grid scale. {_cure_for_roughness(findings, grid)}",
        )
    elif columns and not (grid and grid.whole_cycle) and not _scheme_was_unstable(findings):
        late = columns["t"] > 0.9 * columns["t"][-1]
        scale = samples.time_scale(findings.run.case.model())
        if columns["uz_max"][late].max() > _STEEPENING_SPEED / scale:
            yield WarningText(
                "grid",
                "The flow is strong enough to steepen, and its resolution cannot be judged over a "
                "whole cycle. For that, extend the run by ten periods with output.profiles at a "
                "twentieth of one.",
            )


def _cure_for_roughness(findings: Findings, grid: analysis.Resolution) -> str:
    if _scheme_was_unstable(findings):
        # If the step is at fault, a finer grid makes matters worse.
        return "The likely cause is the instability that the trial of the grid found."
    keys = " and ".join(grid.keys)
    if _grows_in_a_stable_layer(findings):
        grown = "The motion has grown although linear theory damps this layer's modes"
        if _has_older_scheme(findings):
            return (
                f"{grown}. The scheme of releases up to 1.1.0, which stepped this run, probably "
                "had a growing mode of its own on this grid. Run it again with this release."
            )
        return (
            f"{grown}, so the scheme is probably unstable with this grid or this step. Raise "
            f"{keys}, or {_shorter_step(findings)}."
        )
    return f"Raise {keys}, or {'star' if findings.run.case.is_star else 'layer'}.viscosity."


def _has_older_scheme(findings: Findings) -> bool:
    """Whether a release up to 1.1.0 took any of the steps. Those recorded no `scheme`."""
    return any("scheme" not in one for one in findings.run.summary().get("stepping", ()))


def _shorter_step(findings: Findings) -> str:
    """How to shorten the step, which depends on the rule that sets it."""
    time = findings.run.case.time
    if time.dt:
        return "lower time.dt"
    return 'set time.step = "courant"' if time.step == "longest" else "lower time.cfl"


def _scheme_was_unstable(findings: Findings) -> bool:
    """Whether a trial found an instability with the step that the run last took."""
    summary = findings.run.summary()
    stepping = summary.get("stepping", ())
    if not (trial := stepping[-1].get("trial") if len(stepping) > 1 else summary.get("trial")):
        return False
    return trial["growth_rate"] is None or bool(trial.get("spurious_growth_rate"))


def _grows_in_a_stable_layer(findings: Findings) -> bool:
    columns, modes = findings.get(samples.series), samples.linear_modes(findings.run)
    if findings.has_horizontal_motion or not (columns and modes):
        return False
    peaks = [part.max(initial=0) for part in np.array_split(columns["uz_max"], 10)]
    return max(mode.growth_rate for mode in modes) < 0 and peaks[-1] > 10 * peaks[0]


def _budgets(findings: Findings) -> Iterator[WarningText]:
    if budgets := findings.get(analysis.budgets):
        if budgets.energy_error > _LARGEST_ENERGY_ERROR:
            cure = (
                f" Refine the grid, {_shorter_step(findings)}, or shorten output.series if it "
                "misses the pulsation."
            )
            yield WarningText(
                "budget",
                f"The energy budget is out by {budgets.energy_error:.1%} of the heat let in."
                + ("" if _scheme_was_unstable(findings) else cure),
            )
        change = f"The mass has changed by {budgets.mass_drift:.1e}"
        if not _was_in_single(findings):
            if budgets.mass_drift > _LARGEST_MASS_DRIFT:
                yield WarningText("budget", f"{change}. The scheme conserves it.")
        elif budgets.mass_drift > round_off.MASS_DRIFT:
            cause = "The scheme conserves it but for round-off, which adds up in single precision."
            yield WarningText("precision", f"{change}. {cause} {round_off.REMEDY}")


def _was_in_single(findings: Findings) -> bool:
    """For any of its steps."""
    stepping = findings.run.summary().get("stepping", ())
    precisions = {findings.run.case.grid.precision, *(one.get("precision") for one in stepping)}
    return "single" in precisions


def _start(findings: Findings) -> Iterator[WarningText]:
    if abs(surplus := _mass_surplus(findings)) > _NOTABLE_MASS:
        yield WarningText(
            "initial_state",
            f"The snapshot that the run began from gave it {abs(surplus):.2%} "
            f"{'more' if surplus > 0 else 'less'} mass than the case's layer has, so this is not "
            "the layer of the linear values. A new run from that snapshot takes the right mass.",
        )


def _growth(findings: Findings) -> Iterator[WarningText]:
    fit, case = findings.get(analysis.growth), findings.run.case
    if not (fit and fit.linear):
        return
    from_noise = case.initial.noise and not (case.initial.amplitude or case.initial.snapshot)
    if from_noise and findings.has_horizontal_motion and not case.output.profiles:
        yield WarningText(
            "growth_rate",
            "The growth rate is the radial mode's. Without output.profiles it cannot be told "
            "whether a horizontal harmonic grows faster.",
        )
    miss = abs(fit.rate - fit.linear.growth_rate)
    if miss > _LARGEST_RATE_ERROR * abs(fit.linear.growth_rate) + 3 * fit.uncertainty:
        share = miss / (abs(fit.linear.growth_rate) or math.inf)
        text = f"The growth rate is {miss:.1e} ({share:.0%}) from the linear one"
        if _was_in_single(findings) and miss < round_off.in_growth_rate(fit.linear):
            cause = "Round-off can do that in single precision."
            yield WarningText("precision", f"{text}. {cause} {round_off.REMEDY}")
        else:
            cause = _cause(findings, fit, fit.linear)
            yield WarningText("growth_rate", f"{text}, which the fit cannot explain. {cause}")


def _cause(findings: Findings, fit: analysis.Growth, mode: lsa.Mode) -> str:
    miss, trial = fit.rate - mode.growth_rate, findings.run.summary().get("trial") or {}
    tried = trial.get("growth_rate") if trial.get("linear") else None
    if tried is not None and not math.isclose(trial["linear"], mode.growth_rate, rel_tol=1e-6):
        tried = None
    cure = f"Refine the grid, or {_shorter_step(findings)}"
    if tried is not None and abs(tried - fit.rate) < abs(miss) / 2:
        return f"A trial of the pure mode missed it too. {cure}."
    if findings.run.case.initial.snapshot:
        start = "the start from a snapshot, which need not be near this layer's equilibrium"
        if tried is None:
            return f"The cause may be {start}, or else the grid or the time step."
        return f"The grid passed a trial of the pure mode, so the likely cause is {start}."
    if tried is None:
        return f"The usual cause is the grid or the time step. {cure}, to check."
    return "The grid passed a trial of the pure mode, so other motion is the likely cause."


def _mass_surplus(findings: Findings) -> float:
    """Release 1.0.0 let a run keep the mass that its starting snapshot gave it."""
    run, columns = findings.run, findings.get(samples.series)
    if (
        not (run.case.initial.snapshot and columns)
        or run.summary().get("trial")
        or run.case.is_star
    ):
        return 0.0
    bottom, top = lsa.equilibrium(run.case.model()).pressure([0.0, 1.0])
    return float(columns["mass"][0] * run.case.layer.gravity / (bottom - top) - 1)
