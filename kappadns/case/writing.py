"""A case written out: as commented TOML, or as a table for a notebook."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import lsa
from kappadns.case import laws, schema, stars
from kappadns.case.case import Case, unused_keys
from kappadns.files.atomic import write_text
from kappadns.files.version import FORMAT_VERSION
from kappadns.process import notebook

TABLE_NAME = "conductivity.txt"
_SELDOM_SET = (
    "layer.viscosity_law",
    "conductivity.density_exponent",
    "conductivity.temperature_exponent",
    "conductivity.response",
)


def toml_value(value: Any) -> str:
    # JSON and TOML agree on finite numbers, lists and escaped strings, but for DEL.
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return text.encode(errors="replace").decode()


def portable_path(path: str, directory: Path) -> str:
    """Relative if it lies in the directory, which can then be copied or moved; else absolute."""
    inside, base = Path(os.path.realpath(path)), os.path.realpath(directory)
    return str(inside.relative_to(base)) if inside.is_relative_to(base) else path


def has_table(case: Case) -> bool:
    """Whether the case needs a table beside it to stand alone, as every star does."""
    return case._table is not None or case.is_star


def table_key(case: Case) -> str:
    """The key that names the case's stored table."""
    return laws.OPACITY if case._is_opacity or case.is_star else laws.TABLE


def case_text(
    case: Case, table_name: str | None = TABLE_NAME, directory: Path | None = None
) -> str:
    """The text of a case file that is to be stored in `directory`."""
    values = {key: case[key] for key in schema.KEYS} | dict.fromkeys(unused_keys(case))
    if case.initial.snapshot and directory is not None:
        values["initial.snapshot"] = portable_path(case.initial.snapshot, directory)
    if has_table(case):
        values[table_key(case)] = table_name
    lines = [
        "# A kappadns case. A key that is left out takes its default.",
        f"format_version = {FORMAT_VERSION}",
    ]
    for name, section in schema.SECTIONS.items():
        lines += ["", f"# {section.__doc__}", f"[{name}]"]
        for key, field in section.model_fields.items():
            value = values[f"{name}.{key}"]
            if value is None:
                entry = f"# {key} = {toml_value((field.examples or [field.default])[0])}"
            else:
                entry = f"{key} = {toml_value(value)}"
            lines.append(f"{entry:<26} # {field.description}")
    return "\n".join(lines) + "\n"


def case_html(case: Case) -> str:
    """The keys of the gas and any that are not at their defaults, with the others folded away."""
    gas = ("star.",) if case.is_star else ("layer.", "conductivity.")
    unused = unused_keys(case)
    first: list[tuple[str, str, str]] = []
    rest: list[tuple[str, str, str]] = []
    for key, field in schema.KEYS.items():
        if key == table_key(case) and case._table is not None:
            first.append((key, repr(case._table), "the table that is used"))
        elif key not in unused and (value := case[key]) is not None:
            text = f"{value:.8g}" if isinstance(value, float) else toml_value(value)
            row = (key, text, str(field.description))
            matters = value != field.default or (key.startswith(gas) and key not in _SELDOM_SET)
            (first if matters else rest).append(row)
    subject = "A star's envelope" if case.is_star else "A plane layer"
    points, unit = " × ".join(map(str, case.grid.shape)), " days" if case.is_star else ""
    heading = f"{subject}, on {points} points, until t = {case.time.end:g}{unit}."
    header = ("key", "value", "meaning")
    return notebook.block(
        notebook.paragraph(heading, lead="Case."),
        notebook.table(first, header),
        notebook.folded(f"{len(rest)} more keys, at their defaults", notebook.table(rest, header)),
    )


def table_text(case: Case) -> str | None:
    """The case's table of K or of opacity, if it has one."""
    if case.is_star and case._table is None:
        return stars.packaged(case.star, case._packaged).text()
    if case._is_opacity and isinstance(case._table, lsa.Surface):
        return case._table.text("kappa")
    return None if case._table is None else case._table.text()


def save_case(case: Case, path: Path, table_name: str | None = TABLE_NAME) -> None:
    """Write the case so that it stands alone: a table or function is copied beside it.

    Without a `table_name`, a star's case leaves its opacities to the package.
    """
    if table_name and (text := table_text(case)) is not None:
        write_text(path.with_name(table_name), text)
    write_text(path, case_text(case, table_name, path.parent))
