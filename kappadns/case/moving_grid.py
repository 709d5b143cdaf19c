"""The geometry of the grid, which a floating lid stretches between the bottom and itself.

When the lid has risen by X, a point has risen by X times its `lift`. In a plane layer that is its
height at rest, so the grid stays even. In a star it falls steeply with depth, as the motion of the
gas does. Under a wall X is 0, and nothing here changes anything.

Areas are over that of the top at rest. Functions of both the heights at rest and `lid_height` put
the heights on a last axis, which follows any of `lid_height`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import lsa
from lsa.arrays import Floats

_LARGEST_EXPONENT = 50  # which single precision can hold
_LIFT_POWER = 6  # of the radius; the fundamental of a giant star has about this displacement


def radius(layer: lsa.Layer, z: Any) -> Floats:
    """The distance of any true heights from the centre. In a plane it is infinite."""
    return layer.radius - 1 + np.asarray(z)


def width(layer: lsa.Layer, z: Any) -> Floats:
    """Of the box at any true heights, over that of the top at rest. In a plane it is 1."""
    return 1 + (np.asarray(z) - 1) / layer.radius


def area(layer: lsa.Layer, z: Any) -> Floats:
    """At any true heights."""
    return width(layer, z) ** 2


def lift(layer: lsa.Layer, at_rest: Floats, derivative: int = 0) -> Floats:
    """How far points rise for each unit that the lid does, or a derivative of that by height."""
    if math.isinf(layer.radius):
        return np.polynomial.Polynomial([0.0, 1.0]).deriv(derivative)(at_rest)
    core = width(layer, 0.0) ** _LIFT_POWER
    power = width(layer, at_rest) ** (_LIFT_POWER - derivative)
    if not derivative:
        return (power - core) / (1 - core)
    return math.perm(_LIFT_POWER, derivative) * power / (layer.radius**derivative * (1 - core))


def heights(layer: lsa.Layer, at_rest: Floats, lid_height: Any) -> Floats:
    """The true heights of grid points."""
    if math.isinf(layer.radius):
        return np.multiply.outer(1 + lid_height, at_rest)
    return at_rest + np.multiply.outer(lid_height, lift(layer, at_rest))


def jacobian(layer: lsa.Layer, at_rest: Floats, lid_height: Any) -> Floats:
    """The derivative of the true height by that at rest."""
    return 1 + np.multiply.outer(lid_height, lift(layer, at_rest, 1))


def volume(layer: lsa.Layer, at_rest: Floats, lid_height: Any) -> Floats:
    """That which lies in a unit of the height at rest: the Jacobian times the area."""
    return jacobian(layer, at_rest, lid_height) * area(layer, heights(layer, at_rest, lid_height))


def swelling_powers(layer: lsa.Layer, at_rest: Floats) -> Floats:
    """A cell's volume over that at rest is 1, plus these [3, height] times X, X^2 and X^3."""
    slope = lift(layer, at_rest, 1)
    rise = lift(layer, at_rest) / radius(layer, at_rest)
    return np.array([slope + 2 * rise, rise * (rise + 2 * slope), slope * rise**2])


def swelling(layer: lsa.Layer, at_rest: Floats, lid_height: Any) -> Floats:
    """The relative change of a cell's volume, with all its digits however small."""
    powers = np.power.outer(lid_height, [1, 2, 3])
    return np.asarray(powers @ swelling_powers(layer, at_rest))


def potential(rest: lsa.Equilibrium, at_rest: Floats, lid_height: Any = 0.0) -> Floats:
    """The gravitational potential of grid points, over that of the bottom.

    Each is attracted by the mass that lies below it at rest.
    """
    layer = rest.layer
    z = heights(layer, at_rest, lid_height)
    if math.isinf(layer.radius):
        return layer.gravity * z
    from scipy.interpolate import CubicSpline

    mesh = rest.mesh(1000)
    gained = rest.gravity(at_rest) * (z - at_rest) * width(layer, at_rest) / width(layer, z)
    return np.asarray(CubicSpline(mesh, rest.gravity(mesh)).antiderivative()(at_rest) + gained)


def background_changes(rest: lsa.Equilibrium, at_rest: Floats) -> tuple[Floats, Floats]:
    """How ln rho and T of the equilibrium change at a point, for each unit that the lid rises.

    To first order, a perturbation at the moving point is the Eulerian one plus that change.
    """
    rise = lift(rest.layer, at_rest)
    return rise * rest.log_density_gradient(at_rest), rise * rest.temperature_gradient(at_rest)


class EulerianMap:
    """Between perturbations of ln rho and T at moving points, and the Eulerian ones of a mode.

    The two agree with that meaning to first order. Beyond it, the density's is defined so that
    the mass is linear in it and in the lid's height. Arrays are [..., height], and `lid_height`
    has their leading axes. Other `changes` may stand in for the `background_changes`.
    """

    def __init__(
        self, rest: lsa.Equilibrium, at_rest: Floats, changes: tuple[Floats, Floats] | None = None
    ) -> None:
        self.rho_change, self.T_change = changes or background_changes(rest, at_rest)
        self._powers = swelling_powers(rest.layer, at_rest)
        # The relative change of a cell's mass, for each unit that it rises in gas at rest.
        self.mass_change = self._powers[0] + self.rho_change

    def _factors(self, lid_height: Any) -> tuple[Floats, Floats, Floats]:
        X = np.asarray(lid_height)[..., None]
        nonlinear = X**2 * (self._powers[1] + X * self._powers[2])
        return X, 1 + X * self._powers[0] + nonlinear, nonlinear - X * self.rho_change

    def eulerian(self, rho1: Floats, T1: Floats, lid_height: Any) -> tuple[Floats, Floats]:
        X, factor, offset = self._factors(lid_height)
        return factor * rho1 + offset, T1 - X * self.T_change

    def on_grid(self, rho1: Floats, T1: Floats, lid_height: Any) -> tuple[Floats, Floats]:
        X, factor, offset = self._factors(lid_height)
        return (rho1 - offset) / factor, T1 + X * self.T_change


def continued(profile: Callable[[Floats], Floats], z: Floats) -> Floats:
    """A positive profile of the equilibrium, at any true heights.

    Above the top at rest, it goes on with the logarithmic slope that it has there.
    """
    inside, step = np.minimum(z, 1), 1e-6
    slope = np.log(profile(1 - step * np.arange(3))) @ [1.5, -2, 0.5] / step
    return profile(inside) * np.exp(np.minimum(slope * (z - inside), _LARGEST_EXPONENT))


def conductivity(rest: lsa.Equilibrium, z: Floats, rho: Floats, T: Floats) -> Floats:
    """That of gas at any true heights."""
    if rest.layer.conductivity_response == "diffusivity":
        return rho * continued(rest.diffusivity, z)
    return rest.layer.conductivity_at(rho, T, extrapolate=True)


def viscosity(rest: lsa.Equilibrium, z: Floats, rho: Floats) -> Floats:
    """The kinematic viscosity of gas at any true heights."""
    if rest.layer.viscosity_law == "profile":
        return rest.layer.viscosity * rest.layer.rho_top / continued(rest.density, z)
    return rest.viscosity_at(np.minimum(z, 1), rho)
