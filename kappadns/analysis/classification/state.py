"""The state of the pulsation. It is decided once, and whatever else is said of it follows.

`evidence` gathers what is looked at, `verdicts` has the tests, and `thresholds` their numbers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from kappadns.analysis.classification import amplitudes, thresholds
from kappadns.analysis.classification.evidence import Evidence
from kappadns.analysis.classification.verdicts import (
    DECAYING,
    GROWING,
    LIMIT_CYCLE,
    MULTI_MODE,
    STOCHASTIC,
    UNDECIDED,
    Verdict,
    classify,
)
from kappadns.analysis.reading import samples
from kappadns.analysis.reading.cached_run import cached
from kappadns.analysis.reading.samples import TooLittleDataError
from kappadns.storage.reader import Run
from lsa.arrays import Floats

__all__ = [
    "DECAYING",
    "GROWING",
    "LIMIT_CYCLE",
    "MULTI_MODE",
    "STOCHASTIC",
    "UNDECIDED",
    "ModeTrend",
    "Pulsation",
    "pulsation",
    "require_one_mode",
]


@dataclass(frozen=True)
class ModeTrend:
    """A radial mode's own oscillation at the end of a run.

    Attributes
    ----------
    order : int
        That of the mode.
    amplitude : float
        Its peak uz.
    rate : float
        The rate at which that grows.
    """

    order: int
    amplitude: float
    rate: float


@dataclass(frozen=True, eq=False)
class Pulsation:
    """The state that the pulsation has reached, and the evidence for it.

    Attributes
    ----------
    state : str
        "growing", "decaying", "limit cycle", "multi-mode", "stochastic" or "undecided".
    reason : str
        The evidence, in words.
    further_time : float or None
        An estimate of how much longer to run for the outcome, where that can be told.
    window : tuple of float
        The first and last times of the evidence.
    order : int or None
        That of the leading mode.
    frequency : float or None
        Its angular frequency.
    modes : tuple of ModeTrend
        All that can be seen.
    t, amplitude : ndarray
        The history of their amplitudes, as [t, order], with NaN where one is unseen.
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


@cached
def pulsation(run: Run) -> Pulsation:
    """What the radial pulsation is doing at the end of the run.

    Parameters
    ----------
    run
        Only what follows the last gap in its output is looked at.

    Returns
    -------
    Pulsation

    Raises
    ------
    TooLittleDataError
        If nothing moves, or the samples are too few or too sparse to follow a cycle.
    """
    motion = amplitudes.motion(run)
    if not (motion.speed.any() or motion.momentum.any()):
        raise TooLittleDataError("Nothing moves. Give initial.amplitude or initial.noise a value.")
    return _result(*classify(Evidence.of(run, motion)))


def require_one_mode(run: Run, wanted: str) -> Pulsation | None:
    """Refuse to fold a motion that has no one period. None if the state cannot be judged."""
    try:
        found = pulsation(run)
    except TooLittleDataError:
        return None
    sizes = sorted(mode.amplitude for mode in found.modes)
    mixed = (
        found.state != LIMIT_CYCLE and len(sizes) > 1 and sizes[-2] > thresholds.MIXED * sizes[-1]
    )
    if mixed or found.state in (STOCHASTIC, MULTI_MODE):
        kind = "stochastic" if found.state == STOCHASTIC else "a mixture of modes"
        raise TooLittleDataError(f"The pulsation is {kind}, so it has no one period for {wanted}.")
    return found


def _result(verdict: Verdict, evidence: Evidence) -> Pulsation:
    blocks, leader = evidence.blocks, evidence.leader
    leads = (
        verdict.radial
        and verdict.state != STOCHASTIC  # then the strongest mode of a block is random
        and leader >= 0
        and blocks.amplitude[-1, leader] > samples.ROUND_OFF
    )
    start = max(float(blocks.t[evidence.tail][0]) - blocks.span / 2, 0)
    return Pulsation(
        state=verdict.state,
        reason=verdict.reason,
        further_time=_further_time(verdict, evidence),
        window=(start, float(evidence.motion.t[-1])),
        order=leader if leads else None,
        frequency=float(blocks.frequency[-1]) if leads else None,
        modes=_modes_seen(evidence) if leads else (),
        t=blocks.t,
        amplitude=blocks.amplitude,
    )


def _modes_seen(evidence: Evidence) -> tuple[ModeTrend, ...]:
    return tuple(
        ModeTrend(n, float(evidence.blocks.amplitude[-1, n]), trend.rate)
        for n, trend in evidence.trends.items()
        if n == evidence.leader or trend.monotonic
        if evidence.size(n) > thresholds.LISTED or evidence.is_gaining(n)
    )


def _further_time(verdict: Verdict, evidence: Evidence) -> float | None:
    """How much longer to run: at least one block, rounded up to two digits."""
    time = verdict.further_time
    if time is None and verdict.state == UNDECIDED:
        time = evidence.length
    if time is None or time == math.inf:
        return None
    time = max(time, evidence.blocks.span)
    unit = 10.0 ** math.floor(math.log10(time) - 1)
    return float(f"{unit * math.ceil(time / unit):.2g}")
