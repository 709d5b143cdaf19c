"""The functions of the Python interface."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lsa
from kappadns.case import Case, identity
from kappadns.case.case import require_case
from kappadns.case.coarseness import table_warnings
from kappadns.errors import InputError
from kappadns.parallel import joining, launcher
from kappadns.process.progress import warn
from kappadns.storage.reader import Run

if TYPE_CHECKING:
    from kappadns.running.simulation import Simulation


def modes(case: Case, *, kx: float = 0.0, count: int = 3) -> list[lsa.Mode]:
    """The case's eigenmodes: radial ones by order, non-radial ones least damped first."""
    found = lsa.modes(case.model(), kx=kx, count=count)
    for warning in table_warnings(found):
        warn(warning)
    return found


def run(
    case: Case,
    out: str | os.PathLike[str],
    *,
    callback: Callable[[Simulation], object] | None = None,
    every: float = 1.0,
    walltime: float | None = None,
    quiet: bool = False,
    comm: Any = None,
) -> Run:
    """Start or resume a run in the directory `out`, as `kappadns run` does.

    `callback` is given the simulation at each multiple of `every` in simulated time. A true
    result from it on any rank, `walltime` seconds or a signal stop the run resumably, and
    `summary()["status"]` of the result is then "stopped". An exception in it is raised once the
    run is safe. Call this on every rank of `comm`, an mpi4py communicator: by default, on all
    that the launcher started.
    """
    from kappadns.running import runner

    ranks, directory = joining.world(comm), Path(out).absolute()
    joining.roll_call(ranks, "run")

    def check() -> None:
        require_case(case)
        if not 0 < every < math.inf:
            raise InputError(f"every = {every} must be a positive interval of simulated time.")

    with ranks.all_or_none():
        ranks.together(check)
        interval = every if ranks.any(callback is not None) else 0.0
        shared = {"the directory": os.path.realpath(directory), "every": interval}
        joining.require_same(ranks, identity(case) | shared)
        options = runner.Options(callback, interval, walltime, quiet=quiet)
        outcome = runner.execute(case, directory, ranks, options)
    outcome.stop.pass_on(as_worker=launcher.is_worker())
    if outcome.error is not None:
        raise outcome.error
    return Run(directory)


def open_run(directory: str | os.PathLike[str]) -> Run:
    """A run directory, finished or still being written."""
    return Run(directory)
