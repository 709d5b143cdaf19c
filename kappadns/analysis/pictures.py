"""What a picture of the flow shows, from a snapshot or from stored slices."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import lsa
from kappadns.analysis.reading import samples, snapshots
from kappadns.analysis.reading.cached_run import CachedRun, cached
from kappadns.case import moving_grid
from kappadns.storage import layout
from kappadns.storage.formats.slices import Plane, middle_of_convection, nearest, nearest_stored
from kappadns.storage.formats.snapshots import SnapshotReader, blocks
from kappadns.storage.reader import Run
from lsa.arrays import Floats

# About the pixels of the largest panel in a report.
_MOST_WIDE, _MOST_HIGH = 1024, 512


@dataclass(frozen=True, eq=False)
class TopView:
    """The flow in a horizontal plane of a 3-D run.

    Attributes
    ----------
    z : float
        The height of the plane.
    y : ndarray
        The second coordinate. The first is the picture's `x`.
    uz, temperature : ndarray
        The vertical velocity, and T less its mean in the plane, as [x, y].
    """

    z: float
    y: Floats = field(repr=False)
    uz: Floats = field(repr=False)
    temperature: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class Picture:
    """The flow in a vertical plane, at one time.

    Attributes
    ----------
    t : float
        The time.
    x, z : ndarray
        The coordinates. In a star, x is the distance along the top at rest.
    vorticity : ndarray
        dux/dz - duz/dx, as [x, z]. In a star it is d(r ux)/(r dz) - (R / r) duz/dx, at a radius r
        that is R at the top at rest.
    temperature : ndarray
        T less its mean along x, as [x, z].
    y : float or None
        The position of the plane, in a 3-D run.
    top : TopView or None
        A horizontal plane, in a 3-D run.
    """

    t: float
    x: Floats = field(repr=False)
    z: Floats = field(repr=False)
    vorticity: Floats = field(repr=False)
    temperature: Floats = field(repr=False)
    y: float | None = None
    top: TopView | None = None


def picture(run: Run, index: int = -1) -> Picture:
    """Take the picture of one snapshot, at every point of its planes.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run.
    index : int, optional
        The snapshot's place in `run.snapshot_files()`; the last by default.

    Returns
    -------
    Picture

    Raises
    ------
    TooLittleDataError
        If the run is radial, or has no snapshot.
    """
    samples.require_horizontal_grid(run)
    snapshots.files(run)
    with run._snapshot(index) as reader:
        return _of_snapshot(run, reader, thin=False)


@cached
def preview(run: Run) -> Picture:
    """The picture of the last snapshot, with no more points than a figure can show."""
    samples.require_horizontal_grid(run)
    with SnapshotReader(snapshots.files(run)[-1]) as reader:
        return _of_snapshot(run, reader, thin=True)


def frames(run: Run) -> tuple[int, Callable[[int], Picture]]:
    """The number of frames for a movie, and a function that reads one.

    They come from slices if those outnumber the snapshots, and are thinned as by `preview`.
    """
    samples.require_horizontal_grid(run)
    pairs = _slice_pairs(run) if run.case.grid.ny > 1 else []
    if len(pairs) > len(run.snapshot_files()):
        return len(pairs), lambda n: _of_slices(run, *pairs[n])
    paths = snapshots.files(run)

    def read(n: int) -> Picture:
        if paths[n : n + 1] == run.snapshot_files()[-1:]:
            return preview(run)
        with SnapshotReader(paths[n]) as reader:
            return _of_snapshot(run, reader, thin=True)

    return len(paths), read


@cached
def _planes(run: Run) -> tuple[Plane, Plane]:
    """The vertical and the horizontal plane that a picture of a 3-D run shows."""
    output = run.case.output
    y = output.slice_y[0] if output.slice_y else 0.0
    heights = output.slice_z or [middle_of_convection(lsa.equilibrium(run.case.model()))]
    return nearest("y", y, run.case), nearest("z", heights[0], run.case)


def _slice_pairs(run: Run) -> list[tuple[Path, Path | None]]:
    """The files of the two planes, at the steps when both were stored.

    Either may have gaps of its own, from a change of `output.slice_y` or `slice_z`, or from damage.
    """
    sides, tops = (
        nearest_stored(run.path, p.axis, p.position(run.case), run.case) for p in _planes(run)
    )
    if isinstance(run, CachedRun):
        sides, tops = (
            run.in_window(run.intact_files(f"{layout.SLICES}/{paths[0].parent.name}"))
            if paths
            else []
            for paths in (sides, tops)
        )
    if not tops:
        return [(side, None) for side in sides]
    by_step = {layout.step_of(top): top for top in tops}
    return [(side, by_step[step]) for side in sides if (step := layout.step_of(side)) in by_step]


def _of_slices(run: Run, side: Path, top: Path | None) -> Picture:
    view = None
    if top:
        with SnapshotReader(top, whole_layer=False) as reader:
            view = _top_view(reader, 0, thin=True)
    with SnapshotReader(side, whole_layer=False) as reader:
        return _side_view(run, reader, 0, view, thin=True)


def _of_snapshot(run: Run, reader: SnapshotReader, thin: bool) -> Picture:
    if run.case.grid.ny == 1:
        return _side_view(run, reader, 0, None, thin)
    side, top = _planes(run)
    return _side_view(run, reader, side.index_along, _top_view(reader, top.index_along, thin), thin)


def _shown(count: int, most: int, thin: bool) -> slice:
    return slice(0, count, math.ceil(count / most) if thin else 1)


def _top_view(reader: SnapshotReader, k: int, thin: bool) -> TopView:
    x, y = _shown(reader.x.size, _MOST_WIDE, thin), _shown(reader.y.size, _MOST_HIGH, thin)
    uz, T = (reader.sample(name, x=x, y=y, z=slice(k, k + 1))[..., 0] for name in ("uz", "T"))
    return TopView(float(reader.z[k]), reader.y[y], uz, T - T.mean())


def _side_view(
    run: Run, reader: SnapshotReader, j: int, top: TopView | None, thin: bool
) -> Picture:
    nx, lx, y = reader.x.size, run.case.grid.lx, slice(j, j + 1)
    x, z = _shown(nx, _MOST_WIDE, thin), _shown(reader.z.size, _MOST_HIGH, thin)

    def plane(name: str, columns: slice) -> Floats:
        return reader.sample(name, x=columns, y=y, z=z)[:, 0]

    # Both derivatives are taken on the whole grid, where the flow is resolved.
    columns, shear, layer = range(nx)[x], [], run.case.model()
    width = moving_grid.width(layer, reader.z)
    for part in blocks(len(columns), reader.z.size):
        some = columns[part]
        ux = reader.sample("ux", x=slice(some.start, some.stop, some.step), y=y)[:, 0]
        shear.append(np.gradient(width * ux, reader.z, axis=1, edge_order=2)[:, z].copy())
    if x.step <= 2:  # all columns fit in memory; of more, a centred difference needs few
        waves = np.fft.rfft(plane("uz", slice(None)), axis=0)
        waves *= 2j * math.pi / lx * np.arange(len(waves))[:, None]
        duz_dx = np.fft.irfft(waves, nx, axis=0)[x]
    else:
        left = [plane("uz", slice(nx - 1, nx)), plane("uz", slice(x.step - 1, nx - 1, x.step))]
        right = [plane("uz", slice(1, nx, x.step))]
        if columns[-1] == nx - 1:
            right.append(plane("uz", slice(1)))
        duz_dx = (np.concatenate(right) - np.concatenate(left)) / (2 * lx / nx)
    T, place = plane("T", x), float(reader.y[j]) if reader.three_d else None
    vorticity = (np.concatenate(shear) - duz_dx) / width[z]
    return Picture(reader.t, reader.x[x], reader.z[z], vorticity, T - T.mean(axis=0), place, top)
