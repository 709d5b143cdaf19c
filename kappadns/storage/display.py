"""The state of a run as a table of HTML, which a notebook shows. It reads only small files."""

from __future__ import annotations

import contextlib
import datetime
import tomllib
from typing import TYPE_CHECKING, Any

from kappadns.errors import InputError, describe_os_error
from kappadns.process import notebook
from kappadns.storage import layout

if TYPE_CHECKING:
    from kappadns.storage.reader import Run


def run_html(run: Run) -> str:
    """What cannot be read is named, and never raised."""
    title = notebook.paragraph(str(run.path), lead="Run")
    try:
        summary, snapshots = run.summary(), len(run.snapshot_files())
    except (InputError, OSError) as error:
        cause = describe_os_error(error) if isinstance(error, OSError) else str(error)
        return notebook.block(title, notebook.paragraph(cause, lead="It cannot be read."))
    rows = [
        *_state(run, summary),
        ("grid", " × ".join(map(str, run.case.grid.shape)) + " points"),
        ("snapshots", snapshots),
    ]
    given = summary.get("warnings")
    warnings = given if isinstance(given, list) else []
    return notebook.block(
        title, notebook.table(rows), *(notebook.paragraph(one, lead="Warning.") for one in warnings)
    )


def _state(run: Run, summary: dict[str, Any]) -> list[tuple[str, object]]:
    if not summary:
        return [("status", f"unknown: there is no {layout.SUMMARY}, as before the first step")]
    status = summary["status"]
    if status == "running":
        status = "running when it last wrote its summary; a run that was killed also says so"
    elif reason := summary.get("reason"):
        status = f"{status}: {reason}"
    unit = " days" if run.case.is_star else ""
    rows: list[tuple[str, object]] = [
        ("status", status),
        ("time", f"{summary['t']:.6g}{_of_the_end(run)}{unit}"),
        ("steps", summary["steps"]),
    ]
    with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
        spent = datetime.timedelta(seconds=round(summary["loop_seconds"]))
        rows.append(("wall time in steps and output", spent))
    return rows


def _of_the_end(run: Run) -> str:
    """From the file, since the run may have been extended after it was opened."""
    with contextlib.suppress(OSError, KeyError, TypeError, ValueError):
        stored = tomllib.loads((run.path / layout.CASE).read_text(encoding="utf-8"))
        return f" of {stored['time']['end']:g}"
    return ""
