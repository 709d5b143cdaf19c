"""The memory that kernels work on.

A column of the grid is cut into *blocks* of eight heights, whose fields lie together. A *row* is
the blocks of one level along the last horizontal axis, with ghosts at both ends, and the rows of
all levels make a *strip*. A 2-D slab is one strip, along x. A 3-D slab has a strip along y for each
x, and ghost strips on both sides. So a stencil reads a few streams, mostly at constant offsets.

A strip ends in a spare row of zeros, and heights past the top wall stay zero.
"""

from __future__ import annotations

from typing import NamedTuple

from kappadns.solver.kernels.simd import Vectors, vectors
from kappadns.solver.kernels.tracing import formula
from lsa.arrays import Floats, Integers

GHOSTS = 3
# The columns and levels that a stage takes at a time, in two dimensions and in three. A row of a
# tile fits the first-level cache, and in three dimensions seven tiles fit the second.
TILES = ((16, 2**30), (8, 8))

# The evolved fields, all departures from equilibrium: rho / rho0 - 1, T - T0, uz, ux and, in
# three dimensions only, uy.
EXCESS, WARMTH, UZ, UX, UY = range(5)

# Kept between the parts of a step. The carried rate of heating; and from the start of the step,
# T - T0, the departure of the Kirchhoff potential, and its K. Only K(rho, T) has the last.
HEATING, OLD_WARMTH, POTENTIAL, CONDUCTIVITY, BOOST = range(5)

# During the implicit solve, K and the heating are not needed, and their slots hold 1 / C and the
# explicit stages' change of T. Slots of their own would be two more arrays to stream.
PARKED_INVERSE_CAPACITY, PARKED_CHANGE = CONDUCTIVITY, HEATING

# Functions of height alone.
PROFILES = 20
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
    NU0,  # the kinematic viscosity at rest if the law is dynamic, else 0
    ROOT_RHO0,  # this and the rest are for K(rho, T): see `weighting.py`
    WEIGHT0,
    INVERSE_WEIGHT0,
    LOG_WEIGHT0_SLOPE,
    LOG_WEIGHT0_BEND,
) = range(PROFILES)

# Derivatives in z near a wall, each as eleven diagonals.
OPERATORS = 4
FIRST, SECOND_UX, SECOND_UZ, SECOND_POTENTIAL = range(OPERATORS)
DIAGONALS = 11

# Maxima over the whole layer, shared by the one reduction of a step. The last three belong to
# the caller, whose votes (to stop, say) thus cost no reduction of their own.
EXTREMES = 11
EXCESS_MAX, T_MAX, UZ_MAX, UX_MAX, UY_MAX, DIFFUSIVITY_MAX, NU_MAX, FAULT = range(EXTREMES - 3)
STOP_VOTE, CHECKPOINT_VOTE, COST_VOTE = range(EXTREMES - 3, EXTREMES)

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
    stride: int  # in blocks


class Gas(NamedTuple):
    gamma: float
    gas_constant: float
    viscosity: float  # kinematic; 0 if the law is dynamic
    viscosity_power: float  # of rho in rho nu: 1 or 0
    shock_viscosity: float
    top_sound_speed: float


class Conduction(NamedTuple):
    """The Kirchhoff potential, the integral of K dT, as a cubic on each of many equal intervals."""

    cubics: Floats
    t_low: float
    t_high: float
    intervals_per_degree: float
    last: float  # the number of the last interval
    bottom_gradient: float  # dT0/dz there if the bottom holds it, else 0
    bottom_flux: float  # likewise
    bottom_response: float  # the logarithmic slope there of what the implicit solve finds


class Weighting(NamedTuple):
    """K over the potential's own K, as a bicubic in T and rho^(1/8) on the cells of a grid."""

    cubics: Floats  # [cell, coefficient], with T slower in both; NaN where K is unknown
    low: tuple[float, float]
    per_unit: tuple[float, float]
    last: tuple[float, float]
    flux: float
    stray: Floats  # the rho and T of a point that had no K; 0 while there is none


class Slab(NamedTuple):
    """One rank's columns, and what the equations need to know.

    Its type says how many directions there are, and whether K depends on density. Each kind has
    compiled code of its own.
    """

    state: Floats  # [block, field, lane], ghosts included
    other: Floats  # the state a stage ago, which the next stage replaces
    turn: int  # 1 if those two have changed places since they were made
    thermal: Floats  # [thermal field, block, lane]
    profiles: Floats  # [block, profile, lane], with a spare block at each end
    walls: Floats  # [block 0 or those from `first_top_block`, operator, diagonal, lane]
    ledger: Floats  # for each column of a tile: see `tendencies.py`
    strips: int
    length: int  # of a row, without its ghosts
    tile: tuple[int, int]  # one of TILES
    size: int  # blocks in all the strips
    blocks: int  # of a column
    first_top_block: int
    nz: int
    large: bool  # too large for the processor's own caches
    radial: bool  # nothing depends on x
    across: tuple[Axis, ...]  # x, or x and y
    z: Axis
    gas: Gas
    conduction: Conduction
    weighting: Weighting | None


class Pieces(NamedTuple):
    """For a partitioned solve: see `partition.py`."""

    levels: Integers  # no rows if lines are transposed instead
    work: Floats


class Lines(NamedTuple):
    """The two arrays of the implicit solve, laid out for the sweep along one horizontal axis.

    Each block of a column lies on one line. Point i of this rank's part of line n is Vec number
    slot[n] + i * pitch[n], and along the rows the pitch is 1. If lines are transposed, that falls
    among the whole lines that this rank solves, or in the message to their solver or, on one node,
    in that solver's own lines. Those that it solves begin at `starts`.
    """

    diffusivity: Floats
    source: Floats
    slot: Integers
    pitch: Integers
    starts: Integers
    gap: int  # usually, from one line to the next
    step: int
    points: int
    pieces: Pieces
    first_exchange: int
    scratch: Floats


@formula
def place(slab: Slab, strip: int, k: int, i: int) -> int:
    """The number of a block. Ghost strips and columns have -3 to -1, and follow the last."""
    outer = sum((strip + GHOSTS) * axis.stride for axis in slab.across[:-1])
    return outer + k * slab.z.stride + GHOSTS + i


@formula
def turned(slab: Slab) -> Slab:
    return slab._replace(state=slab.other, other=slab.state, turn=1 - slab.turn)


@formula
def ghost_strips(slab: Slab) -> int:
    return GHOSTS * (len(slab.across) - 1)


def onward(slab: Slab) -> int:
    """In blocks, the way that a tile is carried: from strip to strip, or else upward."""
    return (*slab.across[:-1], slab.z)[0].stride


def field_count(slab: Slab) -> int:
    return UX + len(slab.across)


@formula
def thermal(slab: Slab, field: int, block: int) -> Vectors:
    return vectors(slab.thermal) + (field * slab.size + block)


@formula
def background(slab: Slab, k: int) -> Vectors:
    return vectors(slab.profiles) + (k + 1) * PROFILES


@formula
def on_line(slab: Slab, lines: Lines, strip: int, k: int, i: int) -> int:
    """Where a block lies in the lines that run along the rows."""
    return lines.slot[strip * slab.blocks + k] + i
