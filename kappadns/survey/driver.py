"""Share a survey's points among ranks, record them as they come, and stop when asked."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from kappadns.case import Case
from kappadns.errors import RunError, describe_os_error
from kappadns.parallel import locking
from kappadns.parallel.joining import world
from kappadns.parallel.ranks import World
from kappadns.process.progress import Progress
from kappadns.process.stopping import StopRequests
from kappadns.storage import recovery
from kappadns.survey import files
from kappadns.survey.plan import Axis, Index, Plan
from kappadns.survey.results import Point, Survey, collect
from kappadns.survey.walker import Walker

# Ranks meet after a time, not after a number of points, so that none waits for a slower one.
_ROUND_SECONDS = 0.5


def run_survey(
    case: Case,
    axes: Sequence[Axis],
    out: str | os.PathLike[str],
    *,
    order: int = 0,
    kx: float = 0.0,
    walltime: float | None = None,
    started: float | None = None,
    quiet: bool = False,
    stop_in: Path | None = None,
) -> Survey:
    """Start or resume a survey in the directory `out`. Collective: every rank gets the result.

    `walltime` is in seconds from `started` on the monotonic clock, or else from now. A STOP
    file is looked for in `stop_in`, or else in `out`.
    """
    directory, ranks = Path(out), world()
    plan = Plan(ranks.on_root(lambda: recovery.as_begun(directory, case)), tuple(axes), order, kx)
    with ranks.all_or_none(), contextlib.ExitStack() as stack:
        stop = stack.enter_context(StopRequests(stop_in or directory, walltime, started))
        points = ranks.on_root(lambda: _claim(directory, plan, stack))
        return _compute(plan, points, directory, ranks, stop, quiet)


def _claim(directory: Path, plan: Plan, stack: contextlib.ExitStack) -> dict[Index, Point]:
    return locking.claim_directory(
        directory,
        stack,
        check=lambda: files.check_directory(directory, plan),
        begin=lambda: files.open_journal(directory, plan),
    )


def _compute(
    plan: Plan,
    points: dict[Index, Point],
    directory: Path,
    ranks: World,
    stop: StopRequests,
    quiet: bool,
) -> Survey:
    walker, total = Walker(plan), math.prod(plan.shape)
    mine = _share([index for index in plan.indices() if index not in points], plan.shape[0], ranks)
    reason = None
    with Progress("points", total, len(points), show=ranks.is_root and not quiet) as progress:
        while len(points) < total and not reason:
            found = _work(walker, mine, stop)
            reports = ranks.allgather((found, stop.reason(check_file=ranks.is_root)))
            fresh = [point for batch, _ in reports for point in batch]
            _write(ranks, functools.partial(files.record, directory, fresh))
            points.update((point.place, point) for point in fresh)
            reason = next((why for _, why in reports if why), None)
            progress.update(len(points))
    survey = collect(plan, points, reason if len(points) < total else None)
    _write(ranks, lambda: files.write_tables(directory, plan, points, survey))
    if reason == "STOP file":
        ranks.on_root(stop.acknowledge)
    return survey


def _share(pending: list[Index], line: int, ranks: World) -> deque[Index]:
    """This rank's points. Whole lines suit continuation; dealing them out evens the load."""
    length = line if len(pending) >= 4 * line * ranks.size else -(-len(pending) // ranks.size)
    return deque(
        index for place, index in enumerate(pending) if place // length % ranks.size == ranks.rank
    )


def _work(walker: Walker, mine: deque[Index], stop: StopRequests) -> list[Point]:
    found: list[Point] = []
    deadline = time.monotonic() + _ROUND_SECONDS
    while mine:
        if (point := walker.solve(mine[0])) is not None:
            found.append(point)
            mine.popleft()
        if time.monotonic() > deadline or stop.reason(check_file=False):
            break
    return found


def _write(ranks: World, write: Callable[[], None]) -> None:
    try:
        ranks.on_root(write)
    except OSError as error:
        raise RunError(
            f"Cannot write the survey: {describe_os_error(error)}. Free some space or mend the "
            "cause, then repeat the command to resume."
        ) from None
