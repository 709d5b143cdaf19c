"""Files that are either whole or absent, whenever the process or the machine dies."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

PARTIAL = ".partial"


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path, *, unique: bool = False) -> Iterator[Path]:
    """Give a hidden name to write to, then sync that file and rename it to `path`.

    A `unique` name cannot be opened by a rank that has outlived an earlier job.
    """
    token = f".{os.urandom(4).hex()}" if unique else ""
    partial = path.with_name(f".{path.name}{token}{PARTIAL}")
    try:
        yield partial
        sync(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    # Some network file systems cannot sync a directory; their renames are synchronous.
    with contextlib.suppress(OSError):
        sync(path.parent)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")
