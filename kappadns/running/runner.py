"""Start or resume a run in a directory, and see it to its end or to a clean stop."""

from __future__ import annotations

import contextlib
import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kappadns.case import Case, save_case
from kappadns.errors import InputError, RunError, describe_os_error
from kappadns.parallel import joining, locking
from kappadns.parallel.ranks import World
from kappadns.process.progress import Progress, say, warn
from kappadns.process.stopping import REASONS, StopRequests
from kappadns.running import simulation
from kappadns.running.recorder import Recorder
from kappadns.running.simulation import Simulation
from kappadns.solver import faults
from kappadns.solver.decomposition import useful_ranks
from kappadns.solver.engine import Clock, Engine
from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels import loop
from kappadns.storage import checkpoints, layout, recovery, writers

_BATCH_SECONDS = 0.2  # how long compiled code runs before signals and the clock are looked at
_NOTABLE_SLOWING = 2.0
_SUMMARY_SECONDS = 30.0
_CALLBACK_PATIENCE_SECONDS = 10.0


class Options(NamedTuple):
    callback: Callable[[Simulation], object] | None = None
    every: float = 0.0
    walltime: float | None = None
    started: float | None = None  # on the monotonic clock; when the wall time began
    quiet: bool = False


class Outcome(NamedTuple):
    reason: str | None  # why the run stopped early, or None if it finished
    stop: StopRequests
    error: BaseException | None  # the callback's, for the caller to raise


def execute(case: Case, directory: Path, world: World, options: Options) -> Outcome:
    """Collective."""
    try:
        with contextlib.ExitStack() as stack:
            stop = stack.enter_context(StopRequests(directory, options.walltime, options.started))
            engine, recorder = _prepare(case, directory, world, stack, options.quiet)
            driver = _Driver(engine, recorder, stop, options)
            reason = driver.drive()
            if reason == "STOP file":
                world.on_root(stop.acknowledge)
            return Outcome(reason, stop, driver.error)
    except OSError as error:
        raise RunError(
            f"Cannot write the run: {describe_os_error(error)}. The checkpoints in {directory} "
            "are intact. Free some space or mend the cause, then repeat the command to resume."
        ) from None


def _prepare(
    case: Case, directory: Path, world: World, stack: contextlib.ExitStack, quiet: bool
) -> tuple[Engine, Recorder]:
    """Everything that can be refused is refused before the first write."""

    def look() -> bool:
        writers.chosen()
        try:
            recovery.check_directory(directory, case)
            parent = next(path for path in (directory, *directory.parents) if path.exists())
        except OSError as error:
            raise InputError(f"{describe_os_error(error)}. Choose another --out.") from None
        if not (parent.is_dir() and os.access(parent, os.W_OK | os.X_OK)):
            raise InputError(f"Cannot write in {parent}. Choose another --out.")
        return bool(layout.listing(directory, layout.CHECKPOINTS))

    def claim() -> None:
        directory.mkdir(parents=True, exist_ok=True)
        stack.enter_context(locking.hold_directory(directory))
        recovery.check_directory(directory, case)  # again, now that nothing can change it

    def begin() -> None:
        if restart and restart.header["t"] > case.time.end + loop.tolerance(case.time.end):
            raise InputError(
                f"{directory} is at t = {restart.header['t']:g}, past time.end = "
                f"{case.time.end:g}. Raise time.end to extend it, or choose another --out."
            )
        recovery.roll_back(directory, restart)
        save_case(case, directory / layout.CASE)

    case = world.on_root(lambda: recovery.as_begun(directory, case))
    resuming = world.on_root(look)
    engine = Engine(case, world)
    notes = [] if resuming else simulation.start(engine)
    world.on_root(claim)
    restart = recovery.find_restart(directory, case, world)
    world.on_root(begin)
    if restart:
        world.together(lambda: _load(engine, restart))
        engine.compile()
    elif resuming:
        notes = simulation.start(engine)
    if world.is_root and not quiet:
        grid, verb = case.grid, "Resuming" if restart else "Starting"
        points, ranks = (" x ".join(map(str, shape)) for shape in (grid.shape, engine.plan.grid))
        say(
            f"{verb} {directory} at t = {engine.clock.t:g}: {points} points "
            f"on {ranks if world.size > 1 else 1} rank{'s' * (world.size > 1)}, "
            f"to t = {case.time.end:g}."
        )
        useful = useful_ranks(grid.shape, engine.office.uses_mpi)
        if world.size > useful:
            say(f"The grid is small for {world.size} ranks: {useful} would be more efficient.")
    if world.is_root and notes[quiet:]:
        say(" ".join(notes))
    recorder = Recorder(engine, directory, restart.header if restart else _judge(case, world))
    recorder.checkpoint()
    if engine.clock.steps == 0:
        # The first checkpoint precedes all output, so a run resumed from it records t = 0 too.
        engine.record_start()
        recorder.log()
        if case.output.snapshots:
            recorder.snapshot()
        recorder.slices()
    recorder.summarise("running")
    return engine, recorder


def _judge(case: Case, world: World) -> dict[str, Any]:
    """Warn of settings that will give a wrong answer. Returns what the run keeps of that."""

    def judge() -> dict[str, Any]:
        from kappadns.running import trial

        warnings, record = trial.judge(case)
        for warning in warnings:
            warn(warning)
        return {"warnings": warnings, "trial": record}

    return world.on_root(judge)


def _load(engine: Engine, restart: recovery.Restart) -> None:
    for columns in engine.chunks():
        engine.set_state(columns, checkpoints.read_columns(restart.path, columns))
    engine.clock = Clock(*(restart.header[name] for name in Clock._fields))


class _Driver:
    """Advances in batches. Ranks vote inside each step's one reduction, so all act together."""

    def __init__(
        self, engine: Engine, recorder: Recorder, stop: StopRequests, options: Options
    ) -> None:
        self._engine, self._recorder, self._stop, self._options = engine, recorder, stop, options
        self._world, self._case = engine.world, engine.case
        self._checkpointed = self._summarised = time.monotonic()
        self._checkpoint_seconds = self._batch_seconds = self._step_seconds = 0.0
        self._mentioned = _NOTABLE_SLOWING / 4
        self.error: BaseException | None = None

    def drive(self) -> str | None:
        engine, recorder, end = self._engine, self._recorder, self._case.time.end
        show = self._world.is_root and not self._options.quiet
        recorder.start_timing()
        with Progress("t =", end, engine.clock.t, show=show) as progress:
            while True:
                status, reason = self._batch()
                cost = self._step_seconds / math.prod(engine.grid.shape)
                rate = f"{1e-6 / cost:.3g} million point-steps/s" if cost else ""
                progress.update(engine.clock.t, f"step {engine.clock.steps}, {rate}")
                if status == loop.ENDED or reason:
                    break
        if status == loop.ENDED:
            reason = None
            recorder.snapshot()
        recorder.checkpoint()
        recorder.flush()
        recorder.summarise("stopped" if reason else "finished", reason)
        return reason

    def _batch(self) -> tuple[int, str | None]:
        engine, recorder, output = self._engine, self._recorder, self._case.output
        before, began = engine.clock, time.monotonic()
        planes = output.slices * (self._case.grid.ny > 1)
        intervals = (output.snapshots, planes, output.checkpoints, self._options.every)
        due = [loop.next_due(before.t, interval) for interval in intervals]
        agreed_cost = engine.extremes[at.COST_VOTE]
        steps = math.ceil(_BATCH_SECONDS / agreed_cost) if agreed_cost else 1
        self._vote(began)
        status = engine.advance(steps, min(due), self._case.time.end)
        recorder.log()
        if status in (loop.FAULTED, loop.COLLAPSED):
            self._fail(status)

        self._mention_viscosity()
        now, clock = time.monotonic(), engine.clock
        self._batch_seconds = now - began
        self._step_seconds = self._batch_seconds / max(clock.steps - before.steps, 1)
        snapshot, slices, checkpoint, callback = (
            clock.t + loop.tolerance(clock.t) >= t for t in due
        )
        reason = (None, *REASONS)[int(engine.extremes[at.STOP_VOTE])]
        if snapshot:
            recorder.snapshot()
        if slices:
            recorder.slices()
        if status != loop.ENDED and (checkpoint or engine.extremes[at.CHECKPOINT_VOTE]):
            self._checkpoint()
        if callback and self._call_back():
            reason = "callback"
        return status, reason

    def _mention_viscosity(self) -> None:
        if (
            self._case.layer.viscosity_law != "dynamic"
            or self._case.time.dt
            or not self._world.is_root
        ):
            return
        if (slowing := self._engine.viscous_slowing()) > 4 * self._mentioned:
            self._mentioned = slowing
            warn(
                f"At t = {self._engine.clock.t:.4g}, viscosity makes the step {slowing:.3g} times "
                f"shorter: rho nu is constant, so nu is {self._engine.extremes[at.NU_MAX]:.3g} in "
                "the thinnest gas. A lower layer.viscosity or a coarser grid would be quicker."
            )

    def _vote(self, now: float) -> None:
        reserve = 2 * self._batch_seconds + 2 * self._checkpoint_seconds
        reason = self._stop.reason(check_file=self._world.is_root, reserve=reserve)
        patience = 60 * self._case.output.checkpoint_minutes or math.inf
        extremes = self._engine.extremes
        extremes[at.STOP_VOTE] = (None, *REASONS).index(reason)
        extremes[at.CHECKPOINT_VOTE] = now - self._checkpointed > patience
        extremes[at.COST_VOTE] = self._step_seconds

    def _checkpoint(self) -> None:
        began = time.monotonic()
        self._recorder.checkpoint()
        self._checkpointed = time.monotonic()
        self._checkpoint_seconds = self._checkpointed - began
        if self._world.broadcast(began - self._summarised > _SUMMARY_SECONDS):
            self._recorder.summarise("running")
            self._summarised = began

    def _call_back(self) -> bool:
        """Whether to stop. An error is kept until the run is safe."""
        world, callback, wanted = self._world, self._options.callback, False
        try:
            wanted = bool(callback and callback(Simulation._viewing(self._engine)))
        except BaseException as error:
            self.error = error
            if not joining.all_arrive(world, _CALLBACK_PATIENCE_SECONDS):
                world.abort_with_traceback()  # the others may be waiting for this rank's messages
        else:
            joining.all_arrive(world)
        world.maximise(
            votes := np.array([wanted, (world.rank + 1) * (self.error is not None)], float)
        )
        if votes[1] and self.error is None:
            self.error = RunError(
                f"The callback failed on rank {votes[1] - 1:.0f}. The run is stopped, and can be "
                "resumed."
            )
        return bool(votes.any())

    def _fail(self, status: int) -> None:
        message = f"The run blew up. {faults.describe(self._engine, status)}"
        self._recorder.flush()
        self._recorder.summarise("failed", message)
        raise RunError(
            f"{message} The last good checkpoint, at t = {self._recorder.checkpoint_t:g}, is kept."
        )
