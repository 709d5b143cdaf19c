"""Restart files: a line of JSON, the state as [column, field, z] doubles, then a CRC-32 of it all.

They are not HDF5 because the checksum must cover every byte before anything is interpreted.
"""

from __future__ import annotations

import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from kappadns.files.version import FORMAT_VERSION, check_version
from kappadns.parallel.ranks import World
from kappadns.storage import checksums
from kappadns.storage.streaming import DOUBLE, Distributed, Part, Region
from lsa.arrays import Floats

_CHECKSUM_BYTES = 4
_READ_BYTES = 2**22


def write_checkpoint(path: Path, header: dict[str, Any], state: Distributed) -> None:
    """Collective. The first rank's header counts."""
    line = json.dumps({"format_version": FORMAT_VERSION, **header}).encode() + b"\n"

    def lay_out(partial: Path) -> list[Region]:
        partial.write_bytes(line)
        return [(len(line), slice(None))]

    def seal(partial: Path, written: list[Part]) -> None:
        parts = [(zlib.crc32(line), len(line)), *(part[1:] for part in written)]
        with partial.open("r+b") as file:
            file.seek(sum(length for _, length in parts))
            file.write(checksums.combine(parts).to_bytes(_CHECKSUM_BYTES, "little"))

    state.store(path, lay_out, seal)


def verified_header(path: Path, world: World) -> dict[str, Any] | None:
    """The header, or None if any byte of the file is wrong. Each rank checks an equal part."""
    size = world.on_root(lambda: path.stat().st_size) - _CHECKSUM_BYTES
    if size <= 0:
        return None
    first, end = (size * rank // world.size for rank in (world.rank, world.rank + 1))

    def check_part() -> tuple[int, int]:
        checksum = 0
        with path.open("rb") as file:
            file.seek(first)
            while data := file.read(min(end - file.tell(), _READ_BYTES)):
                checksum = zlib.crc32(data, checksum)
        return checksum, end - first

    parts = world.gather(world.together(check_part))

    def read() -> dict[str, Any] | None:
        with path.open("rb") as file:
            file.seek(size)
            if file.read() != checksums.combine(parts).to_bytes(_CHECKSUM_BYTES, "little"):
                return None
            file.seek(0)
            header: dict[str, Any] = json.loads(file.readline())
        check_version(header["format_version"], path)
        return header

    return world.on_root(read)


def read_columns(path: Path, columns: range) -> Floats:
    with path.open("rb") as file:
        *_, fields, nz = json.loads(file.readline())["shape"]
        size = fields * nz * DOUBLE.itemsize
        file.seek(columns.start * size, 1)
        values = np.frombuffer(file.read(len(columns) * size), DOUBLE)
    return values.reshape(len(columns), fields, nz)
