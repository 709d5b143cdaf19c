"""`kappadns survey`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kappadns.cli import options
from kappadns.errors import RunError
from kappadns.process.progress import say, warn
from kappadns.process.stopping import EXIT_STOPPED

if TYPE_CHECKING:
    from kappadns.survey import Survey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=LO:HI:N",
        help="N values of a physical key or kx; add :log for logarithmic spacing; once or twice",
    )
    parser.add_argument(
        "--out", required=True, type=Path, metavar="DIR", help="the directory, new or to resume"
    )
    parser.add_argument(
        "--order", type=int, default=0, help="which mode to follow from the first point (default 0)"
    )
    parser.add_argument(
        "--kx", type=float, default=0.0, metavar="K", help="horizontal wavenumber (default 0)"
    )
    options.add_walltime(parser)


def main(args: argparse.Namespace) -> int:
    from kappadns.parallel.joining import world
    from kappadns.survey import parse_axis, run_survey

    survey = run_survey(
        options.read_case(args),
        [parse_axis(text) for text in args.vary],
        args.out,
        order=args.order,
        kx=args.kx,
        walltime=args.walltime,
        started=args.started,
    )
    world().on_root(lambda: _report(survey, args))
    return EXIT_STOPPED if survey.stopped else 0


def _report(survey: Survey, args: argparse.Namespace) -> None:
    if survey.stopped:
        say(f"Stopped early ({survey.stopped}). Repeat the command to resume.")
        return

    import numpy as np

    from kappadns.case import load_case
    from kappadns.figures import style
    from kappadns.figures import survey as figures
    from kappadns.survey import files
    from kappadns.survey.others import look_for_others
    from kappadns.survey.plan import Plan

    directory = args.out
    growth, table = survey.growth_rate, directory / files.TABLE
    if survey.failures:
        reason = next(iter(survey.failures.values()))
        if len(survey.failures) == growth.size:
            raise RunError(f"Every point failed; {table} has the reasons. The first: {reason}")
        say(f"{len(survey.failures)} points failed; {table} has the reasons. The first: {reason}")
    png, _ = style.save(figures.survey(survey), directory / files.FIGURE)
    peak = np.unravel_index(np.nanargmax(growth), growth.shape)

    def where(index: Any) -> str:
        places = zip(survey.axes, index, strict=True)
        return ", ".join(f"{axis.key} = {axis.values[place]:.6g}" for axis, place in places)

    print(
        f"The mode that was followed is unstable at {(growth > 0).sum()} of {growth.size} points."
    )
    print(f"Its largest growth rate is {growth[peak]:.6g}, at {where(peak)}.")
    if survey.edges and len(survey.axes) == 1:
        edges = ", ".join(f"{edge:.6g}" for (edge,) in survey.edges)
        print(f"It is neutral at {survey.axes[0].key} = {edges}.")
    others = look_for_others(Plan(load_case(directory), survey.axes, args.order, args.kx), survey)
    tried = f"the {others.tried} other points that were tried"
    if others.unstable:
        index, mode = max(others.unstable, key=lambda found: found[1].growth_rate)
        print(
            f"Another mode grows at {len(others.unstable)} of {tried}: fastest at {where(index)}, "
            f"at a rate of {mode.growth_rate:.4g}. To follow it, start a survey there with "
            f"--order {mode.order}."
        )
    elif others.tried:
        print(f"No other mode was found to grow at {tried}.")
    for warning in others.warnings:
        warn(warning)
    print(f"Wrote {table}, {directory / files.EDGES} and {png}.")
