"""Turn a near miss in a case into a sentence that says how to mend it."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Any

from kappadns.case.schema import KEYS

_COMPARISONS = {"gt": "greater than", "ge": "at least", "lt": "less than", "le": "at most"}


def nearest(word: str, choices: Iterable[str]) -> str | None:
    matches = difflib.get_close_matches(word.lower(), list(choices), n=1, cutoff=0.6)
    return matches[0] if matches else None


def unknown_key(key: str) -> str:
    section, _, name = key.lower().rpartition(".")
    same_name = [known for known in KEYS if known.endswith(f".{name}")]
    siblings = [known.split(".")[1] for known in KEYS if known.startswith(f"{section}.")]
    if same_name:
        guess = difflib.get_close_matches(key.lower(), same_name, n=1, cutoff=0)[0]
    elif sibling := nearest(name, siblings):
        guess = f"{section}.{sibling}"
    elif siblings:
        return f"unknown key '{key}'. The keys of [{section}] are {', '.join(siblings)}."
    else:
        guess = difflib.get_close_matches(key.lower(), list(KEYS), n=1, cutoff=0)[0]
    return f"unknown key '{key}'. Did you mean '{guess}'?"


def number_spelling(text: str) -> str | None:
    """Advice for text that is meant as a number, but that TOML does not read as one."""
    text = text.strip().replace("−", "-")
    if re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", text):
        return f"Write a decimal point, not a comma: {text.replace(',', '.')}"
    if re.fullmatch(r"[+-]?[\d.]+[dD][+-]?\d+", text):
        return f"Write the exponent with e: {re.sub('[dD]', 'e', text).replace('.e', 'e')}"
    if match := re.fullmatch(r"(\d+(?:\.\d*)?) *%", text):
        return f"Write a fraction, not a percentage: {float(match[1]) / 100:g}"
    if (match := re.fullmatch(r"(\d+) */ *(\d+)", text)) and int(match[2]):
        return f"Write the fraction as a decimal: {int(match[1]) / int(match[2])!r}"
    try:
        return f"Write the number as {float(text)!r}"
    except ValueError:
        return None


def bad_value(key: str, value: Any, problem: Mapping[str, Any]) -> str:
    """One of pydantic's findings, in the user's terms."""
    limits = problem.get("ctx", {})
    bounds = [f"{words} {limits[name]:g}" for name, words in _COMPARISONS.items() if name in limits]
    rule = problem["msg"].removeprefix("Value error, ").removeprefix("Input ").split(", unable")[0]
    if bounds:
        rule = f"must be {bounds[0]}"
    remedy = f"It is: {KEYS[key].description}"
    found = problem["input"]
    if key == "conductivity.amplitude" and isinstance(found, int | float) and 1 < found < 100:
        remedy = f"It is a fraction: for {found:g} %, write {found / 100:g}"
    elif key == "layer.gravity" and isinstance(found, int | float) and found < 0:
        remedy = f"Gravity points down already: write {-found:g}"
    elif problem["type"] == "literal_error":
        if guess := nearest(str(found), re.findall(r"'([^']+)'", limits["expected"])):
            remedy = f'Did you mean "{guess}"?'
    elif isinstance(found, str) and not bounds:
        remedy = number_spelling(found) or remedy
    return f"{key} = {value!r} {rule}. {remedy}"


def bad_line(line: str) -> str:
    """Advice for a line that is not TOML."""
    if "=" not in line:
        return "Write `key = value`, a `[section]`, or a comment that starts with #"
    value = re.split(r"[#!;]", line.split("=", 1)[1])[0].strip()
    if advice := number_spelling(value) or number_spelling(value.rstrip(",")):
        return f"{advice} (and start any comment with #)" if re.search("[!;]", line) else advice
    if "\\" in value:
        return "Write a path with forward slashes, or in 'single quotes'"
    if re.search("[“”‘’«»]", value):
        return 'Use straight "quotes"'
    if re.fullmatch(r"[\w./: -]+", value):
        return f'Put text in quotes: "{value}"'
    return 'A value is a number (1e-2), "text" or a list ([1.5, 2.8])'
