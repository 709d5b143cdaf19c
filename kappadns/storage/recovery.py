"""Decide whether a directory starts a run or resumes one, and from where."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import json
import shlex
import shutil
from pathlib import Path
from typing import Any, NamedTuple

from kappadns.case import Case, continuing, load_case
from kappadns.case.case import INTERPOLATION
from kappadns.case.writing import TABLE_NAME, has_table, toml_value
from kappadns.errors import InputError, describe_os_error
from kappadns.files import atomic
from kappadns.parallel.locking import DIRECTORY_LOCK
from kappadns.parallel.ranks import World
from kappadns.process.progress import say, warn
from kappadns.storage import inventory, layout, starts, stored_case
from kappadns.storage.formats import series
from kappadns.storage.formats.checkpoints import Header, unverified_headers, verified_header
from kappadns.storage.paraview import xdmf


class Restart(NamedTuple):
    path: Path
    header: Header


def with_original_settings(directory: Path, case: Case) -> Case:
    """The case, with the opacities, interpolation and start that the directory began with."""
    headers = list(unverified_headers(directory))
    for header in headers:
        case = starts.with_own_start(case, header, directory)
    if case._table is None:
        return with_stored_opacities(directory, case)
    stored = stored_case.readable_case(directory)
    if stored is None and headers and headers[0]["case"]["conductivity"].startswith("table"):
        with contextlib.suppress(InputError):
            stored = case.replace({INTERPOLATION: headers[0]["case"].get(INTERPOLATION, "spline")})
    begun = case if stored is None else continuing(stored, case)
    if begun is not case:
        say(f"{directory} began with a plain spline through its table of K, and keeps that law.")
    return begun


def with_stored_opacities(directory: Path, case: Case) -> Case:
    """A star that takes its opacities from the package, with the directory's copy of them."""
    if case.is_star and case._table is None and case.conductivity.opacity is None:
        packaged = stored_case.packaged_opacities(directory) or case._packaged
        return dataclasses.replace(case, _packaged=packaged)
    return case


def check_directory(directory: Path, case: Case) -> None:
    """Refuse a directory in which this case would overwrite something. Writes nothing."""
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file. Give --out a directory.")
    if not (directory / DIRECTORY_LOCK).exists() and not (directory / layout.CHECKPOINTS).is_dir():
        for name in _names_to_be_written(case):
            if (directory / name).exists():
                raise InputError(
                    f"{directory} holds no run that can be resumed, but has a {name}, which a new "
                    "run would overwrite. Choose another --out."
                )
    path, stored = directory / layout.CASE, stored_case.readable_case(directory)
    if stored is not None:
        if not layout.listing(directory, layout.CHECKPOINTS):  # so it has no start to keep to
            stored = stored.replace({"initial.snapshot": case.initial.snapshot})
        if not stored_case.conflicts(stored, case):
            return
    # Checkpoints take precedence, since case.toml can be edited or damaged.
    recorded = [
        stored_case.values_in(header, directory) for header in unverified_headers(directory)
    ]
    if any(not stored_case.conflicts(values, case) for values in recorded):
        return
    remedy = f"To resume it, give {path} as CASE."
    if recorded:
        _check_same_run(recorded[0], case, directory, remedy)
    elif path.exists():
        _check_same_run(stored or load_case(path), case, directory, remedy)


def _names_to_be_written(case: Case) -> list[str]:
    names = [layout.CASE, layout.SERIES, layout.SUMMARY, layout.SNAPSHOTS, layout.PROFILES]
    names += [xdmf.index_of(layout.SNAPSHOTS), xdmf.FOLDER]
    if case.grid.ny > 1:
        names.append(layout.SLICES)
    if has_table(case):
        names.append(TABLE_NAME)
    return names


def _check_same_run(old: Case | dict[str, Any], case: Case, directory: Path, remedy: str) -> None:
    changed = [
        f"  {key}: {_shown(there)} there, {_shown(here)} here"
        for key, (there, here) in stored_case.conflicts(old, case).items()
    ]
    if changed:
        raise InputError(
            "\n".join([f"{directory} holds a different case:", *changed])
            + f"\n{remedy} To carry on from its latest state with the new values, "
            + _advice_to_start_from(directory, case)
        )


def _advice_to_start_from(directory: Path, case: Case) -> str:
    settings = [f"initial.snapshot={directory}"]
    if case.initial.noise:
        settings.append("initial.noise=0")
    if case.initial.mixture:
        settings.append("initial.mixture=[]")
    return "choose another --out and add " + " ".join(f"--set {shlex.quote(s)}" for s in settings)


def _shown(value: Any) -> str:
    return "unset" if value is None else toml_value(value)


def find_restart(directory: Path, case: Case, world: World) -> Restart | None:
    """The checkpoint to resume from, or None to start at t = 0. Collective; writes nothing.

    It is the newest that is whole, unless series.csv stops short of that one and not of the one
    before, as in a copy of a running job's directory. Going back then recovers the missing rows.
    """
    candidates = world.on_root(lambda: layout.listing(directory.absolute(), layout.CHECKPOINTS))
    checked = (verified_checkpoint(path, world) for path in reversed(candidates))
    whole = (restart for restart in checked if restart is not None)
    newest = next(whole, None)
    if newest is None:
        world.on_root(lambda: _refuse_if_output_exists(directory, case, candidates))
        return None
    world.on_root(functools.partial(_check_newest, directory, case, newest, candidates[-1]))
    csv = directory / layout.SERIES
    if world.on_root(lambda: 0 < series.length(csv) < newest.header["series_bytes"]):
        older = next(whole, None)
        if older and world.on_root(functools.partial(_recovers_series, csv, case, older)):
            return older
    return newest


def verified_checkpoint(path: Path, world: World) -> Restart | None:
    """The checkpoint if its checksum holds; otherwise None, with a warning. Collective."""
    try:
        if header := verified_header(path, world):
            return Restart(path, header)
        cause = f"checkpoint {path} is damaged"
    except OSError as error:
        cause = f"cannot read the checkpoint {describe_os_error(error)}"
    if world.is_root:
        warn(f"{cause}, so it is passed over.")
    return None


def _check_newest(directory: Path, case: Case, newest: Restart, last: Path) -> None:
    remedy = (
        f"To resume it, put the old values back in {directory / layout.CASE} (or its table), or "
        "delete the edited file, which is then written again."
    )
    _check_same_run(stored_case.values_in(newest.header, directory), case, directory, remedy)
    summary = readable_summary(directory)
    steps = summary.get("steps")
    if summary.get("status") != "failed" and type(steps) is int and steps > layout.step_of(last):
        path = layout.numbered(directory, layout.CHECKPOINTS, steps)
        warn(f"checkpoint {path} is missing, so the run goes back to the one before.")


def is_of_case(restart: Restart, case: Case, directory: Path) -> bool:
    return not stored_case.conflicts(stored_case.values_in(restart.header, directory), case)


def _recovers_series(csv: Path, case: Case, older: Restart) -> bool:
    if not is_of_case(older, case, csv.parent):
        return False
    if not series.begins_with(csv, series.Extent.from_header(older.header)):
        return False
    warn(f"{csv} is cut short, so the run goes back to t = {older.header['t']:g} to complete it.")
    return True


def readable_summary(directory: Path) -> dict[str, Any]:
    """summary.json; empty if it is missing or damaged."""
    with contextlib.suppress(OSError, ValueError):
        if isinstance(summary := json.loads((directory / layout.SUMMARY).read_bytes()), dict):
            return summary
    return {}


def _refuse_if_output_exists(directory: Path, case: Case, candidates: list[Path]) -> None:
    if [layout.step_of(path) for path in candidates] == [0] and (directory / layout.CASE).exists():
        return  # all that it held follows from the case
    # A run's first file after its case is a checkpoint, so these mean that there was one.
    has_snapshots = bool(layout.listing(directory, layout.SNAPSHOTS))
    has_profiles = bool(layout.listing(directory, layout.PROFILES))
    if candidates or has_snapshots or has_profiles or (directory / layout.SERIES).exists():
        remedy = "choose another --out to start again"
        if has_snapshots:
            remedy = f"to carry on from its last snapshot, {_advice_to_start_from(directory, case)}"
        raise InputError(
            f"{directory} has no usable checkpoint, and is left as it is. Restore its "
            f"{layout.CHECKPOINTS}/, or {remedy}"
        )


def roll_back(directory: Path, restart: Restart | None) -> None:
    """Remove the files that came after the checkpoint, and those that were never completed.

    The resumed run will write them again. The series is left to `series.restore`.
    """
    step = restart.header["steps"] if restart else -1
    csv = directory / layout.SERIES
    later = [h for h in unverified_headers(directory) if h.get("steps") != step]
    if restart and any(0 < series.length(csv) < h.get("series_bytes", 0) for h in later):
        shutil.copyfile(csv, atomic.backup_name(csv))  # the user may have shortened it
    # Checkpoints go first: one must never outlive the output that it lists.
    for folder in (layout.CHECKPOINTS, *inventory.output_folders(directory)):
        if (directory / folder).is_file():
            (directory / folder).rename(atomic.backup_name(directory / folder))
        (directory / folder).mkdir(exist_ok=True)
        # The first checkpoint precedes even the output of t = 0.
        last_kept = step if step > 0 or folder == layout.CHECKPOINTS else -1
        for path in layout.listing(directory, folder):
            if layout.step_of(path) > last_kept:
                path.unlink()
        atomic.remove_partial_files(directory / folder, [""])
    for folder in (layout.SLICES, layout.INITIAL, xdmf.FOLDER):
        atomic.remove_partial_files(directory / folder, [""])
    names = [layout.CASE, layout.SERIES, layout.SUMMARY, layout.SNAPSHOTS, "probe-"]
    atomic.remove_partial_files(directory, [*names, TABLE_NAME, stored_case.SPARE_TABLE])
