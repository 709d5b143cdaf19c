"""A survey's directory: its definition, the journal that it resumes from, and its tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path

from kappadns.case import differences, load_case, save_case, stars
from kappadns.case.writing import TABLE_NAME
from kappadns.errors import InputError
from kappadns.files import journal
from kappadns.files.atomic import remove_partial_files
from kappadns.files.tables import write_rows
from kappadns.survey.plan import MOST_UNSTABLE, Index, Plan
from kappadns.survey.results import Point, Survey

DEFINITION, CASE, JOURNAL = "survey.json", "case.toml", "points.jsonl"
TABLE, EDGES, FIGURE = "survey.csv", "edges.csv", "survey"
_OUTPUT_FILES = (CASE, TABLE_NAME, JOURNAL, TABLE, EDGES, f"{FIGURE}.png", f"{FIGURE}.pdf")


def check_directory(directory: Path, plan: Plan) -> None:
    """Check that a survey may start or resume in a directory.

    Parameters
    ----------
    directory : Path
        It need not exist.
    plan : Plan
        The survey's definition.

    Raises
    ------
    InputError
        If it holds another survey, or files that this one would overwrite.
    """
    path = directory / DEFINITION
    if not path.exists():
        for name in _OUTPUT_FILES:
            if (directory / name).exists():
                raise InputError(
                    f"{directory} holds {name} but is not a survey. Choose another --out."
                )
        return
    if (stored := journal.read_definition(path)) is None:
        raise InputError(f"{path} is damaged. Choose another --out.")
    changes = {
        name: (stored.get(name), value)
        for name, value in plan.definition().items()
        if stored.get(name) != value
    }
    # The journal is made last: until it exists there is no result that a case could contradict.
    if (directory / JOURNAL).exists():
        varied = {axis.key for axis in plan.axes}
        for key, pair in differences(load_case(directory / CASE), plan.case).items():
            if key.startswith(("layer", "conductivity", "star")) and key not in varied:
                changes[key] = pair
    if changes:
        listed = "; ".join(f"{name} is {old}, not {new}" for name, (old, new) in changes.items())
        raise InputError(
            f"{directory} holds a different survey: its {listed}. Repeat the command that "
            "started it, or choose another --out."
        )


def open_journal(directory: Path, plan: Plan) -> dict[Index, Point]:
    """Read the points that are done, after storing the definition if the survey is new.

    Parameters
    ----------
    directory : Path
        The survey's.
    plan : Plan
        The survey's definition.

    Returns
    -------
    dict
        The points by their index. One whose line is damaged is left out, to be computed again.
    """
    remove_partial_files(directory, (DEFINITION, *_OUTPUT_FILES))
    path = directory / JOURNAL
    if not path.exists():
        journal.write_definition(directory / DEFINITION, plan.definition())
        # No one table serves stars of several compositions.
        has_one_table = not any(axis.key in stars.COMPOSITION for axis in plan.axes)
        save_case(plan.case, directory / CASE, TABLE_NAME if has_one_table else None)
        path.touch()
    points = {point.place: point for point in map(_point, journal.read(path, _is_point).records)}
    return {index: points[index] for index in plan.indices() if index in points}


def append_points(directory: Path, points: Iterable[Point]) -> None:
    """Add finished points to the journal.

    Parameters
    ----------
    directory : Path
        The survey's.
    points : Iterable[Point]
        The new points.
    """
    journal.append(directory / JOURNAL, (point._asdict() for point in points))


def write_tables(
    directory: Path, plan: Plan, points: Mapping[Index, Point], survey: Survey
) -> None:
    """Write survey.csv and edges.csv.

    Parameters
    ----------
    directory : Path
        The survey's.
    plan : Plan
        The survey's definition.
    points : Mapping[Index, Point]
        Those that are done, by their index.
    survey : Survey
        The same points as arrays, with the edges.
    """
    keys = [axis.key for axis in plan.axes]
    columns = ["growth_rate", "frequency", "error", "failure"]
    if plan.order == MOST_UNSTABLE:
        columns.append("order")
    derived = {}
    if survey.of_stars:
        derived = {"period_days": survey.period, "growth_per_period": survey.growth_per_period}
    rows = (
        [
            *plan.values(index),
            *(getattr(points[index], name) for name in columns),
            *(float(values[index]) for values in derived.values()),
        ]
        for index in plan.indices()
        if index in points
    )
    write_rows(directory / TABLE, [*keys, *columns, *derived], rows)
    write_rows(directory / EDGES, keys, survey.edges)


def _point(record: journal.Record) -> Point:
    return Point(**record)._replace(place=tuple(record["place"]))


def _is_point(record: journal.Record) -> bool:
    return all(isinstance(place, int) for place in _point(record).place)
