"""Allocation, and the check that a grid fits before any is made."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from kappadns.errors import InputError
from kappadns.parallel.ranks import World
from kappadns.process.memory import LATER_BYTES, node_limit, process_limits
from kappadns.solver import cache
from kappadns.solver.kernels.compiler.vector_formats import VectorFormat
from kappadns.solver.kernels.slots import Thermal
from lsa.arrays import Floats

_CACHE_LINE = 64
_BUFFER_BYTES = 16e6  # what another run maps besides its arrays, once the libraries are loaded
_BASE_BYTES = 300e6  # Python, the libraries and the output buffers of one rank


def aligned_zeros(*shape: int, dtype: Any = float) -> Floats:
    """Zeros that start on a cache line."""
    size, itemsize = math.prod(shape), np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE // itemsize, dtype)
    start = -memory.ctypes.data % _CACHE_LINE // itemsize
    return memory[start : start + size].reshape(shape)


def zero_vectors(vector: VectorFormat, *shape: int) -> Floats:
    """An array of Vecs. Its last axis is their lanes."""
    return aligned_zeros(*shape, vector.lanes, dtype=vector.dtype)


def in_levels(profile: Floats, vector: VectorFormat) -> Floats:
    """As [level, lane]. Past the top it keeps its value there, which keeps every formula finite."""
    return np.pad(profile, (0, -profile.size % vector.lanes), "edge").reshape(-1, vector.lanes)


def array_bytes(
    widths: Sequence[int],
    local: Sequence[int],
    nz: int,
    transposes: int,
    vector: VectorFormat,
    is_star: bool,
) -> float:
    """The fields with their ghosts, the solve's arrays, the halo's buffers and per-height work."""
    own, padded = math.prod(local), math.prod(n + 6 for n in local)
    fields, split = 3 + len(local), tuple(local) != tuple(widths)
    solve = 2 * own * (3 * transposes + (transposes < len(local)))
    thermal = Thermal.size if is_star else Thermal.pressure1
    columns = (2 * fields + thermal) * padded + solve + 4 * fields * (padded - own) * split + 150
    return vector.dtype.itemsize * ((nz + 2 * vector.lanes) * columns + 24 * max(widths))


def check_fits(
    widths: Sequence[int],
    local: Sequence[int],
    nz: int,
    transposes: int,
    vector: VectorFormat,
    world: World,
    is_star: bool,
) -> None:
    """Refuse a grid that exceeds a node's memory or a process's limits. Collective."""
    mine, shape = (
        array_bytes(widths, local, nz, transposes, vector, is_star),
        " x ".join(map(str, (*widths, nz))),
    )
    node, later = world.node, _BUFFER_BYTES if cache.has_loaded() else LATER_BYTES
    on_node = node.allreduce(_BASE_BYTES + mine, operator.add)

    def compare() -> None:
        if node.is_root and on_node > (allowed := node_limit()):
            raise InputError(
                f"A {shape} grid needs about {on_node / 2**30:.1f} GiB of memory on this node "
                f"({node.size} of {world.size} ranks), and {allowed / 2**30:.1f} GiB is "
                "allowed. Use a smaller grid, more nodes or a larger memory request."
            )
        for limit in process_limits():
            if (needed := limit.used + mine + later) > limit.allowed:
                raise InputError(
                    f"A {shape} grid needs about {needed / 2**30:.2f} GiB of memory in each "
                    f"process, of which {mine / 2**30:.2f} GiB is for the grid, and "
                    f"`{limit.command}` allows {limit.allowed / 2**30:.2f} GiB. Raise that limit, "
                    "or use a smaller grid or more ranks."
                )

    world.on_all_ranks(compare)
