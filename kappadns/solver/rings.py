"""The sweep along one periodic axis, among the ring of ranks that its lines cross.

It either leaves the lines cut among them, or gives each a band of whole lines. On one node those
lie in shared memory: kernels write straight into the lines of their solver, and the transpose is
only a wait.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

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


class Ring:
    """One rank's part, for `lines` blocks of lines of `points` each. It allocates nothing."""

    def __init__(self, ranks: Sequence[int], rank: int, points: int, lines: int, cut: bool) -> None:
        self.ranks, self.rank, self.points, self.lines = ranks, rank, points, lines
        self._place, self._shares = ranks.index(rank), split(points, len(ranks))
        self.share = self._shares[self._place]
        self.transposes = not cut and len(ranks) > 1
        self.tree = routes.tree(ranks, rank, lines) if cut else routes.Tree([], 0, [])
        self._bands = split(lines, len(ranks))
        self._pitches = [padded(len(band)) for band in self._bands]

    def _parcels(self) -> list[int]:
        """The Vec at which our part of each rank's band begins, and then the end.

        Our own lines come first, and the parts for other ranks follow them.
        """
        sizes = [len(self.share) * pitch for pitch in self._pitches]
        sizes[self._place], own = 0, self._pitches[self._place]
        starts = list(itertools.accumulate(sizes, initial=self.points * own))
        starts[self._place] = self.share.start * own
        return starts

    def exchanges(self, shared: bool) -> list[Exchange]:
        """Those of the partitioned solve, or else to the bands and back."""
        if self.tree.levels:
            return self.tree.exchanges
        if shared:
            return [routes.barrier(self.ranks, self.rank)] * 2
        there = [self._to_bands(array, tag) for tag, array in enumerate(SOLVE)]
        return [there[0] + there[1], routes.reverse(there[1])]

    def _to_bands(self, array: str, tag: int) -> Exchange:
        own, parcels, found = LANES * self._pitches[self._place], self._parcels(), []
        for shift in range(1, len(self.ranks)):  # so that all do not begin with the same rank
            n = (self._place + shift) % len(self.ranks)
            peer, share = self.ranks[n], self._shares[n]
            size = LANES * len(self.share) * self._pitches[n]
            found.append(Message(False, peer, array, share.start * own, len(share) * own, tag))
            found.append(Message(True, peer, array, LANES * parcels[n], size, tag))
        return [message for message in found if message.size]

    @property
    def shared_size(self) -> int:
        """Doubles for both arrays. The spare Vec keeps a rank with no lines from an empty slice,
        whose address is arbitrary."""
        return len(SOLVE) * (self.points * sum(self._pitches) + 1) * LANES

    def in_bands(self, shared: Floats | None, first_exchange: int, scratch: Floats) -> Lines:
        if shared is None:
            origins = self._parcels()
            arrays = [aligned_zeros(origins[-1] * LANES) for _ in SOLVE]
        else:
            starts = [self.points * n for n in (0, *itertools.accumulate(self._pitches))]
            pairs, own = zip(starts, self._pitches, strict=False), starts[self._place]
            origins = [start - own + self.share.start * pitch for start, pitch in pairs]
            arrays = [half[own * LANES :] for half in shared.reshape(len(SOLVE), -1)]
        sizes = [len(band) for band in self._bands]
        return Lines(
            diffusivity=arrays[0],
            source=arrays[1],
            slot=np.concatenate([o + np.arange(n) for o, n in zip(origins, sizes, strict=False)]),
            pitch=np.repeat(self._pitches, sizes),
            starts=np.arange(sizes[self._place]),
            step=self._pitches[self._place],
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
        pitch, points = np.full(len(starts), step), len(self.share)
        pieces = self._pieces()
        return Lines(
            arrays[0],
            arrays[1],
            starts,
            pitch,
            starts,
            step,
            points,
            pieces,
            first_exchange,
            scratch,
        )

    def _pieces(self) -> Pieces:
        levels = np.array(self.tree.levels, dtype=np.int64).reshape(-1, 7)
        return Pieces(levels, aligned_zeros(self.tree.size * LANES))
