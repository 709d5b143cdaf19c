"""A group of ranks, and what they do together. A serial run never loads an MPI library."""

from __future__ import annotations

import contextlib
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np

from kappadns.errors import InputError, RunError
from kappadns.parallel.library import loaded as _library
from kappadns.process.progress import say
from lsa import LayerError
from lsa.arrays import Floats

Result = TypeVar("Result")
# A buffer with the number of values for each rank, and where each rank's share starts.
Shares = tuple[Floats, tuple[Sequence[int], Sequence[int]]]


class World:
    """A group of ranks. It owns its communicator; without one it is this process alone."""

    def __init__(self, communicator: Any = None) -> None:
        self._mpi = communicator
        self.rank: int = 0 if communicator is None else communicator.Get_rank()
        self.size: int = 1 if communicator is None else communicator.Get_size()
        self.is_root = self.rank == 0
        self.retired = False  # the script has freed the communicator that this one copies
        self.deserter: int | None = None  # a rank that is known to have ended

    def __del__(self) -> None:
        if self._mpi is not None and not sys.is_finalizing():
            self._mpi.free()  # which does nothing once MPI is finalised

    @cached_property
    def node(self) -> World:
        """Those of these ranks that share this one's memory. Collective at first."""
        return World(self._mpi.Split_type(_library().COMM_TYPE_SHARED) if self.size > 1 else None)

    def any(self, flag: bool) -> bool:
        self.maximise(flags := np.array([float(flag)]))
        return bool(flags[0])

    def broadcast(self, value: Result) -> Result:
        return value if self.size == 1 else self._mpi.bcast(value)

    def allgather(self, value: Result) -> list[Result]:
        return [value] if self.size == 1 else self._mpi.allgather(value)

    def gather(self, value: Result) -> list[Result]:
        """Every rank's value on the first rank; nothing on the others."""
        return [value] if self.size == 1 else self._mpi.gather(value) or []

    def barrier(self) -> None:
        if self.size > 1:
            self._mpi.Barrier()

    def on_root(self, work: Callable[[], Result]) -> Result:
        """Do `work` on the first rank, and give every rank its result or its error."""
        outcome: tuple[Any, Exception | None] = (None, None)
        if self.is_root:
            outcome = _attempt(work)
        result, error = self.broadcast(outcome)
        if error is not None:
            raise error
        return result

    def together(self, work: Callable[[], Result]) -> Result:
        """Do `work` on every rank. If it fails on any, every rank raises the first error."""
        result, mine = _attempt(work)
        if self.any(mine is not None):
            raise next(error for error in self.allgather(mine) if error is not None)
        return result

    def sum_on_root(self, values: Floats) -> Floats:
        """The sum over ranks; meaningful on the first rank only."""
        if self.size == 1:
            return values
        total = np.zeros_like(values)  # the other ranks compute with it too, so it must be finite
        self._mpi.Reduce(np.ascontiguousarray(values), total)
        return total

    def maximise(self, values: Floats) -> None:
        """Replace each value by its maximum over ranks."""
        if self.size > 1:
            mpi = _library()
            self._mpi.Allreduce(mpi.IN_PLACE, values, mpi.MAX)

    def start_maximise(self, values: Floats) -> Any:
        """The same, as a request."""
        return self._mpi.Iallreduce(_library().IN_PLACE, values, _library().MAX)

    def send(self, values: Floats, rank: int) -> None:
        # Synchronous, so that senders cannot pile a whole field into the receiver's memory.
        self._mpi.Ssend(values, rank)

    def receive(self, values: Floats, rank: int) -> None:
        self._mpi.Recv(values, rank)

    def all_to_all(self, outgoing: Shares, incoming: Shares) -> None:
        self._mpi.Alltoallv(outgoing, incoming)

    def ring_exchange(
        self, to_left: Floats, to_right: Floats, from_left: Floats, from_right: Floats
    ) -> tuple[Callable[[], None], Callable[[], None]]:
        """Functions that start and finish a swap of these buffers with both neighbours."""
        left, right = (self.rank - 1) % self.size, (self.rank + 1) % self.size
        # Tags tell the two directions apart when both neighbours are the same rank.
        plan = (
            (self._mpi.Irecv, from_right, right, 1),
            (self._mpi.Irecv, from_left, left, 2),
            (self._mpi.Isend, to_left, left, 1),
            (self._mpi.Isend, to_right, right, 2),
        )
        pending: list[Any] = []
        wait_all = _library().Request.Waitall

        def start() -> None:
            pending[:] = [post(buffer, rank, tag) for post, buffer, rank, tag in plan]

        def finish() -> None:
            wait_all(pending)

        return start, finish

    def abort(self, status: int = 1) -> NoReturn:
        """End every rank at once."""
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(Exception):
                stream.flush()
        if self.size > 1:
            time.sleep(0.2)  # launchers drop output that is still in their pipes
            self._mpi.Abort(status)
        os._exit(status)

    def abort_with_traceback(self) -> NoReturn:
        say(f"kappadns: rank {self.rank} failed; ending all ranks.\n{traceback.format_exc()}")
        self.abort()

    @contextlib.contextmanager
    def all_or_none(self) -> Iterator[None]:
        """End every rank if one meets an error that the others would wait on for ever."""
        try:
            yield
        except (InputError, RunError, LayerError):
            raise
        except BaseException:
            if self.size == 1:
                raise
            self.abort_with_traceback()


def _attempt(work: Callable[[], Result]) -> tuple[Any, Exception | None]:
    try:
        return work(), None
    except (InputError, RunError, LayerError, OSError) as error:
        return None, error
