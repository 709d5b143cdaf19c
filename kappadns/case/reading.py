"""From a file, a built-in name and overrides to a case."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from kappadns.case import advice, laws, opacities, schema, stars
from kappadns.case.case import INTERPOLATION, BadKeyError, Case
from kappadns.errors import InputError, describe_os_error
from kappadns.files.version import check_version
from kappadns.process.progress import warn
from lsa.text import decode

CYCLE_SNAPSHOT = "cycle.h5"


def load_case(
    source: str | os.PathLike[str] = "cepheid", overrides: Mapping[str, Any] | None = None
) -> Case:
    """Read a case file, or take a built-in case.

    A time may be text, such as "40 periods" or, for a star, "30 days". The period is that of the
    case with its overrides.

    Parameters
    ----------
    source : str or path, optional
        The name of a built-in case, a TOML file, or a run directory.
    overrides : mapping of str to value, optional
        Keys to change, as for `Case.replace`: ``{"grid.nz": 401}``.

    Returns
    -------
    Case

    Raises
    ------
    InputError
        If `source` cannot be read, a key is unknown, or a value cannot be used.
    """
    return load_with_opacities(source, overrides or {}, None)


def load_with_opacities(
    source: str | os.PathLike[str], overrides: Mapping[str, Any], stored: opacities.Packaged | None
) -> Case:
    """`load_case`, with a `stored` table to stand in for the package, even in finding a period."""
    base, overrides = Case(_packaged=stored), dict(overrides)
    if isinstance(source, str) and source in schema.BUILT_IN:
        return _in_turn(base, schema.BUILT_IN[source], overrides)
    path = Path(source).expanduser()
    if (path / "case.toml").is_file():
        path /= "case.toml"
    text = _read(path)
    written = _parse(text, path)
    if not written:
        warn(f"{path} sets no keys, so it is the built-in case cepheid.")
    superseded = laws.superseded_keys(overrides)
    if any((written | overrides).get(key) is not None for key in stars.DEFINING):
        # A file that `init` wrote for another case has every key, most at their defaults.
        superseded |= {k for k in stars.OVERRIDDEN if written.get(k) == schema.KEYS[k].default}
    written = {key: value for key, value in written.items() if key not in superseded}
    if (
        laws.TABLE in written
        and "layer.viscosity_law" not in written
        and _is_stored_with_results(path)
    ):
        written.setdefault(INTERPOLATION, "spline")  # only release 1.0.0 left the key out
    if "time.cfl" in overrides:
        written.pop("time.dt", None)
    if overrides.get("time.step") == "longest":
        written = {key: v for key, v in written.items() if key not in ("time.cfl", "time.dt")}
    # The file's table is for the file's composition, so a change of that comes after it.
    later = {}
    if written.get(laws.OPACITY):
        later = {k: overrides[k] for k in stars.COMPOSITION if k in overrides and k in written}
    try:
        first = written | {key: value for key, value in overrides.items() if key not in later}
        return _in_turn(base, first, later) if later else base.replace(first)
    except BadKeyError as error:
        if error.key in overrides:
            raise
        raise InputError(f"{path}{_line_of(error.key, text)}: {error}") from None


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """The values of `--set section.key=value` options."""
    overrides = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"--set {setting} has no value. Write --set section.key=value.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        if key in schema.PATH_KEYS:
            value = _resolve(value if isinstance(value, str) else text, Path.cwd())
        overrides[key] = value
    return overrides


def _in_turn(case: Case, first: Mapping[str, Any], second: Mapping[str, Any]) -> Case:
    """Make two sets of changes. Times with a unit wait for the second, and so for its period."""
    times = {key: first[key] for key in schema.TIME_KEYS if isinstance(first.get(key), str)}
    case = case.replace({key: value for key, value in first.items() if key not in times})
    return case.replace({**times, **second})


def _is_stored_with_results(path: Path) -> bool:
    results = ("checkpoints", "series.csv", "summary.json", "survey.json")
    return path.name == "case.toml" and any(path.with_name(name).exists() for name in results)


def _names_its_own_cycle(path: Path, snapshot: object) -> bool:
    """Release 1.1.0 gave a cycle's snapshot by its absolute path, which a copy must not follow."""
    return (
        path.name == "case.toml"
        and isinstance(snapshot, str)
        and os.path.isabs(snapshot)
        and os.path.basename(snapshot) == CYCLE_SNAPSHOT
        and all(path.with_name(name).is_file() for name in (CYCLE_SNAPSHOT, "cycle.json"))
    )


def _resolve(path: str, base: Path) -> str | None:
    return os.path.abspath(base / os.path.expanduser(path)) if path else None


def _read(path: Path) -> str:
    try:
        # Word processors and web pages leave non-breaking spaces, which TOML refuses.
        return decode(path.read_bytes()).replace("\xa0", " ")
    except (FileNotFoundError, IsADirectoryError):
        guess = advice.nearest(str(path), schema.BUILT_IN)
        hint = f" Did you mean '{guess}'?" if guess else ""
        raise InputError(
            f"'{path}' is neither a case file nor a built-in case "
            f"({', '.join(schema.BUILT_IN)}).{hint}"
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read the case: {describe_os_error(error)}") from None


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_error(str(error), text, path)) from None
    check_version(document.pop("format_version", 1), path)
    values: dict[str, Any] = {}
    for name, content in document.items():
        if isinstance(content, dict):
            values |= {f"{name}.{key}": value for key, value in content.items()}
        elif name in schema.SECTIONS:
            raise InputError(
                f"{path}: write [{name}] once, with its keys below it. "
                "Several hollows take lists: t_bump = [1.5, 2.8]"
            )
        else:
            values[name] = content
    if _names_its_own_cycle(path, values.get("initial.snapshot")):
        values["initial.snapshot"] = CYCLE_SNAPSHOT
    for key in schema.PATH_KEYS:
        if isinstance(values.get(key), str):
            values[key] = _resolve(values[key], path.parent)
    return values


def _syntax_error(message: str, text: str, path: Path) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()
    repeated = "twice" in message or "overwrite" in message
    remedy = "It is given twice: keep one" if repeated else advice.bad_line(line)
    return f"{path}, line {number}: cannot read {line[:80]!r}. {remedy}"


def _line_of(key: str, text: str) -> str:
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[\s*([\w-]+)\s*\]", line):
            section = f"{header[1]}."
        elif (entry := re.match(r"\s*([\w.-]+)\s*=", line)) and section + entry[1] == key:
            return f", line {number}"
    return ""
