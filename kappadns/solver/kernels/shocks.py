"""Dissipation for shocks that are thinner than the grid.

It acts on the faces between points, and only past a threshold, so resolved flows feel exactly
nothing. Sides that close fast meet a von Neumann-Richtmyer pressure, whose work becomes heat.
Sides of very different density exchange mass, which keeps the thin gas behind a shock positive.
"""

from __future__ import annotations

from kappadns.solver.kernels.jit import inline
from kappadns.solver.kernels.layout import Axis, Gas
from kappadns.solver.kernels.simd import Vec, maximum, minimum
from kappadns.solver.kernels.stencils import Line

CONTRAST = 0.5  # mass mixes where rho / rho0 on one side exceeds the other's by this fraction


@inline
def _surplus(denser: Vec, thinner: Vec) -> Vec:
    """From two values of rho / rho0 - 1."""
    return denser - ((1 + CONTRAST) * thinner + CONTRAST)


@inline
def severity(excess: Line, u: Line, axis: Axis) -> Vec:
    """Positive where either face of the middle point is past a threshold."""
    closing = maximum(u[2] - u[3], u[3] - u[4]) - axis.shock_threshold
    pit = _surplus(maximum(excess[2], excess[4]), excess[3])
    peak = _surplus(excess[3], minimum(excess[2], excess[4]))
    return maximum(closing, maximum(pit, peak))


@inline
def _face(gas: Gas, excess: Line, u: Line, n: int, axis: Axis, rho0: Vec) -> tuple[Vec, Vec, Vec]:
    """The flux of mass, the pressure and its rate of work, between points n and n + 1."""
    here, there, closing = excess[n], excess[n + 1], u[n] - u[n + 1]
    weight = gas.shock_viscosity * rho0
    surplus = maximum(_surplus(here, there), 0.0) - maximum(_surplus(there, here), 0.0)
    rho = weight * (1.0 + minimum(here, there))
    pressure = rho * closing * maximum(closing - axis.shock_threshold, 0.0)
    return weight * gas.top_sound_speed * surplus, pressure, pressure * closing


@inline
def gains(
    gas: Gas, excess: Line, u: Line, axis: Axis, rho0_before: Vec, rho0_after: Vec
) -> tuple[Vec, Vec, Vec]:
    """The mass, momentum and heat that the middle cell gains along one axis, per unit time."""
    mass_in, push_in, work_in = _face(gas, excess, u, 2, axis, rho0_before)
    mass_out, push_out, work_out = _face(gas, excess, u, 3, axis, rho0_after)
    carried = 0.5 * (mass_in * (u[2] - u[3]) + mass_out * (u[3] - u[4]))  # by the mixing mass
    return mass_in - mass_out, push_in - push_out + carried, 0.5 * (work_in + work_out)
