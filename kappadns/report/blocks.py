"""What a report is made of."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


Block = str | Table


def during(window: tuple[float, float]) -> str:
    return f"t = {window[0]:.5g} to {window[1]:.5g}"


def with_error(value: float, error: float) -> str:
    """To the second digit of the error, if there is one."""
    if not error > 0:
        return f"{value:.3g}"
    places = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{places}f} +- {error:.{places}f}"
