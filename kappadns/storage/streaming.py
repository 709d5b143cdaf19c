"""Write a distributed field into a file at known offsets, a few columns at a time.

Each rank writes its own columns or, where the file system cannot take that, sends them on.
"""

from __future__ import annotations

import contextlib
import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kappadns.files.atomic import replacing
from kappadns.parallel.ranks import World
from lsa.arrays import Floats

DOUBLE = np.dtype("<f8")
_CHUNK_POINTS = 2**15

# Where in a file the first column of some fields starts, in bytes.
Region = tuple[int, slice]
# A stretch of a file: the number of its first column, its CRC-32 and its length in bytes.
Part = tuple[int, int, int]
_Stream = Iterator[tuple[range, Floats]]


def chunks(spans: Sequence[range], nz: int) -> list[range]:
    size = max(1, _CHUNK_POINTS // nz)
    return [span[start : start + size] for span in spans for start in range(0, len(span), size)]


def write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    view = memoryview(data).cast("B")
    while view:
        written = os.pwrite(descriptor, view, offset)
        view, offset = view[written:], offset + written


class Distributed(NamedTuple):
    """`read` gives [column, field, height] for some of this rank's `spans` of columns."""

    world: World
    spans: Callable[[int], Sequence[range]]
    fields: int
    nz: int
    read: Callable[[range], Floats]
    all_write: bool = False
    dtype: np.dtype[np.floating] = DOUBLE

    def store(
        self,
        path: Path,
        lay_out: Callable[[Path], Sequence[Region]],
        seal: Callable[[Path, list[Part]], None] | None = None,
    ) -> None:
        """The file appears only when every rank's part is on the disk. Collective.

        The first rank makes it with `lay_out`, and may `seal` it, given its parts in order.
        """
        world = self.world
        with contextlib.ExitStack() as stack:

            def begin() -> tuple[Path, Sequence[Region]]:
                partial = stack.enter_context(replacing(path.absolute(), unique=True))
                return partial, lay_out(partial)

            partial, regions = world.on_root(begin)

            def write(stream: _Stream) -> list[Part]:
                return self._write(partial, regions, stream, seal is not None)

            if self.all_write:
                parts = world.gather(world.together(lambda: write(self._own())))
            else:
                parts = [self._through_first(write)]

            def end() -> None:
                if seal:
                    seal(partial, sorted(part for some in parts for part in some))
                stack.close()

            world.on_root(end)

    def _write(
        self, path: Path, regions: Sequence[Region], stream: _Stream, checked: bool
    ) -> list[Part]:
        parts: list[Part] = []
        end = None
        with path.open("r+b", buffering=0) as file:
            for columns, values in stream:
                for offset, fields in regions:
                    data = np.ascontiguousarray(values[:, fields], self.dtype)
                    write_at(file.fileno(), data.data, offset + columns.start * data[0].nbytes)
                if checked:  # such a file has one region
                    first, crc, length = parts.pop() if columns.start == end else (columns[0], 0, 0)
                    parts.append((first, zlib.crc32(data.data, crc), length + data.nbytes))
                    end = columns.stop
            if not self.world.is_root:  # which syncs before it renames
                os.fsync(file.fileno())
        return parts

    def _own(self) -> _Stream:
        return ((part, self.read(part)) for part in chunks(self.spans(self.world.rank), self.nz))

    def _through_first(self, write: Callable[[_Stream], list[Part]]) -> list[Part]:
        if not self.world.is_root:
            for _, values in self._own():
                self.world.send(np.ascontiguousarray(values), 0)

        def on_root() -> list[Part]:
            stream = self._everyones()
            try:
                return write(stream)
            finally:
                for _ in stream:  # after a failed write, the others still wait to send
                    pass

        return self.world.on_root(on_root)

    def _everyones(self) -> _Stream:
        yield from self._own()
        for rank in range(1, self.world.size):
            for columns in chunks(self.spans(rank), self.nz):
                self.world.receive(values := np.empty((len(columns), self.fields, self.nz)), rank)
                yield columns, values
