"""Modes as a table of HTML, which a notebook shows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from lsa.star.envelope import StellarEnvelope

if TYPE_CHECKING:
    from lsa.stability.eigenmode import Mode

# Each column's heading, the attribute of a mode that it shows, and its format.
_ORDER, _KX = ("order", "order", "d"), ("kx", "kx", ".5g")
_OF_A_LAYER = (
    ("growth rate", "growth_rate", "+#.6g"),
    ("angular frequency", "frequency", ".6f"),
    ("period", "period", ".6f"),
    ("error", "error", ".0e"),
)
_OF_A_STAR = (
    ("period (days)", "period", ".5f"),
    ("growth of energy per period", "growth_per_period", "+#.4g"),
    ("growth rate (1/day)", "growth_rate", "+#.4g"),
    ("error (1/day)", "error", ".0e"),
)


def modes_html(modes: Sequence[Mode]) -> str:
    """Only numbers and our own words go in, so nothing needs escaping."""
    of_stars = all(isinstance(mode.layer, StellarEnvelope) for mode in modes)
    columns = [_ORDER, _KX] if any(mode.kx for mode in modes) else [_ORDER]
    columns += _OF_A_STAR if of_stars else _OF_A_LAYER
    header = _row("th", [*(heading for heading, _, _ in columns), "stability"])
    rows = (
        [*(_number(getattr(mode, name), form) for _, name, form in columns), _stability(mode)]
        for mode in modes
    )
    body = "".join(_row("td", cells) for cells in rows)
    return f'<table style="margin-left: 0"><thead>{header}</thead><tbody>{body}</tbody></table>'


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"


def _number(value: float | None, form: str) -> str:
    return format(value, form) if value is not None and math.isfinite(value) else "–"


def _stability(mode: Mode) -> str:
    if not mode.resolved:
        return "unresolved"
    if abs(mode.growth_rate) <= mode.error:
        return "neutral within its error"
    return "<b>unstable</b>" if mode.growth_rate > 0 else "stable"
