"""A run directory, for reading. It is safe while the run goes on."""

from __future__ import annotations

import json
import math
import os
from pathlib import Path
from typing import Any

from kappadns.case import Case, load_case
from kappadns.errors import InputError
from kappadns.files.version import check_version
from kappadns.storage import layout
from kappadns.storage.profiles import read_profiles
from kappadns.storage.series import read_series
from kappadns.storage.snapshots import Fields, SnapshotReader
from lsa.arrays import Floats


class Run:
    """The stored results of a simulation. Each method reads what is there now."""

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.path = Path(directory).absolute()
        if not (self.path / layout.CASE).is_file():
            raise InputError(
                f"{self.path} is not a run directory: it has no {layout.CASE}. "
                "Give the --out of a `kappadns run`."
            )
        self.case: Case = load_case(self.path / layout.CASE)

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def _folder(self) -> Path:
        """So that a run which is gone does not pass for one that has no output yet."""
        if not self.path.is_dir():
            raise InputError(
                f"{self.path} has been moved or removed. Open the run where it is now."
            )
        return self.path

    def summary(self) -> dict[str, Any]:
        """summary.json; empty before the first step."""
        path = self._folder() / layout.SUMMARY
        try:
            summary: dict[str, Any] = json.loads(path.read_bytes())
        except FileNotFoundError:
            return {}
        except ValueError:
            raise InputError(f"{path} is damaged. Repeat the run command to rewrite it.") from None
        check_version(summary.get("format_version"), path)
        return summary

    def series(self) -> dict[str, Floats]:
        """The columns of series.csv; empty if it has no rows."""
        return read_series(self._folder() / layout.SERIES)

    def profiles(
        self, *names: str, start: float = 0.0, stop: float = math.inf
    ) -> dict[str, Floats]:
        """The named profiles (all by default) as [t, z], with coordinates; empty if none exist."""
        return read_profiles(layout.listing(self._folder(), layout.PROFILES), names, start, stop)

    def snapshot_files(self) -> list[Path]:
        """In order of time."""
        return layout.listing(self._folder(), layout.SNAPSHOTS)

    def snapshot(self, index: int = -1) -> Fields:
        """The fields of one snapshot; the last by default."""
        files = self.snapshot_files()
        if not -len(files) <= index < len(files):
            raise InputError(f"{self.path} has {len(files)} snapshots, so none at index {index}.")
        with SnapshotReader(files[index]) as reader:
            return reader.fields()
