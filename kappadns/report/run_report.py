"""The report of one run: its findings, with a figure for each that could be made."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from kappadns import analysis
from kappadns.analysis import pictures, snapshots
from kappadns.analysis.findings import Findings
from kappadns.case.writing import case_text
from kappadns.errors import InputError
from kappadns.figures import convection, movie, pulsation, turbulence
from kappadns.report import cautions, interplay, wording
from kappadns.report.page import INDEX, Page
from kappadns.storage.reader import Run

SUMMARY, MOVIE = "analysis.json", "movie.gif"
_MOST_FRAMES = 200


class _Plate(NamedTuple):
    """`draw` takes the results of `measures`. Only the first of them must exist."""

    section: str
    measures: tuple[Callable[[Run], Any], ...]
    draw: Callable[..., Figure]
    caption: str


_PLATES = {
    "growth": _Plate(
        wording.GROWTH,
        (analysis.growth,),
        pulsation.growth,
        "Measured against linear growth, in the fitted window and over the whole run.",
    ),
    "envelope": _Plate(
        wording.STATE,
        (analysis.envelope, analysis.saturation, analysis.pulsation),
        pulsation.envelope,
        "The largest and smallest mean momentum of each cycle and, if several modes were seen, the "
        "amplitude of each one's own oscillation, without the harmonics of the others.",
    ),
    "projection": _Plate(
        wording.MODES,
        (analysis.projection,),
        pulsation.projection,
        "The amplitudes of the radial modes, by adjoint projection, and their shares of the "
        "kinetic energy.",
    ),
    "spectrum": _Plate(
        wording.MODES,
        (analysis.power_spectrum,),
        pulsation.power_spectrum,
        "The power of the mean vertical velocity, with the linear frequencies marked by order.",
    ),
    "profile": _Plate(
        wording.MODES,
        (analysis.peak_profile,),
        pulsation.peak_profile,
        "The vertical velocity at a peak of the linear phase, against the eigenfunction.",
    ),
    "light_curve": _Plate(
        wording.CURVES,
        (analysis.light_curve,),
        pulsation.light_curve,
        "The last cycles, folded on the period and shown twice, with their Fourier series.",
    ),
    "picture": _Plate(
        wording.CONVECTION,
        (analysis.picture,),
        convection.picture,
        "Vorticity and temperature fluctuations in the last snapshot; in 3-D, also from above.",
    ),
    "energy": _Plate(
        wording.CONVECTION,
        (analysis.energy_split,),
        convection.energy_split,
        "Kinetic energy in the radial pulsation, in horizontal structure and in the mean shear.",
    ),
    "fluxes": _Plate(
        wording.CONVECTION,
        (analysis.fluxes,),
        convection.fluxes,
        "Mean upward fluxes of energy. Their total is 1 in a steady state.",
    ),
    "flux_by_phase": _Plate(
        wording.CONVECTION,
        (analysis.flux_by_phase,),
        convection.flux_by_phase,
        "The convective flux through the cycle. The mean upward momentum peaks at phase 0.",
    ),
    "wavenumbers": _Plate(
        wording.CONVECTION,
        (analysis.wavenumber_spectrum, analysis.dispersion),
        convection.spectra,
        "Kinetic energy against horizontal wavenumber and, if profiles were kept, the power of "
        "the vertical velocity in wavenumber and frequency.",
    ),
    "ring_down": _Plate(
        wording.INTERPLAY,
        (analysis.ring_down,),
        turbulence.ring_down,
        "The mode's velocity after the kick, with the measured rate and that of the layer at rest.",
    ),
    "line": _Plate(
        wording.INTERPLAY,
        (analysis.line_width,),
        turbulence.line,
        "The mode's line in the spectrum, with a Lorentzian of the fitted width.",
    ),
    "work": _Plate(
        wording.INTERPLAY,
        (analysis.mode_work,),
        turbulence.work,
        "The work on the mode, summed from the bottom. A rise is driving, and a fall is damping.",
    ),
    "turbulence": _Plate(
        wording.INTERPLAY,
        (analysis.turbulence,),
        turbulence.by_phase,
        "Means on shells of fixed mass, and their swing through the mode's cycle.",
    ),
    "rsp": _Plate(
        wording.INTERPLAY,
        (analysis.rsp_fit,),
        turbulence.rsp,
        "The simulation against the best fit of RSP's model, which is made in the shaded zone.",
    ),
    "budgets": _Plate(
        wording.BUDGETS,
        (analysis.budgets,),
        pulsation.budgets,
        "The change of total energy against the net heat through the walls, and that of mass.",
    ),
}
_TABLES = (interplay.MEANS, interplay.BY_PHASE)
_FILES = [*(f"{name}.{kind}" for name in _PLATES for kind in ("png", "pdf")), *_TABLES]


def check_directory(directory: Path) -> None:
    """Refuse to overwrite files that an earlier report did not write."""
    taken = [name for name in (INDEX, MOVIE, *_FILES) if (directory / name).exists()]
    if taken and not (directory / SUMMARY).exists():
        raise InputError(f"This would overwrite {directory / taken[0]}. Choose another --out.")


def write_movie(run: Run, directory: Path) -> None:
    """Long runs give evenly spaced frames."""
    count, read = pictures.frames(run)
    movie.save(read, snapshots.spread(range(count), _MOST_FRAMES), directory / MOVIE)


def write_report(findings: Findings, directory: Path, *, with_movie: bool) -> Path:
    for name in _FILES:
        (directory / name).unlink(missing_ok=True)  # or an earlier state's could outlive it
    page = Page(directory, f"Run {findings.run.path.resolve().name}")
    page.paragraph(wording.status(findings))
    for warning in cautions.warnings(findings):
        page.warning(warning)
    for title, blocks in wording.sections(findings).items():
        page.heading(title)
        for block in blocks:
            if isinstance(block, str):
                page.paragraph(block)
            else:
                page.table(block.rows, block.header)
        for name, plate in _PLATES.items():
            if title == wording.STATE and not findings.pulsates:
                continue
            if plate.section == title and findings.get(plate.measures[0]) is not None:
                page.figure(plate.draw(*map(findings.get, plate.measures)), name, plate.caption)
    if found := findings.get(analysis.turbulence):
        interplay.export(found, directory)
        page.heading("Tables for 1-D models")
        for name, text in zip(_TABLES, ("Means and responses", "By phase"), strict=True):
            page.link(name, f"{text} (CSV)")
    if with_movie:
        page.heading("Movie")
        page.link(MOVIE, "Vorticity and temperature through the run (GIF)")
    page.heading("Case")
    page.listing("case.toml", case_text(findings.run.case))
    return page.write()
