"""Whether the rows of a table settle a growth rate, or the curve drawn through them does."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

import lsa
from lsa.interpolation import LINEAR, SHAPE_PRESERVING, SPLINE
from lsa.law import Base

_NOTABLE = 0.005
_NEGLIGIBLE_RATE = 1e-5


def table_warnings(modes: Iterable[lsa.Mode]) -> list[str]:
    """At most one, for the mode that moves most. The modes are of one layer."""
    modes = [mode for mode in modes if mode.resolved]
    if modes and isinstance(modes[0].layer.conductivity, lsa.Surface | lsa.Opacity):
        return _surface_warnings(modes[0])
    moved = [found for mode in modes if (found := _moved(mode))]
    if not moved:
        return []
    mode, other, rate = max(moved, key=lambda one: _change(one[0], one[2]))
    curve = "straight lines through" if other == LINEAR else "a shape-preserving curve through"
    name = "the mode" if mode.order is None else f"mode {mode.order}"
    remedy = "Add rows where K changes fastest."
    if getattr(mode.layer.conductivity, "interpolation", None) == SPLINE:
        remedy = f'For new work, set conductivity.interpolation = "{other}", or add rows.'
    return [
        f"The conductivity table is so coarse that its interpolation moves the result: {curve} "
        f"the same rows would give {name} a growth rate of {rate:.4g}, not "
        f"{mode.growth_rate:.4g}. {remedy}"
    ]


def _surface_warnings(mode: lsa.Mode) -> list[str]:
    law: Any = mode.layer.conductivity
    try:
        halved = (
            law.halved()
            if isinstance(law, lsa.Surface)
            else dataclasses.replace(law, table=law.table.halved())
        )
    except lsa.LayerError:
        return []
    if not _change(mode, rate := _rate_with(mode, halved)) > 4 * _NOTABLE:
        return []
    name = "the mode" if mode.order is None else f"mode {mode.order}"
    return [
        "The table is so coarse that its interpolation may move the result: every second "
        f"temperature and density would give {name} a growth rate of {rate:.4g}, not "
        f"{mode.growth_rate:.4g}. The error is probably a part of that. A finer table would tell."
    ]


def _moved(mode: lsa.Mode) -> tuple[lsa.Mode, str, float] | None:
    law = mode.layer.conductivity
    if not isinstance(law, lsa.Table):
        return None
    other = LINEAR if law.interpolation == SHAPE_PRESERVING else SHAPE_PRESERVING
    rate = _rate_with(mode, lsa.Table(law.temperature, law.conductivity, other))
    if not _change(mode, rate) > _NOTABLE:
        return None
    if other == LINEAR:
        # A cubic converges long before straight lines do, which half of the rows can show.
        kept = np.union1d(np.arange(0, law.temperature.size, 2), [law.temperature.size - 1])
        halved = _rate_with(mode, lsa.Table(law.temperature[kept], law.conductivity[kept]))
        if _change(mode, halved) < 2 * _NOTABLE:
            return None
    return mode, other, rate


def _change(mode: lsa.Mode, rate: float) -> float:
    return abs(rate - mode.growth_rate) / (abs(mode.growth_rate) + _NEGLIGIBLE_RATE / _NOTABLE)


def _rate_with(mode: lsa.Mode, law: Base) -> float:
    try:
        return lsa.follow(mode, dataclasses.replace(mode.layer, conductivity=law)).growth_rate
    except lsa.LayerError:
        return math.nan
