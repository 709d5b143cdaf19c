"""Options that several commands share."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kappadns.case import Case


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "case",
        metavar="CASE",
        help="a TOML file, a run directory, or a built-in case such as cepheid",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="change one key of the case, as in time.end=40periods; repeatable",
    )


def read_case(args: argparse.Namespace, resumed: Path | None = None) -> Case:
    """The case that `add_case`'s options name. Collective: one rank reads it for all.

    A star takes the opacities that are stored in the directory which may be `resumed`.
    """
    from kappadns.case.reading import load_with_opacities, parse_overrides
    from kappadns.parallel.communicators import world

    def read() -> Case:
        stored = None
        if resumed is not None:
            from kappadns.storage.stored_case import packaged_opacities

            stored = packaged_opacities(resumed)
        return load_with_opacities(args.case, parse_overrides(args.set), stored)

    return world().on_root(read)


def add_walltime(parser: argparse.ArgumentParser) -> None:
    """Adds `args.walltime` in seconds, to be counted from `args.started`."""
    parser.add_argument(
        "--walltime",
        type=duration,
        metavar="TIME",
        help="stop resumably after this long: seconds, 90s, 30m, 12h, 2d, MM:SS or [D-]HH:MM:SS",
    )


def duration(text: str) -> float:
    seconds = 0.0
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+) *([smhd]?)", text.strip().lower()):
        seconds = float(match[1]) * {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}[match[2]]
    elif match := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text.strip()):
        seconds = sum(
            int(part or 0) * unit
            for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True)
        )
    if seconds <= 0:
        raise argparse.ArgumentTypeError(
            f"'{text}' is not a length of time. Write 90s, 30m, 12h or HH:MM:SS"
        )
    return seconds
