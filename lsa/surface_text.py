"""A quantity against density and temperature from text: in named columns, or as OPAL lays it out.

Anything that could be read in two ways is refused.
"""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from lsa import opal_text
from lsa.arrays import Floats
from lsa.errors import LayerError
from lsa.table_text import COMMENT, Row, cells_of, check_commas, is_data, normalised, value_of

_NAMES = {
    "T": r"t|temp|temperature",
    "rho": r"rho|ρ|dens|density",
    "R": r"r",
    "rho/T^3": r"rho/t\^3",
    "K": r"k|cond|conductivity",
    "kappa": r"(kappa|kap|κ|ϰ|opac|opacity)(r|ross|rosseland)?|ross",
}
_LOGARITHM = r"log_?(?:10|₁₀)?|lg|ln"
_SAME = 2e-3  # in log10: a coordinate that was worked out from rounded columns
_HOLES = ("nan", "n/a", "na")


class Grid(NamedTuple):
    """Logarithms to base 10. The second axis is log rho - shear log T."""

    log_t: Floats
    log_r: Floats
    values: Floats
    shear: int


class _Column(NamedTuple):
    place: int
    base: float | None  # of its logarithm


def parse_grid(text: str, quantity: str, number: int | None = None) -> Grid:
    lines = normalised(text).split("\n")
    if quantity == "kappa" and (found := opal_text.parse(lines, number)):
        log_t, log_r, values = found
        return Grid(log_t, log_r - 18, values, 3)
    if number is not None:
        raise LayerError("there are no numbered tables to choose from. Give no table number.")
    columns, rows = _rows(lines, quantity)
    check_commas([Row(row.line, [row.cells[c.place] for c in columns.values()]) for row in rows])
    logs = {name: _logarithms(rows, column, name == quantity) for name, column in columns.items()}
    log_t, choices = logs["T"], []
    if "rho" in logs:
        choices = [(logs["rho"], 0), (logs["rho"] - 3 * log_t, 3)]
    if "R" in logs or "rho/T^3" in logs:
        choices = [(logs["R"] - 18 if "R" in logs else logs["rho/T^3"], 3)]
    for tolerance in (0.0, _SAME):
        for second, shear in choices:
            if grid := _on_a_grid(rows, log_t, second, logs[quantity], shear, tolerance):
                return grid
    raise LayerError(
        "the rows do not fill a grid. Give every temperature at the same densities, or at the "
        "same values of log R, with R = rho / (T / 1e6)^3."
    )


def names_density(text: str) -> bool:
    try:
        return bool(_rows(normalised(text).split("\n"), "K"))
    except LayerError:
        return False


def _heading(line: str) -> tuple[dict[str, _Column], int]:
    """The columns that a line names, and how many it has."""
    line = re.sub(r"[\\${}]", "", COMMENT.sub("", line.lower()))
    line = re.sub(rf"\b({_LOGARITHM}) *(?:\( *([^\s()\[]+)[^()]*\)| (?=[^\W\d]))", r"\1\2", line)
    names, found = cells_of(re.sub(r"\(.*?\)|\[.*?\]", "", line)), {}
    for place, name in enumerate(names):
        for known, pattern in _NAMES.items():
            if match := re.fullmatch(rf"({_LOGARITHM})?({pattern})", re.sub(r"[_ ]", "", name)):
                if known in found:
                    return {}, 0
                found[known] = _Column(place, {None: None, "ln": math.e}.get(match[1], 10))
    if "rho" in found and "R" in found and found["R"].base is None:
        del found["R"]  # a radius
    return found, len(names)


def _rows(lines: list[str], quantity: str) -> tuple[dict[str, _Column], list[Row]]:
    columns: dict[str, _Column] = {}
    rows: list[Row] = []
    width = 0
    for number, line in enumerate(lines, 1):
        cells = cells_of(COMMENT.split(line)[0])
        if cells and is_data(cells):
            rows.append(Row(number, cells))
            continue
        named = _heading(line)
        if rows and cells and named != (columns, width):
            rows.append(Row(number, cells))
        elif "T" in named[0] and len(named[0]) > 2 and not rows:
            columns, width = named
        elif columns and not rows and sum(bool(re.match(r"[+-]?\d", cell)) for cell in cells) > 1:
            rows.append(Row(number, cells))  # a mistyped first row must not pass for a title
    if quantity in columns and not rows:
        raise LayerError("the heading has no rows of numbers below it. Add them.")
    if not (rows and quantity in columns and columns.keys() & {"rho", "R", "rho/T^3"}):
        other = {"K": "conductivity.opacity", "kappa": "conductivity.table"}[quantity]
        raise LayerError(
            f"no heading names the columns T, rho and {quantity}. Put those names above the rows, "
            "with log before any that holds logarithms; logR may stand for rho."
            + f" This file is one for {other}."
            * bool(columns.keys() & {"K", "kappa"} - {quantity})
        )
    for row in rows:
        if len(row.cells) != width:
            raise LayerError(
                f"line {row.line} has {len(row.cells)} fields, and the heading {width}. Write nan "
                "for a missing value, decimals with a point, and a comment after #."
            )
    wanted = ("T", "rho", "R", "rho/T^3", quantity)
    return {name: columns[name] for name in wanted if name in columns}, rows


def _logarithms(rows: list[Row], column: _Column, may_lack: bool) -> Floats:
    found = []
    for row in rows:
        cell = row.cells[column.place]
        value = math.nan if may_lack and cell.lower() in _HOLES else value_of(cell, row.line)
        if column.base is None and value <= 0:
            raise LayerError(
                f"line {row.line} has {cell}, which is not positive. If the column holds "
                "logarithms, put log before its name."
            )
        if column.base and abs(value) > (100 if column.base == 10 else 230):
            raise LayerError(
                f"line {row.line} has {cell}, too large for a logarithm. Mend the heading."
            )
        found.append(value)
    values = np.array(found)
    if column.base is None:
        return np.log10(values)
    if may_lack:
        values[values == opal_text.HOLE] = np.nan
    return values * math.log10(column.base)


def _on_a_grid(
    rows: list[Row], log_t: Floats, second: Floats, values: Floats, shear: int, tolerance: float
) -> Grid | None:
    axis_t, i = np.unique(log_t, return_inverse=True)
    ranked = np.sort(second)
    groups = np.split(ranked, np.flatnonzero(np.diff(ranked) > tolerance) + 1)
    if axis_t.size * len(groups) > 1.5 * len(rows) or max(map(np.ptp, groups)) > 2 * tolerance:
        return None
    j = np.searchsorted([group[-1] for group in groups], second)
    table = np.full((axis_t.size, len(groups)), np.nan)
    table[i, j] = values
    if (clashes := np.flatnonzero((table[i, j] != values) & np.isfinite(values))).size:
        raise LayerError(
            f"line {rows[clashes[0]].line} and a later one give two values for one T and rho. Keep "
            "one table in the file, and write enough digits."
        )
    return Grid(axis_t, np.array([group[len(group) // 2] for group in groups]), table, shear)
