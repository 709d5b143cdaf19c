"""The state of the pulsation. It is decided here, and whatever else is said of it follows."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from kappadns.analysis import samples, tracks
from kappadns.analysis.samples import TooLittleDataError
from kappadns.analysis.trends import Trend, trend
from kappadns.storage.reader import Run
from lsa.arrays import Floats

GROWING, DECAYING, LIMIT_CYCLE = "growing", "decaying", "limit cycle"
MULTI_MODE, STOCHASTIC, UNDECIDED = "multi-mode", "stochastic", "undecided"

_HORIZON = 9  # a verdict should stand for this many more lengths of the run
_LEVEL = 0.02  # the change of amplitude that may still be to come
_STALLED = 0.05  # of the linear growth rate
_FAINT = 0.01  # another mode's amplitude over the leader's, as the root of their energies
_PERIODIC = 0.03  # the irregular part of momentum_z
_JOSTLED = 0.15  # each of the last three, in a strong horizontal flow
_HELD = _JOSTLED / _STALLED  # linear growth times for which a jostled mode must keep its level
_OUTGROWN = 4.0  # linear growth times, after which a mode would stand out from any jostling
_NONLINEARITY = 100.0  # no growth rate over this times the speed squared can have saturated


@dataclass(frozen=True)
class ModeTrend:
    """A radial mode's own oscillation at the end: its peak uz, and the rate at which that grows."""

    order: int
    amplitude: float
    rate: float


@dataclass(frozen=True, eq=False)
class Pulsation:
    """`state` is "growing", "decaying", "limit cycle", "multi-mode", "stochastic" or "undecided".

    `reason` gives the evidence, from `window`. `further_time` estimates how much longer to run for
    the outcome, where that can be told. `order` and `frequency` are those of the leading mode, and
    `modes` are all that can be seen. `amplitude` is their history, as [t, order], NaN where unseen.
    """

    state: str
    reason: str
    further_time: float | None
    window: tuple[float, float]
    order: int | None
    frequency: float | None
    modes: tuple[ModeTrend, ...]
    t: Floats = field(repr=False)
    amplitude: Floats = field(repr=False)


_Verdict = tuple[str, str, float | None]


@samples.remembered
def pulsation(run: Run) -> Pulsation:
    """What the radial pulsation is doing at the end of the run."""
    motion = tracks.motion(run)
    if not (motion.speed.any() or motion.momentum.any()):
        raise TooLittleDataError("Nothing moves. Give initial.amplitude or initial.noise a value.")
    return _Judge(run, motion, tracks.follow(run, motion)).result()


def require_one_mode(run: Run, wanted: str) -> Pulsation | None:
    """Refuse to fold a motion that has no one period. None if the state cannot be judged."""
    try:
        found = pulsation(run)
    except TooLittleDataError:
        return None
    sizes = sorted(mode.amplitude for mode in found.modes)
    mixed = found.state != LIMIT_CYCLE and len(sizes) > 1 and sizes[-2] > 0.05 * sizes[-1]
    if mixed or found.state in (STOCHASTIC, MULTI_MODE):
        kind = "stochastic" if found.state == STOCHASTIC else "a mixture of modes"
        raise TooLittleDataError(f"The pulsation is {kind}, so it has no one period for {wanted}.")
    return found


class _Judge:
    def __init__(self, run: Run, motion: tracks.Motion, found: tracks.Tracks) -> None:
        self.run, self.motion, self.found = run, motion, found
        self.length = float(motion.t[-1] - motion.t[0])
        self.too_short = tracks.shortest_run(run, motion) - self.length
        self.lead = int(found.leader[-1])
        own_speed = found.amplitude[-1, self.lead] if self.lead >= 0 else 0.0
        self.jostled = bool(found.sideways[-1] > max(1e-3, 0.02 * own_speed))
        self.tail = self._last(0.2)
        trends = (trend(found.t[self.tail], column) for column in found.amplitude[self.tail].T)
        self.trends = {n: one for n, one in enumerate(trends) if one}

    def _last(self, fraction: float) -> slice:
        recent = self.found.t > self.found.t[-1] - fraction * self.length
        return slice(-max(5, int(recent.sum())), None)

    def result(self) -> Pulsation:
        found = self.found
        state, reason, further = self._decide()
        if state == UNDECIDED and further is None:
            further = self.length
        if further is not None:  # infinite where running on would not help
            further = _round_up(max(further, found.span)) if further < math.inf else None
        seen = {n: one for n, one in self.trends.items() if n == self.lead or one.steady}
        leads = self.lead >= 0 and found.amplitude[-1, self.lead] > samples.ROUND_OFF
        if state == STOCHASTIC or not leads:
            seen, leads = {}, False  # what a block shows of such motion is chance
        return Pulsation(
            state=state,
            reason=reason,
            further_time=further,
            window=(
                max(float(found.t[self.tail][0]) - found.span / 2, 0),
                float(self.motion.t[-1]),
            ),
            order=self.lead if leads else None,
            frequency=float(found.frequency[-1]) if leads else None,
            modes=tuple(
                ModeTrend(n, float(found.amplitude[-1, n]), one.rate)
                for n, one in seen.items()
                if self._size(n) > _FAINT / 10 or self._is_rising(n)
            ),
            t=found.t,
            amplitude=found.amplitude,
        )

    def _decide(self) -> _Verdict:
        if verdict := self._without_radial_motion():
            return verdict
        if self.jostled and (verdict := self._if_driven_by_the_flow()):
            return verdict
        found, own = self.found, self.trends.get(self.lead)
        if own is None:
            wait = self.too_short if self.too_short > 0 else None
            return UNDECIDED, "No mode can be followed through the end of the run.", wait
        if self.too_short <= 0 and self._has_levelled(own):
            return self._on_a_level()
        name, linear = f"Mode {self.lead}", found.modes[self.lead].growth_rate
        if not own.steady or (self.too_short > 0 and not own.significant):
            if self.too_short > 0:
                return UNDECIDED, "The run is too short to show a trend.", self.too_short
            return UNDECIDED, f"{name} leads, and its amplitude {_wanders(own)}.", None
        if own.rate < max(linear / 2, 0) and (verdict := self._rival(own.rate)):
            return verdict
        state = GROWING if own.rate > 0 else DECAYING
        reason = f"{name} leads, and is {state} at a rate of {abs(own.rate):.3g}."
        if found.sideways[-1] > found.amplitude[-1, self.lead]:
            reason = f"Of the radial modes, {reason[0].lower()}{reason[1:]}"
            reason += " The horizontal flow is stronger."
        if state == DECAYING:
            reason += self._against_theory()
        return state, reason, self._time_to_level(own, linear)

    def _against_theory(self) -> str:
        """Decay is not the last word on a layer that has an unstable mode."""
        fastest = max(self.found.modes, key=lambda mode: mode.growth_rate)
        if fastest.growth_rate <= 0:
            return ""
        outlook = "level off" if fastest.order == self.lead else "yet grow"
        return f" Mode {fastest.order} is unstable in linear theory, so it may {outlook}."

    def _without_radial_motion(self) -> _Verdict | None:
        found, speed = self.found, self.motion.speed
        waves = float(np.nansum(found.amplitude[-1]))
        gone = waves < max(10 * samples.ROUND_OFF, 1e-3 * found.speed[-1])
        spent = found.speed[-1] < max(1e-3 * speed.max(), min(10 * samples.ROUND_OFF, speed[0] / 2))
        if gone and spent:
            reason = f"The motion has died away, to a speed of {found.speed[-1]:.1e}."
            return DECAYING, reason + self._against_theory(), None
        initial, wave = self.run.case.initial, samples.starting_wave(self.run)
        if not (wave and initial.amplitude) or initial.snapshot:
            return None
        if waves > 0.05 * found.speed[-1]:
            return None
        flow = trend(found.t[self.tail], found.sideways[self.tail])
        linear = samples.linear_modes(self.run, wave)
        expected = next((m.growth_rate for m in linear if m.order == initial.order), 0.0)
        if flow and flow.steady and flow.significant and abs(flow.rate) > _STALLED * abs(expected):
            self.lead, state = -1, GROWING if flow.rate > 0 else DECAYING
            return state, f"The motion is non-radial, and is {state}.", None
        if self.jostled and self.too_short <= 0 and linear and not linear[0].frequency:
            return None  # convection, through which a radial mode may yet grow
        self.lead = -1
        reason = "The motion is non-radial, with no clear trend. Only radial cycles can be judged."
        return UNDECIDED, reason, self.too_short if self.too_short > 0 else math.inf

    def _if_driven_by_the_flow(self) -> _Verdict | None:
        """A flow jostles the modes, so a trend must outlast chance, and a cycle be their own."""
        found, half = self.found, self._last(0.5)
        if self.too_short > 0:
            own = self.trends.get(self.lead)
            linear = found.modes[self.lead].growth_rate
            if own and own.significant and abs(own.rate - linear) < 0.3 * abs(linear):
                return None
            reason = "The run is too short to tell a trend from jostling by the horizontal flow."
            return UNDECIDED, reason, self.too_short
        size = float(np.nansum(found.amplitude[half] ** 2 * found.inertia, axis=1).mean())
        share = size / self._kinetic_energy(float(found.t[half][0]))
        if own := self.trends.get(self.lead):
            linear = found.modes[self.lead].growth_rate
            long = trend(found.t[half], found.amplitude[half, self.lead])
            coherent = found.irregular[self.tail].max() < 2 * _JOSTLED
            if (
                linear > 0
                and share > 0.1
                and (own.steady or own.wander < 2 * _JOSTLED)
                and coherent
            ):
                return None
            if long and long.significant and (long.rate < 0 or linear > 0) and coherent:
                self.trends[self.lead] = own if own.steady else long._replace(steady=True)
                return None
        flow = trend(found.t[self.tail], found.sideways[self.tail])
        if flow and flow.steady and flow.significant and flow.wander > 0.5:
            return UNDECIDED, "The horizontal flow, which jostles the modes, has not settled.", None
        reason = "The horizontal flow jostles the radial modes, and none keeps a cycle or a trend."
        if 0 < share < 0.09:
            reason += f" They hold about {100 * share:.1g} % of the kinetic energy."
        fastest = max(found.modes, key=lambda mode: mode.growth_rate)
        if 0 < fastest.growth_rate * self.length < _OUTGROWN:
            reason += (
                f" Mode {fastest.order} is unstable in linear theory, and the run is too short to "
                "tell whether it will outgrow the jostling."
            )
            return STOCHASTIC, reason, _OUTGROWN / fastest.growth_rate - self.length
        return STOCHASTIC, reason, None

    def _kinetic_energy(self, start: float) -> float:
        if self.run.case.output.series:
            columns = samples.series(self.run)
            return float(columns["kinetic_energy"][columns["t"] >= start].mean())
        data = samples.latest(self.run, *samples.squares(self.run), start=start)
        return float(samples.mean(samples.sideways_square(data) + data["rho_uz2"]).mean() / 2)

    def _has_levelled(self, own: Trend) -> bool:
        linear, speed = self.found.modes[self.lead].growth_rate, self.found.speed[-1]
        # A cycle of a linearly stable mode is possible, but needs ten times the evidence.
        stalled = abs(own.rate) < _STALLED * max(linear, -linear / 10)
        tolerance = _JOSTLED if self.jostled and not own.significant else _LEVEL
        close = own.remaining(_HORIZON * self.length) < tolerance
        return stalled and close and abs(linear) < _NONLINEARITY * speed**2

    def _on_a_level(self) -> _Verdict:
        """The leader has levelled off; every other motion must have too."""
        found, name = self.found, f"Mode {self.lead}"
        if verdict := self._rival(0.0) or self._if_level_by_chance():
            return verdict
        flow = trend(found.t[self.tail], found.sideways[self.tail])
        if flow and flow.steady and flow.significant and flow.rate > 0:
            goal = math.log(0.1 * found.speed[-1] / found.sideways[-1])
            if flow.remaining(_HORIZON * self.length) > max(goal, _JOSTLED):
                reason = f"{name} has levelled off, but horizontal motion is growing at a rate of "
                return UNDECIDED, f"{reason}{flow.rate:.2g}.", (max(goal, 0) + 5) / flow.rate
        faint = _JOSTLED if self.jostled else _FAINT
        strong = [n for n in self.trends if n != self.lead and self._size(n) > faint]
        for n in strong:
            if (other := self.trends[n]).remaining(_HORIZON * self.length) > max(faint, 0.05):
                reason = f"{name} has levelled off, but mode {n} {self._at(n)}, and "
                if other.steady and other.rate < 0:
                    wait = 1.2 * math.log(self._size(n) / faint) / -other.rate
                    return UNDECIDED, f"{reason}is decaying at a rate of {-other.rate:.2g}.", wait
                return UNDECIDED, f"{reason}has not.", None
        if strong:
            others = " and ".join(f"mode {n} {self._at(n)}" for n in strong)
            return MULTI_MODE, f"{name} leads, {others}, and all have levelled off.", None
        if (irregular := found.irregular[-1]) > (2 * _JOSTLED if self.jostled else _PERIODIC):
            rest = trend(found.t[self.tail], found.irregular[self.tail])
            reason = f"{name} has levelled off, but {irregular:.0%} of momentum_z is not periodic."
            lasting = rest and rest.remaining(_HORIZON * self.length) < _JOSTLED
            return MULTI_MODE if lasting else UNDECIDED, reason, None
        return self._if_one_could_hide() or (
            LIMIT_CYCLE,
            f"{name} has levelled off in a coherent cycle, and no other mode is seen to grow.",
            None,
        )

    def _if_level_by_chance(self) -> _Verdict | None:
        """In a flow, a level must last until any trend that is not stalled would have left it."""
        linear, held = self.found.modes[self.lead].growth_rate, self._time_level(_JOSTLED)
        if not self.jostled or (wait := _HELD / abs(linear) - held) <= 0:
            return None
        reason = (
            f"Mode {self.lead} has kept its amplitude for a time of {held:.3g}, which in this "
            "horizontal flow could be by chance."
        )
        return UNDECIDED, reason, wait

    def _time_level(self, tolerance: float) -> float:
        """For how long the leader has been this close to its last amplitude."""
        t, amplitude = self.found.t, self.found.amplitude[:, self.lead]
        level = np.abs(amplitude / amplitude[-1] - 1) < tolerance
        return float(t[-1] - t[np.flatnonzero(np.append(True, ~level[:-1]))[-1]])

    def _if_one_could_hide(self) -> _Verdict | None:
        """A linearly unstable mode that is out of sight must have been seen to lose."""
        found, lead, waited = self.found, self.lead, self._time_level(0.1)
        for n, mode in enumerate(samples.linear_modes(self.run)):
            if n == lead or mode.growth_rate < 0.1 * abs(found.modes[lead].growth_rate):
                continue
            other = self.trends.get(n)
            losing = other and other.values >= 5 and other.significant and other.rate < 0
            if losing or (n < len(found.modes) and self._has_lost(n)):
                continue
            # By then it would have risen out of round-off, even at a fifth of its linear rate.
            if (wait := 100 / mode.growth_rate - waited) > 0:
                reason = (
                    f"Mode {lead} has levelled off. Mode {n} is unstable in linear theory too, and "
                    "is too faint to tell whether this cycle holds it down; initial.noise would "
                    "show that sooner."
                )
                return UNDECIDED, reason, wait
        return None

    def _has_lost(self, n: int) -> bool:
        """Whether the mode was once much stronger than when it was last seen."""
        seen = (column := self.found.amplitude[:, n])[np.isfinite(column)]
        return bool(seen.size and seen.max() > 10 * seen[-1])

    def _size(self, n: int) -> float:
        """The root of mode n's energy over the leader's."""
        sizes = self.found.amplitude[-1] * np.sqrt(self.found.inertia)
        return float(sizes[n] / sizes[self.lead]) if self.lead >= 0 else 1.0

    def _at(self, n: int) -> str:
        return f"has {self._size(n) ** 2:.2g} times its energy"

    def _is_rising(self, n: int) -> bool:
        """Whether another mode gains on the leader fast enough to matter within the horizon."""
        other, own = self.trends[n], self.trends.get(self.lead)
        if n == self.lead or own is None or not (other.steady and other.rate > max(own.rate, 0)):
            return False
        if self.jostled:
            half = self._last(0.5)
            long = trend(self.found.t[half], self.found.amplitude[half, n])
            if not (long and long.significant and long.wander > 1):
                return False
        horizon = _HORIZON * self.length
        needed = max(math.log(_FAINT / self._size(n)), 0.05)
        if self.found.modes[n].growth_rate > 0:
            if self._size(n) > _FAINT:
                return other.remaining(horizon) > needed
            # Near the floor, a few blocks of noise can rise together.
            plain = other.wander > 1 or (other.values >= 5 and not self._has_lost(n))
            return (plain or self.too_short > 0) and other.rate * horizon > needed
        return other.significant and other.wander > 0.5 and other.remaining(horizon) > needed

    def _rival(self, own_rate: float) -> _Verdict | None:
        if (n := max(filter(self._is_rising, self.trends), key=self._size, default=None)) is None:
            return None
        rate = self.trends[n].rate
        reason = (
            f"Mode {self.lead} leads, but mode {n} is still growing, at a rate of {rate:.2g}, and "
            f"{self._at(n)}."
        )
        catching_up = max(-math.log(self._size(n)), 0) / (rate - min(own_rate, 0))
        return UNDECIDED, reason, catching_up + 3 / rate

    def _time_to_level(self, own: Trend, linear: float) -> float | None:
        if linear <= 0:
            return None
        if abs(own.rate) < linear / 2 and own.braking:
            remaining = abs(own.rate) / own.braking
            approach = max(math.log(2 * remaining / _LEVEL), 1) / own.braking
            return max(approach, _HELD / linear) if self.jostled else approach
        return None


def _wanders(own: Trend) -> str:
    if own.wander < 1e-3:
        return "changes too slowly to show a trend"
    return f"rises and falls by {math.expm1(own.wander):.1%}"


def _round_up(time: float) -> float:
    unit = 10.0 ** math.floor(math.log10(time) - 1)
    return float(f"{unit * math.ceil(time / unit):.2g}")
