"""A survey's points, singly and as arrays."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kappadns.survey.plan import Axis, Index, Plan
from lsa.arrays import Floats


class Point(NamedTuple):
    place: Index
    growth_rate: float
    frequency: float
    error: float
    failure: str
    edge: float | None  # since the previous point; NaN if there is one that could not be located
    order: int | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Survey:
    """Arrays have a dimension for each axis, and NaN where a point failed or is yet to be done."""

    axes: tuple[Axis, ...]
    growth_rate: Floats
    frequency: Floats
    edges: list[tuple[float, ...]]  # the keys' values where the growth rate is zero
    failures: dict[tuple[float, ...], str]  # the keys' values, and the reason
    stopped: str | None  # why the survey is unfinished


def collect(plan: Plan, points: Mapping[Index, Point], stopped: str | None) -> Survey:
    growth_rate, frequency = np.full((2, *plan.shape), np.nan)
    edges, failures = [], {}
    for index in filter(points.__contains__, plan.indices()):
        point = points[index]
        growth_rate[index], frequency[index] = point.growth_rate, point.frequency
        if point.edge is not None:
            edges.append((point.edge, *plan.values(index)[1:]))
        if point.failure:
            failures[plan.values(index)] = point.failure
    return Survey(plan.axes, growth_rate, frequency, edges, failures, stopped)
