"""The user's law of conductivity, as a table, so that a run directory needs no code."""

from __future__ import annotations

import hashlib
import runpy
from pathlib import Path
from typing import Any

import numpy as np

import lsa
from kappadns.case import schema
from lsa.surface import takes_density
from lsa.surface_text import names_density
from lsa.text import decode

TABLE, FUNCTION, OPACITY = SOURCES = tuple(
    f"conductivity.{n}" for n in ("table", "function", "opacity")
)
# They tell how a source is read, and mean nothing once it has been.
READING = {
    "conductivity.t_range": FUNCTION,
    "conductivity.rho_range": FUNCTION,
    "conductivity.opacity_table": OPACITY,
}
SCALING = ("conductivity.top_temperature", "conductivity.top_density")
_USUAL_DENSITIES = (1e-3, 1e5)

Stored = lsa.Table | lsa.Surface


def tabulate(key: str, source: Any, section: schema.ConductivitySection, rho_top: float) -> Stored:
    if key == TABLE and isinstance(source, Stored):
        return source
    if key == OPACITY and isinstance(source, lsa.Surface):
        return source
    if key == FUNCTION and (callable(source) or isinstance(source, str)):
        function = source if callable(source) else _import_function(source)
        if not takes_density(function):
            return lsa.Table.from_function(function, *section.t_range)
        low, high = section.rho_range or (rho_top * factor for factor in _USUAL_DENSITIES)
        return lsa.Surface.from_function(function, (low, high), section.t_range)
    if not isinstance(source, str):
        raise lsa.LayerError(f"{source!r} should be: {schema.KEYS[key].description}")
    if key == OPACITY:
        return lsa.Surface.read(source, "kappa", section.opacity_table)
    try:
        return lsa.Table.read(source)  # first, since a K(T) may come with a column of densities
    except lsa.LayerError:
        if not (Path(source).is_file() and names_density(decode(Path(source).read_bytes()))):
            raise
    return lsa.Surface.read(source)


def fingerprint(table: Stored, is_opacity: bool) -> str:
    if isinstance(table, lsa.Table):
        kind, content = "table", np.array([table.temperature, table.conductivity], "<f8").tobytes()
    else:
        kind, content = "opacity" if is_opacity else "K(rho, T)", table._content
    return f"{kind} {hashlib.sha256(content).hexdigest()[:12]}"


def _import_function(reference: str) -> Any:
    file, _, name = reference.rpartition(":")
    if not Path(file).is_file():
        raise lsa.LayerError(f"no file '{file or name}'. Write it as \"FILE.py:NAME\".")
    try:
        names = runpy.run_path(file)
    except Exception as error:
        raise lsa.LayerError(f"{file} failed to load ({error!r}). Mend that file.") from None
    if not callable(names.get(name)):
        raise lsa.LayerError(f"{file} has no function '{name}'. Define {name}(T) there.")
    return names[name]
