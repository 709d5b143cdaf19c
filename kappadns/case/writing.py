"""A case as commented TOML."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from kappadns.case import schema
from kappadns.case.case import INTERPOLATION, Case
from kappadns.files.atomic import write_text
from kappadns.files.version import FORMAT_VERSION

TABLE_NAME = "conductivity.txt"


def toml_value(value: Any) -> str:
    # JSON and TOML agree on finite numbers, lists and escaped strings, but for DEL.
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return text.encode(errors="replace").decode()


def case_text(case: Case, table_name: str = TABLE_NAME) -> str:
    values = {key: case[key] for key in schema.KEYS}
    values |= dict.fromkeys(("conductivity.function", "conductivity.t_range"))
    if case._table is None:
        values[INTERPOLATION] = None
    else:
        values |= dict.fromkeys(f"conductivity.{name}" for name in schema.HOLLOW_KEYS)
        values["conductivity.table"] = table_name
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


def save_case(case: Case, path: Path, table_name: str = TABLE_NAME) -> None:
    """Write the case so that it stands alone: a table or function is copied beside it."""
    if case._table is not None:
        write_text(path.with_name(table_name), case._table.text())
    write_text(path, case_text(case, table_name))
