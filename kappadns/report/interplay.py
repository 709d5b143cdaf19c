"""What convection does to the pulsation: in words, and as tables for other codes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kappadns import analysis
from kappadns.analysis.findings import Findings
from kappadns.analysis.work import PARTS
from kappadns.files.atomic import write_text
from kappadns.report.blocks import Block, Table, during, with_error
from lsa.arrays import Floats

MEANS, BY_PHASE = "turbulence.csv", "turbulence_by_phase.csv"
RATES = {"ring-down": analysis.ring_down, "line width": analysis.line_width}
_FEWEST_CORRELATION_TIMES = 20
_POOR_FIT = 0.5


def zone(found: analysis.ConvectingZone) -> Iterator[Block]:
    numbers = found.rayleigh, found.reynolds, found.peclet, found.mach
    yield f"In the zone that really convects, {found.zone[0]:.3f} < z < {found.zone[1]:.3f}:"
    yield Table(
        ("r.m.s. speed", "Rayleigh", "Reynolds", "Peclet", "Mach"),
        [[with_error(found.speed, found.speed_error), *(f"{n:.3g}" for n in numbers)]],
    )
    if math.isnan(found.correlation_time):
        yield "That window is too short to give its averages an error."
    elif np.ptp(found.window) < _FEWEST_CORRELATION_TIMES * found.correlation_time:
        yield (
            f"The flow's correlation time, {found.correlation_time:.2g}, is so much of the window "
            "that the errors of its averages are rough."
        )


def warnings(findings: Findings) -> Iterator[str]:
    found = findings.get(analysis.convecting_zone)
    if found and not found.relaxed:
        amount = with_error(100 * abs(found.imbalance), 100 * found.imbalance_error)
        yield (
            f"The layer is not seen to have relaxed thermally: over {during(found.window)}, "
            f"{amount} % {'more' if found.imbalance > 0 else 'less'} heat leaves than enters, so "
            f"its averages may drift. Its thermal time is {found.thermal_time:.3g}. Run for longer."
        )


def on_the_mode(findings: Findings) -> Iterator[Block]:
    rates = {name: found for name, measure in RATES.items() if (found := findings.get(measure))}
    if rates:
        mode = next(iter(rates.values())).linear
        rows = [
            (
                n,
                *(with_error(v, r.error) for v in (r.rate, r.frequency)),
                f"{r.amplitude:.2g}",
                during(r.window),
            )
            for n, r in rates.items()
        ]
        rows.append(("linear, at rest", f"{mode.growth_rate:.5f}", f"{mode.frequency:.5f}", "", ""))
        yield Table(
            (f"mode {mode.order}", "growth rate", "frequency", "r.m.s. amplitude", "window"), rows
        )
    for name, measure in RATES.items():
        if name not in rates:
            yield f"No {name} is given. {findings.reason(measure)}"
    if work := findings.get(analysis.mode_work):
        yield from _work(work)
    else:
        yield f"The work on the mode is not given. {findings.reason(analysis.mode_work)}"
    if fit := findings.get(analysis.rsp_fit):
        yield from _fit(fit)
    elif work:
        yield f"RSP's model is not fitted. {findings.reason(analysis.rsp_fit)}"


def closes(work: analysis.ModeWork) -> bool:
    return abs(work.total.rate - work.rate) <= max(work.error, work.total.error)


def _work(work: analysis.ModeWork) -> Iterator[Block]:
    parts = {name.replace("_", " "): getattr(work, name) for name in (*PARTS, "total")}
    rows = [(n, with_error(p.rate, p.error)) for n, p in (parts | {"measured": work}).items()]
    yield Table((f"work on mode {work.order}, {during(work.window)}", "growth rate"), rows)
    if not closes(work):
        yield (
            "The total misses the measured rate by more than its error. It leaves out shock "
            "viscosity, the grid's own error, and any drift of a layer that has not relaxed. The "
            "errors do not include those."
        )


def _fit(fit: analysis.RspFit) -> Iterator[Block]:
    named = {"RSP_alfa x RSP_alfac": fit.flux, "RSP_alfa x RSP_alfam": fit.viscosity}
    rows = [
        (
            n,
            with_error(c.value, c.error),
            *(f"{v:.0%}" for v in (c.misfit, c.noise, c.misfit_everywhere)),
        )
        for n, c in named.items()
    ]
    where = f"fitted in {fit.zone[0]:.3f} < z < {fit.zone[1]:.3f}"
    yield Table((where, "value", "misfit", "by chance", "misfit in the whole layer"), rows)
    for name, one in zip(("convective flux", "eddy viscosity"), named.values(), strict=True):
        if one.misfit > _POOR_FIT and one.misfit < 1.5 * one.noise:
            yield f"There is too much noise to tell whether RSP's {name} has the right form."
        elif one.misfit > _POOR_FIT:
            yield f"RSP's {name} fits this flow badly at any value of its coefficient."


def export(found: analysis.Turbulence, directory: Path) -> None:
    means, by_phase = {"z": found.z}, {"phase": found.phase[:, None], "z": found.z}
    for name, one in found.profiles.items():
        means |= {name: one.mean, f"{name}_error": one.error}
        means |= {f"{name}_cos": one.response.real, f"{name}_sin": -one.response.imag}
        means[f"{name}_response_error"] = one.response_error
        by_phase |= {name: one.by_phase, f"{name}_error": one.by_phase_error}
    _write_columns(directory / MEANS, means)
    _write_columns(directory / BY_PHASE, by_phase)


def _write_columns(path: Path, columns: dict[str, Floats]) -> None:
    rows = np.column_stack([one.ravel() for one in np.broadcast_arrays(*columns.values())])
    lines = [",".join(columns), *(",".join(f"{value:.10g}" for value in row) for row in rows)]
    write_text(path, "\n".join(lines) + "\n")
