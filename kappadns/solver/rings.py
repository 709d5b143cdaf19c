"""The sweep along one periodic axis, among the ring of ranks that its lines cross.

It either leaves the lines cut among them, or gives each a band of whole lines. On one node those
lie in shared memory: kernels write straight into the lines of their solver, and the transpose is
only a wait.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kappadns.solver import routes
from kappadns.solver.kernels.layout import Lines, Pieces
from kappadns.solver.kernels.simd import LANES
from kappadns.solver.memory import aligned_zeros
from kappadns.solver.routes import Exchange, Message, split
from lsa.arrays import Floats, Integers

SOLVE = ("diffusivity", "source")


def padded(vecs: int) -> int:
    """A stride that is a large power of two would map a whole line onto a few cache sets."""
    return vecs + 1 if vecs and vecs % 8 == 0 else vecs


class _Table(NamedTuple):
    """A band of lines in an array, in Vecs."""

    start: int
    gap: int  # from line to line
    pitch: int  # from point to point
    size: int


class Ring:
    """One rank's part, for `lines` blocks of lines of `points` each. It allocates nothing."""

    def __init__(
        self, ranks: Sequence[int], rank: int, points: int, lines: int, cut: bool, along_rows: bool
    ) -> None:
        self.ranks, self.rank, self.points, self.lines = ranks, rank, points, lines
        self._place, self._shares = ranks.index(rank), split(points, len(ranks))
        self.share, self.along_rows = self._shares[self._place], along_rows
        self.transposes = not cut and len(ranks) > 1
        self.tree = routes.tree(ranks, rank, lines) if cut else routes.Tree([], 0, [])
        self._bands = split(lines, len(ranks))

    def _table(self, start: int, band: int, points: int) -> _Table:
        """Whichever of lines and points lie along the slab's rows are neighbours here too.

        A part that is to be sent has no gaps.
        """
        inner = points if self.along_rows else band
        row = padded(inner) if points == self.points else inner
        if self.along_rows:
            return _Table(start, row, 1, band * row)
        return _Table(start, 1, row, points * row)

    def _tables(self, shared: bool) -> list[_Table]:
        """Each rank's band: whole if it is ours or shared, and otherwise our part, to be sent."""
        tables, start = [], 0
        for n, band in enumerate(self._bands):
            points = self.points if shared or n == self._place else len(self.share)
            tables.append(self._table(start, len(band), points))
            start += tables[-1].size
        return tables

    def exchanges(self, shared: bool) -> list[Exchange]:
        """Those of the partitioned solve, or else to the bands and back."""
        if self.tree.levels:
            return self.tree.exchanges
        if shared:
            return [routes.barrier(self.ranks, self.rank)] * 2
        there = [self._to_bands(array, tag) for tag, array in enumerate(SOLVE)]
        return [there[0] + there[1], routes.reverse(there[1])]

    def _to_bands(self, array: str, tag: int) -> Exchange:
        tables, found = self._tables(False), []

        def message(outgoing: bool, peer: int, band: int, points: range) -> Message:
            table, lines = tables[band], len(self._bands[band])
            runs, stride = (lines, table.gap) if self.along_rows else (len(points), table.pitch)
            start, size = table.start + points.start * table.pitch, lines * len(points)
            return Message(
                outgoing, peer, array, LANES * start, LANES * size, tag, runs, LANES * stride
            )

        for shift in range(1, len(self.ranks)):  # so that all do not begin with the same rank
            n = (self._place + shift) % len(self.ranks)
            found.append(message(False, self.ranks[n], self._place, self._shares[n]))
            found.append(message(True, self.ranks[n], n, range(len(self.share))))
        return [one for one in found if one.size]

    @property
    def shared_size(self) -> int:
        """Doubles for both arrays."""
        return len(SOLVE) * sum(table.size for table in self._tables(True)) * LANES

    def in_bands(self, shared: Floats | None, first_exchange: int, scratch: Floats) -> Lines:
        tables, slots = self._tables(shared is not None), []
        if shared is None:
            shared = aligned_zeros(len(SOLVE) * sum(table.size for table in tables) * LANES)
            firsts = [self.share.start * (n == self._place) for n in range(len(tables))]
        else:
            firsts = [self.share.start] * len(tables)
        for table, band, first in zip(tables, self._bands, firsts, strict=True):
            slots.append(table.start + first * table.pitch + table.gap * np.arange(len(band)))
        own, (diffusivity, source) = tables[self._place], shared.reshape(len(SOLVE), -1)
        return Lines(
            diffusivity=diffusivity,
            source=source,
            slot=np.concatenate(slots),
            pitch=np.repeat([table.pitch for table in tables], list(map(len, self._bands))),
            starts=own.start + own.gap * np.arange(len(self._bands[self._place])),
            gap=own.gap,
            step=own.pitch,
            points=self.points,
            pieces=self._pieces(),
            first_exchange=first_exchange,
            scratch=scratch,
        )

    def in_place(
        self,
        arrays: list[Floats],
        starts: Integers,
        step: int,
        first_exchange: int,
        scratch: Floats,
    ) -> Lines:
        """Where each rank solves its own part of every line."""
        return Lines(
            diffusivity=arrays[0],
            source=arrays[1],
            slot=starts,
            pitch=np.full(len(starts), step),
            starts=starts,
            gap=int(starts[1] - starts[0]),
            step=step,
            points=len(self.share),
            pieces=self._pieces(),
            first_exchange=first_exchange,
            scratch=scratch,
        )

    def _pieces(self) -> Pieces:
        levels = np.array(self.tree.levels, dtype=np.int64).reshape(-1, 7)
        return Pieces(levels, aligned_zeros(self.tree.size * LANES))
