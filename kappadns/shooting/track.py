"""Follow a cycle along a parameter, through folds, in a directory that it can resume from."""

from __future__ import annotations

import contextlib
import functools
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import lsa
from kappadns.case import differences, load_case, save_case
from kappadns.errors import InputError, NoCycleError
from kappadns.files.atomic import write_text
from kappadns.files.version import FORMAT_VERSION, check_version
from kappadns.parallel import locking
from kappadns.process.progress import Progress
from kappadns.process.stopping import StopRequests
from kappadns.shooting import files, search
from kappadns.shooting.newton import AMPLITUDE, FREE, PERIOD, Branch, Solved, metric, onward
from kappadns.shooting.period import Flow, LostError
from kappadns.shooting.result import measure
from kappadns.shooting.search import TOLERANCE
from kappadns.storage import layout
from kappadns.survey.plan import Plan
from lsa.arrays import Floats

DEFINITION, JOURNAL, TABLE, FIGURE = "track.json", "cycles.jsonl", "track.csv", "track"
_AMPLITUDE_STEP, _SMALLEST = 0.15, 0.04  # of the largest so far
_POINTS_A_VALUE = 20


class Track(NamedTuple):
    """`cycles` are as in JSON, each with the parameter's `value`, in order along the branch."""

    key: str
    cycles: list[dict[str, Any]]
    ending: str | None  # why the branch ends; None if it is unfinished
    stopped: str | None

    def folds(self) -> list[float]:
        values = np.array([cycle["value"] for cycle in self.cycles])
        return list(values[1:-1][np.diff(values)[1:] * np.diff(values)[:-1] < 0].tolist())

    def changes(self) -> list[tuple[float, bool]]:
        """Where the largest growth rate crosses zero, and whether the cycle is stable after it."""
        found = []
        for a, b in zip(self.cycles, self.cycles[1:], strict=False):
            if a["stable"] != b["stable"]:
                share = fastest(a) / (fastest(a) - fastest(b))
                found.append((a["value"] + share * (b["value"] - a["value"]), b["stable"]))
        return found


def fastest(cycle: dict[str, Any]) -> float:
    return float(max(one["growth_rate"] for one in cycle["multipliers"]))


def follow(plan: Plan, directory: Path, walltime: float | None, quiet: bool) -> Track:
    (axis,) = plan.axes
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(StopRequests(directory, walltime))
        entries = locking.claim_directory(
            directory, stack, lambda: _check(directory, plan), lambda: _open(directory, plan)
        )
        progress = stack.enter_context(Progress("fraction of the range", 1.0, show=not quiet))
        further, reason = _onward(plan, entries), None
        while not (entries and "ending" in entries[-1]) and not (reason := stop.reason()):
            entries.append(entry := next(further))
            with (directory / JOURNAL).open("a") as file:
                file.write(json.dumps(entry) + "\n")
                file.flush()
                os.fsync(file.fileno())
            if "value" in entry:
                progress.update(
                    (entry["value"] - axis.low) / (axis.high - axis.low), f"{len(entries)} cycles"
                )
        if reason == "STOP file":
            stop.acknowledge()
        cycles = [
            entry["cycle"] | {"value": entry["value"]} for entry in entries if "cycle" in entry
        ]
        track = Track(axis.key, cycles, None if reason else entries[-1]["ending"], reason)
        _tabulate(track, directory / TABLE)
        return track


def _onward(plan: Plan, entries: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Each next entry depends only on those before it, so a resumed track is the same."""
    (axis,) = plan.axes

    def value_at(place: float) -> float:
        """Places count the axis's steps."""
        share = place / (axis.count - 1)
        return (
            axis.low * (axis.high / axis.low) ** share
            if axis.log
            else axis.low + share * (axis.high - axis.low)
        )

    @functools.lru_cache(maxsize=4)
    def flows(place: float) -> Flow:
        try:
            return Flow(plan.case_at([value_at(place)]))
        except (InputError, lsa.LayerError) as error:
            raise LostError(str(error).rstrip(".")) from None

    def entry(found: Solved, branch: Branch, length: float) -> dict[str, Any]:
        mode = lsa.mode(branch.flow(found.point).case.model(), plan.order)
        cycle = files.record(measure(search.orbit_of(branch, mode, found), plan.kx))
        return {
            "value": value_at(found.point[FREE]),
            "cycle": cycle,
            "length": length,
            "point": found.point.tolist(),
        }

    while True:
        points = [np.array(one["point"]) for one in entries]
        try:
            if ending := _ending(points, axis.count):
                yield {"ending": ending}
            elif not points:
                orbit = search.find(flows(place := _first_unstable(plan)).case, plan.order)
                branch = Branch(flows, orbit.mode, place, True)
                branch.steps = orbit.steps
                point = np.append(
                    orbit.start / orbit.amplitude, [orbit.period, orbit.amplitude, place]
                )
                yield entry(Solved(point, orbit.residual, 0), branch, 0.5)
            else:
                place = float(points[-1][FREE])
                branch = Branch(flows, lsa.mode(flows(place).case.model(), plan.order), place, True)
                found, length = _next(branch, points, entries[-1]["length"], axis.count - 1)
                yield entry(found, branch, length)
        except (LostError, NoCycleError, lsa.LayerError) as error:
            if not entries:
                raise NoCycleError(str(error)) from None
            yield {"ending": f"The branch was lost there, and may go on: {str(error).rstrip('.')}."}


def _first_unstable(plan: Plan) -> float:
    for (place,) in plan.indices():
        with contextlib.suppress(lsa.LayerError):
            if lsa.mode(plan.problem((place,))[0], plan.order).growth_rate > 0:
                return float(place)
    raise NoCycleError(
        f"Mode {plan.order} is not unstable at any of the {plan.shape[0]} values, so no limit "
        "cycle grows from it there. `kappadns survey` finds the instability strip."
    )


def _ending(points: list[Floats], count: int) -> str | None:
    if points and (points[-1][FREE] == count - 1 or (len(points) > 1 and points[-1][FREE] == 0)):
        return "That is the end of the range."
    if points and points[-1][AMPLITUDE] < _SMALLEST * max(point[AMPLITUDE] for point in points):
        return "The amplitude is falling to zero there, at an edge of the strip."
    if len(points) > _POINTS_A_VALUE * count:
        return "The branch goes on, and may be a closed loop."
    return None


def _next(branch: Branch, points: list[Floats], length: float, end: int) -> tuple[Solved, float]:
    def renormalised(point: Floats) -> Floats:
        """Each layer has its own mode, and so its own measure of the amplitude."""
        unit = (branch.projector @ point[:PERIOD]).real
        return np.append(point[:PERIOD] / unit, point[PERIOD:] * [1, unit, 1])

    branch.fit_steps(last := renormalised(points[-1]))
    if len(points) == 1:  # a point a little further on gives the direction
        before = (
            2 * last - branch.hold(np.append(last[:FREE], last[FREE] + 1e-3), FREE, TOLERANCE).point
        )
    else:
        before = renormalised(points[-2])
    largest = max(point[AMPLITUDE] for point in points)
    weights = metric(last.size, min(_AMPLITUDE_STEP * largest, 0.7 * last[AMPLITUDE]), 1.0)
    found, length = onward(branch, before, last, weights, min(length, 1.0), TOLERANCE)
    if not 0 <= (place := found.point[FREE]) <= end:
        limit = float(np.clip(place, 0, end))
        guess = last + (found.point - last) * (limit - last[FREE]) / (place - last[FREE])
        found = branch.hold(np.append(guess[:FREE], limit), FREE, TOLERANCE)
        found.point[FREE] = limit
    return found, length


def _check(directory: Path, plan: Plan) -> None:
    if not (directory / DEFINITION).exists():
        for name in (layout.CASE, JOURNAL, TABLE, f"{FIGURE}.png", f"{FIGURE}.pdf"):
            if (directory / name).exists():
                raise InputError(
                    f"{directory} holds {name} but is not a track. Choose another --out."
                )
        return
    try:
        stored = dict(json.loads((directory / DEFINITION).read_bytes()))
    except (ValueError, TypeError):
        raise InputError(f"{directory / DEFINITION} is damaged. Choose another --out.") from None
    check_version(stored.get("format_version"), directory / DEFINITION)
    if (directory / JOURNAL).exists() and (directory / JOURNAL).stat().st_size:
        changed = [key for key, value in plan.definition().items() if stored.get(key) != value]
        matter = ("layer", "conductivity", "grid.nz", "grid.shock", "time.cfl", "time.d")
        changed += [
            key
            for key in differences(load_case(directory), plan.case)
            if key.startswith(matter) and key != plan.axes[0].key
        ]
        if changed:
            raise InputError(
                f"{directory} holds a track with another {changed[0]}. Repeat the command that "
                "started it, or choose another --out."
            )


def _open(directory: Path, plan: Plan) -> list[dict[str, Any]]:
    """The entries that are whole. A crash can tear the last."""
    entries, path = [], directory / JOURNAL
    with contextlib.suppress(ValueError, FileNotFoundError):
        for line in path.read_bytes().splitlines():
            entries.append(json.loads(line))
    if not entries:
        write_text(
            directory / DEFINITION,
            json.dumps({"format_version": FORMAT_VERSION} | plan.definition(), indent=1) + "\n",
        )
        save_case(plan.case, directory / layout.CASE)
    write_text(path, "".join(json.dumps(entry) + "\n" for entry in entries))
    return entries


def _tabulate(track: Track, path: Path) -> None:
    def row(cycle: dict[str, Any]) -> dict[str, Any]:
        found = {track.key: cycle["value"]}
        found |= {
            name: cycle[name]
            for name in (
                "period",
                "frequency",
                "momentum_max",
                "momentum_min",
                "amplitude",
                "residual",
            )
        }
        found |= {
            "stable": int(cycle["stable"]),
            "largest_growth_rate": fastest(cycle),
            "linear_growth_rate": cycle["linear"]["growth_rate"],
        }
        return found | {
            f"{curve}_{name}": values[name]
            for curve, values in cycle["light_curve"].items()
            for name in files.FOURIER
        }

    if rows := list(map(row, track.cycles)):
        files.write_columns(path, {name: [one[name] for one in rows] for name in rows[0]})
