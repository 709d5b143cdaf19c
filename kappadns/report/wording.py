"""A run's findings in words and tables, the same for the terminal and the page."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import lsa
from kappadns import analysis
from kappadns.analysis import samples
from kappadns.analysis.findings import Findings
from kappadns.storage.reader import Run

Result = TypeVar("Result")

GROWTH, SATURATION, MODES = "Growth", "Envelope and saturation", "Modes"
CURVES, CONVECTION, BUDGETS = "Light and velocity curves", "Horizontal motion", "Budgets"

_LARGEST_ENERGY_ERROR = 0.01
_LARGEST_MASS_DRIFT = 1e-9
_LARGEST_RATE_ERROR = 0.01


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


Block = str | Table


def sections(findings: Findings) -> dict[str, list[Block]]:
    def told(measure: Callable[[Run], Result], tell: Callable[[Result], Any]) -> list[Block]:
        result = findings.get(measure)
        return [findings.reason(measure)] if result is None else list(tell(result))

    found = {GROWTH: told(analysis.growth, _growth)}
    if findings.get(analysis.growth) is None and (mode := findings.linear):
        found[GROWTH].append(
            f"Linear theory gives a growth rate of {mode.growth_rate:+.7e} and a frequency of "
            f"{mode.frequency:.7f}."
        )
    if findings.pulsates:
        found[SATURATION] = told(analysis.saturation, _saturation)
        found[MODES] = told(analysis.projection, _projection)
        if profile := findings.get(analysis.peak_profile):
            found[MODES].append(
                f"At t = {profile.t:.4g}, uz differs from eigenfunction {profile.mode.order} by "
                f"{profile.mismatch:.1e} of its peak."
            )
        found[CURVES] = told(analysis.light_curve, _curves)
    if findings.moves_sideways:
        found[CONVECTION] = told(analysis.numbers, _numbers)
        if transport := findings.get(analysis.fluxes):
            found[CONVECTION] += _fluxes(transport)
    found[BUDGETS] = told(analysis.budgets, _budgets)
    return found


def status(findings: Findings) -> str:
    case, summary = findings.run.case, findings.run.summary()
    state = {"running": "is running, or was killed"}.get(
        summary.get("status", ""), summary.get("status", "has not started")
    )
    columns = findings.get(samples.series)
    t = max(summary.get("t", 0.0), columns["t"][-1] if columns else 0.0)
    return (
        f"The run {state}, at t = {t:g} of {case.time.end:g}, on {case.grid.nx} x {case.grid.nz}."
    )


def warnings(findings: Findings) -> Iterator[str]:
    summary = findings.run.summary()
    if summary.get("status") == "failed":
        yield str(summary.get("reason"))
    if (grid := findings.get(analysis.resolution)) and grid.keys:
        yield (
            f"The run is under-resolved at t = {grid.t:.4g}: the velocity has a roughness of "
            f"{max(grid.roughness_x, grid.roughness_z):.1e} at the grid scale. "
            f"Raise {' and '.join(grid.keys)}, or layer.viscosity."
        )
    if budgets := findings.get(analysis.budgets):
        if budgets.energy_error > _LARGEST_ENERGY_ERROR:
            yield (
                f"The energy budget is out by {budgets.energy_error:.1%} of the heat let in. "
                "Refine the grid, or shorten output.series if it misses the pulsation."
            )
        if budgets.mass_drift > _LARGEST_MASS_DRIFT:
            yield f"The mass has changed by {budgets.mass_drift:.1e}. The scheme conserves it."
    if (fit := findings.get(analysis.growth)) and fit.linear:
        miss = abs(fit.rate - fit.linear.growth_rate)
        if miss > _LARGEST_RATE_ERROR * abs(fit.linear.growth_rate) + 3 * fit.uncertainty:
            yield (
                f"The growth rate is {miss:.1e} from the linear one, which the fit cannot "
                "explain. Refine the grid or the time step."
            )


def as_text(found: dict[str, list[Block]]) -> str:
    lines = []
    for title, blocks in found.items():
        lines += ["", title]
        for block in blocks:
            lines += (f"  {line}".rstrip() for line in _lines(block))
    return "\n".join(lines)


def _lines(block: Block) -> list[str]:
    if isinstance(block, str):
        return [block]
    rows = [block.header, *block.rows] if block.header else block.rows
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)) for row in rows]


def _during(window: tuple[float, float]) -> str:
    return f"t = {window[0]:.5g} to {window[1]:.5g}"


def _growth(fit: analysis.Growth) -> Iterator[Block]:
    mode: lsa.Mode | None = fit.linear

    def row(name: str, measured: float | None, linear: float | None, form: str) -> list[str]:
        cells = ["-" if value is None else format(value, form) for value in (measured, linear)]
        error = "-" if measured is None else f"{fit.uncertainty:.0e}"
        change = f"{measured / linear - 1:+.1e}" if measured is not None and linear else "-"
        return [name, cells[0], error, cells[1], change]

    yield Table(
        ("", "measured", "fit error", "linear", "relative difference"),
        [
            row("growth rate", fit.rate, mode.growth_rate if mode else None, "+.7e"),
            row("frequency", fit.frequency, mode.frequency if mode else None, ".7f"),
        ],
    )
    name = (
        "" if mode is None else f" The linear mode has order {mode.order} and kx = {mode.kx:.4g}."
    )
    yield f"Fitted to {fit.signal} over {_during(fit.window)}.{name}"
    if fit.extrapolated:
        yield "No part of the run is quite linear, so these are extrapolated to zero amplitude."
    if fit.frequency is None:
        yield "For a frequency too, set output.profiles above 0 and well below half a period."


def _saturation(limit: analysis.Saturation) -> Iterator[Block]:
    yield f"The pulsation came within 10 % of its limit cycle at t = {limit.time:.4g}."
    yield (
        f"Over {_during(limit.window)}, momentum_z swings from {limit.minimum:+.5g} to "
        f"{limit.maximum:+.5g} at a frequency of {limit.frequency:.5f}."
    )


def _projection(found: analysis.Projection) -> Iterator[Block]:
    yield Table(
        ("order", "linear frequency", "linear growth rate", f"energy, {_during(found.window)}"),
        [
            (str(mode.order), f"{mode.frequency:.5f}", f"{mode.growth_rate:+.5f}", _percent(share))
            for mode, share in zip(found.modes, found.energy_fraction, strict=True)
        ],
    )
    for resonance in found.resonances:
        i, j, k = resonance.orders
        yield (
            f"Resonance of modes {i} + {j} with {k}: detuning {resonance.detuning:+.3f}, "
            f"phase coherence {resonance.coherence:.2f}."
        )


def _percent(share: float) -> str:
    return f"{100 * share:.3f} %"


def _curves(found: analysis.LightCurve) -> Iterator[Block]:
    curves = {"magnitude": found.magnitude}
    if found.velocity:
        curves[f"-uz at z = {found.height:.3f}"] = found.velocity
    yield Table(
        ("", "A1", "R21", "phi21", "R31", "phi31"),
        [
            (name, f"{c.amplitude:.4g}", *(f"{v:.4f}" for v in (c.R21, c.phi21, c.R31, c.phi31)))
            for name, c in curves.items()
        ],
    )
    yield f"Cosine series with a period of {found.period:.6f}, over {_during(found.window)}."


def _numbers(found: analysis.Numbers) -> Iterator[Block]:
    values = found.speed, found.rayleigh, found.reynolds, found.peclet, found.mach
    yield (
        f"In the convective zone, {found.zone[0]:.3f} < z < {found.zone[1]:.3f}, over "
        f"{_during(found.window)}:"
    )
    yield Table(
        ("r.m.s. speed", "Rayleigh", "Reynolds", "Peclet", "Mach"),
        [[f"{value:.4g}" for value in values]],
    )


def _fluxes(found: analysis.Fluxes) -> Iterator[Block]:
    peak = found.convective.argmax()
    yield (
        f"The convective flux peaks at {found.convective[peak] / found.imposed:.3g} of the "
        f"imposed flux, at z = {found.z[peak]:.3f}."
    )


def _budgets(found: analysis.Budgets) -> Iterator[Block]:
    mass = f"{found.mass_drift:.1e}" if found.mass_drift else "the last digit"
    yield f"Mass is kept to {mass}, and energy to {found.energy_error:.1e} of the heat let in."
