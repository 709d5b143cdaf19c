"""Times that are written with a unit, such as "40 periods" or "30 days"."""

from __future__ import annotations

import math
import re
from typing import Literal, NamedTuple

import lsa
from kappadns.case import advice, schema

Unit = Literal["periods", "days"]

_UNITS: dict[str, Unit] = {
    "periods": "periods",
    "period": "periods",
    "days": "days",
    "day": "days",
    "d": "days",
}
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
# Few enough that another machine's round-off gives the same period, and so the same times.
_PERIOD_DIGITS = 6


class Duration(NamedTuple):
    number: float
    unit: Unit


def parse(value: object) -> Duration | None:
    """The number and unit of a time. None for anything without a unit, which the schema judges.

    Raises
    ------
    ValueError
        If it has a unit but cannot be read. The message follows "key = value".
    """
    if not isinstance(value, str):
        return None
    text = value.strip().lower().replace("−", "-")
    if text in _UNITS:
        raise ValueError(f'has no number. Write "1 {text.rstrip("s")}".')
    if not (match := re.fullmatch(r"(.*[\d.])\s*([^\W\d]+)", text)):
        return None
    number, word = match.groups()
    if word not in _UNITS:
        guess = advice.nearest(word, ("periods", "days"))
        remedy = "Give a plain number, periods, or for a star days."
        if guess:
            remedy = f'Did you mean "{number} {guess}"?'
        raise ValueError(f"has the unknown unit '{word}'. {remedy}")
    if not re.fullmatch(_NUMBER, number):
        remedy = advice.number_spelling(number) or "Write one number and its unit: 2.5"
        raise ValueError(f"cannot be read. {remedy} {word}")
    return Duration(float(number), _UNITS[word])


def period(layer: lsa.Layer, initial: schema.InitialSection) -> float:
    """That of the radial mode which starts a run; the fundamental's, if the start is not radial.

    Raises
    ------
    lsa.LayerError
        If the mode cannot be resolved, or does not oscillate.
    """
    order = 0 if initial.harmonic or initial.harmonic_y else initial.order
    if not math.isfinite(found := lsa.mode(layer, order).period):
        raise lsa.LayerError(f"Radial mode {order} does not oscillate.")
    return float(f"{found:.{_PERIOD_DIGITS}g}")


def multiple(number: float, period: float) -> float:
    """The product as it would be typed: 0.0149, not 0.014900000000000002."""
    return float(f"{number * period:.15g}")
