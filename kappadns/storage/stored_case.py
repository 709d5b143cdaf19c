"""A run directory's case.toml and table, and their recovery from a checkpoint."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import lsa
from kappadns.case import Case, differences, laws, load_case, opacities, save_case
from kappadns.case.case import INTERPOLATION
from kappadns.case.writing import TABLE_NAME, case_text, table_key, table_text
from kappadns.errors import InputError
from kappadns.files import atomic
from kappadns.storage import layout
from kappadns.storage.formats.checkpoints import Header, unverified_headers
from lsa.text import decode

# A checkpoint has only the table's fingerprint, and a run cannot go on without the table.
SPARE_TABLE = f".{TABLE_NAME}"
# These decide how far and how finely a run is followed, not what it is a run of.
MAY_CHANGE = (
    "time.end",
    "time.step",
    "time.cfl",
    "time.dt",
    "grid.precision",
    "output.",
    "parallel.",
)


def conflicts(old: Case | dict[str, Any], case: Case) -> dict[str, tuple[Any, Any]]:
    """The old and new values of the keys that differ, and that resuming cannot change."""
    changed = differences(old, case)
    return {key: pair for key, pair in changed.items() if not key.startswith(MAY_CHANGE)}


def values_in(header: Header, directory: Path) -> dict[str, Any]:
    """A checkpoint's `identity` of its case, with the start's path made absolute."""
    values = dict(header["case"])
    if snapshot := values.get("initial.snapshot"):
        values["initial.snapshot"] = os.path.abspath(directory / str(snapshot))
    return values


def readable_case(directory: Path) -> Case | None:
    """The directory's case.toml, or None if that is missing or cannot be loaded."""
    text = _text(directory / layout.CASE)
    if any("=" in line.partition("#")[0] for line in text.split("\n")):
        with contextlib.suppress(InputError):
            return load_case(directory / layout.CASE)
    return None


def packaged_opacities(directory: Path) -> opacities.Packaged | None:
    """The table from rm-tables that the directory's work began with, if a copy is whole."""
    for name in (TABLE_NAME, SPARE_TABLE):
        if stored := opacities.read_packaged(directory / name):
            used = {header["case"]["conductivity"] for header in unverified_headers(directory)}
            if not used or laws.fingerprint(stored.table, True) in used:
                return stored
    return None


def table_for(header: Header, directories: Iterable[Path]) -> Path | None:
    """The file in one of the directories that has a checkpoint's table.

    It is None for a hollow, and for a star whose lost table the package still has.

    Raises
    ------
    InputError
        If there is none.
    """
    if (law := header["case"]["conductivity"]) == "a hollow":
        return None
    for table in (place / name for place in directories for name in (TABLE_NAME, SPARE_TABLE)):
        with contextlib.suppress(InputError):
            if "conductivity" not in differences(header["case"], case_in(header, table)):
                return table
    if header["case"].get("star.mass"):
        with contextlib.suppress(InputError, lsa.LayerError):
            if "conductivity" not in differences(header["case"], case_in(header, None)):
                return None
    raise InputError(f"The checkpoint needs its run's {TABLE_NAME} ({law}). Restore that file.")


def case_in(header: Header, table: Path | None, directory: Path = Path()) -> Case:
    """The case that a checkpoint in the run `directory` records, given its `table_for`."""
    values = {k: v for k, v in values_in(header, directory).items() if v is not None}
    law = values.pop("conductivity")
    if law.startswith("table"):
        values.setdefault(INTERPOLATION, "spline")  # release 1.0.0 had no other
    if table is not None:
        values[_table_key(header)] = str(table.absolute())
    return Case().replace(values)


def _table_key(header: Header) -> str:
    return laws.OPACITY if header["case"]["conductivity"].startswith("opacity") else laws.TABLE


def recover_case(directory: Path) -> Case | None:
    """The case of a run whose case.toml or table is missing, cut short or garbled.

    Returns
    -------
    Case or None
        None if no checkpoint can tell, or if the files are whole. An edit, even a mistaken one,
        is no damage: the user must learn that it has not been obeyed.
    """
    for header in unverified_headers(directory):
        with contextlib.suppress(InputError):
            table = table_for(header, [directory])
            case = case_in(header, table, directory)
            if _is_damaged(directory / layout.CASE, case_text(case)):
                return case
            is_spare = table is not None and table.name == SPARE_TABLE
            if table and is_spare and _is_damaged(directory / TABLE_NAME, _text(table)):
                spare = {_table_key(header): str(table.absolute())}
                return load_case(directory / layout.CASE, spare)
            if table is None and _is_damaged_opacity(directory / TABLE_NAME, case):
                return load_case(directory / layout.CASE, {laws.OPACITY: None})
            return None
    return None


def _is_damaged_opacity(path: Path, case: Case) -> bool:
    return case.is_star and _is_damaged(path, table_text(case) or "")


def store_case(directory: Path, case: Case, resuming: bool) -> list[str]:
    """Write the case and its table, and keep as .bak what was there that the user may have written.

    Returns a sentence for each file of a run that is `resuming` which was not as it had been left.
    """
    path, table = directory / layout.CASE, table_text(case)
    findings = []
    if table is not None:
        # The table goes first, so that a damaged one does not discredit case.toml.
        if resuming and not _has_table(directory / TABLE_NAME, case):
            findings.append(_set_aside(directory / TABLE_NAME))
        for name in (TABLE_NAME, SPARE_TABLE):
            atomic.write_text(directory / name, table)
    if resuming:
        stored, text = readable_case(directory), case_text(case)
        changed = set() if stored is None else conflicts(stored, case).keys() - {"initial.snapshot"}
        if stored is None or changed or _is_damaged(path, text):
            findings.append(_set_aside(path))
        elif not _comments(_text(path)) <= _comments(text):
            _back_up(path)
    save_case(case, path)
    return findings


def _has_table(path: Path, case: Case) -> bool:
    if _text(path) == table_text(case):
        return True
    with contextlib.suppress(InputError):  # another release may have laid it out differently
        changes = {table_key(case): str(path.absolute()), "conductivity.opacity_table": None}
        return "conductivity" not in differences(case, case.replace(changes))
    return False


def _set_aside(path: Path) -> str:
    if not (path.exists() and path.stat().st_size):
        return f"{path.name} was {'empty' if path.exists() else 'missing'}, and is written again."
    return (
        f"{path.name} was not as the run wrote it, and is written again. The file as it was "
        f"found is {_back_up(path).name}."
    )


def _back_up(path: Path) -> Path:
    return path.rename(atomic.backup_name(path))


def _text(path: Path) -> str:
    return decode(path.read_bytes()) if path.is_file() else ""


def _comments(text: str) -> set[str]:
    return {line.rpartition("#")[2].strip() for line in text.split("\n") if "#" in line}


def _is_damaged(path: Path, whole: str) -> bool:
    """Whether it is missing, is not text, or has only the first lines of the `whole` text."""
    text = _text(path)
    if not text.replace("\n", "").replace("\t", "").replace("\xa0", "").isprintable():
        return True

    def keys(content: str) -> list[str]:
        return [line.partition("=")[0].strip("# ") for line in content.split("\n")]

    # Values may have been edited, and the last line may be torn.
    found, expected = keys(text.rstrip("\n")), keys(whole.rstrip("\n"))
    if len(found) < len(expected):
        return found[:-1] == expected[: len(found) - 1] and expected[len(found) - 1].startswith(
            found[-1]
        )
    return whole.startswith(text) and text != whole
