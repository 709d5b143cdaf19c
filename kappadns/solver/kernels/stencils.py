"""Sixth-order differences along any axis.

A *line* is the seven values at offsets -3 to 3. Only fetching one depends on the axis.
"""

from __future__ import annotations

from kappadns.solver.kernels.jit import inline
from kappadns.solver.kernels.layout import DIAGONALS, FIRST, Axis
from kappadns.solver.kernels.simd import Vec, Vectors, shifts

Line = tuple[Vec, ...]


@inline
def first(f: Line, axis: Axis) -> Vec:
    return axis.first1 * (f[4] - f[2]) + axis.first2 * (f[5] - f[1]) + axis.first3 * (f[6] - f[0])


@inline
def second(f: Line, axis: Axis) -> Vec:
    return (
        axis.second0 * f[3]
        + axis.second1 * (f[4] + f[2])
        + axis.second2 * (f[5] + f[1])
        + axis.second3 * (f[6] + f[0])
    )


@inline
def fifth_difference(f: Line, start: int) -> Vec:
    """On the face in the middle of the six values from `start`."""
    return (
        (f[start + 5] - f[start])
        - 5.0 * (f[start + 4] - f[start + 1])
        + 10.0 * (f[start + 3] - f[start + 2])
    )


@inline
def x_line(here: Vectors, stride: int) -> Line:
    return (
        here[-3 * stride],
        here[-2 * stride],
        here[-stride],
        here[0],
        here[stride],
        here[2 * stride],
        here[3 * stride],
    )


@inline
def z_reach(here: Vectors, stride: int) -> Line:
    """The eleven values at offsets -5 to 5, which is as far as a wall's stencils reach."""
    return shifts(here[-stride], here[0], here[stride])


@inline
def z_line(f: Line) -> Line:
    return f[2], f[3], f[4], f[5], f[6], f[7], f[8]


@inline
def banded(f: Line, w: Vectors) -> Vec:
    below = w[0] * f[0] + w[1] * f[1] + w[2] * f[2] + w[3] * f[3] + w[4] * f[4] + w[5] * f[5]
    return below + (w[6] * f[6] + w[7] * f[7] + w[8] * f[8] + w[9] * f[9] + w[10] * f[10])


@inline
def first_z(reach: Line, z: Axis, at_wall: bool, walls: Vectors) -> Vec:
    return banded(reach, walls + FIRST * DIAGONALS) if at_wall else first(z_line(reach), z)


@inline
def second_z(reach: Line, z: Axis, at_wall: bool, walls: Vectors, operator: int) -> Vec:
    """`operator` names the field, and so its boundary conditions."""
    return banded(reach, walls + operator * DIAGONALS) if at_wall else second(z_line(reach), z)
