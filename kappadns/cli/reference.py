"""Print docs/reference/commands.md from the commands' own parsers: `make docs`."""

from __future__ import annotations

import argparse
import importlib
import re

from kappadns.case.reference import table_row
from kappadns.cli import COMMANDS

_INTRODUCTION = """\
# Commands

<!-- Generated from kappadns/cli/ by `make docs`. -->

`kappadns COMMAND --help` prints what is on this page, and `kappadns --version` the release.
`python -m kappadns` is the same program. CASE is described under [case files](case.md). To use
several processes, put a launcher in front, as in `mpiexec -n 4 kappadns run ...`.

| exit status | means |
| --- | --- |
| 0 | the command finished |
| 2 | the input was refused, with the reason |
| 75 | it stopped early, and [the same command resumes it](../guides/resuming.md) |
| any other | it failed |"""

_GUIDES = {
    "run": "[stopping and resuming](../guides/resuming.md), and [the run directory](output.md)",
    "modes": "[finding modes](../guides/modes.md)",
    "survey": "[surveys](../guides/surveys.md)",
    "cycle": "[finding limit cycles](../guides/cycles.md)",
    "analyse": "[analysing a run](../guides/analysing.md)",
    "paper": "[recomputing the paper](../guides/paper.md)",
    "init": "[case files](case.md)",
    "jobs": "[running on a cluster](../guides/clusters.md#submit-a-job)",
    "doctor": "[what each line means](parallel.md#what-doctor-checks)",
}


def _spelling(argument: argparse.Action) -> str:
    """As it is typed, such as `--out DIR`."""
    value = [] if argument.nargs == 0 else [str(argument.metavar or argument.dest.upper())]
    return " ".join([*argument.option_strings[-1:], *value])


def _meaning(argument: argparse.Action) -> str:
    """Its help, with any flag that it mentions set as code."""
    return re.sub(r"(?<![`\w-])--[a-z][\w-]*", r"`\g<0>`", str(argument.help) % vars(argument))


def _section(name: str, summary: str) -> list[str]:
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"kappadns.cli.{name}").add_arguments(parser)
    arguments = [one for one in parser._actions if one.help != argparse.SUPPRESS]
    usage = [f"kappadns {name}", *(_spelling(one) for one in arguments if one.required)]
    optional = [one for one in arguments if not one.required]
    usage += [f"[{_spelling(one)}]" for one in optional if not one.option_strings]
    if any(one.option_strings for one in optional):
        usage.append("[OPTIONS]")

    lines = ["", f"## kappadns {name}", "", f"{summary[0].upper()}{summary[1:]}."]
    if name in _GUIDES:
        lines[-1] += f" See {_GUIDES[name]}."
    lines += ["", "```text", " ".join(usage), "```", ""]
    lines += [table_row("argument", "meaning"), table_row("---", "---")]
    lines += [table_row(f"`{_spelling(one)}`", _meaning(one)) for one in arguments]
    return [*lines, "", parser.epilog] if parser.epilog else lines


def markdown() -> str:
    sections = (line for name, summary in COMMANDS.items() for line in _section(name, summary))
    return "\n".join([_INTRODUCTION, *sections])


if __name__ == "__main__":
    print(markdown())
