"""Which rank owns what, and how columns become rows and ghosts get filled.

Ranks on one node use shared memory: kernels write straight into the rows of their owner, and the
transpose is only a wait. Across nodes the same data travel as messages.
"""

from __future__ import annotations

import ctypes
import itertools
from collections.abc import Callable

import numpy as np

from kappadns.errors import InputError
from kappadns.parallel.ranks import World
from kappadns.parallel.sharing import shared_zeros
from kappadns.solver.kernels import stepping
from kappadns.solver.kernels.diffusion import RING
from kappadns.solver.kernels.layout import FIELDS, GHOSTS, Lines
from kappadns.solver.kernels.simd import LANES
from kappadns.solver.memory import aligned_zeros
from lsa.arrays import Floats

Service = Callable[[], None]


def split(count: int, ranks: int) -> list[range]:
    """Consecutive shares that differ by at most one."""
    edges = [-(-count * rank // ranks) for rank in range(ranks + 1)]
    return [range(*pair) for pair in itertools.pairwise(edges)]


def check_ranks(nx: int, ranks: int) -> None:
    most = max(nx // GHOSTS, 1)
    if ranks > most:
        raise InputError(
            f"{ranks} ranks are too many for grid.nx = {nx}: each needs {GHOSTS} columns. "
            f"Use at most {most}, or raise grid.nx to {GHOSTS * ranks}."
        )


def _pitch(blocks: int) -> int:
    """A stride that is a large power of two would map a whole line onto a few cache sets."""
    return blocks + 1 if blocks and blocks % 8 == 0 else blocks


class Decomposition:
    """Ranks own slabs of columns and, during the periodic sweep, bands of whole rows."""

    def __init__(self, nx: int, nz: int, world: World) -> None:
        self.world = world
        self.blocks = -(-nz // LANES)
        self.slabs = split(nx, world.size)
        self.columns = self.slabs[world.rank]
        self.services: dict[int, Service] = {}
        bands = split(self.blocks, world.size)
        pitches = [_pitch(len(band)) for band in bands]

        # The spare Vec keeps a rank with no rows from an empty slice, whose address is arbitrary.
        rows = (nx * sum(pitches) + 1) * LANES
        mailboxes = world.size * 4 * GHOSTS * (self.blocks + 1) * FIELDS * LANES
        one_node = world.size > 1 and world.node.size == world.size
        self._shared = shared_zeros(world, 2 * rows + mailboxes) if one_node else None
        if self._shared is not None:
            self._mail = self._shared[2 * rows :]
            arrays, origins = self._share_rows(self._shared, nx, pitches)
        else:
            arrays, origins = self._send_rows(nx, pitches)

        owners = [(rank, k - band.start) for rank, band in enumerate(bands) for k in band]
        scratch = max(3 * nx, (3 * self.blocks + 1) * LANES, 2 * RING * (self.blocks + 1) + 1)
        self.lines = Lines(
            diffusivity=arrays[0],
            source=arrays[1],
            slot=np.array([origins[rank] + k for rank, k in owners]),
            pitch=np.array([pitches[rank] for rank, _ in owners]),
            nx=nx,
            row_blocks=len(bands[world.rank]),
            row_pitch=pitches[world.rank],
            scratch=aligned_zeros(scratch * LANES),
        )

    # Both plans return the two arrays of the solve, starting at this rank's rows, and for each
    # rank the Vec at which our first column's share of that rank's band begins.

    def _share_rows(
        self, shared: Floats, nx: int, pitches: list[int]
    ) -> tuple[list[Floats], list[int]]:
        starts = [nx * total for total in (0, *itertools.accumulate(pitches[:-1]))]
        own = starts[self.world.rank]

        def wait() -> None:
            self.world.barrier()

        self.services |= {stepping.TO_ROWS: wait, stepping.TO_COLUMNS: wait}
        halves = shared[: -len(self._mail)].reshape(2, -1)
        pairs = zip(starts, pitches, strict=True)
        origins = [start - own + self.columns.start * pitch for start, pitch in pairs]
        return [half[own * LANES :] for half in halves], origins

    def _send_rows(self, nx: int, pitches: list[int]) -> tuple[list[Floats], list[int]]:
        world, own_pitch = self.world, pitches[self.world.rank]
        incoming = [len(slab) * own_pitch for slab in self.slabs]
        outgoing = [len(self.columns) * pitch for pitch in pitches]
        incoming[world.rank] = outgoing[world.rank] = 0  # written straight into our rows
        outgoing_at = [0, *itertools.accumulate(outgoing)]
        origins = [nx * own_pitch + offset for offset in outgoing_at]
        arrays = [aligned_zeros(origins[-1] * LANES) for _ in range(2)]
        origins[world.rank] = self.columns.start * own_pitch

        arriving = _doubles(incoming, [slab.start * own_pitch for slab in self.slabs])
        leaving, edge = _doubles(outgoing, outgoing_at[:-1]), nx * own_pitch * LANES
        shares = [((array[edge:], leaving), (array[:edge], arriving)) for array in arrays]

        def to_rows() -> None:
            for parcels, rows in shares:
                world.all_to_all(parcels, rows)

        def to_columns() -> None:
            parcels, rows = shares[1]
            world.all_to_all(rows, parcels)

        self.services |= {stepping.TO_ROWS: to_rows, stepping.TO_COLUMNS: to_columns}
        return arrays, origins

    def _halo(self, state: Floats) -> tuple[Service, Service]:
        world, shared, g = self.world, self._shared, GHOSTS
        edges, ghosts = (state[g : 2 * g], state[-2 * g : -g]), (state[:g], state[-g:])
        if shared is None:
            return world.ring_exchange(*edges, *ghosts)
        # A tiny message says that the mail is there, so a rank waits only for its neighbours to
        # have begun the stage. Alternating boxes keeps it from overwriting mail not yet read.
        boxes = list(self._mail.reshape(2, world.size, 2, *edges[0].shape))
        notify, await_notice = world.ring_exchange(*np.zeros((4, 1)))

        def start() -> None:
            boxes.reverse()
            boxes[0][world.rank, 0], boxes[0][world.rank, 1] = edges
            notify()

        def finish() -> None:
            await_notice()
            ghosts[0][:] = boxes[0][world.rank - 1, 1]
            ghosts[1][:] = boxes[0][(world.rank + 1) % world.size, 0]

        return start, finish

    def messenger(self, state: Floats, extremes: Floats) -> int:
        """The address of a C function that serves the time loop's requests; 0 on a lone rank."""
        if self.world.size == 1:
            return 0
        self.services[stepping.HALO_START], self.services[stepping.HALO_FINISH] = self._halo(state)
        self.services[stepping.MAXIMISE] = lambda: self.world.maximise(extremes)

        def serve(request: int) -> None:
            try:
                self.services[request]()
            except BaseException:  # it cannot unwind through compiled code
                self.world.abort_with_traceback()

        self._callback = ctypes.CFUNCTYPE(None, ctypes.c_int64)(serve)
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0


def _doubles(counts: list[int], offsets: list[int]) -> tuple[list[int], list[int]]:
    return [count * LANES for count in counts], [offset * LANES for offset in offsets]
