"""Which rank owns what, and which messages a step therefore needs.

Ranks own slabs of columns. The periodic sweep either leaves its lines cut among them, or turns the
slabs into bands of whole rows. On one node those rows lie in shared memory: kernels write straight
into the rows of their owner, and the transpose is only a wait.
"""

from __future__ import annotations

import itertools
from collections.abc import Container

import numpy as np

from kappadns.errors import InputError
from kappadns.parallel.ranks import World
from kappadns.parallel.sharing import shared_zeros
from kappadns.solver import routes
from kappadns.solver.kernels import messages
from kappadns.solver.kernels.diffusion import RING
from kappadns.solver.kernels.layout import EXTREMES, FIELDS, GHOSTS, Lines
from kappadns.solver.kernels.partition import Pieces
from kappadns.solver.kernels.simd import LANES
from kappadns.solver.memory import aligned_zeros
from kappadns.solver.post import Office
from kappadns.solver.routes import Exchange, Message, split
from lsa.arrays import Floats

TRANSPOSE, PARTITIONED = "transpose", "partitioned"
# The transpose gives the bits of a serial run, but each rank sends to every other.
MOST_TO_TRANSPOSE = 16
# With less than this, a rank spends longer on its edges and messages than on its share.
_FEWEST_COLUMNS, _FEWEST_POINTS, _FEWEST_POINTS_BY_MESSAGE = 6, 1500, 3000
_SOLVE = ("diffusivity", "source")


def check_ranks(nx: int, ranks: int) -> None:
    most = max(nx // GHOSTS, 1)
    if ranks > most:
        raise InputError(
            f"{ranks} ranks are too many for grid.nx = {nx}: each needs {GHOSTS} columns. "
            f"Use at most {most}, or raise grid.nx to {GHOSTS * ranks}."
        )


def useful_ranks(nx: int, nz: int, by_message: bool) -> int:
    points = _FEWEST_POINTS_BY_MESSAGE if by_message else _FEWEST_POINTS
    return max(1, min(nx // _FEWEST_COLUMNS, nx * nz // points))


def _pitch(blocks: int) -> int:
    """A stride that is a large power of two would map a whole line onto a few cache sets."""
    return blocks + 1 if blocks and blocks % 8 == 0 else blocks


class Plan:
    """One rank's share and its exchanges. It allocates nothing, and needs no other rank."""

    def __init__(self, nx: int, nz: int, ranks: int, rank: int, sweep: str = "auto") -> None:
        self.nx, self.ranks, self.rank, self.blocks = nx, ranks, rank, -(-nz // LANES)
        automatic = TRANSPOSE if ranks <= MOST_TO_TRANSPOSE or nx == 1 else PARTITIONED
        self.sweep = automatic if sweep == "auto" or nx == 1 else sweep
        self.slabs = split(nx, ranks)
        self.columns = self.slabs[rank]
        self.bands = split(self.blocks, ranks)
        self.pitches = [_pitch(len(band)) for band in self.bands]
        cut = self.sweep == PARTITIONED
        self.tree = routes.tree(range(ranks), rank, self.blocks) if cut else routes.Tree([], 0, [])

    def parcels(self) -> list[int]:
        """The Vec at which our columns' part of each rank's band begins, and then the end.

        Our own rows come first, and the parts for other ranks follow them.
        """
        sizes = [len(self.columns) * pitch for pitch in self.pitches]
        sizes[self.rank], own = 0, self.pitches[self.rank]
        starts = list(itertools.accumulate(sizes, initial=self.nx * own))
        starts[self.rank] = self.columns.start * own
        return starts

    def exchanges(self, shared_rows: bool = False) -> list[Exchange]:
        """In the order of their numbers in `kernels/messages.py`."""
        if self.ranks == 1:
            return []
        ring, column = range(self.ranks), (self.blocks + 1) * FIELDS * LANES
        length = (len(self.columns) + 2 * GHOSTS) * column
        sweeps: list[Exchange] = [[], []]
        if shared_rows:
            sweeps = [routes.barrier(ring, self.rank)] * 2
        elif self.sweep == TRANSPOSE:
            there = [self._to_rows(array, tag) for tag, array in enumerate(_SOLVE)]
            sweeps = [there[0] + there[1], routes.reverse(there[1])]
        halo = routes.halo(ring, self.rank, "state", length, GHOSTS * column)
        return [
            halo,
            *sweeps,
            *routes.reduction(self.ranks, self.rank, EXTREMES),
            *self.tree.exchanges,
        ]

    def per_step(self, to: Container[int] | None = None) -> list[int]:
        """The bytes in each message that an implicit step sends to other ranks, or to some."""
        every = self.exchanges()
        sent = (m for one in every + 2 * every[: messages.HALO + 1] for m in one if m.outgoing)
        return [8 * m.size for m in sent if m.peer != self.rank and (to is None or m.peer in to)]

    def _to_rows(self, array: str, tag: int) -> Exchange:
        own, parcels, found = LANES * self.pitches[self.rank], self.parcels(), []
        for shift in range(1, self.ranks):  # so that all do not begin with the same rank
            peer = (self.rank + shift) % self.ranks
            slab, size = self.slabs[peer], LANES * len(self.columns) * self.pitches[peer]
            found.append(Message(False, peer, array, slab.start * own, len(slab) * own, tag))
            found.append(Message(True, peer, array, LANES * parcels[peer], size, tag))
        return [message for message in found if message.size]


class Decomposition(Plan):
    """The plan of this rank, with the arrays of its solve. Collective."""

    def __init__(self, nx: int, nz: int, world: World, sweep: str) -> None:
        super().__init__(nx, nz, world.size, world.rank, sweep)
        self.world, self._shared_rows = world, False
        if self.sweep == PARTITIONED:
            pitch = _pitch(self.blocks)
            arrays = [aligned_zeros(len(self.columns) * pitch * LANES) for _ in _SOLVE]
            slots, pitches = list(range(self.blocks)), [pitch] * self.blocks
        else:
            arrays, origins = self._rows()
            owners = [(rank, k - band.start) for rank, band in enumerate(self.bands) for k in band]
            slots = [origins[rank] + k for rank, k in owners]
            pitches, pitch = [self.pitches[rank] for rank, _ in owners], self.pitches[self.rank]
        line = len(self.columns) if self.sweep == PARTITIONED else nx
        scratch = max(3 * line, (3 * self.blocks + 1) * LANES, 2 * RING * (self.blocks + 1) + 1)
        self.lines = Lines(
            diffusivity=arrays[0],
            source=arrays[1],
            slot=np.array(slots),
            pitch=np.array(pitches),
            nx=nx,
            row_blocks=len(self.bands[self.rank]),
            row_pitch=pitch,
            scratch=aligned_zeros(scratch * LANES),
        )
        self.pieces = Pieces(
            levels=np.array(self.tree.levels, dtype=np.int64).reshape(-1, 7),
            work=aligned_zeros(self.tree.size * LANES),
            first_exchange=messages.FIRST_ROUND + (world.size - 1).bit_length(),
        )

    def _rows(self) -> tuple[list[Floats], list[int]]:
        """The arrays, from this rank's rows on, and where our part of each rank's band begins."""
        world, starts = self.world, [self.nx * n for n in (0, *itertools.accumulate(self.pitches))]
        # The spare Vec keeps a rank with no rows from an empty slice, whose address is arbitrary.
        size, own = (starts[-1] + 1) * LANES, starts[self.rank]
        one_node = world.size > 1 and world.node.size == world.size
        if not one_node or (shared := shared_zeros(world, 2 * size)) is None:
            parcels = self.parcels()
            return [aligned_zeros(parcels[-1] * LANES) for _ in _SOLVE], parcels
        self._shared_rows = True
        pairs = zip(starts, self.pitches, strict=False)
        origins = [start - own + self.columns.start * pitch for start, pitch in pairs]
        return [half[own * LANES :] for half in shared.reshape(2, -1)], origins

    def connect(self, state: Floats, extremes: Floats) -> Office:
        """Collective."""
        arrays = {"state": state, "extremes": extremes, "pieces": self.pieces.work}
        arrays |= {name: getattr(self.lines, name) for name in _SOLVE}
        # Boxes for a transpose would hold the arrays twice more.
        bulky = () if self._shared_rows else (messages.TO_ROWS, messages.TO_COLUMNS)
        return Office(self.world, self.exchanges(self._shared_rows), arrays, bulky)
