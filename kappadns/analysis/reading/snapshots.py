"""Snapshots in bounded memory: a few of them, and of each a part at a time."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kappadns.analysis.reading import samples, vertical
from kappadns.analysis.reading.cached_run import (
    WHOLE_RUN,
    TooLittleDataError,
    between,
    time_of,
    window_of,
)
from kappadns.storage import damage
from kappadns.storage.formats.snapshots import SnapshotReader, blocks
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_MOST_SNAPSHOTS = 16
_MOST_POINTS = 1 << 24
_MOST_PLANES = 8
_SAME_HEIGHT = 1e-6  # another program may have saved the heights in single precision


class VerticalPlane(NamedTuple):
    """The plane of an open snapshot that runs along `axis`, at `index` of the other."""

    reader: SnapshotReader
    axis: str
    plane_index: int

    def strips(self, name: str) -> Iterator[Floats]:
        """Consecutive parts of a field, as [along the axis, z]."""
        sizes = self.reader.sizes
        plane = {"xy".replace(self.axis, ""): slice(self.plane_index, self.plane_index + 1)}
        for part in blocks(sizes[self.axis], sizes["z"]):
            values = self.reader.sample(name, True, **{self.axis: part}, **plane)
            yield values.reshape(-1, sizes["z"])


@contextlib.contextmanager
def open_on_grid(run: Run, path: Path) -> Iterator[SnapshotReader]:
    """Open a snapshot for a mean over height, whose weights are those of the run's grid."""
    with SnapshotReader(path) as reader:
        z = vertical.heights(run)
        if reader.z.size != z.size or np.abs(reader.z0 - z).max() > _SAME_HEIGHT:
            raise damage.damaged(path, "has other heights than the run's grid")
        yield reader


def vertical_planes(run: Run) -> Iterator[VerticalPlane]:
    """Of the last snapshot: all of a 2-D one, and of a 3-D one a few along each axis."""
    with open_on_grid(run, files(run)[-1]) as reader:
        for axis, count in zip(samples.axes(run)[:-1], reader.counts[::-1], strict=False):
            for index in evenly_spaced(range(count), _MOST_PLANES):
                yield VerticalPlane(reader, axis, index)


def has_horizontal_motion(run: Run) -> bool:
    """Whether the last snapshot has any horizontal motion."""
    return any(
        np.abs(strip).max() > samples.ROUND_OFF
        for plane in vertical_planes(run)
        for axis in samples.axes(run)[:-1]
        for strip in plane.strips(f"u{axis}")
    )


def files(run: Run) -> list[Path]:
    paths = run.snapshot_files()
    if not paths and window_of(run) != WHOLE_RUN:
        raise TooLittleDataError("The run has no usable snapshot in that window. Widen it.")
    if not paths:
        raise TooLittleDataError("The run has no usable snapshot. It writes one when it ends.")
    return paths


def subsample(run: Run, start: float | None, stop: float = math.inf) -> list[Path]:
    """A few snapshots, spread evenly; by default over the second half of the run."""
    paths = files(run)
    start = window_of(run).start if start is None else start
    if start is None:
        start = min(stop, time_of(paths[-1])) / 2
    if not (paths := between(paths, start, stop)):
        when = f"after t = {start:g}" if stop == math.inf else f"from t = {start:g} to {stop:g}"
        raise TooLittleDataError(f"The run has no snapshot {when}. Shorten output.snapshots.")
    most = min(_MOST_SNAPSHOTS, _MOST_POINTS // math.prod(run.case.grid.shape))
    return [paths[index] for index in evenly_spaced(range(len(paths)), max(1, most))]


def evenly_spaced(indices: range, most: int) -> range:
    """Evenly spaced indices that include the last."""
    return indices[:: -math.ceil(len(indices) / most)][::-1]
