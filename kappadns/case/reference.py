"""Print docs/reference/case.md from the schema: `make docs`."""

from __future__ import annotations

from kappadns.case import schema
from kappadns.case.writing import toml_value

_INTRODUCTION = """\
# Case files

<!-- Generated from kappadns/case/schema.py by `make docs`. -->

A *case* is everything that defines a calculation: the gas, the grid, the initial state and the
output. Where a command asks for CASE, give one of these:

- the name of a [built-in case](#built-in-cases);
- a text file in [TOML](https://toml.io), with the sections and keys below. It needs only the keys
  that differ from the defaults, which are those of `cepheid`;
- a run directory, which stands for the `case.toml` in it.

`--set section.key=value` changes one key from the command line. `kappadns init CASE FILE` writes a
file with every key, each with a comment.

A path in a file is relative to that file, and a path in `--set` to the working directory. Giving
`time.cfl` or `time.step=longest` with `--set` cancels a `time.dt` in the file. A file may be in
UTF-8 or UTF-16, with any line endings.

A time is a plain number, or text with a unit: `end = "40 periods"` in a file, and
`--set output.series=0.02periods` on the command line. A star also takes `"30 days"` or `"30 d"`.
The period is that of linear theory, to six digits, for the radial mode of `initial.order`, or for
the fundamental if the start is not radial. It is found once, after every key and `--set`, and does
not follow `--vary`. A run's `case.toml`, like the file that `init` writes, holds the plain numbers.

The [glossary](glossary.md) ties the keys to the paper's symbols, and spells out the abbreviations.
[The model](../explanation/model.md) has the equations and the units, and a
[guide](../guides/conductivity.md) shows how to give a conductivity of your own.
"""


def table_row(*cells: str) -> str:
    """One row of a Markdown table."""
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def markdown() -> str:
    lines = [_INTRODUCTION, "## Built-in cases", ""]
    lines += [table_row("name", "differs from the defaults in"), table_row("---", "---")]
    for name, changes in schema.BUILT_IN.items():
        keys = ", ".join(f"`{key} = {toml_value(value)}`" for key, value in changes.items())
        lines.append(table_row(f"`{name}`", keys or "nothing"))
    for name, section in schema.SECTIONS.items():
        lines += ["", f"## [{name}]", "", str(section.__doc__), ""]
        lines += [table_row("key", "default", "meaning"), table_row("---", "---", "---")]
        for key, field in section.model_fields.items():
            default = "unset" if field.default is None else f"`{toml_value(field.default)}`"
            lines.append(table_row(f"`{key}`", default, str(field.description)))
    return "\n".join(lines)


if __name__ == "__main__":
    print(markdown())
