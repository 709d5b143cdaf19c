"""The functions of the Python interface."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import lsa
from kappadns.case import Case, identity
from kappadns.case.case import require_case
from kappadns.case.table_resolution import table_warnings
from kappadns.errors import InputError
from kappadns.parallel import communicators, launcher
from kappadns.process.progress import warn
from kappadns.storage.reader import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kappadns.running.simulation import Simulation
    from kappadns.shooting.result import Cycle


def modes(case: Case, *, kx: float = 0.0, count: int = 3) -> list[lsa.Mode]:
    """Compute the linear eigenmodes of a case's layer.

    Parameters
    ----------
    case : Case
        Gives the layer and its conductivity. Its grid is not used.
    kx : float, optional
        The horizontal wavenumber; 0 for radial modes.
    count : int, optional
        How many modes to find.

    Returns
    -------
    list of lsa.Mode
        Radial modes by order, and non-radial ones with the least damped first. A notebook shows
        the list as a table.

    Raises
    ------
    lsa.LayerError
        If the layer has no equilibrium, or its modes cannot be resolved.
    """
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
    """Start or resume a run in a directory, as `kappadns run` does.

    Parameters
    ----------
    case : Case
        What to run. To resume, it must agree with the directory's own, but for the end, the time
        step, the precision, the output and the ranks.
    out : str or path
        The run directory, which is created if need be.
    callback : callable, optional
        Is given a `Simulation` to look at. A true result on any rank stops the run resumably. An
        exception in it is raised again once a checkpoint has been written.
    every : float, optional
        The interval of simulated time between calls of `callback`.
    walltime : float, optional
        Stop resumably within this many seconds.
    quiet : bool, optional
        Show no progress. Warnings are still given.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that share the run, all of which must call this. By default they are all that the
        launcher started.

    Returns
    -------
    Run
        Its ``summary()["status"]`` is "finished", or "stopped" if the callback, the wall time, a
        signal or a STOP file ended it early.

    Raises
    ------
    InputError
        If the case cannot be run, the ranks disagree, or `out` holds another case or is in use.
    RunError
        If the run blows up, its output cannot be written, or its directory is moved or removed.
    lsa.LayerError
        If the layer has no equilibrium, or the starting mode cannot be resolved.
    """
    from kappadns.running import runner
    from kappadns.storage import recovery

    ranks, directory = communicators.world(comm), Path(out).absolute()
    communicators.check_same_call(ranks, "run")

    def check() -> None:
        require_case(case)
        if not 0 < every < math.inf:
            raise InputError(f"every = {every} must be a positive interval of simulated time.")

    with ranks.abort_on_error():
        ranks.on_all_ranks(check)
        interval = every if ranks.any(callback is not None) else 0.0
        shared = {"the directory": os.path.realpath(directory), "every": interval}
        stored = ranks.on_all_ranks(lambda: recovery.with_stored_opacities(directory, case))
        communicators.require_same(ranks, identity(stored) | shared)
        options = runner.Options(callback, interval, walltime, quiet=quiet)
        outcome = runner.execute(case, directory, ranks, options)
    outcome.stop.reraise_signals(as_worker=launcher.is_worker())
    if outcome.error is not None:
        raise outcome.error
    return Run(directory)


def open_run(directory: str | os.PathLike[str]) -> Run:
    """Open a run directory for reading.

    Parameters
    ----------
    directory : str or path
        The `out` of a run, finished or still going.

    Returns
    -------
    Run

    Raises
    ------
    InputError
        If the directory holds no run.
    """
    return Run(directory)


def plot(
    subject: Case | lsa.Layer | lsa.Mode | Sequence[lsa.Mode] | Cycle | Run,
    name: str | None = None,
) -> Figure:
    """Draw one of the figures that the commands `modes`, `cycle` and `analyse` save.

    Parameters
    ----------
    subject : Case, lsa.Layer, lsa.Mode, sequence of lsa.Mode, Cycle or Run
        What to draw. Modes must be of one layer, and get a row each if they are resolved. A run is
        read as it is now, so it may still be going.
    name : str, optional
        Which figure, by the name of the command's file. The default is the first of its list:

        - of a case or a layer, "equilibrium" or "conductivity";
        - of modes, "eigenfunctions" or "work";
        - of a cycle, "cycle" or "eigenvectors";
        - of a run, "growth", "envelope", "projection", "spectrum", "profile", "light_curve" or
          "budgets". With horizontal motion there are also "picture", "energy", "fluxes",
          "flux_by_phase" and "wavenumbers", and for a mode in convection "ring_down", "line",
          "work", "turbulence" and "rsp".

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it if it is the value of a cell, or is given to ``display``. It does not
        belong to pyplot, so it needs no closing. Keep it with its ``savefig``.

    Raises
    ------
    InputError
        If `subject` has no figure of that name, or is none of these things.
    analysis.TooLittleDataError
        If the run does not hold what the figure shows. The message says what is missing.
    lsa.LayerError
        If the layer has no equilibrium, or none of the modes is resolved.
    """
    from kappadns.report import single_figures

    return single_figures.draw(subject, name)
