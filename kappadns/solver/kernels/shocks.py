"""Dissipation for shocks that are thinner than the grid.

It acts on the faces between points, and only past a threshold, so resolved flows feel exactly
nothing. Sides that close fast meet a von Neumann-Richtmyer pressure, whose work becomes heat.
Sides of very different density exchange mass, which keeps the thin gas behind a shock positive.
"""

from __future__ import annotations

from kappadns.solver.kernels import layout as at
from kappadns.solver.kernels.jit import inline
from kappadns.solver.kernels.layout import EXCESS, FIELDS, UX, UZ, WARMTH, Axis, Gas, Slab, column
from kappadns.solver.kernels.simd import Vec, any_positive, maximum, minimum, vectors
from kappadns.solver.kernels.stencils import Line, x_line, z_line, z_reach
from lsa.arrays import Floats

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


@inline
def possible(slab: Slab, extremes: Floats) -> bool:
    """False if the whole layer is so calm that no face is even halfway to a threshold."""
    return slab.gas.shock_viscosity > 0 and bool(
        4 * extremes[at.UX_MAX] > slab.x.shock_threshold
        or 4 * extremes[at.UZ_MAX] > slab.z.shock_threshold
        or 5 * extremes[at.EXCESS_MAX] > CONTRAST
    )


@inline
def capture(slab: Slab, i: int, dt: float, planar: bool) -> None:
    """Add column i's gains over dt to the Runge-Kutta register."""
    gas, stride = slab.gas, slab.state.shape[1] * FIELDS
    for k in range(slab.blocks):
        q, register = column(slab.state, i) + k * FIELDS, column(slab.register, i) + k * FIELDS
        excess_z, uz = z_line(z_reach(q + EXCESS, FIELDS)), z_line(z_reach(q + UZ, FIELDS))
        excess_x, ux = x_line(q + EXCESS, stride), x_line(q + UX, stride)
        worst = severity(excess_z, uz, slab.z)
        if planar:
            worst = maximum(worst, severity(excess_x, ux, slab.x))
        if not any_positive(worst):
            continue
        background = vectors(slab.profiles) + k * at.PROFILES
        rho0, per_rho0 = background[at.RHO0], dt * background[at.INVERSE_RHO0]
        per_rho = per_rho0 / (1.0 + q[EXCESS])
        per_dx, per_dz = slab.x.inverse_spacing, background[at.INVERSE_CELL]
        below, above = background[at.RHO0_BELOW], background[at.RHO0_ABOVE]
        mass, momentum, heat = gains(gas, excess_z, uz, slab.z, below, above)
        mass, heat = mass * per_dz, heat * per_dz
        register[UZ] += per_rho * momentum * per_dz * background[at.UZ_FREE]
        if planar:
            mass_x, momentum, heat_x = gains(gas, excess_x, ux, slab.x, rho0, rho0)
            mass, heat = mass + mass_x * per_dx, heat + heat_x * per_dx
            register[UX] += per_rho * momentum * per_dx
        register[EXCESS] += per_rho0 * mass
        register[WARMTH] += gas.gamma * per_rho * heat * background[at.T_FREE]
