"""Persistent MPI requests that compiled code can start and test without entering Python.

Nothing here depends on a library's constants or types. mpi4py makes the requests and tells the
size of a handle, and the three functions are taken from whichever library it is linked to.
"""

from __future__ import annotations

import ctypes
import os
import sys
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kappadns.parallel import library
from kappadns.parallel.ranks import World, wait
from kappadns.process.progress import warn
from lsa.arrays import Floats

_TEST_TAG = 30000
_TEST_SECONDS = 60.0


class EntryPoints(NamedTuple):
    start_all: int
    test_all: int
    probe: int
    communicator: int


class Batch:
    """Messages that start together: (whether outgoing, buffer, the other rank, tag)."""

    def __init__(self, world: World, messages: Sequence[tuple[bool, Floats, int, int]]) -> None:
        self._world, self._messages = world, sorted(messages, key=lambda message: message[0])
        self._requests = [world.persistent(*message) for message in self._messages]
        size = library.loaded()._sizeof(library.loaded().Request) if messages else 8
        self._first = np.array([one.handle for one in self._requests], np.uint64).astype(f"u{size}")
        self.handles = self._first.copy()

    def start(self) -> None:
        library.loaded().Prequest.Startall(self._requests)

    def wait(self) -> None:
        wait(*self._requests)

    def __del__(self) -> None:
        if (
            not self._requests
            or sys is None
            or sys.is_finalizing()
            or library.loaded().Is_finalized()
        ):
            return
        for request, first, now in zip(self._requests, self._first, self.handles, strict=True):
            # A library may put another request in the place of one that it starts.
            (request if first == now else type(request).fromhandle(int(now))).Free()


def address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def statuses(count: int) -> np.ndarray:
    """Room for that many. The constant for ignoring them differs between libraries."""
    return np.zeros((count + 1) * library.loaded()._sizeof(library.loaded().Status), np.uint8)


def entry_points(world: World, quiet: bool = False) -> EntryPoints | None:
    """None unless they carry a test message round the ring on every rank. Collective."""
    if world.any(os.environ.get("KAPPADNS_NATIVE_MPI") == "0"):
        return None
    found = _find(world)
    if not world.any(found is None) and found and not world.any(not _work(world, found)):
        return found
    if world.is_root and not quiet:
        warn("This MPI library cannot be called from compiled code, so messages go through Python.")
    return None


def _find(world: World) -> EntryPoints | None:
    mpi = library.loaded()
    try:
        linked = ctypes.CDLL(mpi.__file__)  # a symbol is also sought in what it is linked to
        name, length = ctypes.create_string_buffer(2**16), ctypes.c_int()
        linked.MPI_Get_library_version(name, ctypes.byref(length))
        functions = [address(linked[f"MPI_{name}"]) for name in ("Startall", "Testall", "Iprobe")]
    except (OSError, AttributeError):
        return None
    # One library's handles would crash another.
    same = (
        name.value.decode(errors="replace").split() == mpi.Get_library_version().strip("\0").split()
    )
    fits = mpi._sizeof(mpi.Request) in (4, 8) and ctypes.sizeof(ctypes.c_void_p) == 8
    return (
        EntryPoints(functions[0], functions[1], functions[2], world.handle)
        if same and fits
        else None
    )


def _work(world: World, found: EntryPoints) -> bool:
    """With every argument as a 64-bit integer, as the compiled loop gives them."""

    def call(function: int, *arguments: int) -> int:
        kind = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * len(arguments))
        return int(kind(function)(*arguments))

    before, after = (world.rank - 1) % world.size, (world.rank + 1) % world.size
    mine, theirs, flag, room = (
        np.full(4, 1.0 + world.rank),
        np.zeros(4),
        np.zeros(1, int),
        statuses(2),
    )
    batch = Batch(world, [(True, mine, after, _TEST_TAG), (False, theirs, before, _TEST_TAG)])
    answers = flag.ctypes.data, room.ctypes.data
    failed = call(found.probe, 0, _TEST_TAG + 1, found.communicator, *answers) or flag[0]
    failed = call(found.start_all, 2, batch.handles.ctypes.data) or failed
    deadline = time.monotonic() + _TEST_SECONDS
    while not (failed or flag[0]) and time.monotonic() < deadline:
        failed = call(found.test_all, 2, batch.handles.ctypes.data, *answers)
        os.sched_yield()
    return bool(not failed and flag[0] and (theirs == 1.0 + before).all())
