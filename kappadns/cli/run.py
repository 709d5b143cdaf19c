"""`kappadns run`."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from kappadns.cli import options
from kappadns.errors import InputError
from kappadns.process.progress import say
from kappadns.process.stopping import EXIT_STOPPED

if TYPE_CHECKING:
    from kappadns.case import Case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--out", required=True, type=Path, metavar="DIR", help="the run directory, new or to resume"
    )
    options.add_walltime(parser)


def main(args: argparse.Namespace) -> int:
    from kappadns.parallel.communicators import world

    case = world().on_root(lambda: _own_case(args)) or options.read_case(args, args.out)

    from kappadns.running import runner

    settings = runner.Options(walltime=args.walltime, started=args.started)
    reason = runner.execute(case, args.out, world(), settings).reason
    if world().is_root:
        if reason:
            say(f"Stopped early ({reason}) and checkpointed. Repeat the command to resume.")
        else:
            say(f"Finished. Next: kappadns analyse {shlex.quote(str(args.out))}")
    return EXIT_STOPPED if reason else 0


def _own_case(args: argparse.Namespace) -> Case | None:
    """The case if CASE is that of the run in --out, whose checkpoints can stand in for it."""
    from kappadns.case import load_case, parse_overrides, schema
    from kappadns.storage import layout

    source, own = Path(args.case).expanduser().resolve(), args.out.resolve()
    if args.case in schema.BUILT_IN or source not in (own, own / layout.CASE):
        return None
    if not layout.listing(own, layout.CHECKPOINTS):
        return None

    from kappadns.storage.stored_case import recover_case

    if (recovered := recover_case(own)) is not None:
        return recovered.replace(parse_overrides(args.set))
    try:
        load_case(own / layout.CASE)
    except InputError as error:
        raise InputError(
            f"{error}\nIf that file is damaged, delete it: the run's checkpoint may restore it."
        ) from None
    return None
