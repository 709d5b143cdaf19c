"""Which files of a run are damaged or missing."""

from __future__ import annotations

import contextlib
import math
from pathlib import Path
from typing import NamedTuple

from kappadns.analysis import checks, pictures, spectra
from kappadns.analysis.reading import snapshots
from kappadns.analysis.reading.cached_run import (
    CachedRun,
    TooLittleDataError,
    cached,
    profile_files,
)
from kappadns.errors import InputError
from kappadns.storage import damage, layout
from kappadns.storage.fields import field_names
from kappadns.storage.formats.checkpoints import unverified_headers
from kappadns.storage.formats.snapshots import SnapshotReader
from kappadns.storage.paraview import xdmf
from kappadns.storage.reader import Run

# Of each folder's files that no measurement reads, the newest are read too, up to this size.
_MOST_BYTES_CHECKED = 2**26


class Damage(NamedTuple):
    """A file, by its path within the run, and a phrase that follows it, such as "is empty"."""

    name: str
    cause: str


def damaged_files(run: Run) -> list[Damage]:
    """The files that `analyse` leaves out, wholly or in part, in order of name.

    Every file is opened. All values are examined in the series and the profiles, and in as many
    snapshots and slices as can be afforded, which include those that are measured.
    """
    if not isinstance(run, CachedRun):
        run = CachedRun(run.path)
    cached(_examine)(run)
    return sorted(
        Damage(path.relative_to(run.path).as_posix(), cause) for path, cause in run.damage.items()
    )


def _examine(run: Run) -> None:
    assert isinstance(run, CachedRun)
    run.summary()
    run.series()
    profile_files(run)
    # The report needs these anyway. Making them now finds any damage that it would meet later.
    for measure in (checks.resolution, pictures.preview, spectra.wavenumber_spectrum):
        with contextlib.suppress(TooLittleDataError):
            cached(measure)(run)
    for folder in xdmf.indexed_folders(run.path):
        _check_values(run, folder)
    run.damage |= {path: damage.MISSING for path in _expected(run) if not path.exists()}


def _check_values(run: CachedRun, folder: str) -> None:
    paths, measured = run.intact_files(folder), []
    if folder == layout.SNAPSHOTS and run.snapshot_files() and run.case.grid.nx > 1:
        measured = snapshots.subsample(run, None, math.inf)
        # The spectrum and the picture have read the last.
        paths = [path for path in paths if path != measured[-1]]
    remaining = _MOST_BYTES_CHECKED
    for path in reversed(paths):
        try:
            if (remaining := remaining - path.stat().st_size) < 0:
                return
            with SnapshotReader(path, whole_layer=False) as reader:
                reader.check(["T"] if path in measured else field_names(reader.three_d))
        except (InputError, OSError) as error:
            run.damage[path] = damage.cause_of(error)


def _expected(run: CachedRun) -> list[Path]:
    """The files that others show to have been written."""
    folders = xdmf.indexed_folders(run.path)
    paths = [path for folder in folders for path in xdmf.listed(run.path, folder)]
    with contextlib.suppress(AttributeError, TypeError, ValueError):  # the header is unverified
        for folder, steps in next(unverified_headers(run.path), {}).get("files", {}).items():
            paths += [layout.numbered(run.path, folder, step) for step in steps]
    summary = run.summary()
    # The summary follows the first checkpoint at once, and comes before the first step.
    if any(map(layout.step_of, layout.listing(run.path, layout.CHECKPOINTS))):
        paths.append(run.path / layout.SUMMARY)
    if summary.get("status") == "finished":
        paths.append(layout.numbered(run.path, layout.SNAPSHOTS, summary["steps"]))
    return paths
