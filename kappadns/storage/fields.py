"""The gas at one time, as programs are given it."""

from __future__ import annotations

from typing import NamedTuple

from lsa.arrays import Floats


class Fields(NamedTuple):
    """The gas of a radial or 2-D run at time `t`. The four fields are indexed [x, z]."""

    t: float
    x: Floats
    z: Floats
    rho: Floats
    ux: Floats
    uz: Floats
    T: Floats


class Fields3D(NamedTuple):
    """The gas of a 3-D run at time `t`. The five fields are indexed [x, y, z].

    In a slice, one coordinate is a single number, and the fields lack that index.
    """

    t: float
    x: Floats
    y: Floats
    z: Floats
    rho: Floats
    ux: Floats
    uy: Floats
    uz: Floats
    T: Floats


def field_names(solid: bool) -> tuple[str, ...]:
    return Fields3D._fields[4:] if solid else Fields._fields[3:]
