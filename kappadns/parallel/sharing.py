"""Memory that the ranks of one node share.

It is a mapped file with no name, not an MPI window: freeing a window is collective, so a rank that
failed alone would wait in it for ever.
"""

from __future__ import annotations

import contextlib
import mmap
import os
import tempfile

import numpy as np

from kappadns.parallel.ranks import World
from lsa.arrays import Floats

_FOLDER = "/dev/shm"


def shared_zeros(node: World, size: int) -> Floats | None:
    """Doubles that all these ranks see; None if they cannot have them. Collective."""
    with contextlib.ExitStack() as stack:
        name = node.broadcast(_create(8 * size, stack) if node.is_root else None)
        memory = None
        if name is not None and os.environ.get("KAPPADNS_SHARED_MEMORY") != "0":
            with contextlib.suppress(OSError, ValueError), open(name, "r+b") as file:
                memory = mmap.mmap(file.fileno(), 8 * size)
        everywhere = not node.any(memory is None)
    return np.frombuffer(memory, float) if everywhere and memory is not None else None


def _create(length: int, stack: contextlib.ExitStack) -> str | None:
    """Containers often allow little, and touching more than was reserved is a bus error."""
    try:
        space = os.statvfs(_FOLDER)
        if os.environ.get("KAPPADNS_SHARED_MEMORY") == "0" or (
            space.f_bavail * space.f_frsize < 2 * length
        ):
            return None
        descriptor, name = tempfile.mkstemp(prefix="kappadns-", dir=_FOLDER)
        stack.callback(os.unlink, name)
        stack.callback(os.close, descriptor)
        os.ftruncate(descriptor, length)
    except OSError:
        return None
    return name
