"""Whether all ranks may write to one file at once in a directory."""

from __future__ import annotations

import contextlib
import os
import re
import uuid
from pathlib import Path

from kappadns.errors import InputError
from kappadns.files.atomic import PARTIAL
from kappadns.parallel.ranks import World
from kappadns.storage.streaming import write_at

VARIABLE = "KAPPADNS_WRITERS"
# Their clients may cache whole pages, and write back a neighbour's stale bytes with their own.
_CACHING = re.compile(r"nfs|cifs|smb|afs|9p|virtiofs|vboxsf|fuse")
_PART = 1000  # bytes, so that several ranks share each page of the probe


def chosen() -> str:
    if (choice := os.environ.get(VARIABLE, "")) not in ("", "all", "first"):
        raise InputError(f'{VARIABLE} is "{choice}". Set it to all or first, or unset it.')
    return choice


def objection(directory: Path, world: World) -> str | None:
    """Why the first rank must write for all, or None if it need not. Collective."""
    if world.size == 1:
        return None
    choice, kind = world.on_root(lambda: (chosen(), file_system(directory)))
    if choice == "first":
        return f"{VARIABLE} says so"
    if world.any(world.node.size < world.size) and _CACHING.match(kind) and choice != "all":
        return f"nodes that write to one file on {kind} can undo each other's work"
    return None if _probe(directory, world) else "the first rank did not see what the others wrote"


def file_system(directory: Path) -> str:
    """The type of the mount that holds it; empty where the system does not tell."""
    place = directory.resolve()
    mounts: list[tuple[int, int, str]] = []
    with contextlib.suppress(OSError):
        for line in os.fsdecode(Path("/proc/self/mounts").read_bytes()).splitlines():
            _, point, kind, *_ = line.split(" ")
            point = re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), point)
            mounts += [(len(point), len(mounts), kind)] * place.is_relative_to(point)
    return max(mounts)[2] if mounts else ""


def _probe(directory: Path, world: World) -> bool:
    def part(rank: int) -> bytes:
        return str(rank).encode().ljust(_PART, b".")

    def create() -> Path:
        path = directory.absolute() / f".probe-{uuid.uuid4().hex}{PARTIAL}"
        path.write_bytes(bytes(_PART * world.size))
        return path

    def write() -> None:
        with path.open("r+b", buffering=0) as file:
            write_at(file.fileno(), part(world.rank), _PART * world.rank)
            os.fsync(file.fileno())

    path = world.on_root(create)
    try:
        world.together(write)
        return world.on_root(lambda: path.read_bytes() == b"".join(map(part, range(world.size))))
    except OSError:
        return False
    finally:
        world.on_root(path.unlink)
