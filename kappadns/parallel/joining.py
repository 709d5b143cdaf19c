"""Which ranks a call runs on, and how it keeps from waiting for one that will never come.

Every call of a script into kappadns begins with a roll call, and a rank that ends answers one last
one. So the others learn that it has gone, or has asked for something else, and raise an error.
"""

from __future__ import annotations

import atexit
import functools
import math
import sys
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from kappadns.errors import InputError, RunError
from kappadns.parallel import launcher, library
from kappadns.parallel.ranks import World, wait
from kappadns.process.progress import warn

SEPARATE_RUNS = (
    "For a separate run on each rank, give comm=MPI.COMM_SELF, or set "
    f"{launcher.SERIAL}=1; for one on each group of ranks, give the group's communicator."
)
_PATIENCE_SECONDS = 60.0
_LEAVING = -1.0
_present: set[World] = set()
_farewells: list[tuple[Any, Any]] = []  # requests, with the buffers that they are still using


def world(comm: Any = None) -> World:
    """The ranks of `comm`, or by default all that the launcher started. Collective at first."""
    if comm is None:
        comm = _default_communicator()
    elif not (mpi := library.loaded()) or not isinstance(comm, mpi.Intracomm) or not comm:
        shown = "MPI.COMM_NULL" if mpi and comm == mpi.COMM_NULL else f"a {type(comm).__name__}"
        raise InputError(
            f"comm is {shown}. Give an mpi4py intracommunicator that this rank belongs to, such "
            "as MPI.COMM_SELF."
        )
    elif not mpi.Is_initialized() or mpi.Is_finalized():
        raise InputError("comm cannot be used, since MPI is not running. Give it while MPI is.")
    if comm is None or comm.Get_size() == 1:
        return World()
    if (found := comm.Get_attr(_key())) is None:
        # A private communicator keeps our messages apart from the calling script's.
        private, request = comm.Idup()
        _wait(request, comm.Get_rank())
        comm.Set_attr(_key(), found := World(private))
    return found


def _default_communicator() -> Any:
    if launcher.is_on_its_own():
        return None
    if (launch := launcher.detect()) is not None and launch.tasks != 1:
        library.start(launch)
    mpi = library.loaded()
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


@functools.cache
def _key() -> int:
    """Freeing a communicator ends what was kept with it."""
    return int(library.loaded().Comm.Create_keyval(delete_fn=lambda _, __, ranks: _leave(ranks)))


def _wait(request: Any, rank: int) -> None:
    """For ranks that may never call, with a word of advice if it takes long."""
    if not wait(request, seconds=_PATIENCE_SECONDS):
        warn(f"Rank {rank} is still waiting for the others to call kappadns. {SEPARATE_RUNS}")
        wait(request)


def _answer(ranks: World, token: float) -> tuple[Any, Any]:
    """A request, and what will be the largest token, the least negated, and a rank that left."""
    answers = np.array([token, -token, ranks.rank if token == _LEAVING else -1])
    return ranks.start_maximise(answers), answers


def roll_call(ranks: World, call: str) -> None:
    """Check that every rank is here, and has made this same call."""
    if ranks.size == 1 or ranks.retired:
        return
    if ranks.deserter is None:
        _watch_for_the_end()
        _present.add(ranks)
        request, answers = _answer(ranks, zlib.crc32(call.encode()))
        _wait(request, ranks.rank)
        if answers[2] >= 0:
            ranks.deserter = int(answers[2])
            _present.discard(ranks)
        elif answers[0] != -answers[1]:
            calls = ranks.allgather(call)
            other = next(rank for rank, theirs in enumerate(calls) if theirs != calls[0])
            raise InputError(
                f"Rank 0 called {calls[0]}, and rank {other} called {calls[other]}. Ranks that "
                f"share a simulation must make the same calls. {SEPARATE_RUNS}"
            )
    if ranks.deserter is not None:
        raise RunError(f"Rank {ranks.deserter} has ended, so {call} cannot go on. See its error.")


def all_arrive(ranks: World, seconds: float = math.inf) -> bool:
    """After the host's own code, in which other ranks may be waiting for one that has failed."""
    if ranks.size == 1:
        return True
    request, _buffer = _answer(ranks, 0.0)
    return wait(request, seconds=seconds)


def require_same(ranks: World, values: Mapping[str, Any], remedy: str = SEPARATE_RUNS) -> None:
    """Refuse, on every rank, values that differ from the first rank's."""
    first = ranks.broadcast(values)

    def compare() -> None:
        lines = [
            f"  {name}: {first.get(name)} on rank 0, {values.get(name)} on rank {ranks.rank}"
            for name in {**first, **values}
            if first.get(name) != values.get(name)
        ]
        if lines:
            head = f"These {ranks.size} ranks would share one job, but they differ:"
            raise InputError("\n".join([head, *lines, remedy]))

    ranks.together(compare)


def _leave(ranks: World) -> None:
    _farewells[:] = [pair for pair in _farewells if not pair[0].Test()]
    if ranks in _present and not _ends_by_itself():
        _farewells.append(_answer(ranks, _LEAVING))
    _present.discard(ranks)
    ranks.retired = True


def _ends_by_itself() -> bool:
    """`python -m mpi4py` aborts the job when a rank fails, and must not be kept from doing so."""
    options = sys.orig_argv[: len(sys.orig_argv) - len(sys.argv) + 1]
    return any(word.removeprefix("-m").split(".")[0] == "mpi4py" for word in options)


@functools.cache
def _watch_for_the_end() -> None:
    """MPI_Finalize deletes the attributes of COMM_SELF first, but Python may be gone by then."""
    mpi = library.loaded()
    mpi.COMM_SELF.Set_attr(mpi.Comm.Create_keyval(delete_fn=lambda *_: _end()), None)
    atexit.register(_end)


def _end() -> None:
    if library.loaded().Is_finalized() or launcher.is_forked():
        return
    for ranks in list(_present):
        _leave(ranks)
    # After an uncaught exception, the others may be in the script's own messages.
    uncaught = getattr(sys, "last_value", None) is not None and not hasattr(sys, "ps1")
    patience = 3.0 if uncaught or sys.exc_info()[0] else math.inf
    if not all(wait(request, seconds=patience) for request, _ in _farewells):
        World(library.loaded().COMM_WORLD).abort()
    _farewells.clear()
