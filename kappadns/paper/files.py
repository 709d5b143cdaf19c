"""The output directory: its names, and whose it is."""

from __future__ import annotations

import json
from pathlib import Path

from kappadns.errors import InputError
from kappadns.files.atomic import write_text
from kappadns.files.version import FORMAT_VERSION, check_version
from kappadns.paper.plan import Plan
from kappadns.report.page import INDEX

DEFINITION, COMPARISON, RUNS, SURVEYS = "paper.json", "comparison.csv", "runs", "surveys"


def figure_name(number: int, subject: str) -> str:
    return f"figure-{number:02d}-{subject}"


def check_directory(directory: Path, plan: Plan) -> None:
    """Refuse results of the other resolution, and files that would be overwritten."""
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file. Give --out a directory.")
    path = directory / DEFINITION
    if not path.exists():
        for pattern in (INDEX, COMPARISON, RUNS, SURVEYS, "figure-[0-9][0-9]-*"):
            if taken := next(directory.glob(pattern), None):
                raise InputError(
                    f"{directory} holds {taken.name}, which `kappadns paper` did not write. "
                    "Choose another --out."
                )
        return
    try:
        stored = json.loads(path.read_bytes())
        check_version(stored["format_version"], path)
        quick = stored["quick"]
    except (json.JSONDecodeError, UnicodeError, TypeError, KeyError):
        raise InputError(f"{path} is damaged. Choose another --out.") from None
    if quick != plan.quick:
        kind, remedy = ("coarse", "Add") if quick else ("full", "Drop")
        raise InputError(
            f"{directory} holds {kind} results. {remedy} --quick to resume them, or choose "
            "another --out."
        )


def write_definition(directory: Path, plan: Plan) -> None:
    definition = {"format_version": FORMAT_VERSION, "quick": plan.quick}
    write_text(directory / DEFINITION, json.dumps(definition, indent=1) + "\n")
