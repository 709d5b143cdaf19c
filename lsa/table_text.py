"""Columns of temperature and conductivity from text, as people and programs write it."""

import csv
import re
from typing import NamedTuple

from lsa.errors import LayerError
from lsa.table_heading import named_columns, refuse_other_quantities, without_units

COMMENT = re.compile(r"[#!%]|//|```")
# These are bad values, and must not pass for comments.
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|NUM!|REF!|NULL!|NAME\?)")
# Fortran writes D or Q for E, and drops the letter from a three-digit exponent.
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.I)
_DECIMAL = re.compile(r"\d*[.,]\d+([edq][+-]?\d+)?|\d+[edq][+-]?\d+", re.I)
_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]


def parse_columns(text: str) -> tuple[list[float], list[float]]:
    """T and K. Anything that could be read in two ways is refused."""
    heading: list[str] = []
    above: list[tuple[str, list[str]]] = []  # the heading, if any, and the lines after it
    rows: list[Row] = []
    title = Row(0, [])
    for line, content in enumerate(normalised(text).split("\n"), start=1):
        cells = cells_of(COMMENT.split(content)[0])
        if rows and cells and cells == heading:
            continue
        if cells and (rows or is_data(cells)):
            rows.append(Row(line, cells))
        elif not rows:
            title = Row(line, cells) if content.strip() else title
            names = cells_of(without_units(COMMENT.sub("", content)))
            if named_columns(names):
                heading, above = names, []
            above.append((content, names))
    if not rows:
        raise LayerError("no line has two numbers. Give two columns, T and K.")
    for content, names in above:
        refuse_other_quantities(content, names, len(rows[0].cells))
    # A heading may omit the name of a leading index column, or be a comment about something else.
    named = named_columns(heading) if len(heading) == len(rows[0].cells) else None
    width, columns = (len(heading), named) if named else (2, (0, 1))
    # A short line with a decimal number, just above the data, is a damaged row and no title.
    if len(title.cells) <= width and any(_DECIMAL.fullmatch(cell) for cell in title.cells):
        rows.insert(0, title)
    for row in rows:
        if len(row.cells) != width:
            raise LayerError(
                f"line {row.line} does not have {width} fields but {len(row.cells)}. Give the "
                "columns T and K, or name them so in a header; write decimals with a point, and "
                "start a comment with #."
            )
    rows = [Row(row.line, [row.cells[column] for column in columns]) for row in rows]
    values = [[value_of(cell, row.line) for cell in row.cells] for row in rows]
    check_commas(rows)
    return [pair[0] for pair in values], [pair[1] for pair in values]


def normalised(text: str) -> str:
    return _SPREADSHEET_ERROR.sub("N/A", text.replace("\u2212", "-"))


def cells_of(line: str) -> list[str]:
    line = line.strip()
    delimiter = next((mark for mark in ";|" if mark in line), None)
    words = line.split()
    spaced = len(words) > 1 and not any(word[0] == "," or word[-1] == "," for word in words)
    if delimiter is None and "," in line and not (spaced and is_data(words)):
        delimiter = ","
    if delimiter is not None:
        try:
            words = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            words = [line]
    return [cell for word in words if (cell := word.strip().strip("\"'").strip())]


def is_data(cells: list[str]) -> bool:
    """Whether a line starts the data. A mistyped first row must not pass for a title."""
    cells = [cell.strip("\"'") for cell in cells]
    numbers = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
    numeric = [bool(re.match(r"[+-]?\.?\d|(nan|inf)$|\*+$", cell, re.I)) for cell in cells]
    return len(cells) > 1 and any(numbers) and all(numeric[:2])


def value_of(cell: str, line: int) -> float:
    match = _NUMBER.fullmatch(cell)
    if match is None:
        raise LayerError(
            f"line {line} has {cell[:40]!r} where a number belongs. Mend it, or start the line "
            "with # to make it a comment."
        )
    return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")


def check_commas(rows: list[Row]) -> None:
    """Commas are decimal only if no number has a point and they cannot all mark thousands."""
    commas = [(row.line, cell) for row in rows for cell in row.cells if "," in cell]
    points = any("." in cell for row in rows for cell in row.cells)
    if commas and (points or all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        line, cell = commas[0]
        raise LayerError(
            f"line {line} has {cell!r}, whose comma could mark decimals or thousands. Write "
            "decimals with a point, and no thousands separator."
        )
