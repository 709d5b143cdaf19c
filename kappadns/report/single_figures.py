"""One of the commands' figures at a time, chosen by its subject and its name."""

from __future__ import annotations

import difflib
import functools
import io
import os
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.figure import Figure

import lsa
from kappadns.analysis.findings import Findings
from kappadns.case import Case
from kappadns.errors import InputError
from kappadns.figures import cycles, linear, style
from kappadns.process.progress import warn
from kappadns.report import run_report
from kappadns.storage.reader import Run

_SHOWN_DPI = 100  # the image has twice as many pixels, for sharp screens

Choices = dict[str, Callable[[], Figure]]


def draw(subject: object, name: str | None) -> Figure:
    """As `kappadns.plot`."""
    kind, choices = _choices(subject)
    name = next(iter(choices)) if name is None else name
    if not isinstance(name, str) or name not in choices:
        close = difflib.get_close_matches(str(name), choices, 1)
        guess = f' Did you mean "{close[0]}"?' if close else ""
        raise InputError(
            f"There is no figure {name!r} of {kind}.{guess} Give one of: {', '.join(choices)}."
        )
    figure = choices[name]()
    with style.applied():
        # Ticks are made on first use, when the user's settings would be in force.
        for axes in figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                axis.get_major_ticks()
                axis.get_minor_ticks()
    # IPython has no image of a Figure until pyplot has been used. After that it prefers its own.
    vars(figure)["_repr_png_"] = functools.partial(_png, figure)
    return figure


def _choices(subject: object) -> tuple[str, Choices]:
    """What to call the subject, and how to draw each of its figures, with the default first."""
    if isinstance(subject, Case | lsa.Layer):
        return "a case or a layer", {
            "equilibrium": lambda: linear.equilibrium(_equilibrium(subject)),
            "conductivity": lambda: linear.conductivity(_equilibrium(subject)),
        }
    if isinstance(subject, Run):
        names = run_report.FIGURE_NAMES
        return "a run", {name: functools.partial(_of_run, subject, name) for name in names}
    modes: Any = [subject] if isinstance(subject, lsa.Mode) else subject
    if isinstance(modes, list | tuple) and all(isinstance(one, lsa.Mode) for one in modes):
        return "modes", {
            "eigenfunctions": lambda: linear.eigenfunctions(_drawable(modes)),
            "work": lambda: linear.work(_drawable(modes)),
        }
    if isinstance(subject, str | os.PathLike):
        raise InputError(
            f"{os.fspath(subject)!r} is only a name. Give open_run(directory) to draw a run, or "
            "load_case(name) to draw a case."
        )

    from kappadns.shooting.result import Cycle  # it loads the solver, which the others do not need

    if isinstance(subject, Cycle):
        return "a cycle", {
            "cycle": lambda: cycles.cycle(subject),
            "eigenvectors": lambda: cycles.eigenvectors(subject),
        }
    raise InputError(
        f"This {type(subject).__name__} has no figures. Give a case, a layer, a mode, a list of "
        "modes, a cycle or a run."
    )


def _equilibrium(subject: Case | lsa.Layer) -> lsa.Equilibrium:
    return lsa.equilibrium(subject.model() if isinstance(subject, Case) else subject)


def _drawable(modes: Sequence[lsa.Mode]) -> list[lsa.Mode]:
    if not modes:
        raise InputError("The list of modes is empty. Give at least one.")
    if any(mode.layer != modes[0].layer for mode in modes):
        raise InputError("These modes are of different layers. Draw those of each layer apart.")
    resolved = [mode for mode in modes if mode.resolved]
    if not resolved:
        return list(modes)  # drawing them raises the error that tells why
    if missing := len(modes) - len(resolved):
        warn(f"The figure leaves out the unresolved modes: {missing} of {len(modes)}.")
    return resolved


def _of_run(run: Run, name: str) -> Figure:
    findings = Findings(run.path)
    try:
        return run_report.draw(findings, name)
    finally:
        for path, cause in findings.run.damage.items():
            warn(f"{path} {cause}.")


def _png(figure: Figure) -> tuple[bytes, dict[str, int]]:
    image = io.BytesIO()
    with style.applied():
        figure.savefig(image, format="png", dpi=2 * _SHOWN_DPI)
    return image.getvalue(), {"width": round(_SHOWN_DPI * figure.get_figwidth())}
