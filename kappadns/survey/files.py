"""A survey's directory: its definition, the journal that it resumes from, and its tables."""

from __future__ import annotations

import csv
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from kappadns.case import differences, load_case, save_case
from kappadns.case.writing import TABLE_NAME
from kappadns.errors import InputError
from kappadns.files.atomic import replacing, write_text
from kappadns.files.version import FORMAT_VERSION, check_version
from kappadns.survey.plan import MOST_UNSTABLE, Index, Plan
from kappadns.survey.results import Point, Survey

DEFINITION, CASE, JOURNAL = "survey.json", "case.toml", "points.jsonl"
TABLE, EDGES, FIGURE = "survey.csv", "edges.csv", "survey"
_OURS = (CASE, TABLE_NAME, JOURNAL, TABLE, EDGES, f"{FIGURE}.png", f"{FIGURE}.pdf")


def check_directory(directory: Path, plan: Plan) -> None:
    """Refuse a directory that holds another survey, or files that this one would overwrite."""
    path = directory / DEFINITION
    if not path.exists():
        for name in _OURS:
            if (directory / name).exists():
                raise InputError(
                    f"{directory} holds {name} but is not a survey. Choose another --out."
                )
        return
    try:
        stored = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError):
        raise InputError(f"{path} is damaged. Choose another --out.") from None
    check_version(stored.get("format_version"), path)
    changes = {
        name: (stored.get(name), value)
        for name, value in plan.definition().items()
        if stored.get(name) != value
    }
    # The journal is made last: until it exists there is no result that a case could contradict.
    if (directory / JOURNAL).exists():
        varied = {axis.key for axis in plan.axes}
        for key, pair in differences(load_case(directory / CASE), plan.case).items():
            if key.startswith(("layer", "conductivity")) and key not in varied:
                changes[key] = pair
    if changes:
        listed = "; ".join(f"{name} is {old}, not {new}" for name, (old, new) in changes.items())
        raise InputError(
            f"{directory} holds a different survey: its {listed}. Repeat the command that "
            "started it, or choose another --out."
        )


def open_journal(directory: Path, plan: Plan) -> dict[Index, Point]:
    """The points that are done. Starts the survey if it is new."""
    path = directory / JOURNAL
    if not path.exists():
        definition = {"format_version": FORMAT_VERSION} | plan.definition()
        write_text(directory / DEFINITION, json.dumps(definition, indent=1) + "\n")
        save_case(plan.case, directory / CASE)
        path.touch()
    content = path.read_bytes()
    points = {point.place: point for point in map(_read_point, content.splitlines()) if point}
    # A crash can tear the last line, and the next record must not be joined to it.
    if content and not content.endswith(b"\n"):
        _append(path, "\n")
    return {index: points[index] for index in plan.indices() if index in points}


def record(directory: Path, points: Iterable[Point]) -> None:
    _append(directory / JOURNAL, "".join(json.dumps(point._asdict()) + "\n" for point in points))


def write_tables(
    directory: Path, plan: Plan, points: Mapping[Index, Point], survey: Survey
) -> None:
    keys = [axis.key for axis in plan.axes]
    columns = ["growth_rate", "frequency", "error", "failure"] + ["order"] * (
        plan.order == MOST_UNSTABLE
    )
    rows = (
        [*plan.values(index), *(getattr(points[index], name) for name in columns)]
        for index in plan.indices()
        if index in points
    )
    _write_csv(directory / TABLE, keys + columns, rows)
    _write_csv(directory / EDGES, keys, survey.edges)


def _read_point(line: bytes) -> Point | None:
    try:
        point = Point(**json.loads(line))
        return point._replace(place=tuple(point.place))
    except (ValueError, TypeError):
        return None  # it is computed again


def _append(path: Path, text: str) -> None:
    with path.open("a", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def _write_csv(path: Path, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
