"""A group of ranks, and what they do together. A serial run never loads an MPI library."""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np

from kappadns.errors import InputError, RunError
from kappadns.parallel.library import loaded as _library
from kappadns.process.progress import say
from lsa import LayerError
from lsa.arrays import Floats

Result = TypeVar("Result")


def wait(*requests: Any, seconds: float = math.inf) -> bool:
    """Whether they completed in time. MPI's own waits spin, and starve ranks that share a core."""
    began, done = time.monotonic(), _library().Request.Testall
    while not done(requests):
        if (waited := time.monotonic() - began) > seconds:
            return False
        if waited > 0.01:
            time.sleep(min(waited / 50, 0.01))
        else:
            os.sched_yield()
    return True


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

    @property
    def handle(self) -> int:
        """Signed, since an integer above 2^63 would have the loop compiled again for its type."""
        return ctypes.c_int64(self._mpi.handle).value

    def broadcast(self, value: Result) -> Result:
        if self.size == 1:
            return value
        data = bytearray(pickle.dumps(value) if self.is_root else b"")
        wait(self._mpi.Ibcast(length := np.array([len(data)])))
        wait(self._mpi.Ibcast(data := data or bytearray(int(length[0]))))
        return value if self.is_root else pickle.loads(data)

    def allgather(self, value: Result) -> list[Result]:
        return self._collect(value, everywhere=True)

    def gather(self, value: Result) -> list[Result]:
        """Every rank's value on the first rank; nothing on the others."""
        return self._collect(value, everywhere=False)

    def _collect(self, value: Result, everywhere: bool) -> list[Result]:
        if self.size == 1:
            return [value]
        mine, lengths, wanted = (
            pickle.dumps(value),
            np.zeros(self.size, int),
            everywhere or self.is_root,
        )
        length = np.array([len(mine)])
        kinds = ("Iallgather", "Iallgatherv") if everywhere else ("Igather", "Igatherv")
        wait(getattr(self._mpi, kinds[0])(length, lengths))
        data = np.empty(lengths.sum(), np.uint8)
        wait(getattr(self._mpi, kinds[1])([mine, "B"], [data, lengths.tolist(), "B"]))
        return [pickle.loads(part.data) for part in np.split(data, lengths.cumsum()[:-1]) if wanted]

    def barrier(self) -> None:
        if self.size > 1:
            wait(self._mpi.Ibarrier())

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
        values = np.ascontiguousarray(values)
        wait(self._mpi.Ireduce(values, total))
        return total

    def maximise(self, values: Floats) -> None:
        """Replace each value by its maximum over ranks."""
        if self.size > 1:
            wait(self.start_maximise(values))

    def start_maximise(self, values: Floats) -> Any:
        """The same, as a request."""
        return self._mpi.Iallreduce(_library().IN_PLACE, values, _library().MAX)

    def send(self, values: Floats, rank: int) -> None:
        # Synchronous, so that senders cannot pile a whole field into the receiver's memory.
        wait(self._mpi.Issend(values, rank))

    def receive(self, values: Floats, rank: int) -> None:
        wait(self._mpi.Irecv(values, rank, 0))

    def persistent(self, outgoing: bool, buffer: Floats, rank: int, tag: int) -> Any:
        make = self._mpi.Send_init if outgoing else self._mpi.Recv_init
        return make(buffer, rank, tag)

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
