"""The functions of the Python interface."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import lsa
from kappadns.case import Case
from kappadns.case.coarseness import table_warnings
from kappadns.errors import InputError
from kappadns.parallel.ranks import world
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
) -> Run:
    """Start or resume a run in the directory `out`, as `kappadns run` does.

    `callback` is given the simulation at each multiple of `every` in simulated time. A true
    result from it on any rank, `walltime` seconds or a signal stop the run resumably, and
    `summary()["status"]` of the result is then "stopped". Under MPI, call this on every rank.
    """
    from kappadns.running import runner

    if not 0 < every < math.inf:
        raise InputError(f"every = {every} must be a positive interval of simulated time.")
    options = runner.Options(callback, every if callback else 0.0, walltime, quiet=quiet)
    ranks = world()
    with ranks.all_or_none():
        runner.execute(case, Path(out), ranks, options)
    return Run(out)


def open_run(directory: str | os.PathLike[str]) -> Run:
    """A run directory, finished or still being written."""
    return Run(directory)
