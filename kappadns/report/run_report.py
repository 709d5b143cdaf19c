"""The report of one run: its findings, with a figure for each that could be made."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from kappadns import analysis
from kappadns.analysis import pictures
from kappadns.analysis.findings import Findings
from kappadns.analysis.reading import snapshots
from kappadns.case.writing import case_text
from kappadns.errors import InputError
from kappadns.figures import convection, movie, pulsation, turbulence
from kappadns.figures.scales import Scales
from kappadns.report import coupling, run_warnings, wording
from kappadns.report.page import INDEX, Page
from kappadns.storage.reader import Run

SUMMARY, MOVIE = "analysis.json", "movie.gif"
_MOST_FRAMES = 200


class _ReportFigure(NamedTuple):
    """`draw` takes the results of `measures`. Only the first of them must exist."""

    section: str
    measures: tuple[Callable[[Run], Any], ...]
    draw: Callable[..., Figure]
    caption: str


_FIGURES = {
    "growth": _ReportFigure(
        wording.GROWTH,
        (analysis.growth,),
        pulsation.growth,
        "Measured against linear growth, in the fitted window and over the whole run.",
    ),
    "envelope": _ReportFigure(
        wording.STATE,
        (analysis.envelope, analysis.saturation, analysis.pulsation),
        pulsation.envelope,
        "The largest and smallest mean momentum of each cycle and, if several modes were seen, the "
        "amplitude of each one's own oscillation, without the harmonics of the others.",
    ),
    "projection": _ReportFigure(
        wording.MODES,
        (analysis.projection,),
        pulsation.projection,
        "The amplitudes of the radial modes, by adjoint projection, and their shares of the "
        "kinetic energy.",
    ),
    "spectrum": _ReportFigure(
        wording.MODES,
        (analysis.power_spectrum,),
        pulsation.power_spectrum,
        "The power of the mean vertical velocity, with the linear frequencies marked by order.",
    ),
    "profile": _ReportFigure(
        wording.MODES,
        (analysis.peak_profile,),
        pulsation.peak_profile,
        "The vertical velocity at a peak of the linear phase, against the eigenfunction.",
    ),
    "light_curve": _ReportFigure(
        wording.CURVES,
        (analysis.light_curve,),
        pulsation.light_curve,
        "The last cycles, folded on the period and shown twice, with their Fourier series.",
    ),
    "picture": _ReportFigure(
        wording.HORIZONTAL,
        (pictures.preview,),
        convection.picture,
        "Vorticity and temperature fluctuations in the last snapshot; in 3-D, also from above.",
    ),
    "energy": _ReportFigure(
        wording.HORIZONTAL,
        (analysis.energy_split,),
        convection.energy_split,
        "Kinetic energy in the radial pulsation, in horizontal structure and in the mean shear.",
    ),
    "fluxes": _ReportFigure(
        wording.HORIZONTAL,
        (analysis.fluxes,),
        convection.fluxes,
        "Mean upward fluxes of energy. In a steady state their total is the same at every height.",
    ),
    "flux_by_phase": _ReportFigure(
        wording.HORIZONTAL,
        (analysis.flux_by_phase,),
        convection.flux_by_phase,
        "The convective flux through the cycle. The mean upward momentum peaks at phase 0.",
    ),
    "wavenumbers": _ReportFigure(
        wording.HORIZONTAL,
        (analysis.wavenumber_spectrum, analysis.dispersion),
        convection.spectra,
        "Kinetic energy against horizontal wavenumber and, if profiles were kept, the power of "
        "the vertical velocity in wavenumber and frequency.",
    ),
    "ring_down": _ReportFigure(
        wording.COUPLING,
        (analysis.ring_down,),
        turbulence.ring_down,
        "The mode's velocity after the kick, with the measured rate and that of the layer at rest.",
    ),
    "line": _ReportFigure(
        wording.COUPLING,
        (analysis.line_width,),
        turbulence.line,
        "The mode's line in the spectrum, with a Lorentzian of the fitted width.",
    ),
    "work": _ReportFigure(
        wording.COUPLING,
        (analysis.mode_work,),
        turbulence.work,
        "The work on the mode, summed from the bottom. A rise is driving, and a fall is damping.",
    ),
    "turbulence": _ReportFigure(
        wording.COUPLING,
        (analysis.turbulence,),
        turbulence.by_phase,
        "Means on Lagrangian shells, and their modulation through the mode's cycle.",
    ),
    "rsp": _ReportFigure(
        wording.COUPLING,
        (analysis.rsp_fit,),
        turbulence.rsp,
        "The simulation against the best fit of RSP's model, which is made in the shaded zone.",
    ),
    "budgets": _ReportFigure(
        wording.BUDGETS,
        (analysis.budgets,),
        pulsation.budgets,
        "The change of total energy against the net heat that has entered, and that of mass.",
    ),
}
FIGURE_NAMES = tuple(_FIGURES)
_TABLES = (coupling.MEANS, coupling.BY_PHASE)
_FILES = [*(f"{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")), *_TABLES]


def check_directory(directory: Path) -> None:
    """Refuse to overwrite files that an earlier report did not write."""
    taken = [name for name in (INDEX, MOVIE, *_FILES) if (directory / name).exists()]
    if taken and not (directory / SUMMARY).exists():
        raise InputError(f"This would overwrite {directory / taken[0]}. Choose another --out.")


def write_movie(run: Run, directory: Path) -> None:
    """Long runs give evenly spaced frames."""
    count, read = pictures.frames(run)
    indices = snapshots.evenly_spaced(range(count), _MOST_FRAMES)
    movie.save(read, indices, directory / MOVIE, Scales.of(run.case))


def draw(findings: Findings, name: str) -> Figure:
    """One of `FIGURE_NAMES`, or else the reason why the run cannot give it."""
    figure = _FIGURES[name]
    if reason := findings.reason(figure.measures[0]):
        raise analysis.TooLittleDataError(f'This run has no figure "{name}". {reason}')
    results, case = map(findings.get, figure.measures), findings.run.case
    # Only a plane layer has the measurements whose figures take no scales.
    return figure.draw(*results, scales=Scales.of(case)) if case.is_star else figure.draw(*results)


def _figures_under(title: str, findings: Findings) -> dict[str, _ReportFigure]:
    """The figures of one section that can be drawn, by name."""
    if title == wording.STATE and not findings.pulsates:
        return {}
    figures = dict(_FIGURES)
    if title == wording.CONVECTION:  # it has the figures of horizontal motion, but has no phase
        title = wording.HORIZONTAL
        del figures["flux_by_phase"]
    return {
        name: figure
        for name, figure in figures.items()
        if figure.section == title and findings.get(figure.measures[0]) is not None
    }


def write_report(findings: Findings, directory: Path, *, with_movie: bool) -> Path:
    for name in _FILES:
        (directory / name).unlink(missing_ok=True)  # or an earlier state's could outlive it
    page = Page(directory, f"Run {findings.run.path.resolve().name}")
    for line in wording.status(findings).splitlines():
        page.paragraph(line)
    for warning in run_warnings.warnings(findings):
        page.warning(warning)
    sections = wording.sections(findings)
    for title, blocks in sections.items():
        page.heading(title)
        for block in blocks:
            if isinstance(block, str):
                page.paragraph(block)
            else:
                page.table(block.rows, block.header)
        for name, figure in _figures_under(title, findings).items():
            page.figure(draw(findings, name), name, figure.caption)
    if wording.COUPLING in sections and (found := findings.get(analysis.turbulence)):
        coupling.export(found, directory)
        page.heading("Tables for 1-D models")
        for name, text in zip(_TABLES, ("Means and responses", "By phase"), strict=True):
            page.link(name, f"{text} (CSV)")
    if with_movie:
        page.heading("Movie")
        page.link(MOVIE, "Vorticity and temperature through the run (GIF)")
    page.heading("Case")
    page.listing("case.toml", case_text(findings.run.case))
    return page.write()
