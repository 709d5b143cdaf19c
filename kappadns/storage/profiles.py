"""Horizontal means against time, in consecutive files that never change once written."""

from __future__ import annotations

import math
from collections.abc import Container, Mapping, Sequence
from pathlib import Path

import numpy as np

from kappadns.errors import InputError
from kappadns.files.atomic import replacing
from kappadns.storage import hdf5
from kappadns.storage.names import PROFILES
from kappadns.storage.variables import open_file
from lsa.arrays import Floats

PROBE = "uz_probe"  # uz at one height; the rest are along z
COORDINATES = ("x", "y", "z")


def _dimensions(name: str, file: Container[str]) -> str:
    return ("txy" if "y" in file else "tx") if name == PROBE else "tz"


def write_profiles(
    path: Path,
    batches: Sequence[Mapping[str, Floats]],
    box: Sequence[float],
    z: Floats,
    probe_z: float,
) -> None:
    def joined(name: str) -> Floats:
        return np.concatenate([batch[name] for batch in batches])

    coordinates = {"t": joined("t"), "z": z}
    if PROBE in batches[0]:
        for axis, width, count in zip("xy", box, batches[0][PROBE].shape[1:], strict=False):
            coordinates[axis] = np.linspace(0, width, count + 1)[:-1]
    with replacing(path) as partial, hdf5.create(partial, **coordinates) as out:
        for name in batches[0]:
            if name != "t":
                out.add(name, PROFILES[name], _dimensions(name, coordinates), joined(name))
        if PROBE in batches[0]:
            out.file.attrs["probe_z"] = probe_z


def read_profiles(
    paths: Sequence[Path], names: Sequence[str], start: float = 0.0, stop: float = math.inf
) -> dict[str, Floats]:
    parts: dict[str, list[Floats]] = {}
    fixed: dict[str, Floats] = {}
    for path in paths:
        with open_file(path) as (file, attributes):
            if not {"t", "z"} <= file.keys():
                raise InputError(f"{path} holds no profiles. Restore it, or move it away.")
            stored = [name for name in file if name not in ("t", *COORDINATES)]
            if unknown := set(names) - set(stored):
                raise InputError(f"No profile '{min(unknown)}'. This run has {', '.join(stored)}.")
            t = file["t"].read("t")
            rows = slice(np.searchsorted(t, start), np.searchsorted(t, stop, "right"))
            fixed = {name: file[name].read(name) for name in COORDINATES if name in file}
            if "probe_z" in attributes:
                fixed["probe_z"] = np.asarray(attributes["probe_z"])
            parts.setdefault("t", []).append(t[rows])
            for name in names or stored:
                parts.setdefault(name, []).append(file[name].read(_dimensions(name, file), t=rows))
    return fixed | {name: np.concatenate(pieces) for name, pieces in parts.items()}
