"""Convection in words: its dimensionless numbers, its fluxes, and how far to trust its averages."""

from __future__ import annotations

import math
from collections.abc import Iterator

from kappadns import analysis
from kappadns.analysis.findings import Findings
from kappadns.process.warning_kinds import WarningText
from kappadns.report import star_run
from kappadns.report.blocks import Block, ReportTable, during, with_error

_FEWEST_CORRELATION_TIMES = 4


def section(findings: Findings) -> Iterator[Block]:
    fluxes = findings.get(analysis.fluxes)
    if fluxes and findings.run.case.model().bottom == "temperature":
        yield from _whole_layer(findings)
    if numbers := findings.get(analysis.numbers):
        yield from _numbers(numbers)
        yield from _in_a_star(findings, numbers, 0.0)
    else:
        yield findings.reason(analysis.numbers)
    if zone := findings.get(analysis.convecting_zone):
        yield from _zone(findings, zone)
    if fluxes:
        yield from _fluxes(findings, fluxes)
        expected = findings.pulsates and not findings.only_convects
        if expected and (reason := findings.reason(analysis.flux_by_phase)):
            yield f"It is not folded on the pulsation. {reason}"


def _whole_layer(findings: Findings) -> Iterator[Block]:
    nusselt, reynolds = findings.get(analysis.nusselt), findings.get(analysis.reynolds)
    rows = []
    if nusselt:
        rows += [
            _row(
                "Nusselt number",
                nusselt.value,
                nusselt.error,
                "(<F> - <K> g) / (<-K dT/dz> - <K> g)",
            ),
            _row(
                "flux ratio", nusselt.flux_ratio, nusselt.flux_ratio_error, "flux_top / layer.flux"
            ),
        ]
    if reynolds:
        rows.append(_row("Reynolds number", reynolds.value, reynolds.error, "<|u| / nu(z)>"))
    if found := nusselt or reynolds:
        yield f"In the whole layer, over {during(found.window, found.gaps)}:"
        yield ReportTable(("", "value", "error of the time average", "definition"), rows)
    if not nusselt:
        yield findings.reason(analysis.nusselt)
    if not reynolds:
        yield f"No Reynolds number is given. {findings.reason(analysis.reynolds)}"
    elif reynolds.snapshots == 1:
        yield "The Reynolds number rests on one snapshot. For its error, shorten output.snapshots."


def _row(name: str, value: float, error: float, definition: str) -> tuple[str, ...]:
    return name, f"{value:#.6g}", "unknown" if math.isnan(error) else f"{error:.1e}", definition


def _numbers(found: analysis.Numbers) -> Iterator[Block]:
    values = found.speed, found.rayleigh, found.reynolds, found.peclet, found.mach
    yield (
        f"In the equilibrium's convective zone, {found.zone[0]:.3f} < z < {found.zone[1]:.3f}, "
        f"over {during(found.window, found.gaps)}:"
    )
    yield ReportTable(
        ("r.m.s. speed", "Rayleigh", "Reynolds", "Peclet", "Mach"),
        [[f"{value:.4g}" for value in values]],
    )


def _in_a_star(
    findings: Findings, found: analysis.Numbers | analysis.ConvectingZone, lid_height: float
) -> Iterator[Block]:
    if star := star_run.envelope_of(findings):
        cool, hot = star_run.kelvin(findings, found.zone, lid_height)
        yield (
            f"At rest those levels have {cool:.0f} to {hot:.0f} K. The speed is "
            f"{star_run.km_s(star, found.speed):.3g} km/s."
        )


def peak_flux(found: analysis.Fluxes) -> tuple[float, float, float]:
    """The largest convective flux over the imposed one, its error, and its height."""
    peak = found.convective.argmax()
    flux, error = (
        float(one[peak] / found.imposed) for one in (found.convective, found.errors["convective"])
    )
    return flux, error, float(found.z[peak])


def _fluxes(findings: Findings, found: analysis.Fluxes) -> Iterator[Block]:
    peak, error, height = peak_flux(found)
    size = with_error(peak, error)
    whole = "the star's luminosity" if findings.run.case.is_star else "layer.flux"
    yield f"The convective flux peaks at {size} of {whole}, at z = {height:.3f}."
    if not found.settled:
        window = during(found.window, found.gaps)
        yield f"The flow had not settled over {window}, so these means will change."


def _zone(findings: Findings, found: analysis.ConvectingZone) -> Iterator[Block]:
    numbers = found.rayleigh, found.reynolds, found.peclet, found.mach
    yield f"In the zone that really convects, {found.zone[0]:.3f} < z < {found.zone[1]:.3f}:"
    yield ReportTable(
        ("r.m.s. speed", "Rayleigh", "Reynolds", "Peclet", "Mach"),
        [[with_error(found.speed, found.speed_error), *(f"{n:.3g}" for n in numbers)]],
    )
    yield from _in_a_star(findings, found, star_run.mean_lid_height(findings))
    if not math.isnan(found.speed_error):
        yield (
            f"The errors of averages allow for a correlation time of {found.correlation_time:.2g}. "
            f"The window spans {_correlation_times(found):.2g} of those."
        )


def _correlation_times(found: analysis.ConvectingZone) -> float:
    lengths = [stop - start for start, stop in (found.window, *found.gaps)]
    return (lengths[0] - sum(lengths[1:])) / found.correlation_time


def warnings(findings: Findings) -> Iterator[WarningText]:
    if not (found := findings.get(analysis.convecting_zone)):
        return
    window = during(found.window, found.gaps)
    if not found.relaxed:
        amount = with_error(100 * abs(found.imbalance), 100 * found.imbalance_error)
        time = f"Its thermal time is {found.thermal_time:.3g}."
        if findings.run.case.is_star:
            time = (
                f"The zone's thermal time is {found.thermal_time:.3g} days, but the gas below is "
                "slower, and a changing pulsation stores energy too."
            )
        yield WarningText(
            "statistics",
            f"The layer is not seen to have relaxed thermally: over {window}, {amount} % "
            f"{'more' if found.imbalance > 0 else 'less'} heat leaves than enters, so its averages "
            f"may drift. {time} Run for longer.",
        )
    memory = f"The flow may stay correlated for a time of {found.correlation_time:.2g}"
    if math.isnan(found.speed_error):
        yield WarningText(
            "statistics",
            f"{memory}, and {window} is too short to give its averages an error. Run for longer, "
            "or compare several values of initial.seed.",
        )
    elif _correlation_times(found) < _FEWEST_CORRELATION_TIMES:
        measured = "rate" if findings.run.case.is_star else "rate and work"
        of_the_mode = f" Those of the mode's {measured} cannot allow for so slow a change."
        if findings.only_convects:
            of_the_mode = ""
        yield WarningText(
            "statistics",
            f"{memory}, which is much of {window}. So the errors of its averages are extrapolated, "
            f"and may be off by a factor of two or more.{of_the_mode} "
            "Run for longer, or compare several values of initial.seed.",
        )
