"""A run's findings in words and tables, the same for the terminal and the page."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import lsa
from kappadns import analysis
from kappadns.analysis.classification.state import LIMIT_CYCLE, STOCHASTIC, UNDECIDED
from kappadns.analysis.findings import Findings
from kappadns.analysis.reading import samples
from kappadns.analysis.reading.cached_run import WHOLE_RUN
from kappadns.report import convection, coupling, star_run
from kappadns.report.blocks import Block, ReportTable, during
from kappadns.storage import layout
from kappadns.storage.reader import Run

Result = TypeVar("Result")

GROWTH, STATE, MODES = "Growth", "State of the pulsation", "Modes"
CURVES, BUDGETS = "Light and velocity curves", "Budgets"
CONVECTION, HORIZONTAL = "Convection", "Horizontal motion"
COUPLING, NO_PULSATION = "Convection and the mode", "Pulsation"

NO_FREQUENCY = "For a frequency too, set output.profiles above 0 and well below half a period."
LOST_IN_NOISE = "That harmonic is too weak to be told from the misfit of the series."
_LOCKED = 0.9


def sections(findings: Findings) -> dict[str, list[Block]]:
    """The blocks of the report, under each heading."""
    found = _of_convection(findings) if findings.only_convects else _of_pulsation(findings)
    return found | {BUDGETS: _described(findings, analysis.budgets, _budgets)}


def _described(
    findings: Findings, measure: Callable[[Run], Result], describe: Callable[[Result], Any]
) -> list[Block]:
    result = findings.get(measure)
    return [findings.reason(measure)] if result is None else list(describe(result))


def _of_convection(findings: Findings) -> dict[str, list[Block]]:
    found = {CONVECTION: list(convection.section(findings))}
    if (fit := findings.get(analysis.growth)) and (fit.harmonic or fit.harmonic_y):
        found[GROWTH] = list(_growth(star_run.envelope_of(findings), fit))
    found[NO_PULSATION] = [_no_pulsation(findings)]
    if findings.get(analysis.line_width):
        found[COUPLING] = list(coupling.on_the_mode(findings))
    return found


def _no_pulsation(findings: Findings) -> str:
    if unstable := findings.unstable_radial_modes:
        return f"None is seen, although radial mode {unstable[0].order} is linearly unstable."
    text = "None is seen, and linear theory finds no unstable radial mode."
    if (state := findings.get(analysis.pulsation)) and state.state == STOCHASTIC:
        return f"{text} {state.reason}"
    if (share := findings.radial_energy_share) is not None:
        return f"{text} The mean vertical flow holds {share:.0e} of the kinetic energy."
    return text


def _of_pulsation(findings: Findings) -> dict[str, list[Block]]:
    star = star_run.envelope_of(findings)
    found = {GROWTH: _described(findings, analysis.growth, functools.partial(_growth, star))}
    if findings.get(analysis.growth) is None and (mode := findings.linear):
        found[GROWTH].append(
            f"Linear theory gives a growth rate of {mode.growth_rate:+.7e} and a frequency of "
            f"{mode.frequency:.7f}."
        )
        if star and mode.frequency:
            found[GROWTH].append(
                f"That is a period of {mode.period:.6f} days, and a growth per period of "
                f"{mode.growth_per_period:+.4g}."
            )
    found[STATE] = _described(findings, analysis.pulsation, _state)
    state = findings.get(analysis.pulsation)
    if state is None:
        found[STATE] = [f"Undecided. {findings.reason(analysis.pulsation)}"]
    elif state.state == LIMIT_CYCLE:
        found[STATE] += _described(
            findings, analysis.saturation, functools.partial(_saturation, star)
        )
    if findings.pulsates:
        found[MODES] = _described(
            findings, analysis.projection, functools.partial(_projection, star)
        )
        if profile := findings.get(analysis.peak_profile):
            found[MODES].append(
                f"At t = {profile.t:.4g}, uz differs from eigenfunction {profile.mode.order} by "
                f"{profile.mismatch:.1e} of its peak."
            )
        found[CURVES] = _described(findings, analysis.light_curve, functools.partial(_curves, star))
        if findings.get(analysis.light_curve) and not (state and state.state == LIMIT_CYCLE):
            found[CURVES].append(_curves_may_change(state))
    if findings.has_horizontal_motion:
        found[HORIZONTAL] = list(convection.section(findings))
        if findings.get(analysis.convecting_zone):
            found[COUPLING] = list(coupling.on_the_mode(findings))
    return found


def progress(findings: Findings) -> tuple[str, float]:
    """The run's status, and the time that it has reached."""
    summary, columns = findings.run.summary(), findings.get(samples.whole_series)
    t = max(summary.get("t", 0.0), columns["t"][-1] if columns else 0.0)
    has_output = columns or findings.run.intact_files(layout.SNAPSHOTS)
    return summary.get("status", "unknown" if has_output else "not started"), float(t)


def window(findings: Findings) -> tuple[float, float]:
    """The first and last times that are analysed."""
    start, stop = findings.run.window
    return start or 0.0, min(stop, progress(findings)[1])


def status(findings: Findings) -> str:
    case, (name, t) = findings.run.case, progress(findings)
    verb = {
        "running": "is running, or was killed",
        "not started": "has not started",
        "unknown": "has no summary that gives its status",
    }.get(name, name)
    grid = " x ".join(map(str, case.grid.shape))
    star = star_run.envelope_of(findings)
    lines = [
        f"The run {verb}, at t = {t:g} of {case.time.end:g}{' days' * case.is_star}, on {grid}."
    ]
    if findings.run.window != WHOLE_RUN:
        lines.append(
            f"Only {during(window(findings))} is measured, as if the run had no other output. "
            "Advice to run for longer may only need a wider window."
        )
    return "\n".join([*lines, star_run.units(star)] if star else lines)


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


def _growth(star: lsa.StellarEnvelope | None, fit: analysis.Growth) -> Iterator[Block]:
    mode: lsa.Mode | None = fit.linear

    def row(
        name: str, measured: float | None, linear: float | None, form: str, error: float
    ) -> list[str]:
        cells = ["-" if value is None else format(value, form) for value in (measured, linear)]
        change = f"{measured / linear - 1:+.1e}" if measured is not None and linear else "-"
        return [name, cells[0], "-" if measured is None else f"{error:.0e}", cells[1], change]

    rate, frequency = (mode.growth_rate, mode.frequency) if mode else (None, None)
    rows = [
        row("growth rate", fit.rate, rate, "+.7e", fit.uncertainty),
        row("frequency", fit.frequency, frequency, ".7f", fit.uncertainty),
    ]
    if star and (period := star_run.period(oscillation(fit))):
        gain = star_run.growth_per_period(fit.rate, fit.frequency)
        linear_gain = star_run.growth_per_period(rate or 0.0, frequency)
        period_error = fit.uncertainty * period**2 / math.tau
        rows += [
            row("period (days)", period, star_run.period(frequency), ".7f", period_error),
            row("growth per period", gain, linear_gain, "+.7e", 2 * period * fit.uncertainty),
        ]
    yield ReportTable(("", "measured", "fit error", "linear", "relative difference"), rows)
    k, wave = ("|k|", (fit.harmonic, fit.harmonic_y)) if fit.harmonic_y else ("kx", fit.harmonic)
    name = (
        "" if mode is None else f" The linear mode has order {mode.order} and {k} = {mode.kx:.4g}."
    )
    signal = f"harmonic {wave} of {fit.signal}" if fit.signal == "uz_probe" else fit.signal
    yield f"Fitted to {signal} over {during(fit.window)}.{name}"
    if fit.extrapolated:
        yield "No part of the run is quite linear, so these are extrapolated to zero amplitude."
    if fit.frequency is None:
        yield NO_FREQUENCY


def oscillation(fit: analysis.Growth) -> float | None:
    """The measured frequency, unless it cannot be told from 0, as that of a convective mode."""
    return fit.frequency if fit.frequency and fit.frequency > 3 * fit.uncertainty else None


def _state(found: analysis.Pulsation) -> Iterator[Block]:
    yield f"{found.state.capitalize()}, over {during(found.window)}. {found.reason}"
    if found.further_time:
        yield f"To see the outcome, run for about {found.further_time:g} more, and look again."
    if len(found.modes) > 1:
        rows = [(str(m.order), f"{m.amplitude:.3g}", f"{m.rate:+.2g}") for m in found.modes]
        yield ReportTable(("order", "own amplitude", "present growth rate"), rows)


def _saturation(star: lsa.StellarEnvelope | None, limit: analysis.Saturation) -> Iterator[Block]:
    yield f"The pulsation had come within 10 % of its limit cycle by t = {limit.time:.4g}."
    yield (
        f"Over {during(limit.window)}, momentum_z ranges from {limit.minimum:+.5g} to "
        f"{limit.maximum:+.5g} at a frequency of {limit.frequency:.5f}."
    )
    if star:
        yield f"Its period is {star_run.period(limit.frequency):.6f} days."
    if star and limit.lid_max > limit.lid_min:
        low, high = (star_run.percent_of_radius(star, X) for X in (limit.lid_min, limit.lid_max))
        yield f"The lid's radius swings from {low:+#.3g} % to {high:+#.3g} % of that at rest."
    elif limit.lid_max > limit.lid_min:
        yield f"The lid swings from {limit.lid_min:+.5g} to {limit.lid_max:+.5g}."


def _projection(star: lsa.StellarEnvelope | None, found: analysis.Projection) -> Iterator[Block]:
    def linear(mode: lsa.Mode) -> tuple[str, str]:
        if star:
            return f"{mode.period:.5f}", f"{mode.growth_per_period:+.5f}"
        return f"{mode.frequency:.5f}", f"{mode.growth_rate:+.5f}"

    names = ("period (days)", "growth per period") if star else ("frequency", "growth rate")
    yield ReportTable(
        (
            "order",
            *(f"linear {name}" for name in names),
            f"energy, {during(found.window, found.gaps)}",
        ),
        [
            (str(mode.order), *linear(mode), _percent(share))
            for mode, share in zip(found.modes, found.energy_fraction, strict=True)
        ],
    )
    for resonance in found.resonances:
        i, j, k = resonance.orders
        kind = "Resonance" if resonance.coherence > _LOCKED else "Unlocked near-resonance"
        yield (
            f"{kind} of modes {i} + {j} with {k}: detuning {resonance.detuning:+.3f}, "
            f"phase coherence {resonance.coherence:.2f}."
        )


def _percent(share: float) -> str:
    return f"{100 * share:.3f} %"


def fourier_parameters(curve: analysis.Curve) -> dict[str, float | None]:
    """None for a harmonic that is lost in the noise."""
    values: dict[str, float | None] = {"amplitude": curve.amplitude}
    for k, ratio, phase in ((2, curve.R21, curve.phi21), (3, curve.R31, curve.phi31)):
        pair = (ratio, phase) if ratio > 3 * curve.noise else (None, None)
        values[f"R{k}1"], values[f"phi{k}1"] = pair
    return values | {"noise": curve.noise}


def _curves(star: lsa.StellarEnvelope | None, found: analysis.LightCurve) -> Iterator[Block]:
    curves = {"bolometric magnitude" if star else "magnitude": found.magnitude}
    if found.velocity and star:
        amplitude = star_run.km_s(star, found.velocity.amplitude)
        name = "radial velocity of the lid (km/s)"
        curves[name] = dataclasses.replace(found.velocity, amplitude=amplitude)
    elif found.velocity:
        place = "of the lid" if found.of_lid else f"at z = {found.height:.3f}"
        curves[f"-uz {place}"] = found.velocity
    rows = [
        (name, *("-" if v is None else f"{v:#.4g}" for v in values), f"{noise:.0e}")
        for name, curve in curves.items()
        for *values, noise in [fourier_parameters(curve).values()]
    ]
    yield ReportTable(("", "A1", "R21", "phi21", "R31", "phi31", "error of a ratio"), rows)
    period = f"{found.period:.6f} days" if star else f"{found.period:.6f}"
    yield f"Cosine series with a period of {period}, over {during(found.window)}."
    if any("-" in row for row in rows):
        yield "A dash is a harmonic too weak to be told from the misfit of the series."
    if found.velocity_reason:
        yield f"There is no velocity curve. {found.velocity_reason}"
    if star:
        yield from star_run.swings(star, found)


def _curves_may_change(state: analysis.Pulsation | None) -> str:
    if state is None or state.state == UNDECIDED:
        return "Whether this is a limit cycle is undecided, so these curves may yet change."
    return f"The pulsation is {state.state}, so these curves hold at this amplitude only."


def _budgets(found: analysis.Budgets) -> Iterator[Block]:
    mass = f"{found.mass_drift:.1e}" if found.mass_drift else "the last digit"
    yield f"Mass is kept to {mass}, and energy to {found.energy_error:.1e} of the heat let in."
