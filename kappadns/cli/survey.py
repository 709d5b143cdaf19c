"""`kappadns survey`."""

from __future__ import annotations

import argparse
import functools
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kappadns.cli import options
from kappadns.errors import RunError
from kappadns.process.progress import say, warn
from kappadns.process.stopping import EXIT_STOPPED

if TYPE_CHECKING:
    from kappadns.survey import Survey

_MOST_UNSTABLE = "most-unstable"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        The command's parser.
    """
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
        "--order",
        type=_orders,
        default=0,
        metavar="N",
        help="the mode at the first point (default 0); several, as 0,1,2; or most-unstable",
    )
    parser.add_argument(
        "--kx", type=float, default=0.0, metavar="K", help="horizontal wavenumber (default 0)"
    )
    options.add_walltime(parser)


def _orders(text: str) -> list[int] | str:
    if text == _MOST_UNSTABLE:
        return text
    if not re.fullmatch(r"\s*\d+(\s*,\s*\d+)*\s*", text):
        raise argparse.ArgumentTypeError(
            f"'{text}' is not an order. Write 0, or 0,1,2, or {_MOST_UNSTABLE}"
        )
    return sorted({int(word) for word in text.split(",")})


def main(args: argparse.Namespace) -> int:
    """Run a survey of each order that is asked for, and report it.

    Parameters
    ----------
    args : argparse.Namespace
        The parsed command line.

    Returns
    -------
    int
        The exit status.

    Raises
    ------
    InputError
        If the options cannot be used.
    RunError
        If every point fails, or the files cannot be written.
    """
    from kappadns.parallel.communicators import world
    from kappadns.survey import parse_axis, run_survey
    from kappadns.survey.plan import MOST_UNSTABLE, Plan

    orders = [MOST_UNSTABLE] if args.order == _MOST_UNSTABLE else args.order or [0]
    directories = {n: args.out / f"order-{n}" if len(orders) > 1 else args.out for n in orders}
    case = options.read_case(args, directories[orders[0]])
    axes, results = [parse_axis(text) for text in args.vary], {}
    for order in orders:
        Plan(case, tuple(axes), order, args.kx)  # so that none is refused after others have run
    for order, directory in directories.items():
        timing = {"walltime": args.walltime, "started": args.started, "stop_in": args.out}
        results[order] = survey = run_survey(
            case, axes, directory, order=order, kx=args.kx, **timing
        )
        world().on_root(
            functools.partial(_report, survey, directory, order, args.kx, len(orders) > 1)
        )
        if survey.stopped:
            return EXIT_STOPPED
    if len(orders) > 1:
        world().on_root(lambda: _draw_together(results, args.out))
    return 0


def _draw_together(results: dict[int, Survey], directory: Path) -> None:
    from kappadns.figures import style
    from kappadns.figures import survey as figures

    print(f"Wrote {style.save(figures.strips(results), directory / 'strips')[0]}.")


def _report(survey: Survey, directory: Path, order: int, kx: float, one_of_several: bool) -> None:
    if survey.stopped:
        say(f"Stopped early ({survey.stopped}). Repeat the command to resume.")
        return

    import numpy as np

    from kappadns.case import load_case
    from kappadns.figures import style
    from kappadns.figures import survey as figures
    from kappadns.survey import checks, files
    from kappadns.survey.plan import MOST_UNSTABLE, Plan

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

    plan = Plan(load_case(directory), survey.axes, order, kx)
    name = f"Mode {order}" if one_of_several else "The mode that was followed"
    if order == MOST_UNSTABLE:
        name = "The fastest growing mode"
        if plan.radial:
            name += " of the first five"
    print(f"{name} is unstable at {(growth > 0).sum()} of {growth.size} points.")
    unit = " a day" if survey.of_stars else ""
    print(f"Its largest growth rate is {growth[peak]:.6g}{unit}, at {where(peak)}.")
    if survey.of_stars and survey.frequency[peak]:
        print(
            f"There its period is {survey.period[peak]:.5g} days, and its growth per period "
            f"{survey.growth_per_period[peak]:.3g}."
        )
        print("The envelopes have no convection, so the strip has no red edge.")
    if survey.edges and len(survey.axes) == 1:
        edges = ", ".join(f"{edge:.6g}" for (edge,) in survey.edges)
        print(f"It is neutral at {survey.axes[0].key} = {edges}.")
    if not one_of_several and order != MOST_UNSTABLE:
        other_modes = checks.search_other_modes(plan, survey)
        tried = f"the {other_modes.tried} other points that were tried"
        if other_modes.unstable:
            index, mode = max(other_modes.unstable, key=lambda found: found[1].growth_rate)
            print(
                f"Another mode grows at {len(other_modes.unstable)} of {tried}: fastest at "
                f"{where(index)}, at a rate of {mode.growth_rate:.4g}. To follow it, start a "
                f"survey there with --order {mode.order}."
            )
        elif other_modes.tried:
            print(f"No other mode was found to grow at {tried}.")
    for warning in checks.check_table(plan, survey):
        warn(warning)
    print(f"Wrote {table}, {directory / files.EDGES} and {png}.")
