"""series.csv: appended as the run goes, and cut back to a checkpoint on resuming."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from kappadns.errors import InputError
from lsa.arrays import Floats
from lsa.text import decode


def append_rows(path: Path, columns: Mapping[str, Floats]) -> None:
    rows = np.column_stack(list(columns.values())).tolist()
    # repr gives the shortest text that reads back to the same bits.
    text = repr(rows)[2:-2].replace("], [", "\n").replace(" ", "") + "\n"
    with path.open("ab") as file:
        header = ",".join(columns) + "\n" if file.tell() == 0 else ""
        file.write((header + text).encode())


def length(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def holds(path: Path, size: int) -> bool:
    """Whether the file still has whole rows up to this length."""
    if size == 0 or length(path) < size:
        return size == 0
    with path.open("rb") as file:
        file.seek(size - 1)
        return file.read(1) == b"\n"


def cut(path: Path, size: int) -> None:
    if length(path) > size:
        os.truncate(path, size)


def read_series(path: Path) -> dict[str, Floats]:
    """By column. A last row that is still being written is left out."""
    text = decode(path.read_bytes()) if path.exists() else ""
    header, _, body = text[: text.rfind("\n") + 1].partition("\n")
    if not body:
        return {}
    try:
        values = np.loadtxt(io.StringIO(body), delimiter=",", ndmin=2)
        return dict(zip(header.split(","), values.T, strict=True))
    except ValueError as error:
        raise InputError(
            f"{path} is not as kappadns wrote it ({error}). Restore it, and edit only copies."
        ) from None
