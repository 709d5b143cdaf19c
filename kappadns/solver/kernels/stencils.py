"""Sixth-order differences along any direction, for formulas."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from kappadns.solver.kernels import layout, slots
from kappadns.solver.kernels.compiler.simd import (
    STENCIL_REACH,
    Vec,
    VecPointer,
    larger,
    maximum,
    shifts,
    vec_pointer,
)
from kappadns.solver.kernels.layout import DIAGONALS, GHOSTS, GridAxis, Subdomain
from kappadns.solver.kernels.slots import RHO_PERTURBATION, T_PERTURBATION, Background, Thermal

# The values of a field around a block along one direction, by their offsets.
Stencil = Mapping[int, Vec]

# Upwinding adds |u| (sixth difference) / (60 h). The 2 turns a sum of speeds into their mean.
UPWIND = 1 / 120


class Direction:
    """A periodic direction. `velocity` is the field that holds the flow along it.

    The weights are those of the top at rest, and `scale` is that spacing over the true one.
    """

    def __init__(self, axis: GridAxis, velocity: int, stride: int, scale: Vec) -> None:
        self.axis, self.velocity, self.stride, self.scale = axis, velocity, stride, scale

    @property
    def inverse_spacing(self) -> Vec:
        return self.scale * self.axis.inverse_spacing

    def stencil(self, here: VecPointer, fields: int = 1) -> Stencil:
        """In an array with this many interleaved fields."""
        return {n: here[self.stride * (n * fields)] for n in range(-GHOSTS, GHOSTS + 1)}

    def first(self, f: Stencil) -> Vec:
        """The first derivative."""
        a = self.axis
        near = a.first1 * (f[1] - f[-1]) + a.first2 * (f[2] - f[-2])
        return self.scale * (near + a.first3 * (f[3] - f[-3]))

    def second(self, f: Stencil) -> Vec:
        """The second derivative."""
        a = self.axis
        near = a.second0 * f[0] + a.second1 * (f[1] + f[-1])
        total = near + a.second2 * (f[2] + f[-2]) + a.second3 * (f[3] + f[-3])
        return (self.scale * self.scale) * total


class InvariantDirection(Direction):
    """The x of a radial run, along which nothing varies."""

    def stencil(self, here: VecPointer, fields: int = 1) -> Stencil:
        return {}

    def first(self, f: Stencil) -> Vec:
        return 0

    def second(self, f: Stencil) -> Vec:
        return 0


class VerticalDirection(Direction):
    """A block has `operators` of its own if it feels a wall or is in a star, and otherwise None.

    Their stencils take in `reach` points on each side.

    The weights are those of the grid at rest, and `scale` is one over the moving grid's Jacobian.
    Where that varies with height, the true second derivative is `second` less `first` times
    `ShellMetric.jacobian_slope`.
    """

    def __init__(
        self, axis: GridAxis, operators: VecPointer | None, reach: int, scale: Vec
    ) -> None:
        super().__init__(axis, slots.UZ, axis.stride, scale)
        self._operators, self._reach = operators, reach

    def stencil(self, here: VecPointer, fields: int = 1) -> Stencil:
        return vertical_stencil(here[-fields * self.stride], here[0], here[fields * self.stride])

    def first(self, f: Stencil) -> Vec:
        if self._operators is None:
            return super().first(f)
        return self.scale * self._banded(f, slots.D_DZ)

    def first_of_uz(self, uz: Stencil, background: Background) -> Vec:
        """In the form that the energy needs: see `equations.py`."""
        if self._operators is not None:
            return self.scale * self._banded(uz, slots.D_DZ_OF_UZ)
        weights = background.duz_dz_weights
        terms = [weights[GHOSTS + n] * uz[n] for n in range(-GHOSTS, GHOSTS + 1)]
        return self.scale * (sum(terms[:GHOSTS]) + sum(terms[GHOSTS:]))

    def second(self, f: Stencil) -> Vec:
        if self._operators is None:
            return super().second(f)
        return (self.scale * self.scale) * self._banded(f, slots.D2_DZ2)

    def _banded(self, f: Stencil, operator: int) -> Vec:
        weights: VecPointer = self._operators
        centre, reach = operator * DIAGONALS + STENCIL_REACH, self._reach
        terms = [weights[centre + n] * f[n] for n in range(-reach, reach + 1)]
        return sum(terms[:reach]) + sum(terms[reach:])  # two short chains


def vertical_stencil(below: Vec, here: Vec, above: Vec) -> Stencil:
    """From the values in three blocks, one above another."""
    return dict(enumerate(shifts(below, here, above), -STENCIL_REACH))


def fifth_difference(f: Stencil, n: int) -> Vec:
    """On the face between points n and n + 1."""
    return (f[n + 3] - f[n - 2]) - 5.0 * (f[n + 2] - f[n - 1]) + 10.0 * (f[n + 1] - f[n])


def mixed_derivative(here: VecPointer, fields: int, x: Direction, y: Direction) -> Vec:
    """d2/dxdy, from second differences along the two diagonals: 12 values, where nesting has 36."""

    def corners(n: int) -> Vec:
        i, j = x.stride * (n * fields), y.stride * (n * fields)
        return (here[i + j] - here[i - j]) - (here[j - i] - here[-i - j])

    scale = 0.25 * x.inverse_spacing * y.inverse_spacing
    return scale * (1.5 * corners(1) - 0.15 * corners(2) + (1 / 90) * corners(3))


class Block:
    """The block with this index, which is of level k, and its neighbours.

    `state` and `other_state` are indexed by field. A vector is an array with an entry for each of
    the `directions`: x, any y, and z. `horizontal` has those of x and y along which fields vary.
    A moving grid is taken as it is now, or at `mid_step`.
    """

    def __init__(
        self,
        domain: Subdomain,
        index: int,
        k: int,
        at_wall: bool = False,
        radial: bool = False,
        mid_step: bool = False,
    ) -> None:
        self.index, self.fields = index, layout.field_count(domain)
        self.state = vec_pointer(domain.state) + index * self.fields
        self.other_state = vec_pointer(domain.other_state) + index * self.fields
        self.background: Background = layout.background_at(domain, k)
        self.thermal: Thermal = layout.thermal_at(domain, index)
        self.at_wall, in_shell = at_wall, domain.shell is not None
        entry = k if in_shell else larger(k + 1 - domain.first_top_level, 0)
        operators = vec_pointer(domain.wall_operators) + entry * (slots.WALL_OPERATORS * DIAGONALS)
        self.metric = layout.metric_at(domain, k, mid_step)
        self._metric_above = lambda levels: layout.metric_at(domain, k + levels, mid_step)
        self.vertical = VerticalDirection(
            domain.z,
            operators if at_wall or in_shell else None,
            STENCIL_REACH if at_wall else GHOSTS,
            self.metric.inverse_jacobian,
        )
        self.on_lid = 0 if domain.lid is None else self.background.at_top  # 1 there, else 0
        kind = InvariantDirection if radial else Direction
        # The 1 is given as a constant, for the optimiser.
        strides = [*(axis.stride for axis in domain.horizontal[:-1]), 1]
        axes = zip(domain.horizontal, slots.HORIZONTAL_VELOCITY, strides, strict=False)
        horizontal = [kind(*axis, self.metric.inverse_width) for axis in axes]
        self.horizontal = [] if radial else horizontal
        self.directions = [*horizontal, self.vertical]

    @property
    def rho1(self) -> Vec:
        return self.state[RHO_PERTURBATION]

    @property
    def T1(self) -> Vec:
        return self.state[T_PERTURBATION]

    @property
    def rho(self) -> Vec:
        return self.background.rho0 * (1.0 + self.rho1)

    @property
    def T(self) -> Vec:
        return self.background.T0 + self.T1

    @property
    def grid_velocity(self) -> Vec:
        return self.background.lift * self.metric.lid_velocity

    @property
    def inverse_cell_height(self) -> Vec:
        return self.vertical.scale * self.background.inverse_cell_height

    @property
    def uz_mask(self) -> Vec:
        """0 where a wall fixes uz. On a lid each column moves freely, until the stage ends."""
        return self.background.uz_mask + self.on_lid

    @property
    def conductivity(self) -> Vec:
        """The slope of the Kirchhoff potential, at the start of the step."""
        return self.background.conductivity0 + self.thermal.conductivity1

    def extrapolated_rho1(self, fraction: float) -> Vec:
        """This fraction of the way to the other state, but at least half the present density."""
        rho1 = self.rho1
        change = fraction * (self.other_state[RHO_PERTURBATION] - rho1)
        return maximum(rho1 + change, 0.5 * rho1 - 0.5)

    def stencil(self, field: int, direction: Direction) -> Stencil:
        return direction.stencil(self.state + field, self.fields)

    def velocity(self) -> Any:
        return np.array([self.state[direction.velocity] for direction in self.directions])

    def relative_velocity(self) -> Any:
        """Relative to the grid: that which advects."""
        return self.velocity() - self.upward(self.grid_velocity)

    def velocity_gradient(self) -> Any:
        """The plain derivatives, as [component, direction]."""
        every = self.directions
        rows = [[d.first(self.stencil(c.velocity, d)) for d in every] for c in every]
        rows[-1][-1] = self.vertical.first_of_uz(
            self.stencil(slots.UZ, self.vertical), self.background
        )
        return np.array(rows, object)

    def above(self, levels: int) -> Block:
        """Its `state`, `background` and `metric` are this many levels up, and the rest is not."""
        other = copy.copy(self)
        other.metric = self._metric_above(levels)
        other.state = self.state + self.vertical.stride * (levels * self.fields)
        other.background = Background(self.background.start + levels * Background.size)
        return other

    def along(self, direction: Direction) -> Direction:
        """A horizontal direction of another level, with the spacing of this block's `metric`."""
        other = copy.copy(direction)
        other.scale = self.metric.inverse_width
        return other

    def upward(self, value: Vec) -> Any:
        """The vector with this vertical component, and no other."""
        return np.array([value if d is self.vertical else 0 for d in self.directions], object)

    def background_gradient(self, slope_at_rest: Vec) -> Any:
        """The background moves with the grid, and is stretched with it."""
        return self.upward(self.vertical.scale * slope_at_rest)
