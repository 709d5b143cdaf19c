"""`kappadns init`."""

from __future__ import annotations

import argparse
from pathlib import Path

from kappadns.cli import options
from kappadns.errors import InputError, describe_os_error


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument("file", metavar="FILE", type=Path, help="the case file to create")


def main(args: argparse.Namespace) -> int:
    from kappadns.case import save_case
    from kappadns.parallel.communicators import world

    case = options.read_case(args)
    # A star that has no table yet gets none, so that its opacities follow its composition.
    has_table = case._table is not None or case.conductivity.opacity is not None
    table_name = f"{args.file.stem}-conductivity.txt" if has_table else None

    def write() -> None:
        if args.file.exists():
            raise InputError(f"{args.file} exists already. Choose another name, or remove it.")
        if table_name and args.file.with_name(table_name).exists():
            raise InputError(f"{table_name} exists already. Choose another name for the case.")
        try:
            args.file.parent.mkdir(parents=True, exist_ok=True)
            save_case(case, args.file, table_name)
        except OSError as error:
            raise InputError(f"{describe_os_error(error)}. Choose another FILE.") from None
        print(f"Wrote {args.file}. Edit it, then give it as CASE to `kappadns modes` or `run`.")

    world().on_root(write)
    return 0
