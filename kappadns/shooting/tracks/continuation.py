"""Following branches of cycles until they cover the instability strip.

Each cycle depends only on those before it, and the journal keeps them all. So a track resumes by
replaying the same sequence, and computing only what the journal lacks.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.errors import NoCycleError
from kappadns.shooting import api, files, search
from kappadns.shooting.period import ConvergenceError
from kappadns.shooting.result import measure
from kappadns.shooting.solving.arclength import arclength_weights, chord_normal, continuation_step
from kappadns.shooting.solving.newton import (
    AMPLITUDE,
    PARAMETER,
    PERIOD,
    Orbit,
)
from kappadns.shooting.tracks import bifurcations
from kappadns.shooting.tracks.branch import Branch, BranchEnd, position_of
from kappadns.shooting.tracks.family import Family, Strip
from kappadns.shooting.tracks.journal import Entry, TrackJournal, cycle_key, is_outdated
from lsa.arrays import Floats

_AMPLITUDE_STEP, _SMALLEST_AMPLITUDE = 0.15, 0.04  # of the branch's largest so far
_MAX_CYCLES_PER_VALUE, _MAX_STARTS_PER_STRIP = 20, 3
_TOLERANCE = 1e-8  # of a step, whose result is then solved for on its own layer


class _Step(NamedTuple):
    """A new cycle, the arclength to try after it, and the change of the point that led to it."""

    orbit: Orbit
    position: float
    arclength: float = 0.5
    secant: list[float] | None = None


class Continuation:
    """Pseudo-arclength continuation of every branch in a track's range.

    Parameters
    ----------
    family : Family
        The layers along the track.
    journal : TrackJournal
        What has been computed, to which new results are added.
    guess : Guess or None
        A first guess at the cycle at position 0.
    may_compute : callable
        Called before each piece of work. If it returns False, only the journal is read.

    Attributes
    ----------
    branches : list of Branch
        Those that have been followed.
    failures : dict
        Why no cycle was found, by the position at which a branch was to start.
    """

    def __init__(
        self,
        family: Family,
        journal: TrackJournal,
        guess: search.Guess | None,
        may_compute: Callable[[Continuation], bool],
    ) -> None:
        self._family, self._journal, self._guess = family, journal, guess
        self._may_compute = may_compute
        self.branches: list[Branch] = []
        self.failures: dict[float, str] = {}  # by the position of a start that found no cycle

    def cached(self, key: str, compute: Callable[[], Entry]) -> Entry | None:
        """Look a result up in the journal, or else compute it and add it.

        Parameters
        ----------
        key : str
            Its key in the journal.
        compute : callable
            Returns the entry.

        Returns
        -------
        Entry or None
            None if it is missing and the job is stopping.
        """
        if key not in self._journal.entries and self._may_compute(self):
            self._journal.append(key, compute())
        return self._journal.entries.get(key)

    def cover(self) -> None:
        """Follow the journal's branches, and then start others until each strip is covered."""
        tried = self._journal.origins()
        if not tried and self._guess is not None:
            tried = [0.0]
        for origin in tried:
            self._follow(origin)
        for strip in self._family.strips:
            while (next_origin := self._next_origin(strip, tried)) is not None:
                tried.append(next_origin)
                self._follow(next_origin)

    def uncovered(self, strip: Strip) -> list[tuple[float, float]]:
        """Find the parts of a strip that no branch covers.

        Parameters
        ----------
        strip : Strip
            One of the family's.

        Returns
        -------
        list[tuple[float, float]]
            Intervals of position.
        """
        parts, low = [], strip.low
        for start, stop in sorted(branch.span() for branch in self.branches):
            parts.append((low, min(start, strip.high)))
            low = max(low, stop)
        return [(a, b) for a, b in (*parts, (low, strip.high)) if b - a > 1e-6]

    def edges(self) -> dict[float, Entry]:
        """Compare each edge of the strip with that of the grid.

        Returns
        -------
        dict[float, Entry]
            The result of `bifurcations.edge`, by position.
        """
        found = {
            position: self.cached(
                f"edge {position:.6f}", functools.partial(bifurcations.edge, self._family, position)
            )
            for position in self._family.edges
        }
        return {position: entry for position, entry in found.items() if entry is not None}

    def _next_origin(self, strip: Strip, tried: list[float]) -> float | None:
        """Where to start another branch in a strip, or None if there is no need or no hope.

        The first starts where the mode grows fastest, since from there the amplitude falls both
        ways.
        """
        near = [origin for origin in tried if strip.low <= origin <= strip.high]
        candidates = [
            position
            for position in strip.growth_rates
            if position not in tried and any(a <= position <= b for a, b in self.uncovered(strip))
        ]
        if not candidates or len(near) >= _MAX_STARTS_PER_STRIP:
            return None
        if not near:
            return max(candidates, key=strip.growth_rates.__getitem__)
        # A later one starts as far as possible from earlier starts, branches and edges.
        avoided = [*near, *self._family.edges, *(x for one in self.branches for x in one.span())]
        return max(candidates, key=lambda position: min(abs(position - other) for other in avoided))

    def _follow(self, origin: float) -> None:
        first = self._cycle(cycle_key(origin, 0, 0), lambda: _Step(self._first(origin), origin))
        if first is None:
            return
        if "cycle" not in first:
            self.failures[origin] = first["failure"]
            return
        covered = [branch.span() for branch in self.branches]
        self.branches.append(branch := Branch([first]))
        for direction in (1, -1):
            branch.endings[direction] = self._extend(branch, origin, direction, covered)

    def _extend(
        self, branch: Branch, origin: float, direction: int, covered: list[tuple[float, float]]
    ) -> BranchEnd:
        path = [branch.cycles[0]]
        for index in itertools.count(1):
            largest = max(one["point"][AMPLITUDE] for one in branch.cycles)
            if ending := self._ending(path, direction, largest, covered):
                break
            step = functools.partial(self._step, path, direction, largest)
            entry, here = self._cycle(cycle_key(origin, direction, index), step, path[-1]), path[-1]
            if entry is None:
                return BranchEnd("stopped", "It is unfinished.", position_of(here))
            if "beyond_edge" in entry:
                edge = min(self._family.edges, key=lambda at: abs(at - entry["beyond_edge"]))
                text = (
                    f"Past the edge of the strip at {self._family.value_at(edge):.6g} only the "
                    "grid's error keeps the mode growing, so the cycles there are left out."
                )
                return BranchEnd("edge", text, edge)
            if "cycle" not in entry:
                text = f"The branch was lost there, and may go on: {entry['failure'].rstrip('.')}."
                return BranchEnd("lost", text, position_of(here))
            path.append(entry)
            branch.cycles.insert(len(branch.cycles) if direction > 0 else 0, entry)
        assert ending is not None
        return ending

    def _ending(
        self, path: list[Entry], direction: int, largest: float, covered: list[tuple[float, float]]
    ) -> BranchEnd | None:
        family, here = self._family, position_of(path[-1])
        limits = (0.0, family.end) if len(path) > 1 else (family.end if direction > 0 else 0.0,)
        if here in limits:
            return BranchEnd("range", "That is the end of the range.", here)
        if len(path) == 1:
            return None
        if any(low <= here <= high for low, high in covered):
            return BranchEnd("overlap", "Another branch covers the values beyond.", here)
        if path[-1]["point"][AMPLITUDE] < _SMALLEST_AMPLITUDE * largest:
            return self._at_zero_amplitude(*path[-2:])
        if len(path) > _MAX_CYCLES_PER_VALUE * max(family.axis.count, 4):
            return BranchEnd("loop", "The branch goes on, and may be a closed loop.", here)
        return None

    def _at_zero_amplitude(self, before: Entry, last: Entry) -> BranchEnd:
        """The end of a branch whose amplitude is vanishing.

        It is called an edge only if linear theory has one, and the grid has that one here.
        """
        family, reach = self._family, 2 * abs(last["value"] - before["value"])
        reach += 1e-3 * abs(family.value_at(position_of(last) + 1) - last["value"])
        for position, edge in self.edges().items():
            if edge["on_grid"] is not None and abs(edge["on_grid"] - last["value"]) < reach:
                text = (
                    "The amplitude is falling to zero there, at the edge of the strip that linear "
                    f"theory has at {edge['value']:.6g}."
                )
                return BranchEnd("edge", text, position)
        text = (
            "The amplitude of the mode is falling to zero there, though its linear growth rate is "
            f"{last['cycle']['linear']['growth_rate']:.3g}, and no edge of the strip was found."
        )
        return BranchEnd("vanishes", text, position_of(last))

    def _cycle(
        self, key: str, find: Callable[[], _Step], previous: Entry | None = None
    ) -> Entry | None:
        """The journal's entry, or else that of the cycle that `find` computes.

        A cycle of an older scheme is solved again on its own layer, and `shift` records how far
        that moves it. If that fails, the branch goes on by new steps, and `shift` is None.
        """
        stored = self._journal.entries.get(key)
        if stored is not None and is_outdated(stored) and self._may_compute(self):
            entry = None
            if previous is None or previous.get("shift"):
                entry = self._solved_again(stored)
            self._journal.append(key, entry or self._measured(find) | {"shift": None})
        return self.cached(key, lambda: self._measured(find))

    def _solved_again(self, stored: Entry) -> Entry | None:
        def solve() -> _Step:
            orbit = self._on_own_layer(np.array(stored["point"]))
            return _Step(orbit, position_of(stored), stored["length"])

        if "failure" in (entry := self._measured(solve)):
            return None
        old, new = stored["cycle"], entry["cycle"]
        shift = {name: abs(new[name] / old[name] - 1) for name in ("period", "momentum_max")}
        return entry | {"shift": shift}

    def _measured(self, find: Callable[[], _Step]) -> Entry:
        """The journal's entry for the cycle that `find` computes, or for its failure."""
        family = self._family
        try:
            orbit, position, arclength, secant = find()
            cycle = measure(orbit, family.plan.kx)
            if (
                cycle.errors["amplitude"] is None
                and family.edges
                and orbit.mode.growth_rate < 0 < family.discrete_growth_rate(position)
            ):
                failure = "The mode is linearly stable, and only the grid's error makes it grow."
                return {"beyond_edge": position, "failure": failure}
        except (ConvergenceError, NoCycleError, lsa.LayerError) as error:
            return {"failure": str(error)}
        point = orbit.point(position).tolist()
        value = family.value_at(position)
        entry = {"value": value, "cycle": files.to_json(cycle), "length": arclength, "point": point}
        return entry | {"secant": secant}

    def _first(self, position: float) -> Orbit:
        guess = self._guess if position == 0 else None
        return api.find(self._family.case_at(position), self._family.mode_at(position), guess)[0]

    def _step(self, path: list[Entry], direction: int, largest: float) -> _Step:
        family, last = self._family, np.array(path[-1]["point"])
        problem = bifurcations.problem_at(family, path[-1])
        scale = min(_AMPLITUDE_STEP * largest, 0.7 * last[AMPLITUDE])
        weights, onward = arclength_weights(last.size, scale, 1.0), np.zeros(last.size)
        onward[PARAMETER] = direction
        if path[-1].get("secant"):
            onward = weights * path[-1]["secant"]
        elif len(path) > 1:  # release 1.1.0 stored none
            onward = chord_normal(problem.rescaled(np.array(path[-2]["point"])), last, weights)
        tangent, arclength = problem.tangent(last, onward), min(path[-1]["length"], 1.0)
        for _ in range(3):
            found, next_arclength = continuation_step(
                problem, last, tangent, weights, arclength, _TOLERANCE
            )
            point = found.point
            if not 0 <= point[PARAMETER] <= family.end:
                limit = float(np.clip(point[PARAMETER], 0, family.end))
                fraction = (limit - last[PARAMETER]) / (point[PARAMETER] - last[PARAMETER])
                guess = np.append((last + fraction * (point - last))[:PARAMETER], limit)
                point = problem.solve_at_fixed(PARAMETER, guess, _TOLERANCE).point
            try:
                orbit, secant = self._on_own_layer(point), (point - last).tolist()
                return _Step(orbit, float(point[PARAMETER]), next_arclength, secant)
            except ConvergenceError as error:  # too near a fold for the parameter to be held
                failure, arclength = error, 0.4 * arclength
        raise failure

    def _on_own_layer(self, point: Floats) -> Orbit:
        """Solve again with the point's own linear mode and number of steps.

        The result then does not depend on the path that led to it.
        """
        position, start = float(point[PARAMETER]), point[AMPLITUDE] * point[:PERIOD]
        period_map, mode = self._family.map_at(position), self._family.mode_at(position)
        if start.size != period_map.free.sum():
            raise ConvergenceError("the stored cycle is not of this grid")
        guess = search.Guess(period_map.grid.z, period_map.unpacked(start), point[PERIOD])
        orbit = search.from_guess(period_map, mode, guess)
        expected = abs(period_map.projector(mode) @ start)
        if not math.isclose(orbit.amplitude, expected, rel_tol=0.3):
            raise ConvergenceError("the cycle changes with the number of steps in a period")
        return orbit
