"""Pass a distributed field through the first rank, a few columns at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kappadns.parallel.ranks import World
from lsa.arrays import Floats

Stream = Iterator[tuple[range, Floats]]

_CHUNK_POINTS = 2**15


def chunks(columns: range, nz: int) -> list[range]:
    size = max(1, _CHUNK_POINTS // nz)
    return [columns[start : start + size] for start in range(0, len(columns), size)]


class Distributed(NamedTuple):
    """`read` gives [column, field, height] for columns in this rank's slab."""

    world: World
    slabs: Sequence[range]
    fields: int
    nz: int
    read: Callable[[range], Floats]

    def deliver(self, consume: Callable[[Stream], None]) -> None:
        """Give the columns, in order, to `consume` on the first rank. Collective."""
        if not self.world.is_root:
            for columns in chunks(self.slabs[self.world.rank], self.nz):
                self.world.send(np.ascontiguousarray(self.read(columns)), 0)

        def on_root() -> None:
            stream = self._stream()
            try:
                consume(stream)
            finally:
                for _ in stream:  # after a failed write, the others still wait to send
                    pass

        self.world.on_root(on_root)

    def _stream(self) -> Stream:
        for rank, slab in enumerate(self.slabs):
            for columns in chunks(slab, self.nz):
                if rank == 0:
                    yield columns, self.read(columns)
                else:
                    self.world.receive(
                        values := np.empty((len(columns), self.fields, self.nz)), rank
                    )
                    yield columns, values
