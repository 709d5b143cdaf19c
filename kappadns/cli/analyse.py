"""`kappadns analyse`."""

from __future__ import annotations

import argparse
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

from kappadns.errors import InputError, describe_os_error
from kappadns.process.progress import say, warn

if TYPE_CHECKING:
    from kappadns.analysis.findings import Findings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="DIR", help="a run, finished or still going")
    parser.add_argument("--json", action="store_true", help="print JSON in place of the findings")
    parser.add_argument(
        "--out", type=Path, metavar="DIR2", help="where the report goes (default DIR/report)"
    )
    parser.add_argument(
        "--start",
        metavar="TIME",
        help='leave out earlier output, and average from here: a number, "40 periods" or, for a '
        'star, "30 days" (by default averages take the second half)',
    )
    parser.add_argument("--stop", metavar="TIME", help="leave out later output")
    parser.add_argument("--no-report", action="store_true", help="only print; write nothing")
    parser.add_argument("--movie", action="store_true", help="add a GIF of the snapshots or slices")


def main(args: argparse.Namespace) -> int:
    from kappadns.parallel.communicators import world

    if args.no_report and (args.out or args.movie):
        raise InputError("--no-report writes nothing, so give it without --out and --movie.")
    world().on_root(lambda: _analyse(args))
    return 0


def _analyse(args: argparse.Namespace) -> None:
    from kappadns import analysis
    from kappadns.analysis import pictures
    from kappadns.analysis.findings import Findings
    from kappadns.report import wording
    from kappadns.report.record import record
    from kappadns.storage.paraview import xdmf

    findings = Findings(args.run, args.start, math.inf if args.stop is None else args.stop)
    _check_window(findings)
    if args.movie and findings.get(pictures.frames) is None:
        raise InputError(f"No movie can be made. {findings.reason(pictures.frames)}")
    if args.out:
        from kappadns.report.run_report import check_directory

        check_directory(args.out)

    found = record(findings)
    summary = json.dumps(found, indent=1, allow_nan=False)
    if args.json:
        print(summary, flush=True)
        if findings.get(analysis.growth) is None and not findings.only_convects:
            say(f"No growth rate: {findings.reason(analysis.growth)}")
    else:
        print(wording.status(findings), wording.as_text(wording.sections(findings)), sep="\n")
        print(flush=True)
    for warning in found["warnings"]:
        warn(warning)
    if not args.no_report:
        xdmf.refresh(findings.run.path)
        try:
            _write(findings, summary, args.out or args.run / "report", args.movie)
        except OSError as error:
            raise InputError(
                f"{describe_os_error(error)}. Give --out a directory that you can write to, "
                "or use --no-report."
            ) from None


def _check_window(findings: Findings) -> None:
    from kappadns.report import wording

    (start, stop), (_, end) = findings.run.window, wording.progress(findings)
    if (start or 0.0) < 0 or stop <= (start or 0.0):
        raise InputError(
            f"There is no time from t = {start or 0:g} to {stop:g}. Give a --start of 0 or more, "
            "and a later --stop."
        )
    if start and start >= end:
        raise InputError(f"--start is t = {start:g}, but the run has only reached t = {end:g}.")


def _write(findings: Findings, summary: str, directory: Path, movie: bool) -> None:
    from kappadns.files.atomic import write_text
    from kappadns.report import run_report

    directory.mkdir(parents=True, exist_ok=True)
    write_text(directory / run_report.SUMMARY, summary + "\n")
    if movie:
        run_report.write_movie(findings.run, directory)
    say(f"The report is {run_report.write_report(findings, directory, with_movie=movie)}")
