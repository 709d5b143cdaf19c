"""Which rank owns which columns, and which messages a step therefore needs.

Ranks form a periodic grid, with one axis in a 2-D run and two in a 3-D one.
"""

from __future__ import annotations

import math
from collections.abc import Container, Sequence

import numpy as np

from kappadns.case import Case
from kappadns.errors import InputError
from kappadns.parallel.ranks import World
from kappadns.solver.kernels import exchange
from kappadns.solver.kernels.compiler.vector_formats import DOUBLE, VectorFormat
from kappadns.solver.kernels.geometry import lid
from kappadns.solver.kernels.layout import GHOSTS
from kappadns.solver.kernels.slots import MAXIMA, UX
from kappadns.solver.messaging import patterns
from kappadns.solver.messaging.patterns import Exchange, split
from kappadns.solver.messaging.periodic_sweep import PeriodicSweep

TRANSPOSE, PARTITIONED = "transpose", "partitioned"
# The transpose gives the bits of a serial run, but each rank sends to every other of its ring.
MOST_TO_TRANSPOSE = 16
# With less than this, a rank spends longer on its edges and messages than on its share.
_FEWEST_COLUMNS, _FEWEST_POINTS, _FEWEST_POINTS_BY_MESSAGE = 6, 1500, 3000


def _rank_grids(widths: Sequence[int], ranks: int) -> list[tuple[int, ...]]:
    """Every way to lay out the ranks so that each has enough columns."""
    divisors = [n for n in range(ranks, 0, -1) if ranks % n == 0]
    every = [(n, ranks // n) for n in divisors] if len(widths) == 2 else [(ranks,)]
    most = [max(width // GHOSTS, 1) for width in widths]
    return [grid for grid in every if all(np.less_equal(grid, most))]


def best_rank_grid(
    widths: Sequence[int], ranks: int, wanted: Sequence[int | None] = ()
) -> tuple[int, ...]:
    """The one whose busiest rank has the fewest columns, with those that it is sent."""

    def load(grid: tuple[int, ...]) -> int:
        pairs = zip(widths, grid, strict=True)
        return math.prod(width if n == 1 else -(-width // n) + 2 * GHOSTS for width, n in pairs)

    if not (possible := _rank_grids(widths, ranks)):
        raise InputError(_too_many(widths, ranks))
    allowed = [
        grid
        for grid in possible
        if all(n in (None, found) for n, found in zip(wanted, (*grid, 1), strict=False))
    ]
    if not allowed:
        given = (f"parallel.ranks_{a} = {n}" for a, n in zip("xy", wanted, strict=False) if n)
        choices = ", ".join(" x ".join(map(str, (*grid, 1)[:2])) for grid in possible)
        count = "1 rank" if ranks == 1 else f"{ranks} ranks"
        raise InputError(
            f"{count} cannot be laid out with {' and '.join(given)}. On "
            f"this grid, ranks_x by ranks_y can be {choices}. Leave both unset, or set to 0, for "
            "the best."
        )
    return min(allowed, key=load)


def _too_many(widths: Sequence[int], ranks: int) -> str:
    most = math.prod(max(width // GHOSTS, 1) for width in widths)
    fewer = next(n for n in range(min(ranks, most), 0, -1) if _rank_grids(widths, n))
    if len(widths) == 1:
        return (
            f"{ranks} ranks are too many for grid.nx = {widths[0]}: each needs {GHOSTS} columns. "
            f"Use at most {fewer}, or raise grid.nx to {GHOSTS * ranks}."
        )
    return (
        f"{ranks} ranks form no grid that gives each {GHOSTS} x {GHOSTS} of the {widths[0]} x "
        f"{widths[1]} columns. Use {fewer}, or raise grid.nx and grid.ny."
    )


def useful_ranks(shape: Sequence[int], by_message: bool) -> int:
    points = _FEWEST_POINTS_BY_MESSAGE if by_message else _FEWEST_POINTS
    columns = math.prod(max(width // _FEWEST_COLUMNS, 1) for width in shape[:-1])
    most = max(1, min(columns, math.prod(shape) // points))
    return next(n for n in range(most, 0, -1) if _rank_grids(shape[:-1], n))


class Decomposition:
    """One rank's share and its exchanges. It allocates nothing, and needs no other rank.

    `shape` is (nx, nz) or (nx, ny, nz). Column (i, j) has the number i ny + j. A floating lid
    needs sums over all ranks at each stage, of `sum_size` numbers.
    """

    def __init__(
        self,
        shape: Sequence[int],
        ranks: int,
        rank: int,
        sweep: str = "auto",
        wanted: Sequence[int | None] = (),
        vector: VectorFormat = DOUBLE,
        sum_size: int = 0,
    ) -> None:
        *self.widths, self.nz = shape
        self.vector = vector
        self.ranks, self.rank, self.levels = ranks, rank, -(-self.nz // vector.lanes)
        self.rank_grid, radial = best_rank_grid(self.widths, ranks, wanted), shape[0] == 1
        automatic = TRANSPOSE if ranks <= MOST_TO_TRANSPOSE else PARTITIONED
        self.sweep_method = automatic if sweep == "auto" or radial else sweep
        self._shares = [split(*pair) for pair in zip(self.widths, self.rank_grid, strict=True)]
        self.shares = self.shares_of(rank)
        self.local = tuple(map(len, self.shares))
        self.sweeps = [self._sweep(axis) for axis in range(len(self.rank_grid))]
        self.sum_size, size = sum_size, sum_size * DOUBLE.dtype.itemsize
        self.sum_rounds = patterns.recursive_doubling(ranks, rank, size) if size else []

    def shares_of(self, rank: int) -> list[range]:
        """Its indices along each axis."""
        position = np.unravel_index(rank, self.rank_grid)
        return [shares[n] for shares, n in zip(self._shares, position, strict=True)]

    def spans(self, rank: int) -> list[range]:
        """The numbers of its columns, in as few ranges as they make."""
        (*outer, inner), width = self.shares_of(rank), self.widths[-1]
        if not outer:
            return [inner]
        if len(inner) == width:
            return [range(outer[0].start * width, outer[0].stop * width)]
        return [range(i * width + inner.start, i * width + inner.stop) for i in outer[0]]

    def _sweep(self, axis: int) -> PeriodicSweep:
        step, count = math.prod(self.rank_grid[axis + 1 :]), self.rank_grid[axis]
        first = self.rank - self.rank // step % count * step
        lines = self.levels * math.prod(self.local) // self.local[axis]
        ranks = range(first, first + count * step, step)
        partitioned = self.sweep_method == PARTITIONED and (count > 1 or self.ranks == 1)
        along_rows = axis == len(self.rank_grid) - 1
        return PeriodicSweep(
            ranks, self.rank, self.widths[axis], lines, partitioned, along_rows, self.vector
        )

    def _exchanges_reserved(self, axis: int) -> int:
        """Exchanges kept for a sweep. Every rank must number them alike, whatever its own needs."""
        return 2 * max((self.rank_grid[axis] - 1).bit_length(), 1)

    def first_exchange(self, axis: int) -> int:
        """Of the sweep along this axis. The rounds of a sum follow the last axis's."""
        rounds = (self.ranks - 1).bit_length()
        return (
            exchange.FIRST_REDUCTION_ROUND
            + rounds
            + sum(map(self._exchanges_reserved, range(axis)))
        )

    def exchanges(self, shared: bool = False) -> list[Exchange]:
        """In the order of their numbers in `kernels/exchange.py`."""
        sizes = (self.local, self.levels + 1, (UX + len(self.rank_grid)) * self.vector.bytes)
        halo = patterns.halo(self.rank_grid, self.rank, *sizes) if self.widths[0] > 1 else []
        halos = [[_numbered(message, parity) for message in halo] for parity in range(2)]
        found = [*halos, *patterns.reduction(self.ranks, self.rank, MAXIMA * DOUBLE.dtype.itemsize)]
        for axis, sweep in enumerate(self.sweeps):
            own = [[_numbered(m, axis) for m in one] for one in sweep.exchanges(shared)]
            found += own + [[]] * (self._exchanges_reserved(axis) - len(own))
        return found + self.sum_rounds

    def bytes_sent_in_a_step(self, to: Container[int] | None = None) -> list[int]:
        """The bytes in each message that an implicit step sends to other ranks, or to some."""
        every = self.exchanges()
        sent = (m for one in [*every, every[exchange.HALO]] for m in one if m.outgoing)
        return [m.size for m in sent if m.peer != self.rank and (to is None or m.peer in to)]


def _numbered(message: patterns.Message, number: int) -> patterns.Message:
    return message._replace(array=f"{message.array} {number}")


def decompose(case: Case, world: World, vector: VectorFormat) -> Decomposition:
    wanted = (case.parallel.ranks_x or None, case.parallel.ranks_y or None)
    sweep, sum_size = case.parallel.sweep, lid.SUMS if case.layer.top == "floating" else 0
    if case.is_star:  # whose gravity needs the mass at each height
        sum_size = case.grid.nz + -case.grid.nz % vector.lanes
    return Decomposition(case.grid.shape, world.size, world.rank, sweep, wanted, vector, sum_size)
