"""Who sends what to whom in each exchange. Pure arithmetic, so a model can ask it of any ranks.

A sweep's route runs along a ring of ranks, given in order, so the same ones serve either axis.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kappadns.solver.kernels import partition
from kappadns.solver.kernels.layout import GHOSTS
from kappadns.solver.kernels.simd import LANES


class Message(NamedTuple):
    """`size` doubles of a named array, in `runs` equal runs that begin `stride` apart.

    A tag tells apart the messages between one pair in an exchange.
    """

    outgoing: bool
    peer: int
    array: str
    start: int
    size: int
    tag: int = 0
    runs: int = 1
    stride: int = 0


Exchange = list[Message]


def split(count: int, ranks: int) -> list[range]:
    """Consecutive shares that differ by at most one."""
    edges = [-(-count * rank // ranks) for rank in range(ranks + 1)]
    return [range(*pair) for pair in itertools.pairwise(edges)]


def halo(grid: Sequence[int], rank: int, shape: Sequence[int], levels: int, block: int) -> Exchange:
    """With each neighbour in a periodic `grid` of ranks, the diagonal ones included.

    This rank has `shape` columns within its ghosts, each of `levels` blocks of `block` doubles.
    """
    padded, place, found = np.add(shape, 2 * GHOSTS), np.unravel_index(rank, grid), []
    ways = (way for way in itertools.product((-1, 0, 1), repeat=len(grid)) if any(way))
    for tag, way in enumerate(map(np.array, ways)):
        extent = np.where(way, GHOSTS, shape).tolist()
        edge = np.where(way > 0, shape, GHOSTS)
        ghosts = np.choose(way + 1, [np.add(shape, GHOSTS), GHOSTS, 0])
        for outgoing, corner, step in ((False, ghosts, -way), (True, edge, way)):
            peer = int(np.ravel_multi_index(place + step, grid, mode="wrap"))
            rows, row = math.prod(extent[:-1]) * levels, int(padded[-1]) * block
            start = int(corner[:-1].sum()) * levels * row + int(corner[-1]) * block
            size = rows * extent[-1] * block
            found.append(Message(outgoing, peer, "state", start, size, tag, rows, row))
    return found


def reduction(ranks: int, rank: int, size: int) -> list[Exchange]:
    return [
        [
            Message(False, (rank - 2**n) % ranks, "incoming", 0, size),
            Message(True, (rank + 2**n) % ranks, "extremes", 0, size),
        ]
        for n in range((ranks - 1).bit_length())
    ]


def barrier(ring: Sequence[int], rank: int) -> Exchange:
    others = [peer for peer in ring if peer != rank]
    return [
        Message(outgoing, peer, "extremes", 0, 0) for outgoing in (False, True) for peer in others
    ]


def reverse(exchange: Exchange) -> Exchange:
    return [message._replace(outgoing=not message.outgoing) for message in exchange]


class Tree(NamedTuple):
    """One rank's part in a partitioned solve: see `kernels/partition.py`."""

    levels: list[list[int]]
    size: int  # of the array "pieces", in Vecs
    exchanges: list[Exchange]  # up to each level and down from it, beginning with the top


def tree(ring: Sequence[int], rank: int, blocks: int) -> Tree:
    """For this many blocks of lines."""
    groups = [ring]
    while len(groups[0]) > 1:
        groups.insert(0, next(half for half in _halves(groups[0]) if rank in half))
    wide, narrow = partition.SUMMARY, partition.ENDS
    levels: list[list[int]] = []
    exchanges: list[Exchange] = []
    size = 0
    for group in groups:
        merged = _shares(group, blocks)
        widths = (wide, narrow, wide, wide, narrow, narrow)[: 6 if levels else 2]
        *starts, size = itertools.accumulate((len(merged[rank]) * w for w in widths), initial=size)
        level = [len(merged[rank]), *starts, *[0] * (6 - len(starts))]
        if levels:
            halves = [_shares(half, blocks) for half in _halves(group)]
            up = (levels[-1][partition.WHOLE], level[partition.LEFT], level[partition.RIGHT])
            down = (levels[-1][partition.WHOLE_ENDS], *level[partition.LEFT_ENDS :])
            # Counted from the top, since the ranks of one merge may differ in the levels below it.
            exchanges[:0] = [
                _regroup(rank, halves, merged, wide, up),
                reverse(_regroup(rank, halves, merged, narrow, down)),
            ]
        levels.append(level)
    return Tree(levels, size, exchanges)


def _halves(group: Sequence[int]) -> tuple[Sequence[int], Sequence[int]]:
    middle = (len(group) + 1) // 2
    return group[:middle], group[middle:]


def _shares(group: Sequence[int], blocks: int) -> dict[int, range]:
    """The lines that each rank merges for the group. Most of a rank's share was its own before."""

    def order(ranks: Sequence[int]) -> list[int]:
        if len(ranks) == 1:
            return list(ranks)
        pairs = itertools.zip_longest(*map(order, _halves(ranks)))
        return [rank for pair in pairs for rank in pair if rank is not None]

    return dict(zip(order(group), split(blocks, len(group)), strict=True))


def _regroup(
    rank: int,
    halves: list[dict[int, range]],
    merged: dict[int, range],
    width: int,
    starts: Sequence[int],
) -> Exchange:
    """From the shares of each half to those of both. `starts` are of ours, and of each half's."""

    def overlaps(mine: range, others: dict[int, range], outgoing: bool, start: int) -> Exchange:
        found = []
        for peer, theirs in others.items():
            first, end = max(mine.start, theirs.start), min(mine.stop, theirs.stop)
            if first < end:
                place, size = start + (first - mine.start) * width, (end - first) * width
                found.append(Message(outgoing, peer, "pieces", LANES * place, LANES * size))
        return found

    own = next(half[rank] for half in halves if rank in half)
    arriving = (
        overlaps(merged[rank], h, False, at) for h, at in zip(halves, starts[1:], strict=True)
    )
    return [*itertools.chain(*arriving), *overlaps(own, merged, True, starts[0])]
