"""`kappadns run`."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path

from kappadns.cli import options
from kappadns.process.progress import say
from kappadns.process.stopping import EXIT_STOPPED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--out", required=True, type=Path, metavar="DIR", help="the run directory, new or to resume"
    )
    options.add_walltime(parser)


def main(args: argparse.Namespace) -> int:
    case = options.read_case(args)

    from kappadns.parallel.joining import world
    from kappadns.running import runner

    settings = runner.Options(walltime=args.walltime, started=args.started)
    reason = runner.execute(case, args.out, world(), settings).reason
    if world().is_root:
        if reason:
            say(f"Stopped early ({reason}) and checkpointed. Repeat the command to resume.")
        else:
            say(f"Finished. Next: kappadns analyse {shlex.quote(str(args.out))}")
    return EXIT_STOPPED if reason else 0
