"""The precision of a run's arithmetic, and what single precision needs besides its arrays."""

from __future__ import annotations

import os

import numpy as np

from kappadns.case import Case, round_off
from kappadns.errors import InputError
from kappadns.parallel.ranks import World
from kappadns.solver.discretisation.grid import Grid
from kappadns.solver.kernels.compiler.vector_formats import (
    DOUBLE,
    LANES_VARIABLE,
    SINGLE_LANES,
    VectorFormat,
    vector_format,
)
from lsa.arrays import Floats

# The implicit solve adds 1 to entries of about this size. At 4e6, single precision leaves errors of
# 1e-3 in T, and at 4e7 the periodic solve is singular.
MOST_STIFFNESS = 1e6


def choose_vector(case: Case, world: World) -> VectorFormat:
    """Collective, since all ranks must lay out their arrays alike."""
    if case.grid.precision == "double":
        return DOUBLE
    vector = world.on_all_ranks(_single_vector)
    if world.any(vector != world.broadcast(vector)):
        raise InputError(
            "The ranks' processors have vectors of different lengths, and in single precision "
            f"they must agree. Set {LANES_VARIABLE}={SINGLE_LANES[0]} for all ranks."
        )
    return vector


def _single_vector() -> VectorFormat:
    if (lanes := os.environ.get(LANES_VARIABLE)) and lanes not in map(str, SINGLE_LANES):
        choices = " or ".join(map(str, SINGLE_LANES))
        raise InputError(f"{LANES_VARIABLE} is {lanes!r}. Set it to {choices}, or unset it.")
    return vector_format(np.float32)


def check_conditioning(case: Case, grid: Grid, dt: float) -> None:
    """Refuse an implicit solve that single precision cannot do, at steps of about dt."""
    if case.grid.precision == "double" or case.time.diffusion == "explicit":
        return
    per_cell = np.maximum(1 / grid.spacing, grid.horizontal_inverse_spacings().max(axis=0))
    if (stiffness := (dt * grid.diffusivity0 * per_cell**2 / 2).max()) > MOST_STIFFNESS:
        raise InputError(
            f"Conduction is too stiff here for single precision: χ dt / 2h² is {stiffness:.1e}, "
            f"and above {MOST_STIFFNESS:.0e} round-off spoils the implicit solve. "
            + round_off.REMEDY
        )


def with_zero_sums(rows: Floats, centre: int, vector: VectorFormat) -> Floats:
    """The weights of derivatives, rounded so that those of each row still sum to exactly zero.

    Rounded one by one, those of a second derivative would turn a constant c into 1e-7 c / h^2.
    So all become whole multiples of the last place of the largest, and the centre takes the rest.
    """
    if vector == DOUBLE:
        return rows
    largest = np.abs(rows).max(axis=-1, keepdims=True).astype(vector.dtype)
    last_place = np.spacing(largest * vector.dtype.type(1 + 1e-5)).astype(float)
    rounded = np.round(rows / last_place) * last_place
    rounded[..., centre] -= rounded.sum(axis=-1)
    return rounded
