"""The memory that kernels work on.

A column of the grid is cut into blocks of eight heights. Fields are interleaved block by block,
so a stencil reads seven streams, one a column, at constant offsets whatever the grid size.
Every column ends in a spare block of zeros, and heights past the top wall stay zero.
"""

from __future__ import annotations

from typing import NamedTuple

from kappadns.solver.kernels.jit import inline
from kappadns.solver.kernels.simd import Vectors, vectors
from lsa.arrays import Floats, Integers

GHOSTS = 3
LOOKAHEAD = 8  # blocks; far enough to hide the latency of main memory

# The evolved fields, all departures from equilibrium: rho / rho0 - 1, ux, uz and T - T0.
FIELDS = 4
EXCESS, UX, UZ, WARMTH = range(FIELDS)

# Kept between the parts of a step: T - T0 at its start, and the carried rate of heating.
THERMAL_FIELDS = 2
OLD_WARMTH, HEATING = range(THERMAL_FIELDS)

# During the implicit solve, T - T0 and the heating are not needed, and their slots hold 1 / C and
# the explicit stages' change of T. Slots of their own would be two more arrays to stream.
PARKED_INVERSE_CAPACITY, PARKED_CHANGE = WARMTH, HEATING

# Functions of height alone.
PROFILES = 14
(
    RHO0,
    T0,
    LOG_RHO0_SLOPE,
    T0_SLOPE,
    POTENTIAL0,  # the Kirchhoff potential of T0
    CONDUCTIVITY0,
    INVERSE_RHO0,
    FACE_DAMPING,  # of the face above; 0 where the stencil would cross a wall
    RHO0_BELOW,  # on the faces either side; 0 beyond a wall
    RHO0_ABOVE,
    INVERSE_CELL,  # 1 / quadrature weight
    UZ_FREE,  # 0 where a wall fixes uz, else 1
    T_FREE,  # 0 where a wall fixes T, else 1
    SLOPE_WEIGHT,  # what a unit slope at the bottom adds to the second derivative
) = range(PROFILES)

# Derivatives in z near a wall, each as eleven diagonals.
OPERATORS = 4
FIRST, SECOND_UX, SECOND_UZ, SECOND_POTENTIAL = range(OPERATORS)
DIAGONALS = 11

# Maxima over the whole layer, shared by the one reduction of a step. The last three belong to
# the caller, whose votes (to stop, say) thus cost no reduction of their own.
EXTREMES = 9
EXCESS_MAX, UX_MAX, UZ_MAX, T_MAX, DIFFUSIVITY_MAX, FAULT, STOP_VOTE, CHECKPOINT_VOTE, COST_VOTE = (
    range(EXTREMES)
)

ADI, ADI_SPLIT, EXPLICIT = range(3)


class Axis(NamedTuple):
    """Centred weights at distances 0 to 3, divided by the spacing or its square."""

    first1: float
    first2: float
    first3: float
    second0: float
    second1: float
    second2: float
    second3: float
    inverse_spacing: float
    shock_threshold: float  # the jump in speed across a face at which shock viscosity begins


class Gas(NamedTuple):
    gamma: float
    gas_constant: float
    viscosity: float
    shock_viscosity: float
    top_sound_speed: float


class Conduction(NamedTuple):
    """The Kirchhoff potential, the integral of K dT, as a cubic on each of many equal intervals."""

    cubics: Floats
    t_low: float
    t_high: float
    intervals_per_degree: float
    # With the `gradient` bottom: dT0/dz and d(ln K)/dz there. With `flux`: zero.
    bottom_gradient: float
    bottom_response: float


class Slab(NamedTuple):
    """One rank's columns, and what the equations need to know."""

    state: Floats  # [ghosts + columns + ghosts, block, field, lane]
    register: Floats  # of the Runge-Kutta scheme; same shape
    thermal: Floats  # [the same columns, block, thermal field, lane]
    profiles: Floats  # [block, profile, lane]
    walls: Floats  # [block 0 or those from `first_top_block`, operator, diagonal, lane]
    columns: int
    blocks: int
    first_top_block: int
    nz: int
    planar: bool  # False in a radial run, where nothing depends on x
    x: Axis
    z: Axis
    gas: Gas
    conduction: Conduction


class Lines(NamedTuple):
    """The two arrays of the implicit solve, laid out so that the transpose needs no packing.

    Block k of local column i is Vec number slot[k] + i * pitch[k]. For this rank's own blocks
    that falls among its whole rows, which come first; for others, in the message to their owner
    or, on one node, in that owner's rows. A partitioned solve keeps all blocks of its own columns.
    """

    diffusivity: Floats
    source: Floats
    slot: Integers
    pitch: Integers
    nx: int
    row_blocks: int
    row_pitch: int
    scratch: Floats


@inline
def column(array: Floats, i: int) -> Vectors:
    """Where local column i starts; -3 to -1 are the left ghosts."""
    return vectors(array) + (i + GHOSTS) * array.shape[1] * array.shape[2]


@inline
def is_wall_block(slab: Slab, k: int) -> bool:
    return (k == 0) | (k >= slab.first_top_block)


@inline
def wall_operators(slab: Slab, k: int) -> Vectors:
    return vectors(slab.walls) + max(k + 1 - slab.first_top_block, 0) * OPERATORS * DIAGONALS
