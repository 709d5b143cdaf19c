"""Allocation, and the check that a grid fits before any is made."""

from __future__ import annotations

import math
import os
import resource
import socket
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kappadns.errors import InputError
from kappadns.parallel.ranks import World
from lsa.arrays import Floats

_CACHE_LINE = 64
_BASE_BYTES = 300e6  # Python, the libraries and the output buffers of one rank


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE // 8)
    start = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[start : start + size].reshape(shape)


def bytes_per_rank(widths: Sequence[int], local: Sequence[int], nz: int, transposes: int) -> float:
    """The fields with their ghosts, the solve's arrays, the halo's boxes and per-height work."""
    own, padded = math.prod(local), math.prod(n + 6 for n in local)
    fields, split = 3 + len(local), tuple(local) != tuple(widths)
    solve = 2 * own * (3 * transposes + (transposes < len(local)))
    columns = (2 * fields + 4) * padded + solve + 4 * fields * (padded - own) * split + 150
    return _BASE_BYTES + 8.0 * ((nz + 16) * columns + 24 * max(widths))


def _cgroup_limits() -> list[int]:
    """The memory limits of this process's control group and its ancestors, as SLURM sets them."""
    limits = []
    table = Path("/proc/self/cgroup")
    for line in table.read_text().splitlines() if table.exists() else []:
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                file = Path(f"/sys/fs/cgroup/{controllers}{folder}") / name
                if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                    limits.append(int(text))
    return limits


def check_fits(
    widths: Sequence[int], local: Sequence[int], nz: int, transposes: int, world: World
) -> None:
    """Collective."""
    host = socket.gethostname()
    everyone = world.allgather((host, bytes_per_rank(widths, local, nz, transposes)))
    here = [size for name, size in everyone if name == host]
    need, neighbours, shape = sum(here), len(here), " x ".join(map(str, (*widths, nz)))
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_cgroup_limits()]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(neighbours * address_space)

    def compare() -> None:
        if need > min(limits):
            raise InputError(
                f"A {shape} grid needs about {need / 2**30:.1f} GiB of memory on this node "
                f"({neighbours} of {world.size} ranks), and {min(limits) / 2**30:.1f} GiB is "
                "allowed. Use a smaller grid, more nodes or a larger memory request."
            )

    world.together(compare)
