"""The only module that talks to MPI. A serial run never loads an MPI library."""

from __future__ import annotations

import atexit
import contextlib
import functools
import os
import re
import shutil
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from kappadns.errors import InputError, RunError
from kappadns.parallel import launcher
from lsa import LayerError
from lsa.arrays import Floats

Result = TypeVar("Result")
# A buffer with the number of values for each rank, and where each rank's share starts.
Shares = tuple[Floats, tuple[Sequence[int], Sequence[int]]]


class SharedMemory(NamedTuple):
    values: Floats
    fence: Callable[[], None]  # goes between an access and the message that orders it


class World:
    """A group of ranks. Without a communicator it is this process alone."""

    def __init__(self, communicator: Any = None) -> None:
        self._mpi = communicator
        self.rank: int = 0 if communicator is None else communicator.Get_rank()
        self.size: int = 1 if communicator is None else communicator.Get_size()
        self.is_root = self.rank == 0
        self._window: Any = None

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
        for error in self.allgather(mine):
            if error is not None:
                raise error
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

    def send(self, values: Floats, rank: int) -> None:
        # Synchronous, so that senders cannot pile a whole field into the receiver's memory.
        self._mpi.Ssend(values, rank)

    def receive(self, values: Floats, rank: int) -> None:
        self._mpi.Recv(values, rank)

    def all_to_all(self, outgoing: Shares, incoming: Shares) -> None:
        self._mpi.Alltoallv(outgoing, incoming)

    def shared_scratch(self, size: int) -> SharedMemory | None:
        """Doubles that every rank sees; None unless all are on one node with room for them.

        Freeing them would be collective, so they are kept, and later callers get the same ones.
        """
        if self.size == 1:
            return None
        mpi, wanted = _library(), 8 * size + 64
        if self._window is None or len(self._window.Shared_query(0)[0]) < wanted:
            node = self._mpi.Split_type(mpi.COMM_TYPE_SHARED)
            possible = node.Get_size() == self.size and _shared_memory_free() > 2 * wanted
            node.Free()
            if not all(self.allgather(possible)):
                return None
            self._window = mpi.Win.Allocate_shared(wanted * self.is_root, comm=self._mpi)
            self._window.Lock_all(mpi.MODE_NOCHECK)
            atexit.register(self._window.Free)
            atexit.register(self._window.Unlock_all)
        memory = np.frombuffer(self._window.Shared_query(0)[0], np.uint8)
        start = -memory.ctypes.data % 64
        return SharedMemory(memory[start : start + 8 * size].view(np.float64), self._window.Sync)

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
        sys.stdout.flush()
        sys.stderr.flush()
        if self.size > 1:
            time.sleep(0.2)  # launchers drop output that is still in their pipes
            self._mpi.Abort(status)
        os._exit(status)

    def abort_with_traceback(self) -> NoReturn:
        print(f"kappadns: rank {self.rank} failed; ending all ranks.", file=sys.stderr)
        traceback.print_exc()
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


def _shared_memory_free() -> int:
    """Containers often allow little, and touching more is a bus error."""
    if os.environ.get("KAPPADNS_SHARED_MEMORY") == "0" or not os.path.isdir("/dev/shm"):
        return 0
    return shutil.disk_usage("/dev/shm").free


def _attempt(work: Callable[[], Result]) -> tuple[Any, Exception | None]:
    try:
        return work(), None
    except (InputError, RunError, LayerError, OSError) as error:
        return None, error


def _library() -> Any:
    from mpi4py import MPI

    return MPI


def library_version() -> str | None:
    """The name that the MPI library gives itself, if one is loaded."""
    if "mpi4py.MPI" not in sys.modules:
        return None
    return " ".join(_library().Get_library_version().strip("\0").splitlines()[0].split())


def load_library() -> str:
    """Load the MPI library without starting it, and return all that it says of itself."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc(initialize=False, finalize=True)
        return str(_library().Get_library_version())
    except (ImportError, RuntimeError, OSError) as error:
        cause = ": ".join(str(error).splitlines()[:2])
        raise InputError(
            f"No MPI library loads ({cause}). Load your site's MPI module, or run "
            "`pip install mpich` on a laptop."
        ) from None


def library_path() -> Path | None:
    """The file of the loaded MPI library, where the system tells."""
    with contextlib.suppress(OSError):
        maps = os.fsdecode(Path("/proc/self/maps").read_bytes())
        if found := re.search(r"/.*/libmpi(ch|_cray|_gnu\w*)?\.so[.\d]*$", maps, re.MULTILINE):
            return Path(found[0])
    return None


@functools.cache
def world() -> World:
    """All the ranks that the launcher started. The first call is collective."""
    launch = launcher.detect()
    if launch is None or launch.tasks == 1:
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi is None or not mpi.Is_initialized():
            return World()
    description = load_library()
    if launch is not None and not _library().Is_initialized():
        if launcher.would_abort(description, library_path()):
            _refuse(launch, description)
        with _keeping_sigusr1(), warnings.catch_warnings():
            # Every rank would warn of the mismatch that is reported once below.
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            _library().Init_thread()
    everyone = _library().COMM_WORLD
    size = everyone.Get_size()
    if launch is not None and (launch.tasks not in (None, size) or launch.rank >= size):
        _refuse(launch, description)
    # A private communicator keeps our messages apart from the calling script's.
    return World(everyone.Dup())


@contextlib.contextmanager
def _keeping_sigusr1() -> Iterator[None]:
    """MPICH takes this signal over as it starts, and would swallow a request to stop."""
    handler = signal.getsignal(signal.SIGUSR1)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGUSR1, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _refuse(launch: launcher.Launch, description: str) -> NoReturn:
    if launch.rank > 0:
        time.sleep(2.0)  # nothing keeps the tasks in step, and one exit may end the speaker
    library = (library_version() or "").split(",")[0]
    raise InputError(
        f"{launch.tasks or 'Several'} tasks were started by {launch.name}, but the MPI library "
        f"({library}) cannot join them, so each would do the whole job alone. Start them with "
        f"{launcher.suited_to(description)}, or load the library that suits this launcher "
        "(see `kappadns doctor`). For separate serial runs, start each with `srun -n 1`."
    )
