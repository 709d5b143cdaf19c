"""Which rank owns what, and the messages that follow from it."""

from __future__ import annotations

import ctypes
import itertools
from collections.abc import Callable

import numpy as np

from kappadns.errors import InputError
from kappadns.parallel import World
from kappadns.solver.kernels import stepping
from kappadns.solver.kernels.diffusion import RING
from kappadns.solver.kernels.layout import GHOSTS, Floats, Lines
from kappadns.solver.kernels.simd import LANES
from kappadns.solver.memory import aligned_zeros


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
        check_ranks(nx, world.size)
        self.world = world
        self.blocks = -(-nz // LANES)
        self.slabs = split(nx, world.size)
        self.columns = self.slabs[world.rank]
        bands = split(self.blocks, world.size)
        pitches = [_pitch(len(band)) for band in bands]
        own_pitch = pitches[world.rank]

        # Counted in Vecs. A rank's own share is written straight into its rows and never sent.
        incoming = [len(slab) * own_pitch for slab in self.slabs]
        outgoing = [len(self.columns) * pitch for pitch in pitches]
        incoming[world.rank] = outgoing[world.rank] = 0
        outgoing_at = [0, *itertools.accumulate(outgoing)]
        self._rows_size = nx * own_pitch * LANES
        self._incoming = _doubles(incoming, [slab.start * own_pitch for slab in self.slabs])
        self._outgoing = _doubles(outgoing, outgoing_at[:-1])

        origins = [nx * own_pitch + offset for offset in outgoing_at]
        size = origins[-1] * LANES
        origins[world.rank] = self.columns.start * own_pitch
        owners = [(rank, k - band.start) for rank, band in enumerate(bands) for k in band]
        scratch = max(3 * nx, (3 * self.blocks + 1) * LANES, 2 * RING * (self.blocks + 1) + 1)
        self.lines = Lines(
            diffusivity=aligned_zeros(size),
            source=aligned_zeros(size),
            slot=np.array([origins[rank] + k for rank, k in owners]),
            pitch=np.array([pitches[rank] for rank, _ in owners]),
            nx=nx,
            row_blocks=len(bands[world.rank]),
            row_pitch=own_pitch,
            scratch=aligned_zeros(scratch * LANES),
        )

    def to_rows(self) -> None:
        for array in (self.lines.diffusivity, self.lines.source):
            rows, parcels = array[: self._rows_size], array[self._rows_size :]
            self.world.all_to_all((parcels, self._outgoing), (rows, self._incoming))

    def to_columns(self) -> None:
        rows, parcels = self.lines.source[: self._rows_size], self.lines.source[self._rows_size :]
        self.world.all_to_all((rows, self._incoming), (parcels, self._outgoing))

    def messenger(self, state: Floats, extremes: Floats) -> int:
        """The address of a C function that serves the time loop's requests; 0 on a lone rank."""
        if self.world.size == 1:
            return 0
        g = GHOSTS
        start, finish = self.world.ring_exchange(
            state[g : 2 * g], state[-2 * g : -g], state[:g], state[-g:]
        )
        self.services: dict[int, Callable[[], None]] = {
            stepping.HALO_START: start,
            stepping.HALO_FINISH: finish,
            stepping.TO_ROWS: self.to_rows,
            stepping.TO_COLUMNS: self.to_columns,
            stepping.MAXIMISE: lambda: self.world.maximise(extremes),
        }

        def serve(request: int) -> None:
            try:
                self.services[request]()
            except BaseException:  # it cannot unwind through compiled code
                self.world.abort_with_traceback()

        self._callback = ctypes.CFUNCTYPE(None, ctypes.c_int64)(serve)
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0


def _doubles(counts: list[int], offsets: list[int]) -> tuple[list[int], list[int]]:
    return [count * LANES for count in counts], [offset * LANES for offset in offsets]
