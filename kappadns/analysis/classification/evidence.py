"""What the classification of a pulsation looks at: each mode's amplitude, and its trend."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import lsa
from kappadns.analysis.classification import amplitudes, thresholds
from kappadns.analysis.classification.trends import Trend, trend
from kappadns.analysis.reading import samples, vertical
from kappadns.storage.reader import Run
from lsa.arrays import Floats


@dataclass(frozen=True, eq=False)
class Evidence:
    """The end of a run, block by block.

    `leader` is the order of the strongest radial mode, or -1 if the strongest oscillation is none
    of them. `trends` has those of the modes that can be followed. `time_needed` is how much longer
    the run must be for spectra to part the modes; it is negative once they can.
    """

    run: Run
    motion: amplitudes.Motion
    blocks: amplitudes.BlockAmplitudes
    leader: int
    trends: Mapping[int, Trend]
    time_needed: float
    time_scale: float

    @classmethod
    def of(cls, run: Run, motion: amplitudes.Motion) -> Evidence:
        blocks, length = amplitudes.by_block(run, motion), float(motion.t[-1] - motion.t[0])
        tail = _last_blocks(blocks, thresholds.TAIL * length)
        found = (trend(blocks.t[tail], column) for column in blocks.amplitude[tail].T)
        trends = {n: one for n, one in enumerate(found) if one}
        time_needed = amplitudes.shortest_run(run, motion) - length
        scale = samples.time_scale(run.case.model())
        return cls(run, motion, blocks, int(blocks.leader[-1]), trends, time_needed, scale)

    @property
    def length(self) -> float:
        return float(self.motion.t[-1] - self.motion.t[0])

    @property
    def horizon(self) -> float:
        return thresholds.HORIZON * self.length

    @property
    def too_short(self) -> bool:
        return self.time_needed > 0

    @property
    def tail(self) -> slice:
        return _last_blocks(self.blocks, thresholds.TAIL * self.length)

    @property
    def long_tail(self) -> slice:
        return _last_blocks(self.blocks, thresholds.LONG_TAIL * self.length)

    @property
    def leading_trend(self) -> Trend | None:
        return self.trends.get(self.leader)

    @property
    def linear_rate(self) -> float:
        """The linear growth rate of the leading mode."""
        return self.blocks.modes[self.leader].growth_rate

    @property
    def fastest_mode(self) -> lsa.Mode:
        return max(self.blocks.modes, key=lambda mode: mode.growth_rate)

    @property
    def forced(self) -> bool:
        """Whether a horizontal flow is strong enough to force the modes at random."""
        amplitude = self.blocks.amplitude[-1, self.leader] if self.leader >= 0 else 0.0
        least = max(
            thresholds.FORCING_SPEED / self.time_scale, thresholds.FORCING_SHARE * amplitude
        )
        return bool(self.blocks.horizontal_speed[-1] > least)

    def trend_of(self, values: Floats) -> Trend | None:
        """The trend, over the tail of the run, of anything that has a value for each block."""
        return trend(self.blocks.t[self.tail], values[self.tail])

    def long_trend(self, n: int) -> Trend | None:
        return trend(self.blocks.t[self.long_tail], self.blocks.amplitude[self.long_tail, n])

    def size(self, n: int) -> float:
        """The square root of mode n's energy over that of the leading mode."""
        sizes = self.blocks.amplitude[-1] * np.sqrt(self.blocks.inertia)
        return float(sizes[n] / sizes[self.leader]) if self.leader >= 0 else 1.0

    def energy_share(self) -> float:
        """The radial modes' part of the kinetic energy, over the long tail."""
        blocks, part = self.blocks, self.long_tail
        in_modes = np.nansum(blocks.amplitude[part] ** 2 * blocks.inertia, axis=1).mean()
        return float(in_modes) / _mean_kinetic_energy(self.run, float(blocks.t[part][0]))

    def time_within(self, tolerance: float) -> float:
        """For how long the leading mode has been within this fraction of its last amplitude."""
        t, amplitude = self.blocks.t, self.blocks.amplitude[:, self.leader]
        level = np.abs(amplitude / amplitude[-1] - 1) < tolerance
        return float(t[-1] - t[np.flatnonzero(np.append(True, ~level[:-1]))[-1]])

    def has_lost(self, n: int) -> bool:
        """Whether mode n was once much stronger than when it was last seen."""
        seen = (column := self.blocks.amplitude[:, n])[np.isfinite(column)]
        return bool(seen.size and seen.max() > thresholds.SUPPRESSED * seen[-1])

    def is_gaining(self, n: int) -> bool:
        """Whether mode n gains on the leader fast enough to matter within the horizon."""
        other, own = self.trends[n], self.leading_trend
        if (
            n == self.leader
            or own is None
            or not (other.monotonic and other.rate > max(own.rate, 0))
        ):
            return False
        if self.forced:
            lasting = self.long_trend(n)
            if not (lasting and lasting.significant and lasting.excursion > thresholds.CLEAR_RISE):
                return False
        needed = max(math.log(thresholds.FAINT / self.size(n)), thresholds.OTHER_LEVEL)
        will_matter = other.remaining(self.horizon) > needed
        if self.blocks.modes[n].growth_rate <= 0:
            return other.significant and other.excursion > thresholds.CLEAR_RISE / 2 and will_matter
        if self.size(n) > thresholds.FAINT:
            return will_matter
        # Near the floor, a few blocks of noise can rise together.
        long_seen = other.points >= thresholds.FEWEST_BLOCKS and not self.has_lost(n)
        credible = other.excursion > thresholds.CLEAR_RISE or long_seen or self.too_short
        return credible and other.rate * self.horizon > needed


def _last_blocks(blocks: amplitudes.BlockAmplitudes, span: float) -> slice:
    recent = int(np.count_nonzero(blocks.t > blocks.t[-1] - span))
    return slice(-max(thresholds.FEWEST_BLOCKS, recent), None)


def _mean_kinetic_energy(run: Run, start: float) -> float:
    try:
        columns = samples.series(run)
        t, energy = columns["t"], columns["kinetic_energy"]
    except samples.TooLittleDataError:
        t = energy = np.zeros(0)
    if (t >= start).any():
        return float(energy[t >= start].mean())
    data = samples.latest(run, *samples.rho_u2_names(run), start=start)
    rho_u2 = samples.horizontal_rho_u2(data) + data["rho_uz2"]
    return float(vertical.integral(run, data, rho_u2).mean() / 2)
