"""Sixth-order differences along any direction, for formulas.

A *line* is the values of a field around a block along one direction, by their offsets.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.layout import DIAGONALS, GHOSTS, Axis, Slab
from kappadns.solver.kernels.simd import Vec, Vectors, larger, shifts, vectors

Line = Mapping[int, Vec]

# Upwinding adds |u| (sixth difference) / (60 h). The 2 turns a sum of speeds into their mean.
UPWIND = 1 / 120


class Direction:
    """A periodic direction, which `velocity` is the field of the flow along."""

    def __init__(self, axis: Axis, velocity: int, stride: int) -> None:
        self.axis, self.velocity, self.stride = axis, velocity, stride

    def line(self, here: Vectors, fields: int) -> Line:
        """In an array with this many interleaved fields."""
        return {n: here[self.stride * (n * fields)] for n in range(-GHOSTS, GHOSTS + 1)}

    def first(self, f: Line) -> Vec:
        a = self.axis
        return a.first1 * (f[1] - f[-1]) + a.first2 * (f[2] - f[-2]) + a.first3 * (f[3] - f[-3])

    def second(self, f: Line, operator: int) -> Vec:
        """`operator` names the field, and so its conditions at any wall."""
        a = self.axis
        near = a.second0 * f[0] + a.second1 * (f[1] + f[-1])
        return near + a.second2 * (f[2] + f[-2]) + a.second3 * (f[3] + f[-3])


class Flat(Direction):
    """The x of a radial run, along which nothing varies."""

    def line(self, here: Vectors, fields: int) -> Line:
        return {}

    def first(self, f: Line) -> Vec:
        return 0

    def second(self, f: Line, operator: int) -> Vec:
        return 0


class Vertical(Direction):
    """`walls` holds the operators of a block that feels a wall, and is None for any other."""

    def __init__(self, axis: Axis, walls: Vectors | None) -> None:
        super().__init__(axis, at.UZ, axis.stride)
        self._walls = walls

    def line(self, here: Vectors, fields: int) -> Line:
        return joined(here[-fields * self.stride], here[0], here[fields * self.stride])

    def first(self, f: Line) -> Vec:
        return super().first(f) if self._walls is None else self._banded(f, at.FIRST)

    def second(self, f: Line, operator: int) -> Vec:
        return super().second(f, operator) if self._walls is None else self._banded(f, operator)

    def _banded(self, f: Line, operator: int) -> Vec:
        weights: Vectors = self._walls
        terms = [weights[operator * DIAGONALS + d] * f[n] for d, n in enumerate(sorted(f))]
        return sum(terms[: DIAGONALS // 2]) + sum(terms[DIAGONALS // 2 :])


def joined(below: Vec, here: Vec, above: Vec) -> Line:
    """The vertical line through three blocks, as far as a wall's stencils reach."""
    return dict(enumerate(shifts(below, here, above), -(DIAGONALS // 2)))


def fifth_difference(f: Line, n: int) -> Vec:
    """On the face between points n and n + 1."""
    return (f[n + 3] - f[n - 2]) - 5.0 * (f[n + 2] - f[n - 1]) + 10.0 * (f[n + 1] - f[n])


def mixed(here: Vectors, fields: int, x: Direction, y: Direction) -> Vec:
    """d2/dxdy, from second differences along the two diagonals: 12 values, where nesting has 36."""

    def corners(n: int) -> Vec:
        i, j = x.stride * (n * fields), y.stride * (n * fields)
        return (here[i + j] - here[i - j]) - (here[j - i] - here[-i - j])

    scale = 0.25 * x.axis.inverse_spacing * y.axis.inverse_spacing
    return scale * (1.5 * corners(1) - 0.15 * corners(2) + (1 / 90) * corners(3))


class Block:
    """The block with this number, which is of level k, and its neighbours.

    Vectors are arrays with an entry for each of the `directions`: x, any y, and z.
    """

    def __init__(
        self, slab: Slab, number: int, k: int, at_wall: bool = False, radial: bool = False
    ) -> None:
        self.number, self.fields = number, at.field_count(slab)
        self.q = vectors(slab.state) + self.number * self.fields
        self.other = vectors(slab.other) + self.number * self.fields
        self.background = at.background(slab, k)
        entry = larger(k + 1 - slab.first_top_block, 0)
        walls = vectors(slab.walls) + entry * (at.OPERATORS * DIAGONALS)
        self.up = Vertical(slab.z, walls if at_wall else None)
        kind = Flat if radial else Direction
        strides = [*(axis.stride for axis in slab.across[:-1]), 1]  # a constant, for the optimiser
        horizontal = [kind(axis, at.UX + n, strides[n]) for n, axis in enumerate(slab.across)]
        self.across, self.directions = [] if radial else horizontal, [*horizontal, self.up]

    def line(self, field: int, direction: Direction) -> Line:
        return direction.line(self.q + field, self.fields)

    def velocity(self) -> Any:
        return np.array([self.q[direction.velocity] for direction in self.directions])

    def velocity_gradient(self) -> Any:
        """[component, direction]."""
        ways = self.directions
        return np.array([[d.first(self.line(c.velocity, d)) for d in ways] for c in ways], object)

    def above(self, rows: int) -> Block:
        """Whose wall operators are not its own."""
        other = copy.copy(self)
        other.q = self.q + self.up.stride * (rows * self.fields)
        other.background = self.background + rows * at.PROFILES
        return other

    def upward(self, value: Vec) -> Any:
        return np.array([value if d is self.up else 0 for d in self.directions], object)
