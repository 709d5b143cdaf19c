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
from kappadns.parallel.sharing import shared_zeros
from kappadns.solver import routes
from kappadns.solver.kernels import messages
from kappadns.solver.kernels.layout import EXTREMES, GHOSTS, UX
from kappadns.solver.kernels.simd import LANES
from kappadns.solver.memory import aligned_zeros
from kappadns.solver.post import Office
from kappadns.solver.rings import SOLVE, Ring, padded
from kappadns.solver.routes import Exchange, split
from lsa.arrays import Floats

TRANSPOSE, PARTITIONED = "transpose", "partitioned"
# The transpose gives the bits of a serial run, but each rank sends to every other of its ring.
MOST_TO_TRANSPOSE = 16
# With less than this, a rank spends longer on its edges and messages than on its share.
_FEWEST_COLUMNS, _FEWEST_POINTS, _FEWEST_POINTS_BY_MESSAGE = 6, 1500, 3000


def _grids(widths: Sequence[int], ranks: int) -> list[tuple[int, ...]]:
    """Every way to lay out the ranks so that each has enough columns."""
    divisors = [n for n in range(ranks, 0, -1) if ranks % n == 0]
    every = [(n, ranks // n) for n in divisors] if len(widths) == 2 else [(ranks,)]
    most = [max(width // GHOSTS, 1) for width in widths]
    return [grid for grid in every if all(np.less_equal(grid, most))]


def best_grid(
    widths: Sequence[int], ranks: int, wanted: Sequence[int | None] = ()
) -> tuple[int, ...]:
    """The one whose busiest rank has the fewest columns, with those that it is sent."""

    def load(grid: tuple[int, ...]) -> int:
        pairs = zip(widths, grid, strict=True)
        return math.prod(-(-width // n) + 2 * GHOSTS * (n > 1) for width, n in pairs)

    if not (possible := _grids(widths, ranks)):
        raise InputError(_too_many(widths, ranks))
    allowed = [
        grid
        for grid in possible
        if all(n in (None, found) for n, found in zip(wanted, (*grid, 1), strict=False))
    ]
    if not allowed:
        given = (f"parallel.ranks_{a} = {n}" for a, n in zip("xy", wanted, strict=False) if n)
        choices = ", ".join(" x ".join(map(str, (*grid, 1)[:2])) for grid in possible)
        raise InputError(
            f"{ranks} rank{'s' * (ranks > 1)} cannot be laid out with {' and '.join(given)}. On "
            f"this grid, ranks_x by ranks_y can be {choices}. Leave both unset, or set to 0, for "
            "the best."
        )
    return min(allowed, key=load)


def _too_many(widths: Sequence[int], ranks: int) -> str:
    most = math.prod(max(width // GHOSTS, 1) for width in widths)
    fewer = next(n for n in range(min(ranks, most), 0, -1) if _grids(widths, n))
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
    return next(n for n in range(most, 0, -1) if _grids(shape[:-1], n))


class Plan:
    """One rank's share and its exchanges. It allocates nothing, and needs no other rank.

    `shape` is (nx, nz) or (nx, ny, nz). Column (i, j) has the number i ny + j.
    """

    def __init__(
        self,
        shape: Sequence[int],
        ranks: int,
        rank: int,
        sweep: str = "auto",
        wanted: Sequence[int | None] = (),
    ) -> None:
        *self.widths, self.nz = shape
        self.ranks, self.rank, self.blocks = ranks, rank, -(-self.nz // LANES)
        self.grid, radial = best_grid(self.widths, ranks, wanted), shape[0] == 1
        automatic = TRANSPOSE if ranks <= MOST_TO_TRANSPOSE else PARTITIONED
        self.sweep = automatic if sweep == "auto" or radial else sweep
        self._shares = [split(*pair) for pair in zip(self.widths, self.grid, strict=True)]
        self.shares = self.shares_of(rank)
        self.local = tuple(map(len, self.shares))
        self.rings = [self._ring(axis) for axis in range(len(self.grid))]

    def shares_of(self, rank: int) -> list[range]:
        """Its indices along each axis."""
        place = np.unravel_index(rank, self.grid)
        return [shares[n] for shares, n in zip(self._shares, place, strict=True)]

    def spans(self, rank: int) -> list[range]:
        """The numbers of its columns, in as few ranges as they make."""
        (*outer, inner), width = self.shares_of(rank), self.widths[-1]
        if not outer:
            return [inner]
        if len(inner) == width:
            return [range(outer[0].start * width, outer[0].stop * width)]
        return [range(i * width + inner.start, i * width + inner.stop) for i in outer[0]]

    def _ring(self, axis: int) -> Ring:
        step, count = math.prod(self.grid[axis + 1 :]), self.grid[axis]
        first = self.rank - self.rank // step % count * step
        lines = self.blocks * math.prod(self.local) // self.local[axis]
        ranks = range(first, first + count * step, step)
        cut = self.sweep == PARTITIONED and (count > 1 or self.ranks == 1)
        return Ring(ranks, self.rank, self.widths[axis], lines, cut, axis == len(self.grid) - 1)

    def _depth(self, axis: int) -> int:
        """Exchanges kept for a sweep. Every rank must number them alike, whatever its own needs."""
        return 2 * max((self.grid[axis] - 1).bit_length(), 1)

    def first_exchange(self, axis: int) -> int:
        rounds = (self.ranks - 1).bit_length()
        return messages.FIRST_ROUND + rounds + sum(map(self._depth, range(axis)))

    def exchanges(self, shared: bool = False) -> list[Exchange]:
        """In the order of their numbers in `kernels/messages.py`."""
        sizes = (self.local, self.blocks + 1, (UX + len(self.grid)) * LANES)
        halo = routes.halo(self.grid, self.rank, *sizes) if self.widths[0] > 1 else []
        halos = [[_numbered(message, turn) for message in halo] for turn in range(2)]
        found = [*halos, *routes.reduction(self.ranks, self.rank, EXTREMES)]
        for axis, ring in enumerate(self.rings):
            own = [[_numbered(m, axis) for m in one] for one in ring.exchanges(shared)]
            found += own + [[]] * (self._depth(axis) - len(own))
        return found

    def per_step(self, to: Container[int] | None = None) -> list[int]:
        """The bytes in each message that an implicit step sends to other ranks, or to some."""
        every = self.exchanges()
        sent = (m for one in [*every, every[messages.HALO]] for m in one if m.outgoing)
        return [8 * m.size for m in sent if m.peer != self.rank and (to is None or m.peer in to)]


def _numbered(message: routes.Message, number: int) -> routes.Message:
    return message._replace(array=f"{message.array} {number}")


def plan_for(case: Case, world: World) -> Plan:
    wanted = (case.parallel.ranks_x or None, case.parallel.ranks_y or None)
    return Plan(case.grid.shape, world.size, world.rank, case.parallel.sweep, wanted)


class Solve:
    """The arrays of this rank's implicit solve. Collective."""

    def __init__(self, plan: Plan, world: World) -> None:
        self._plan, self._world = plan, world
        longest = max(ring.points if ring.transposes else len(ring.share) for ring in plan.rings)
        scratch = aligned_zeros(max(3 * longest, (3 * plan.blocks + 1) * LANES) * LANES)
        shared = self._share()
        self._shared = shared[0] is not None
        # The sweeps that transpose nothing use one pair of arrays, laid out as the slab is.
        length, row = plan.local[-1], padded(plan.local[-1])
        strip, strips = padded(row * plan.blocks), math.prod(plan.local[:-1])
        size = strips * strip * LANES * (not all(ring.transposes for ring in plan.rings))
        arrays, lines = [aligned_zeros(size) for _ in SOLVE], []
        for axis, ring in enumerate(plan.rings):
            first, number = plan.first_exchange(axis), np.arange(ring.lines)
            if ring.transposes:
                lines.append(ring.in_bands(shared[axis], first, scratch))
            elif ring.along_rows:
                starts = number // plan.blocks * strip + number % plan.blocks * row
                lines.append(ring.in_place(arrays, starts, 1, first, scratch))
            else:
                starts = number // length * row + number % length
                lines.append(ring.in_place(arrays, starts, strip, first, scratch))
        self.lines = tuple(lines)

    def _share(self) -> list[Floats | None]:
        """The memory of each of this rank's rings, if all ranks can share it."""
        rings, world = self._plan.rings, self._world
        if self._plan.sweep == TRANSPOSE and 1 < world.size == world.node.size:
            names = [(axis, ring.ranks[0]) for axis, ring in enumerate(rings)]
            mine = {n: r.shared_size * r.transposes for n, r in zip(names, rings, strict=True)}
            sizes = {name: size for some in world.allgather(mine) for name, size in some.items()}
            if (memory := shared_zeros(world, sum(sizes.values()))) is not None:
                parts = dict(
                    zip(sizes, np.split(memory, np.cumsum([*sizes.values()])), strict=False)
                )
                return [parts[name] for name in names]
        return [None] * len(rings)

    def connect(self, states: Sequence[Floats], extremes: Floats) -> Office:
        """Collective."""
        arrays, bulky = {"state 0": states[0], "state 1": states[1], "extremes": extremes}, set()
        for axis, (ring, lines) in enumerate(zip(self._plan.rings, self.lines, strict=True)):
            own = {"diffusivity": lines.diffusivity, "source": lines.source}
            own |= {"pieces": lines.pieces.work, "extremes": extremes}
            arrays |= {f"{name} {axis}": array for name, array in own.items()}
            if ring.transposes and not self._shared:  # boxes would hold the arrays twice more
                bulky |= {lines.first_exchange, lines.first_exchange + 1}
        return Office(self._world, self._plan.exchanges(self._shared), arrays, bulky)
