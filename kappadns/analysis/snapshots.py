"""Snapshots in bounded memory: a few of them, and of a 3-D one a part at a time."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kappadns.analysis import samples
from kappadns.analysis.samples import TooLittleDataError
from kappadns.storage.reader import Run
from kappadns.storage.snapshots import SnapshotReader
from lsa.arrays import Floats

_MOST_SNAPSHOTS = 16
_MOST_POINTS = 1 << 24
_PLANES = 8


class VerticalPlane(NamedTuple):
    axis: str
    velocity: Floats  # [component, along that axis, z]


def vertical_planes(run: Run) -> Iterator[VerticalPlane]:
    """Of the last snapshot: all of a 2-D one, and of a 3-D one a few along each axis."""
    axes = samples.axes(run)
    with SnapshotReader(files(run)[-1]) as reader:
        for along, other, count in zip(axes[:-1], "yx", reader.counts[::-1], strict=False):
            for index in spread(range(count), _PLANES):
                flow = [reader.field(f"u{axis}", f"{along}z", **{other: index}) for axis in axes]
                yield VerticalPlane(along, np.array(flow))


def files(run: Run) -> list[Path]:
    paths = run.snapshot_files()
    if not paths:
        raise TooLittleDataError("The run has no snapshots yet. It writes one when it ends.")
    return paths


def between(run: Run, start: float | None, stop: float = math.inf) -> Iterator[SnapshotReader]:
    """A few snapshots, spread evenly; by default over the second half of the run."""
    paths = files(run)
    if start is None:
        start = min(stop, time_of(paths[-1])) / 2
    first, end = (
        bisect.bisect_left(paths, start, key=time_of),
        bisect.bisect(paths, stop, key=time_of),
    )
    if first >= end:
        raise TooLittleDataError(f"The run has no snapshot between t = {start:g} and {stop:g}.")
    most = min(_MOST_SNAPSHOTS, _MOST_POINTS // math.prod(run.case.grid.shape))
    for index in spread(range(first, end), max(1, most)):
        with SnapshotReader(paths[index]) as reader:
            yield reader


def spread(indices: range, most: int) -> range:
    """Evenly spaced indices that include the last."""
    return indices[:: -math.ceil(len(indices) / most)][::-1]


def time_of(path: Path) -> float:
    with SnapshotReader(path) as reader:
        return reader.t
