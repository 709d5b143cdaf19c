"""Decide whether a directory starts a run or resumes one, and from where."""

from __future__ import annotations

import functools
import os
from pathlib import Path
from typing import Any, NamedTuple

from kappadns.case import Case, continuing, differences, load_case
from kappadns.case.writing import TABLE_NAME, toml_value
from kappadns.errors import InputError
from kappadns.files.atomic import PARTIAL
from kappadns.parallel.ranks import World
from kappadns.process.progress import say, warn
from kappadns.storage import layout, series, slices, xdmf
from kappadns.storage.checkpoints import verified_header

# These decide how far and how finely a run is followed, not what it is a run of.
MAY_CHANGE = ("time.end", "time.cfl", "time.dt", "output.", "parallel.")


class Restart(NamedTuple):
    path: Path
    header: dict[str, Any]


def as_begun(directory: Path, case: Case) -> Case:
    """The case, with the interpolation of K that the run or survey in the directory began with."""
    if case._table is None or not os.path.isfile(directory / layout.CASE):
        return case
    begun = continuing(load_case(directory / layout.CASE), case)
    if begun is not case:
        say(f"{directory} began with a plain spline through its table of K, and keeps that law.")
    return begun


def check_directory(directory: Path, case: Case) -> None:
    """Refuse a directory in which this case would overwrite something. Writes nothing."""
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file. Give --out a directory.")
    stored = directory / layout.CASE
    if not (directory / ".lock").exists() and not (directory / layout.CHECKPOINTS).is_dir():
        ours: tuple[str, ...] = (
            layout.CASE,
            layout.SERIES,
            layout.SUMMARY,
            layout.SNAPSHOTS,
            layout.PROFILES,
        )
        ours += (xdmf.index_of(layout.SNAPSHOTS), layout.SLICES)[: len(case.grid.box)]
        for name in ours + (TABLE_NAME,) * (case._table is not None):
            if (directory / name).exists():
                raise InputError(
                    f"{directory} holds no run that can be resumed, but has a {name}, which a new "
                    "run would overwrite. Choose another --out."
                )
    if stored.exists():
        remedy = f"To resume it, give {stored} as CASE."
        _check_same_run(load_case(stored), case, directory, remedy)


def _check_same_run(old: Case | dict[str, Any], case: Case, directory: Path, remedy: str) -> None:
    changed = [
        f"  {key}: {_shown(there)} there, {_shown(here)} here"
        for key, (there, here) in differences(old, case).items()
        if not key.startswith(MAY_CHANGE)
    ]
    if changed:
        raise InputError(
            "\n".join([f"{directory} holds a different case:", *changed])
            + f"\n{remedy} To carry on with the new values, choose another --out and add "
            f"--set initial.snapshot={directory}"
        )


def _shown(value: Any) -> str:
    return "unset" if value is None else toml_value(value)


def find_restart(directory: Path, case: Case, world: World) -> Restart | None:
    """The newest checkpoint that is whole, or None for a new run. Collective; writes nothing."""
    candidates = world.on_root(lambda: layout.listing(directory.absolute(), layout.CHECKPOINTS))
    for path in reversed(candidates):
        header = verified_header(path, world)
        if world.on_root(functools.partial(_is_usable, directory, case, path, header)) and header:
            return Restart(path, header)
    world.on_root(lambda: _refuse_if_begun(directory, candidates))
    return None


def _is_usable(directory: Path, case: Case, path: Path, header: dict[str, Any] | None) -> bool:
    if header is None:
        warn(f"checkpoint {path} is damaged; trying the one before.")
        return False
    if not series.holds(directory / layout.SERIES, header["series_bytes"]):
        warn(f"{layout.SERIES} no longer matches {path.name}; going back.")
        return False
    # The checkpoint has the last word, since case.toml can be edited.
    remedy = f"To resume it, put the old values back in {directory / layout.CASE}."
    _check_same_run(header["case"], case, directory, remedy)
    return True


def _refuse_if_begun(directory: Path, candidates: list[Path]) -> None:
    # A run's first file after its case is a checkpoint, so these mean that there was one.
    if (
        candidates
        or (directory / layout.SERIES).exists()
        or layout.listing(directory, layout.SNAPSHOTS)
    ):
        raise InputError(
            f"{directory} has no usable checkpoint, and is left as it is. Restore its files, or "
            f"choose another --out and add --set initial.snapshot={directory}"
        )


def roll_back(directory: Path, restart: Restart | None) -> None:
    """Remove what came after the checkpoint, which the resumed run will write again."""
    step = restart.header["steps"] if restart else -1
    # Checkpoints go first: one must never outlive the output that it vouches for.
    planes = (plane.folder for plane in slices.stored_planes(directory))
    for folder in (layout.CHECKPOINTS, layout.SNAPSHOTS, layout.PROFILES, *planes):
        (directory / folder).mkdir(exist_ok=True)
        for path in layout.listing(directory, folder):
            if layout.step_of(path) > step:
                path.unlink()
        for path in (directory / folder).glob(f".*{PARTIAL}"):
            path.unlink()
    if restart:
        series.cut(directory / layout.SERIES, restart.header["series_bytes"])
