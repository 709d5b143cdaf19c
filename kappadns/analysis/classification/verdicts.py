"""The decision list that classifies a pulsation: named tests, of which the first to apply decides.

Each test returns a verdict, or None to pass the question on. `thresholds` has their numbers.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kappadns.analysis.classification import thresholds
from kappadns.analysis.classification.evidence import Evidence
from kappadns.analysis.classification.trends import Trend
from kappadns.analysis.convection import mode_signal
from kappadns.analysis.reading import samples
from kappadns.analysis.time_series.oscillator import Estimate

GROWING, DECAYING, LIMIT_CYCLE = "growing", "decaying", "limit cycle"
MULTI_MODE, STOCHASTIC, UNDECIDED = "multi-mode", "stochastic", "undecided"


class Verdict(NamedTuple):
    """`further_time` is infinite where running on would not help, and None if it is unknown."""

    state: str
    reason: str
    further_time: float | None = None
    radial: bool = True


def classify(evidence: Evidence) -> tuple[Verdict, Evidence]:
    """The verdict, and the evidence with the trend that it rests on."""
    if verdict := _first(evidence, _died_away, _non_radial):
        return verdict, evidence
    if evidence.forced:
        if verdict := _too_short_for_forcing(evidence) or _stochastic(evidence):
            return verdict, evidence
        evidence = _with_lasting_trend(evidence)
    if (own := evidence.leading_trend) is None:
        wait = evidence.time_needed if evidence.too_short else None
        reason = "No mode can be followed through the end of the run."
        return Verdict(UNDECIDED, reason, wait), evidence
    if _has_levelled(evidence, own):
        objections = (
            _level_too_briefly,
            _competing_mode_gains,
            _level_by_chance,
            _horizontal_motion_grows,
            _other_modes_are_strong,
            _not_periodic,
            _unstable_mode_could_hide,
        )
        return _first(evidence, *objections) or _limit_cycle(evidence), evidence
    verdict = _no_trend(evidence, own) or _competing_mode_overtakes(evidence, own)
    return verdict or _growing_or_decaying(evidence, own), evidence


def _first(evidence: Evidence, *tests: Callable[[Evidence], Verdict | None]) -> Verdict | None:
    return next(filter(None, (test(evidence) for test in tests)), None)


# Motion with no radial mode in it


def _died_away(evidence: Evidence) -> Verdict | None:
    speed, history = evidence.blocks.speed[-1], evidence.motion.speed
    floor = 10 * samples.ROUND_OFF
    no_modes = np.nansum(evidence.blocks.amplitude[-1]) < max(floor, thresholds.DIED_AWAY * speed)
    spent = speed < max(thresholds.DIED_AWAY * history.max(), min(floor, history[0] / 2))
    if not (no_modes and spent):
        return None
    reason = f"The motion has died away, to a speed of {speed:.1e}."
    return Verdict(DECAYING, reason + _linear_instability(evidence))


def _non_radial(evidence: Evidence) -> Verdict | None:
    """A run that began with a non-radial mode is judged by its horizontal speed."""
    run, blocks = evidence.run, evidence.blocks
    initial, wave = run.case.initial, samples.starting_wave(run)
    if not (wave and initial.amplitude) or initial.snapshot:
        return None
    if np.nansum(blocks.amplitude[-1]) > thresholds.NON_RADIAL * blocks.speed[-1]:
        return None
    flow, linear = _trend_of_the_flow(evidence), samples.linear_modes(run, wave)
    expected = next((mode.growth_rate for mode in linear if mode.order == initial.order), 0.0)
    if flow and abs(flow.rate) > thresholds.STALLED * abs(expected):
        state = GROWING if flow.rate > 0 else DECAYING
        return Verdict(state, f"The motion is non-radial, and is {state}.", radial=False)
    if evidence.forced and not evidence.too_short and linear and not linear[0].frequency:
        return None  # convection, through which a radial mode may yet grow
    reason = "The motion is non-radial, with no clear trend. Only radial cycles can be judged."
    wait = evidence.time_needed if evidence.too_short else math.inf
    return Verdict(UNDECIDED, reason, wait, radial=False)


def _trend_of_the_flow(evidence: Evidence) -> Trend | None:
    """The trend of the horizontal speed, if it is monotonic and significant."""
    flow = evidence.trend_of(evidence.blocks.horizontal_speed)
    return flow if flow and flow.monotonic and flow.significant else None


# Modes that a horizontal flow forces at random


def _too_short_for_forcing(evidence: Evidence) -> Verdict | None:
    if not evidence.too_short:
        return None
    own, linear = evidence.leading_trend, evidence.linear_rate
    if own and own.significant and abs(own.rate - linear) < thresholds.NEAR_LINEAR * abs(linear):
        return None
    reason = "The run is too short to tell a trend from random forcing by the horizontal flow."
    if measured := _measured_rate(evidence):
        reason = (
            f"{_described(*measured)} The run is too short to tell what the pulsation settles to."
        )
    return Verdict(UNDECIDED, reason, evidence.time_needed)


def _stochastic(evidence: Evidence) -> Verdict | None:
    if evidence.too_short or _keeps_its_own_cycle(evidence) or _lasting_trend(evidence):
        return None
    if (flow := _trend_of_the_flow(evidence)) and flow.excursion > thresholds.UNSETTLED:
        return Verdict(UNDECIDED, "The horizontal flow, which forces the modes, has not settled.")
    reason = (
        "The horizontal flow forces the radial modes at random, and none keeps a cycle or a trend."
    )
    if not (share := evidence.energy_share()):  # the flow may be steady, and force nothing
        reason = "No radial mode stands out from the horizontal flow."
    elif share < 0.09:  # one digit would say too little of a larger share
        reason += f" They hold about {100 * share:.1g} % of the kinetic energy."
    fastest = evidence.fastest_mode
    if fastest.growth_rate <= 0:
        return Verdict(STOCHASTIC, reason)
    measured = _measured_rate(evidence)
    if measured:
        reason += f" {_described(*measured)}"
    damped = measured and measured[0] == fastest.order and _sign(measured[1]) < 0
    wait = thresholds.GROWTH_TIMES_TO_STAND_OUT / fastest.growth_rate - evidence.length
    if damped or wait <= 0:
        return Verdict(STOCHASTIC, reason)
    reason += (
        f" Mode {fastest.order} is unstable in linear theory, and the run is too short to tell "
        "whether it will outgrow the forcing."
    )
    return Verdict(STOCHASTIC, reason, wait)


def _is_coherent(evidence: Evidence) -> bool:
    return bool(evidence.blocks.irregular[evidence.tail].max() < 2 * thresholds.FORCED)


def _keeps_its_own_cycle(evidence: Evidence) -> bool:
    own = evidence.leading_trend
    if own is None or evidence.linear_rate <= 0 or not _is_coherent(evidence):
        return False
    regular = own.monotonic or own.excursion < 2 * thresholds.FORCED
    return regular and evidence.energy_share() > thresholds.OWN_CYCLE_SHARE


def _lasting_trend(evidence: Evidence) -> Trend | None:
    """The leading mode's trend over the long tail, if it is significant and physical."""
    if evidence.leading_trend is None or not _is_coherent(evidence):
        return None
    found = evidence.long_trend(evidence.leader)
    if found and found.significant and (found.rate < 0 or evidence.linear_rate > 0):
        return found
    return None


def _with_lasting_trend(evidence: Evidence) -> Evidence:
    """Where the forcing hides a trend in the tail, the longer one stands in for it."""
    own = evidence.leading_trend
    if evidence.too_short or own is None or own.monotonic or _keeps_its_own_cycle(evidence):
        return evidence
    if (lasting := _lasting_trend(evidence)) is None:
        return evidence
    trends = {**evidence.trends, evidence.leader: lasting._replace(monotonic=True)}
    return dataclasses.replace(evidence, trends=trends)


def _measured_rate(evidence: Evidence) -> tuple[int, Estimate] | None:
    """A mode's order and its rate in the flow: the first that has a sign, or else the first.

    These are the rates that the rest of a report gives, so the state must agree with them.
    """
    found = mode_signal.effective_rates(evidence.run, with_line=not evidence.too_short)
    return max(found, key=lambda one: abs(_sign(one[1])), default=None)


def _sign(estimate: Estimate) -> int:
    if abs(estimate.rate) <= thresholds.SIGNIFICANT * estimate.error:
        return 0
    return 1 if estimate.rate > 0 else -1


def _described(order: int, estimate: Estimate) -> str:
    rate = f"{estimate.rate:+.2g} +- {estimate.error:.2g}"
    if not (sign := _sign(estimate)):
        return f"In this flow mode {order} has a rate of {rate}, whose sign is in doubt."
    return f"In this flow mode {order} {'grew' if sign > 0 else 'is damped'}, at a rate of {rate}."


# A leading mode that has levelled off. It is a limit cycle unless one of these objects.


def _has_levelled(evidence: Evidence, own: Trend) -> bool:
    linear, speed = evidence.linear_rate, evidence.blocks.speed[-1]
    scale = max(linear, -linear / thresholds.STABLE_MODE_STRICTNESS)
    tolerance = thresholds.FORCED if evidence.forced and not own.significant else thresholds.LEVEL
    return bool(
        abs(own.rate) < thresholds.STALLED * scale
        and own.remaining(evidence.horizon) < tolerance
        and abs(linear) < thresholds.NONLINEARITY * speed**2 * evidence.time_scale
    )


def _level_too_briefly(evidence: Evidence) -> Verdict | None:
    if not evidence.too_short:
        return None
    reason = (
        f"Mode {evidence.leader} keeps its amplitude, as on a limit cycle, but the run is too "
        "short to tell whether it will last."
    )
    return Verdict(UNDECIDED, reason, evidence.time_needed)


def _competing_mode_gains(evidence: Evidence, own_rate: float = 0.0) -> Verdict | None:
    n = max(filter(evidence.is_gaining, evidence.trends), key=evidence.size, default=None)
    if n is None:
        return None
    rate = evidence.trends[n].rate
    reason = (
        f"Mode {evidence.leader} leads, but mode {n} is still growing, at a rate of {rate:.2g}, "
        f"and {_its_energy(evidence, n)}."
    )
    catching_up = max(-math.log(evidence.size(n)), 0) / (rate - min(own_rate, 0))
    return Verdict(UNDECIDED, reason, catching_up + 3 / rate)


def _level_by_chance(evidence: Evidence) -> Verdict | None:
    """Under stochastic forcing, a constant amplitude counts only after several growth times."""
    held = evidence.time_within(thresholds.FORCED)
    wait = thresholds.GROWTH_TIMES_LEVEL / abs(evidence.linear_rate) - held
    if not evidence.forced or wait <= 0:
        return None
    reason = (
        f"Mode {evidence.leader} has kept its amplitude for a time of {held:.3g}, which in this "
        "horizontal flow could be by chance."
    )
    return Verdict(UNDECIDED, reason, wait)


def _horizontal_motion_grows(evidence: Evidence) -> Verdict | None:
    blocks, flow = evidence.blocks, _trend_of_the_flow(evidence)
    if flow is None or flow.rate <= 0:
        return None
    e_foldings = math.log(
        thresholds.COMPETING_FLOW * blocks.speed[-1] / blocks.horizontal_speed[-1]
    )
    if flow.remaining(evidence.horizon) <= max(e_foldings, thresholds.FORCED):
        return None
    reason = (
        f"Mode {evidence.leader} has levelled off, but horizontal motion is growing at a rate of "
        f"{flow.rate:.2g}."
    )
    return Verdict(UNDECIDED, reason, (max(e_foldings, 0) + 5) / flow.rate)


def _other_modes_are_strong(evidence: Evidence) -> Verdict | None:
    name = f"Mode {evidence.leader}"
    faint = thresholds.FORCED if evidence.forced else thresholds.FAINT
    strong = [n for n in evidence.trends if n != evidence.leader and evidence.size(n) > faint]
    for n in strong:
        other = evidence.trends[n]
        if other.remaining(evidence.horizon) <= max(faint, thresholds.OTHER_LEVEL):
            continue
        reason = f"{name} has levelled off, but mode {n} {_its_energy(evidence, n)}, and"
        if other.monotonic and other.rate < 0:
            wait = 1.2 * math.log(evidence.size(n) / faint) / -other.rate
            return Verdict(UNDECIDED, f"{reason} is decaying at a rate of {-other.rate:.2g}.", wait)
        return Verdict(UNDECIDED, f"{reason} has not.")
    if not strong:
        return None
    others = " and ".join(f"mode {n} {_its_energy(evidence, n)}" for n in strong)
    return Verdict(MULTI_MODE, f"{name} leads, {others}, and all have levelled off.")


def _not_periodic(evidence: Evidence) -> Verdict | None:
    irregular = evidence.blocks.irregular
    if irregular[-1] <= (2 * thresholds.FORCED if evidence.forced else thresholds.PERIODIC):
        return None
    rest = evidence.trend_of(irregular)
    lasting = rest and rest.remaining(evidence.horizon) < thresholds.FORCED
    reason = (
        f"Mode {evidence.leader} has levelled off, but {irregular[-1]:.0%} of momentum_z is not "
        "periodic."
    )
    return Verdict(MULTI_MODE if lasting else UNDECIDED, reason)


def _unstable_mode_could_hide(evidence: Evidence) -> Verdict | None:
    """A linearly unstable mode that is out of sight must have been seen to lose."""
    least = thresholds.WEAKLY_UNSTABLE * abs(evidence.linear_rate)
    waited = evidence.time_within(thresholds.SATURATED)
    for n, mode in enumerate(samples.linear_modes(evidence.run)):
        if n == evidence.leader or mode.growth_rate < least:
            continue
        other = evidence.trends.get(n)
        followed = other and other.points >= thresholds.FEWEST_BLOCKS
        if other and followed and other.significant and other.rate < 0:
            continue
        if n < len(evidence.blocks.modes) and evidence.has_lost(n):
            continue
        if (wait := thresholds.GROWTH_TIMES_TO_EMERGE / mode.growth_rate - waited) > 0:
            reason = (
                f"Mode {evidence.leader} has levelled off. Mode {n} is unstable in linear theory "
                "too, and is too faint to tell whether this cycle holds it down; initial.noise "
                "would show that sooner."
            )
            return Verdict(UNDECIDED, reason, wait)
    return None


def _limit_cycle(evidence: Evidence) -> Verdict:
    return Verdict(
        LIMIT_CYCLE,
        f"Mode {evidence.leader} has levelled off in a coherent cycle, and no other mode is seen "
        "to grow.",
    )


def _its_energy(evidence: Evidence, n: int) -> str:
    return f"has {evidence.size(n) ** 2:.2g} times its energy"


# A leading mode whose amplitude is changing


def _no_trend(evidence: Evidence, own: Trend) -> Verdict | None:
    if evidence.too_short and not (own.monotonic and own.significant):
        return Verdict(UNDECIDED, "The run is too short to show a trend.", evidence.time_needed)
    if own.monotonic:
        return None
    change = f"rises and falls by {math.expm1(own.excursion):.1%}"
    if own.excursion < 1e-3:  # which would be printed as 0.0%
        change = "changes too slowly to show a trend"
    return Verdict(UNDECIDED, f"Mode {evidence.leader} leads, and its amplitude {change}.")


def _competing_mode_overtakes(evidence: Evidence, own: Trend) -> Verdict | None:
    """Modes compete only once the leading one has slowed to half of its linear rate."""
    return (
        _competing_mode_gains(evidence, own.rate)
        if own.rate < max(evidence.linear_rate / 2, 0)
        else None
    )


def _growing_or_decaying(evidence: Evidence, own: Trend) -> Verdict:
    state, blocks = GROWING if own.rate > 0 else DECAYING, evidence.blocks
    what = f"{evidence.leader} leads, and is {state} at a rate of {abs(own.rate):.3g}."
    reason = f"Mode {what}"
    if blocks.horizontal_speed[-1] > blocks.amplitude[-1, evidence.leader]:
        reason = f"Of the radial modes, mode {what} The horizontal flow is stronger."
    if state == DECAYING:
        reason += _linear_instability(evidence)
    return Verdict(state, reason, _time_to_level(evidence, own))


def _time_to_level(evidence: Evidence, own: Trend) -> float | None:
    linear = evidence.linear_rate
    if not (abs(own.rate) < linear / 2 and own.deceleration):
        return None
    remaining = abs(own.rate) / own.deceleration
    approach = max(math.log(2 * remaining / thresholds.LEVEL), 1) / own.deceleration
    return max(approach, thresholds.GROWTH_TIMES_LEVEL / linear) if evidence.forced else approach


def _linear_instability(evidence: Evidence) -> str:
    """A sentence to follow "decaying", if the layer has an unstable mode that may yet grow."""
    fastest = evidence.fastest_mode
    if fastest.growth_rate <= 0:
        return ""
    outlook = "level off" if fastest.order == evidence.leader else "yet grow"
    return f" Mode {fastest.order} is unstable in linear theory, so it may {outlook}."
