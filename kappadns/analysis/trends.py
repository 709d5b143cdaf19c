"""Where an amplitude is heading, judged from its last few values."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lsa.arrays import Floats


class Trend(NamedTuple):
    """Of the logarithm of an amplitude.

    `rate` is its latest slope. `steady` says that it moved one way throughout, and `significant`
    that a random walk with such steps would not have gone so far. `braking` is the rate at which
    the slope is dying away, or 0. `wander` is its whole range, over this many `values`.
    """

    rate: float
    steady: bool
    significant: bool
    braking: float
    wander: float
    values: int

    def remaining(self, horizon: float) -> float:
        """How much further the logarithm will move within this time, if it goes on so."""
        if not self.steady:
            return self.wander
        return abs(self.rate) * min(horizon, 1 / self.braking if self.braking else math.inf)


def trend(t: Floats, amplitude: Floats) -> Trend | None:
    """Of the last values that are all positive; None if there are fewer than three."""
    first = int(np.flatnonzero(np.append(True, ~(amplitude > 0)))[-1])
    t, y = t[first:], np.log(amplitude[first:])
    if t.size < 3:
        return None
    slopes = np.diff(y) / np.diff(t)
    steady = bool((slopes > 0).all() or (slopes < 0).all())
    # Blocks overlap, so only about every second step is independent.
    error = slopes.std(ddof=1) * math.sqrt(2 / slopes.size)
    significant = bool(abs(slopes.mean()) > 4 * error)
    rate, braking = float(np.polyfit(t, y, 1)[0]), 0.0
    if steady:
        # The last two thirds, since an approach ends with its slowest part.
        count = max(1, slopes.size // 3)
        before, rate = float(slopes[-2 * count : -count].mean()), float(slopes[-count:].mean())
        apart = count * float(t[-1] - t[-2])
        braking = max(math.log(before / rate) / apart, 0.0)
        rate *= math.exp(-braking * apart / 2)
    return Trend(rate, steady, significant, braking, float(np.ptp(y)), t.size)
