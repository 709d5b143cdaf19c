"""The limits of the instability strip, by root finding rather than from a survey's grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

import lsa
from kappadns.paper.plan import layer_case

NARROWEST = 1e-3
_T_BUMPS = np.linspace(1.3, 3.2, 11)


class Peak(NamedTuple):
    growth_rate: float
    t_bump: float


def edges(**hollow: float) -> list[float]:
    """The values of t_bump at which the fundamental of such a hollow is neutral."""
    return lsa.strip_edges(lambda t_bump: layer_case(t_bump=t_bump, **hollow).model(), _T_BUMPS)


def peak(**hollow: float) -> Peak:
    """The largest growth rate that such a hollow gives anywhere in the layer."""
    start = lsa.mode(layer_case(**hollow).model())

    def damping(t_bump: float) -> float:
        layer = layer_case(t_bump=t_bump, **hollow).model()
        return -lsa.follow(start, layer, tolerance=1e-8).growth_rate

    # The growth rate rises again towards deep hollows, so a scan picks the maximum to refine.
    best = int(np.argmin([damping(t_bump) for t_bump in _T_BUMPS[1:-1]]))
    bounds = _T_BUMPS[best], _T_BUMPS[best + 2]
    found = minimize_scalar(damping, bounds=bounds, method="bounded", options={"xatol": 1e-3})
    return Peak(-float(found.fun), float(found.x))


def smallest_unstable(name: str, **hollow: float) -> float | None:
    """The least amplitude or width that is unstable at some t_bump; None if every one is."""

    def growth_rate(value: float) -> float:
        return peak(**hollow, **{name: value}).growth_rate

    if growth_rate(NARROWEST) > 0:
        return None
    unstable = layer_case()[f"conductivity.{name}"]
    return float(brentq(growth_rate, NARROWEST, unstable, xtol=1e-5))
