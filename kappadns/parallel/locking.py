"""A lock on a file that its holder's death releases, on local and shared disks alike.

`flock` does the work where the file system honours it. Some do not, or only within one node
(Lustre without its `flock` option), so the holder also writes its name and a heartbeat.
"""

from __future__ import annotations

import contextlib
import fcntl
import itertools
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from kappadns.errors import InputError, describe_os_error

Result = TypeVar("Result")

HEARTBEAT_SECONDS = 2.0
SILENCE_SECONDS = 20.0
_RECORD_BYTES = 320


class HeldError(Exception):
    """A living process holds the lock. The argument names it."""


@contextlib.contextmanager
def hold(path: Path) -> Iterator[None]:
    """Hold the lock, or raise `HeldError`."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        _acquire(path, descriptor)
        released = threading.Event()
        _sign(descriptor, 0)
        heart = threading.Thread(target=_beat, args=(descriptor, released), daemon=True)
        heart.start()
        try:
            yield
        finally:
            released.set()
            heart.join()
            with contextlib.suppress(OSError):
                os.ftruncate(descriptor, 0)
            with contextlib.suppress(OSError):  # a process forked meanwhile shares the lock
                fcntl.flock(descriptor, fcntl.LOCK_UN)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def hold_directory(directory: Path) -> Iterator[None]:
    """Be the only writer of an output directory."""
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(hold(directory / ".lock"))
        except HeldError as holder:
            raise InputError(
                f"{directory} is in use by {holder}. Wait for it, stop it by creating the file "
                f"{directory / 'STOP'}, or choose another --out."
            ) from None
        yield


def claim_directory(
    directory: Path,
    stack: contextlib.ExitStack,
    check: Callable[[], None],
    begin: Callable[[], Result],
) -> Result:
    """If `check` does not refuse the directory, hold it until `stack` closes, and `begin` in it."""
    try:
        check()
        directory.mkdir(parents=True, exist_ok=True)
        stack.enter_context(hold_directory(directory))
        check()  # again, now that nothing can change it
        return begin()
    except OSError as error:
        raise InputError(f"{describe_os_error(error)}. Choose another --out.") from None


def _acquire(path: Path, descriptor: int) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        kernel_vouches = True
    except BlockingIOError:
        raise HeldError(_holder(_read(path, descriptor))) from None
    except OSError:
        kernel_vouches = False
    record = _read(path, descriptor)
    if len(record.split()) != 3:
        return
    if kernel_vouches and record.split()[0] == socket.gethostname().encode():
        return
    # Watching for a change needs no agreement between the nodes' clocks.
    deadline = time.monotonic() + SILENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 4)
        if not (latest := _read(path, descriptor)):
            return
        if latest != record:
            raise HeldError(_holder(latest))


def _read(path: Path, descriptor: int) -> bytes:
    """NFS shows another node's writes only to a new descriptor. On CIFS a lock bars every other."""
    with contextlib.suppress(PermissionError):
        return path.read_bytes()
    try:
        return os.pread(descriptor, _RECORD_BYTES, 0)
    except PermissionError:
        raise HeldError(_holder(b"")) from None


def _holder(record: bytes) -> str:
    words = record.decode(errors="replace").split()
    return f"process {words[1]} on {words[0]}" if len(words) == 3 else "another process"


def _sign(descriptor: int, beat: int) -> None:
    record = f"{socket.gethostname()} {os.getpid()} {beat}".ljust(_RECORD_BYTES)
    os.pwrite(descriptor, record.encode(), 0)
    os.fsync(descriptor)


def _beat(descriptor: int, released: threading.Event) -> None:
    for beat in itertools.count(1):
        if released.wait(HEARTBEAT_SECONDS):
            return
        with contextlib.suppress(OSError):
            _sign(descriptor, beat)
