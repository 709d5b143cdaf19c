"""The look that all figures share, and how they are saved."""

from __future__ import annotations

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib.style
from matplotlib.figure import Figure

from kappadns.files.atomic import replacing

Arguments = ParamSpec("Arguments")

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
BLACK = "#000000"
GREY = "#777777"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
DASHES = ("-", "--", ":", "-.")
DIVERGING = "RdBu_r"
SEQUENTIAL = "viridis"

# The widths of one and two columns of a journal page, in inches.
COLUMN, PAGE = 3.5, 7.2

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextlib.contextmanager
def applied() -> Iterator[None]:
    """Our settings over Matplotlib's own, whatever the user's are. Theirs are then put back."""
    # Embedding Matplotlib's own mathematics fonts makes fontTools warn about their dates.
    log = logging.getLogger("fontTools.ttLib.tables._h_e_a_d")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with matplotlib.style.context(["default", _SETTINGS]):
            yield
    finally:
        log.setLevel(level)


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Decorate a function that makes a figure."""

    @functools.wraps(draw)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with applied():
            return draw(*args, **kwargs)

    return wrapper


def line(index: int) -> dict[str, Any]:
    """The colour and dashes of a panel's nth curve, distinct in grey print too."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def save(figure: Figure, stem: Path) -> tuple[Path, Path]:
    """Write STEM.png and STEM.pdf, each whole or not at all."""
    png, pdf = (stem.with_name(f"{stem.name}.{kind}") for kind in ("png", "pdf"))
    with applied():
        with replacing(png) as partial:
            figure.savefig(partial, format="png")
        # It is laid out now. With any layout engine, even "none", it would be drawn twice more.
        with matplotlib.rc_context({"figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)
            with replacing(pdf) as partial:
                figure.savefig(partial, format="pdf", metadata={"CreationDate": None})
    return png, pdf
