"""Compute whatever is missing from the directory, then write its page."""

from __future__ import annotations

import contextlib
import math
from pathlib import Path

from kappadns.case import Case
from kappadns.paper import files
from kappadns.paper.plan import Plan
from kappadns.parallel import locking
from kappadns.parallel.joining import world
from kappadns.parallel.ranks import World
from kappadns.process.progress import say
from kappadns.process.stopping import StopRequests
from kappadns.storage import layout, recovery
from kappadns.storage.reader import Run
from kappadns.survey import Survey, run_survey


def reproduce(plan: Plan, directory: Path, walltime: float | None, started: float) -> str | None:
    """Returns why it stopped early, or None if it finished. Collective."""
    ranks = world()
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(StopRequests(directory, walltime, started))
        ranks.on_root(lambda: _claim(directory, plan, stack))
        job = _Job(plan, directory, ranks, stop, walltime, started)
        reason = job.survey() or job.simulate()
        if reason is None:
            ranks.on_root(lambda: _publish(plan, directory, job.strips))
        ranks.on_root(stop.acknowledge)
        return reason


def _claim(directory: Path, plan: Plan, stack: contextlib.ExitStack) -> None:
    locking.claim_directory(
        directory,
        stack,
        check=lambda: files.check_directory(directory, plan),
        begin=lambda: files.write_definition(directory, plan),
    )


class _Job:
    """Each step returns why it stopped early, if it did."""

    def __init__(
        self,
        plan: Plan,
        directory: Path,
        ranks: World,
        stop: StopRequests,
        walltime: float | None,
        started: float,
    ) -> None:
        self._plan, self._directory, self._ranks, self._stop = plan, directory, ranks, stop
        self._walltime, self._started = walltime, started
        self.strips: dict[str, Survey] = {}

    def survey(self) -> str | None:
        for name, (case, axes) in self._plan.strips.items():
            out = self._directory / files.SURVEYS / name
            if self._ranks.is_root:
                say(f"Surveying {out}.")
            found = run_survey(case, axes, out, walltime=self._walltime, started=self._started)
            self.strips[name] = found
            if reason := self._agree(found.stopped):
                return reason
        return None

    def simulate(self) -> str | None:
        if self._ranks.is_root and self._ranks.size > 1:
            say("Ranks now do whole simulations side by side. The longest shows its progress.")
        return self._agree(self._ranks.together(self._simulate_share))

    def _agree(self, reason: str | None) -> str | None:
        return next(filter(None, self._ranks.allgather(reason or self._stop.reason())), None)

    def _simulate_share(self) -> str | None:
        for name in self._plan.share(self._ranks.rank, self._ranks.size):
            out = self._directory / files.RUNS / name
            for stage in self._plan.runs[name]:
                if not _is_done(stage, out) and (
                    reason := self._stop.reason() or self._run(stage, out)
                ):
                    return reason
        return None

    def _run(self, case: Case, out: Path) -> str | None:
        from kappadns.running import runner

        options = runner.Options(
            callback=lambda _: self._stop.reason(),
            every=1.0,
            walltime=self._walltime,
            started=self._started,
            quiet=not self._ranks.is_root,
        )
        reason = runner.execute(case, out, World(), options).reason
        return self._stop.reason() or reason


def _is_done(stage: Case, directory: Path) -> bool:
    """Whether the run has finished this stage, or gone on to a later one."""
    if not (directory / layout.SUMMARY).exists():
        return False
    recovery.check_directory(directory, stage)
    run, end = Run(directory), stage.time.end
    summary = run.summary()
    return run.case.time.end > end or (
        summary["status"] == "finished" and math.isclose(summary["t"], end)
    )


def _publish(plan: Plan, directory: Path, strips: dict[str, Survey]) -> None:
    from kappadns.paper import comparison, page
    from kappadns.paper.results import measure

    say("Measuring and drawing.")
    results = measure(plan, directory, strips)
    comparison.write(results, directory / files.COMPARISON)
    path = page.write(results, directory)
    print(f"Wrote {path}{', from coarse results (--quick)' * plan.quick}.", flush=True)
