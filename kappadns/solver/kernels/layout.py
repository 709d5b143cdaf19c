"""The memory that kernels work on: an array of structures of arrays.

A column of the grid is cut into *blocks* of one Vec of heights, whose fields lie together. Blocks
at the same heights form a *level*, numbered k. A *row* is the blocks of one level along the last
horizontal axis, with ghost columns at both ends, and the rows of all levels make a vertical
*plane*. A 2-D subdomain is one plane, along x. A 3-D one has a plane along y for each x, and ghost
planes on both sides. So a stencil reads a few streams, mostly at constant offsets.

A plane ends in a spare row of zeros, and heights past the top wall stay zero.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from kappadns.solver.kernels.compiler.simd import STENCIL_REACH, double_pointer, vec_pointer
from kappadns.solver.kernels.compiler.tracing import formula
from kappadns.solver.kernels.slots import (
    UX,
    Background,
    FixedMetric,
    Metric,
    Reference,
    ShellMetric,
    Thermal,
)
from lsa.arrays import Floats, Integers

GHOSTS = 3
DIAGONALS = 2 * STENCIL_REACH + 1  # of an operator at a wall


class TileShape(NamedTuple):
    """What a stage takes at a time. A row of a tile fits the first-level cache."""

    columns: int
    levels: int


TILE_2D = TileShape(columns=16, levels=2**30)
TILE_3D = TileShape(columns=8, levels=8)  # seven of these fit the second-level cache


class GridAxis(NamedTuple):
    """Centred weights at distances 0 to 3, divided by the spacing or its square."""

    first1: float
    first2: float
    first3: float
    second0: float
    second1: float
    second2: float
    second3: float
    inverse_spacing: float  # the largest, on a stretched grid
    shock_threshold: float  # the jump in speed across a face at which shock viscosity begins
    stride: int  # in blocks


class BicubicTable(NamedTuple):
    """A function of T and rho, or of coordinates for them, as a bicubic on the cells of a grid."""

    cubics: Floats  # [cell, coefficient], with T slower in both
    low: tuple[float, float]
    cells_per_unit: tuple[float, float]
    last_cell: tuple[float, float]


class Gas(NamedTuple):
    free_energy: BicubicTable | None  # see `gas.py`; None if it is ideal, with the next two
    gamma: float
    gas_constant: float
    largest_fixed_nu: float  # of `Background.fixed_nu`
    viscosity_power: float  # of rho in rho nu: 1 or 0
    shock_viscosity: float
    top_sound_speed: float


class Conduction(NamedTuple):
    """The Kirchhoff potential, the integral of K dT, as a cubic on each of many equal intervals."""

    cubics: Floats
    t_low: float
    t_high: float
    intervals_per_degree: float
    last_interval: float
    bottom_gradient: float  # dT0/dz there if the bottom holds it, else 0
    bottom_flux: float  # likewise
    bottom_robin: float  # the logarithmic slope there of what the implicit solve finds


class WeightTable(NamedTuple):
    """K over the potential's own K."""

    values: BicubicTable  # NaN where K is unknown
    flux: float  # at the top
    proportional_to_rho: bool  # then w1 is rho1, and the table is not used
    unknown_rho: Floats  # one value each: of a point that had no K, or 0 while there is none
    unknown_T: Floats


class HeightTable(NamedTuple):
    """A function of the true height, as a cubic on each of many equal intervals from 0 up."""

    in_use: bool
    cubics: Floats
    intervals_per_unit: float
    last_interval: float


class Shell(NamedTuple):
    """Spherical geometry: see `geometry/shell.py`."""

    radius: float  # of the lid at rest
    bottom_inverse_width: float
    top_lift_slope: float
    levels: Floats  # [level, slot of `ShellLevel`, lane]
    # For the vertical sweep, as [height, 2]: `uneven_weights` at rest, and the lift's slope on the
    # faces below and above. Then, as [height, 2], that slope at the point and its lift / radius.
    weights_at_rest: Floats
    face_lift_slopes: Floats
    point_lifts: Floats


class Lid(NamedTuple):
    """A floating lid: see `geometry/lid.py`."""

    mass: float  # for each unit of area
    gravity: float
    top_cell_height: float  # its quadrature weight, at rest
    columns: int  # of the whole layer
    bottom_potential_slope: float  # at rest
    motion: Floats  # see `slots.HEIGHT`
    # [now or at mid-step, slot of `Metric`, lane]. A shell has such a pair of `ShellMetric`s for
    # each level, with a spare level at each end.
    metrics: Floats
    # Laws that fix these in height leave them behind as the grid moves.
    viscosity: HeightTable
    diffusivity: HeightTable


class Tableau(NamedTuple):
    """A Runge-Kutta scheme of an odd number of stages, as in `runge_kutta.py`."""

    alpha: Floats
    beta: Floats
    # Mid-step lies this many of the last stage's changes before the state that the stage starts
    # from, or this many of the changes of the stage before it.
    back_to_mid_step: float
    earlier_back_to_mid_step: float
    # It is stable for eigenvalues of up to this size over dt, on each axis of the complex plane.
    imaginary_limit: float
    real_limit: float


class Subdomain(NamedTuple):
    """One rank's columns, and what the equations need to know.

    Its type says how many directions there are, whether K depends on density, whether the top
    floats, whether the gas is ideal and the layer plane, and the precision of its arrays. Each kind
    has compiled code of its own.
    """

    state: Floats  # [block, field, lane], ghosts included
    other_state: Floats  # the state a stage ago, which the next stage overwrites
    parity: int  # 1 if those two buffers have been swapped an odd number of times
    thermal: Floats  # [slot of `Thermal`, block, lane]
    background: Floats  # [level, slot of `Background`, lane], with a spare level at each end
    reference: Floats  # [level, slot of `Reference`, lane]
    # [level, operator, diagonal, lane]. A shell has all levels, and a plane layer only level 0 and
    # those from `first_top_level`.
    wall_operators: Floats
    derivative_cache: Floats  # for each column of a tile: see `tendencies.py`
    planes: int  # without the ghosts
    row_length: int  # likewise
    tile: TileShape
    block_count: int  # with the ghosts
    levels: int
    # The lowest whose stencils feel the top wall. On a stretched plane grid it is 1, so that all
    # levels have operators of their own.
    first_top_level: int
    nz: int
    # For the vertical sweep: the second difference's weights of the point below and of that above,
    # as [height, 2]. An even grid has no rows.
    uneven_weights: Floats
    exceeds_cache: bool  # too large for the processor's own caches, so that prefetching pays
    radial: bool  # nothing depends on x
    horizontal: tuple[GridAxis, ...]  # x, or x and y
    z: GridAxis
    gas: Gas
    conduction: Conduction
    weight_table: WeightTable | None
    lid: Lid | None
    shell: Shell | None


class Partition(NamedTuple):
    """For a partitioned solve: see `adi/partition.py`."""

    tree: Integers  # no rows if lines are transposed instead
    work: Floats


class SweepLines(NamedTuple):
    """The two arrays of the implicit solve, laid out for the sweep along one horizontal axis.

    Each block of a column lies on one line. Point i of this rank's part of line n is Vec number
    offsets[n] + i * strides[n], and along the rows the stride is 1. If lines are transposed, that
    falls among the whole lines that this rank solves, or in the message to the rank that solves
    it or, on one node, in that rank's own lines.
    """

    diffusivity: Floats
    source: Floats
    offsets: Integers
    strides: Integers
    # Of the lines that this rank solves:
    starts: Integers
    line_stride: int  # usually, from one to the next
    point_stride: int
    points: int
    partition: Partition
    first_exchange: int
    scratch: Floats


@formula
def block_index(domain: Subdomain, plane: int, k: int, i: int) -> int:
    """Of column i of a row. Ghost planes and columns have -3 to -1, and follow the last."""
    outer = sum((plane + GHOSTS) * axis.stride for axis in domain.horizontal[:-1])
    return outer + k * domain.z.stride + GHOSTS + i


@formula
def line_index(domain: Subdomain, lines: SweepLines, plane: int, k: int, i: int) -> int:
    """Where a block lies in the lines that run along the rows."""
    return lines.offsets[plane * domain.levels + k] + i


@formula
def with_states_swapped(domain: Subdomain) -> Subdomain:
    return domain._replace(
        state=domain.other_state, other_state=domain.state, parity=1 - domain.parity
    )


@formula
def ghost_planes(domain: Subdomain) -> int:
    """On each side."""
    return GHOSTS if is_3d(domain) else 0


def is_3d(domain: Subdomain) -> bool:
    return len(domain.horizontal) > 1


def traversal_stride(domain: Subdomain) -> int:
    """In blocks, to the row that a stage takes next: in the next plane, or else the level above."""
    return domain.horizontal[0].stride if is_3d(domain) else domain.z.stride


def past_stencils(domain: Subdomain) -> int:
    """In blocks, to the first row in that direction which a row's stencils do not reach."""
    return (GHOSTS + 1 if is_3d(domain) else 2) * traversal_stride(domain)


def field_count(domain: Subdomain) -> int:
    return UX + len(domain.horizontal)


def thermal_at(domain: Subdomain, index: int) -> Thermal:
    return Thermal(vec_pointer(domain.thermal) + index, domain.block_count)


def background_at(domain: Subdomain, k: int) -> Background:
    return Background(vec_pointer(domain.background) + (k + 1) * Background.size)


def metric_at(domain: Subdomain, k: int, mid_step: bool = False) -> Any:
    """A `FixedMetric`, a `Metric` or a `ShellMetric`. Only the last depends on the level."""
    if domain.lid is None:
        return FixedMetric()
    start = vec_pointer(domain.lid.metrics)
    if domain.shell is None:
        return Metric(start + (Metric.size if mid_step else 0))
    return ShellMetric(start + (2 * (k + 1) + int(mid_step)) * ShellMetric.size)


def reference_at(domain: Subdomain, k: int) -> Reference:
    return Reference(double_pointer(domain.reference, domain.state) + k * Reference.size)
