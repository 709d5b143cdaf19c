"""What a survey of one branch leaves unsaid: other unstable modes, and a coarse table."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.case.coarseness import table_warnings
from kappadns.survey.plan import Index, Plan
from kappadns.survey.results import Survey

_MOST_POINTS = 8
_RADIAL_MODES = 3


class Others(NamedTuple):
    tried: int
    unstable: list[tuple[Index, lsa.Mode]]
    warnings: list[str]


def look_for_others(plan: Plan, survey: Survey) -> Others:
    """At a few points, spread over those where the followed mode does not grow, or was lost."""
    stable = np.argwhere(~(survey.growth_rate > 0))
    picks = np.unique(np.linspace(0, len(stable) - 1, min(len(stable), _MOST_POINTS)).round())
    tried, unstable = 0, []
    for index in (tuple(stable[int(pick)].tolist()) for pick in picks):
        layer, kx = plan.problem(index)
        with contextlib.suppress(lsa.LayerError):
            modes = [m for m in lsa.modes(layer, kx, 1 if kx else _RADIAL_MODES) if m.resolved]
            tried += bool(modes)
            if modes and (best := max(modes, key=lambda m: m.growth_rate)).growth_rate > 1e-6:
                unstable.append((index, best))
    return Others(tried, unstable, _table_warnings(plan, survey))


def _table_warnings(plan: Plan, survey: Survey) -> list[str]:
    peak = np.unravel_index(np.nanargmax(survey.growth_rate), plan.shape)
    layer, kx = plan.problem(tuple(map(int, peak)))
    if not isinstance(layer.conductivity, lsa.Hollow):
        guess = complex(survey.growth_rate[peak], survey.frequency[peak])
        with contextlib.suppress(lsa.LayerError):
            return table_warnings([lsa.mode_near(layer, guess, kx)])
    return []
