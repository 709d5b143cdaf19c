"""The slices that a case asks for, gathered from the ranks that they cross."""

from __future__ import annotations

import numpy as np

from kappadns.solver.engine import Engine
from kappadns.storage.formats.slices import Plane, nearest
from lsa.arrays import Floats


def wanted(engine: Engine) -> list[Plane]:
    """The planes of grid points that the case's `output.slice_*` keys ask for."""
    case = engine.case
    if case.grid.ny == 1 or not case.output.slices:
        return []
    places = {axis: case[f"output.slice_{axis}"] for axis in "xyz"}
    if places["z"] is None:
        places["z"] = [engine.diagnostics.probe_z]
    return sorted({nearest(axis, p, case) for axis, some in places.items() for p in some})


def gather(engine: Engine, plane: Plane) -> Floats:
    """Gather a plane on the first rank, as [field, the plane's two axes]. Collective."""
    grid, (axis, index), columns = engine.grid, plane, engine.columns
    i, j = grid.indices(columns)
    kept = {"x": i == index, "y": j == index, "z": slice(None)}[axis]
    heights = slice(index, index + 1) if axis == "z" else slice(None)
    mine = [(i[kept], j[kept], engine.fields(columns[kept], heights))] if columns[kept].size else []
    parts = [part for some in engine.world.gather(mine) for part in some]
    if not parts:
        return np.empty(0)
    shape = [1 if name == axis else n for name, n in zip("xyz", grid.shape, strict=True)]
    whole = np.empty((*shape[:2], parts[0][2].shape[1], shape[2]))
    for i, j, values in parts:
        whole[i % shape[0], j % shape[1]] = values
    return np.moveaxis(whole, 2, 0).squeeze(1 + "xyz".index(axis))
