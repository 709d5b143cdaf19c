"""The OPAL layout: log kappa, with a row for each log T and a column for each log R."""

from __future__ import annotations

import itertools
import re

import numpy as np

from lsa.arrays import Floats
from lsa.errors import LayerError
from lsa.table_text import COMMENT, value_of

HOLE = 9.999
_LOG = r"log_?(?:10)? *\(?"
_HEADING = re.compile(
    rf"""[\s#!%"'|]*{_LOG}T\)?(?: *[\\/] *{_LOG}R\)?)?["']?(?=[\s,;|]+["']?[-+]?\d)""", re.I
)
_TITLE = re.compile(r"TABLE\s*#?\s*(\d+)", re.I)
# In fields of fixed width, a minus sign can touch the number before it.
_WORD = re.compile(r"[+-]?(?:[eEdD][+-]|[^\s+-])+|[+-]")

_Cell = tuple[str, int]  # its text, and the place where it ends


def parse(lines: list[str], number: int | None) -> tuple[Floats, Floats, Floats] | None:
    """log T, log R and log kappa; None if no line is the heading of such a table."""
    starts = [n for n, line in enumerate(lines) if _HEADING.match(line)]
    if not starts:
        return None
    start, end = _chosen(lines, starts, number)
    above = " ".join(lines[max(start - 3, 0) : start + 1])
    if re.search(r"log_?(10)? *\(?(rho|ρ|dens)", above, re.I) and not re.search(
        r"log_?(10)? *\(?R\b", above
    ):
        raise LayerError("the columns are headed as densities. Give log R, or plain columns.")
    heading = _HEADING.sub(lambda match: "T".rjust(match.end()), lines[start], 1)
    delimiter = next((mark for mark in ";|" if mark in heading), None) or _separator(heading)
    names = [cell for cell in _cells(heading, delimiter)[1:] if cell[0]]
    log_r = np.array([value_of(text, start + 1) for text, _ in names])
    rows: dict[int, list[_Cell]] = {}
    for n in range(start + 1, end):
        cells = _cells(COMMENT.split(lines[n])[0].rstrip(), delimiter)
        if sum(bool(re.match(r"[+-]?\.?\d", text)) for text, _ in cells) > len(cells) / 2 > 0 or (
            cells and re.match(r"\d", cells[0][0])
        ):
            rows[n + 1] = cells
    log_t = np.array([value_of(cells[0][0], line) for line, cells in rows.items()])
    values = _values(rows, log_r.size, delimiter is not None)
    for name, axis in (("log T", log_t), ("log R", log_r)):
        if abs(np.sign(np.diff(axis)).sum()) != axis.size - 1 or np.abs(axis).max(initial=0) > 30:
            raise LayerError(
                f"{name} does not rise or fall steadily through logarithms in the table at line "
                f"{start + 1}. Mend it, or give plain columns."
            )
    return np.sort(log_t), np.sort(log_r), values[np.argsort(log_t)][:, np.argsort(log_r)]


def _chosen(lines: list[str], starts: list[int], number: int | None) -> tuple[int, int]:
    """Where the table begins and ends."""
    tables = {}
    for place, (start, end) in enumerate(itertools.pairwise([*starts, len(lines)]), 1):
        titles = _TITLE.findall(" ".join(lines[max(start - 6, 0) : start]))
        following = (n for n in range(start, end) if _TITLE.search(lines[n]))
        tables[int(titles[-1]) if titles else place] = start, next(following, end)
    if len(tables) < len(starts):
        raise LayerError("two tables have one number. Keep only the one that you want.")
    if number is None and len(tables) == 1:
        return tables.popitem()[1]
    if number not in tables:
        raise LayerError(
            f"the tables are numbered from {min(tables)} to {max(tables)}. Choose the one of your "
            "composition by its number, with conductivity.opacity_table."
        )
    return tables[number]


def _separator(heading: str) -> str | None:
    return "\t" if "\t" in heading else "," if re.match(r"\s*T\s*,", heading) else None


def _cells(line: str, delimiter: str | None) -> list[_Cell]:
    if delimiter is None:
        return [(word[0], word.end()) for word in _WORD.finditer(line)]
    cells = line.lstrip("| ").rstrip(f"{delimiter} ").split(delimiter)
    return [(cell.strip().strip("\"'"), 0) for cell in cells]


def _values(rows: dict[int, list[_Cell]], width: int, delimited: bool) -> Floats:
    """A blank is a hole. Delimiters, alignment or a ragged corner tell where it lies."""
    values = np.full((len(rows), width), np.nan)
    layouts = {
        tuple(end for _, end in cells[1:]) for cells in rows.values() if len(cells) == width + 1
    }
    ends = [*layouts.pop()] if len(layouts) == 1 and not delimited else []
    lengths = [len(cells) for cells in rows.values()]
    for n, (line, (_, *cells)) in enumerate(rows.items()):
        aligned = bool(ends) and all(end in ends for _, end in cells)
        ragged = max(lengths[n:]) == lengths[n] and lengths[0] == width + 1
        if len(cells) > width or not (len(cells) == width or delimited or aligned or ragged):
            raise LayerError(
                f"line {line} has {len(cells)} values for {width} columns. Write {HOLE} for each "
                "that is missing."
            )
        for place, (text, end) in enumerate(cells):
            if text and text.lower() not in ("nan", "n/a"):
                values[n, ends.index(end) if aligned else place] = value_of(text, line)
    if (np.abs(values) > 30).any():
        raise LayerError("the table has values too large for log kappa. Give logarithms.")
    return np.where(values == HOLE, np.nan, values)
