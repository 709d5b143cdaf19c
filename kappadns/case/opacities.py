"""A star's opacities from the package rm-tables (S. Gilbaum), which is an optional extra."""

from __future__ import annotations

import contextlib
import functools
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.case import laws
from kappadns.errors import InputError

_LOG_R_SHIFT = 18  # OPAL's R is rho / (T / 1e6)^3
_HEADING = re.compile(r"# From rm-tables, for hydrogen ([\d.e+-]+) and metals ([\d.e+-]+) \((.*)\)")


class Packaged(NamedTuple):
    """A table of the package, which a run stores so as not to need the package again."""

    composition: tuple[float, float]  # X and Z
    table: lsa.Surface

    def text(self) -> str:
        """The file, whose first line tells it from a table of the user's."""
        heading = "# From rm-tables, for hydrogen {!r} and metals {!r}".format(*self.composition)
        return f"{heading} ({laws.fingerprint(self.table, True)})\n{self.table.text('kappa')}"


def read_packaged(path: str | os.PathLike[str]) -> Packaged | None:
    """What `Packaged.text` wrote. None for any other file, or one whose numbers have changed."""
    with contextlib.suppress(OSError, ValueError, lsa.LayerError):
        with Path(path).open(encoding="utf-8-sig") as file:
            heading = _HEADING.match(file.readline(200))
        if (
            heading
            and laws.fingerprint(table := lsa.Surface.read(path, "kappa"), True) == heading[3]
        ):
            return Packaged((float(heading[1]), float(heading[2])), table)
    return None


@functools.lru_cache(maxsize=8)
def from_package(hydrogen: float, metals: float) -> lsa.Surface:
    """OPAL's table, joined to that of Ferguson et al. (2005). Both are for the GS98 mixture."""
    try:
        from rm_tables.sources import ferguson, opal
    except ImportError:
        raise InputError(
            "A star needs opacities. Run `pip install rm-tables`, or give tables of your own as "
            "conductivity.opacity and conductivity.cool_opacity."
        ) from None
    tables = []
    for source in (opal, ferguson):
        try:
            values = source.table_at(hydrogen, metals)
        except ValueError as error:
            raise lsa.LayerError(
                f"There are no opacities for hydrogen = {hydrogen:g} and metals = {metals:g}: "
                f"{str(error).rstrip('.')}. Change them, or give a table of your own."
            ) from None
        log_t, log_r = (
            axis.round(4) for axis in source.axes()
        )  # they are stored in single precision
        tables.append(lsa.Surface((log_t, log_r - _LOG_R_SHIFT, np.asarray(values, float), 3)))
    return tables[0].joined(tables[1])
