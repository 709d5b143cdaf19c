"""A track's directory: its definition, and a journal of all that has been computed for it."""

from __future__ import annotations

import contextlib
import shutil
from pathlib import Path
from typing import Any

import numpy as np

import lsa
from kappadns.case import differences, load_case, save_case
from kappadns.case.writing import TABLE_NAME
from kappadns.errors import InputError
from kappadns.files import journal
from kappadns.files.atomic import backup_name, remove_partial_files
from kappadns.parallel import ownership
from kappadns.process.warning_kinds import WarningText
from kappadns.running.history import SCHEME
from kappadns.shooting.period import ConvergenceError
from kappadns.shooting.settings import shooting_case
from kappadns.shooting.solving.newton import AMPLITUDE, PARAMETER, PERIOD
from kappadns.shooting.tracks.family import Family
from kappadns.storage import layout

DEFINITION, JOURNAL, TABLE, FIGURE = "track.json", "cycles.jsonl", "track.csv", "track"
_RESULTS = (TABLE, f"{FIGURE}.png", f"{FIGURE}.pdf")
# Prefixes of the case keys on which the cycles depend.
_PHYSICAL_KEYS = ("layer", "conductivity")
_NUMERICAL_KEYS = (
    *("grid.nz", "grid.stretch", "grid.shock_viscosity"),
    *("time.cfl", "time.dt", "time.diffusion"),
)
_MAX_RESIDUAL = 1e-7  # the largest residual of a stored cycle on the layer that it was found for
_EIGENVALUE_TOLERANCE = 1e-5  # ten times the accuracy of linear theory

Entry = dict[str, Any]


def cycle_key(origin: float, direction: int, index: int) -> str:
    """Name a cycle in the journal.

    Parameters
    ----------
    origin : float
        The position at which its branch was started.
    direction : int
        -1 or 1.
    index : int
        Its number of continuation steps from there.

    Returns
    -------
    str
    """
    return f"{origin!r} {direction * index:+d}"


def is_outdated(entry: Entry) -> bool:
    """Tell whether a result was computed with another release's numerical scheme.

    Parameters
    ----------
    entry : Entry
        Its entry in the journal.

    Returns
    -------
    bool
    """
    return entry.get("scheme") != SCHEME


class TrackJournal:
    """Claims a track's directory, mends its files, and stores results by key.

    Parameters
    ----------
    directory : Path
        It is created if need be.
    family : Family
        The layers along the track.
    stack : contextlib.ExitStack
        The directory is held until this closes.

    Attributes
    ----------
    entries : dict
        The latest entry under each key.
    warnings : list of WarningText
        One for each file that was damaged or missing.

    Raises
    ------
    InputError
        If the directory holds another track or other files, or another job is using it.
    """

    def __init__(self, directory: Path, family: Family, stack: contextlib.ExitStack) -> None:
        self._directory, self._family = directory, family
        self.owned = ownership.claim(directory, stack, self._check)
        self.warnings: list[WarningText] = []
        where = self.owned.locate()
        remove_partial_files(where, (DEFINITION, JOURNAL, layout.CASE, TABLE_NAME, *_RESULTS))
        self.entries, lines, damaged = _read(where / JOURNAL)
        if _is_started(where, self.entries):
            self._repair(where, damaged)
        else:  # new, or an earlier search found no cycle
            self.entries, lines = {}, []
            self._write_definition(where)
            save_case(family.plan.case, where / layout.CASE)
        journal.rewrite(where / JOURNAL, lines)

    def append(self, key: str, entry: Entry) -> Entry:
        """Store a result, in place of any with the same key.

        Parameters
        ----------
        key : str
            Its key.
        entry : Entry
            Of JSON's types.

        Returns
        -------
        Entry
            The entry as stored.

        Raises
        ------
        OSError
            If it cannot be written.
        """
        entry = {"key": key, "scheme": SCHEME} | entry
        journal.append(self.owned.locate() / JOURNAL, [entry], checksums=True)
        self.owned.check()
        self.entries[key] = entry
        return entry

    def origins(self) -> list[float]:
        """List where branches have been started.

        Returns
        -------
        list of float
            Positions, in the order of starting.
        """
        cycles = (key for key, entry in self.entries.items() if "cycle" in entry)
        return list(dict.fromkeys(float(key.split()[0]) for key in cycles))

    def _check(self) -> None:
        directory = self._directory
        entries = _read(directory / JOURNAL)[0]
        if not entries and not (directory / DEFINITION).exists():
            for name in (layout.CASE, JOURNAL, *_RESULTS):
                if (directory / name).exists():
                    raise InputError(
                        f"{directory} holds {name} but is not a track. Choose another --out."
                    )
        definition = _stored_definition(directory)
        if not _is_started(directory, entries):
            return
        plan, changed = self._family.plan, self._changed_keys(directory)
        problems = list(changed or [])
        if definition is not None:
            problems += [
                key for key, value in plan.definition().items() if definition[key] != value
            ]
        # If the definition is lost or the case garbled, the stored cycles themselves are checked.
        cycles = [entry for entry in entries.values() if "cycle" in entry]
        if definition is None or changed is None:
            if not all(map(self._matches_command, cycles[:1] + cycles[-1:])):
                problems.append("layer, grid or range")
        elif problems == changed and cycles and changed and self._matches_command(cycles[-1]):
            problems = [key for key in changed if not key.startswith(_PHYSICAL_KEYS)]
        if problems:
            raise InputError(
                f"{directory} holds a track with another {problems[0]}. Repeat the command that "
                "started it, or choose another --out."
            )

    def _changed_keys(self, directory: Path) -> list[str] | None:
        """The relevant keys that differ from the stored case, or None if that is damaged."""
        try:
            if b"[parallel]" not in (directory / layout.CASE).read_bytes():
                return None
            stored = shooting_case(load_case(directory / layout.CASE))
            changes = differences(stored, self._family.plan.case)
        except (InputError, OSError):
            return None
        relevant, varied = _PHYSICAL_KEYS + _NUMERICAL_KEYS, self._family.axis.key
        return [key for key in changes if key.startswith(relevant) and key != varied]

    def _matches_command(self, entry: Entry) -> bool:
        """Whether a stored cycle is one that the present command could have found."""
        family, cycle, point = self._family, entry["cycle"], np.array(entry["point"])
        if not (
            cycle["order"] == family.plan.order
            and max(one["kx"] for one in cycle["multipliers"]) == family.plan.kx
            and 0 <= point[PARAMETER] <= family.end
            and np.isclose(family.value_at(point[PARAMETER]), entry["value"], rtol=1e-12, atol=0)
        ):
            return False
        start, period, steps = point[AMPLITUDE] * point[:PERIOD], point[PERIOD], cycle["steps"]
        try:
            period_map = family.map_at(float(point[PARAMETER]))
            if period_map.free.sum() != start.size:
                return False
            if not 0.8 < period_map.steps_for(start, period) / steps < 1.25:
                return False
            if is_outdated(entry):
                # It is no fixed point of this scheme, but its linear mode identifies the layer.
                eigenvalue = complex(cycle["linear"]["growth_rate"], cycle["linear"]["frequency"])
                mode = family.mode_at(float(point[PARAMETER]))
                is_even = not period_map.grid.stretched  # as every grid of release 1.1.0 was
                return is_even and abs(mode.eigenvalue - eigenvalue) < _EIGENVALUE_TOLERANCE
            residual = np.abs(period_map(start, period, steps) - start).max()
        except (ConvergenceError, lsa.LayerError):
            return False
        return bool(residual < _MAX_RESIDUAL * point[AMPLITUDE])

    def _repair(self, where: Path, damaged_lines: int) -> None:
        def report(name: str, consequence: str) -> None:
            state = "missing"
            if (where / name).exists():
                shutil.copyfile(where / name, backup := backup_name(where / name))
                state = f"damaged, and is kept as {backup.name}"
            self.warnings.append(WarningText("damaged_file", f"{name} was {state}. {consequence}"))

        if _stored_definition(where) is None:
            report(DEFINITION, "It has been written again.")
            self._write_definition(where)
        if self._changed_keys(where) != []:
            report(layout.CASE, "It has been written again, with any table that it names.")
            save_case(self._family.plan.case, where / layout.CASE)
        if damaged_lines:
            report(JOURNAL, f"What {damaged_lines} of its lines held is computed again.")
        elif not self.entries:
            report(JOURNAL, "The cycles are computed again.")

    def _write_definition(self, where: Path) -> None:
        journal.write_definition(where / DEFINITION, self._family.plan.definition())


def _is_started(directory: Path, entries: dict[str, Entry]) -> bool:
    """Whether the directory holds results that a later command must agree with."""
    return any("cycle" in entry for entry in entries.values()) or (directory / TABLE).exists()


def _stored_definition(directory: Path) -> dict[str, Any] | None:
    stored = journal.read_definition(directory / DEFINITION)
    return stored if stored and stored.keys() >= {"vary", "order", "kx"} else None


def _read(path: Path) -> tuple[dict[str, Entry], list[str], int]:
    """The entries by key, the lines that hold them, and the number of damaged lines."""
    records, lines, damaged = journal.read(path, _is_released_entry)
    entries: dict[str, Entry] = {}
    unkeyed: list[Entry] = []
    for entry in records:
        if "key" in entry:
            # Of another scheme's work, only the cycles are of use, as first guesses.
            if "cycle" in entry or not is_outdated(entry):
                entries[entry["key"]] = entry
        elif "cycle" in entry:
            # Release 1.1.0 followed one branch one way, and listed its cycles in order.
            unkeyed.append(entry)
            key = cycle_key(unkeyed[0]["point"][PARAMETER], 1, len(unkeyed) - 1)
            entries.setdefault(key, entry)
    return entries, lines, damaged


def _is_released_entry(entry: Entry) -> bool:
    """Whether it is an intact entry of release 1.1.0, which wrote no keys and no checksums."""
    if entry.keys() == {"ending"}:
        return True
    numbers = np.array([*entry["point"], entry["value"], entry["length"]], dtype=float)
    is_whole = entry["cycle"].keys() >= {"order", "steps", "multipliers", "light_curve", "linear"}
    return "key" not in entry and is_whole and bool(np.isfinite(numbers).all())
