"""Restart files: a line of JSON, the state as [x, field, z] doubles, then a CRC-32 of it all.

They are not HDF5 because the checksum must cover every byte before anything is interpreted.
"""

from __future__ import annotations

import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from kappadns.files.atomic import replacing
from kappadns.files.version import FORMAT_VERSION, check_version
from kappadns.storage.streaming import Stream
from lsa.arrays import Floats

_DOUBLE = np.dtype("<f8")
_CHECKSUM_BYTES = 4
_READ_BYTES = 2**22


def write_checkpoint(path: Path, header: dict[str, Any], stream: Stream) -> None:
    line = json.dumps({"format_version": FORMAT_VERSION, **header}).encode() + b"\n"
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(line)
        checksum = zlib.crc32(line)
        for _, values in stream:
            data = np.ascontiguousarray(values, _DOUBLE).data
            file.write(data)
            checksum = zlib.crc32(data, checksum)
        file.write(checksum.to_bytes(_CHECKSUM_BYTES, "little"))


def verified_header(path: Path) -> dict[str, Any] | None:
    """The header, or None if any byte of the file is wrong."""
    with path.open("rb") as file:
        remaining, checksum = path.stat().st_size - _CHECKSUM_BYTES, 0
        if remaining <= 0:
            return None
        while remaining > 0 and (data := file.read(min(remaining, _READ_BYTES))):
            remaining, checksum = remaining - len(data), zlib.crc32(data, checksum)
        if file.read() != checksum.to_bytes(_CHECKSUM_BYTES, "little"):
            return None
        file.seek(0)
        header: dict[str, Any] = json.loads(file.readline())
    check_version(header["format_version"], path)
    return header


def read_columns(path: Path, columns: range) -> Floats:
    with path.open("rb") as file:
        _, fields, nz = json.loads(file.readline())["shape"]
        size = fields * nz * _DOUBLE.itemsize
        file.seek(columns.start * size, 1)
        values = np.frombuffer(file.read(len(columns) * size), _DOUBLE)
    return values.reshape(len(columns), fields, nz)
