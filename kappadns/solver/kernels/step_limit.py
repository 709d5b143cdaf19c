"""The longest stable step, from a von Neumann analysis with the coefficients frozen at each point.

Sound and advection put eigenvalues on the imaginary axis, and the dissipative terms move them along
the negative real axis. A Runge-Kutta scheme's region of stability holds the triangle between its
limits on those axes, so the two parts add.
"""

from __future__ import annotations

import functools

from kappadns.solver.kernels import equations as eq
from kappadns.solver.kernels import shocks
from kappadns.solver.kernels.compiler.jit import kernel
from kappadns.solver.kernels.compiler.simd import Vec, full_like, maximum, sqrt
from kappadns.solver.kernels.compiler.tracing import formula
from kappadns.solver.kernels.conduction.conductivity_weight import weight
from kappadns.solver.kernels.extrema import largest_lane
from kappadns.solver.kernels.gas import state_of
from kappadns.solver.kernels.layout import Subdomain, Tableau, block_index
from kappadns.solver.kernels.stencils import Block, Direction

SAFETY = 0.95  # the share of the limit that a step takes
# The largest eigenvalues of the first and second differences for unit spacing, walls included.
FIRST_DIFFERENCE, SECOND_DIFFERENCE = 1.586, 6.045
# Speeds and fronts change within a step, as the sound speed hardly does. Besides, the carried
# heating is not advected within a step, which lowers the limit in supersonic flow.
_ADVECTION_MARGIN, _DAMPING_MARGIN = 1.7, 1.1


def inverse_step(
    tableau: Tableau, sound: Vec, advection: Vec, diffusion: Vec, shock_damping: Vec = 0
) -> Vec:
    """One over the longest stable step. NumPy arrays will do for its arguments.

    With sums over directions, they are c sqrt(sum(1/h^2)), sum(|u|/h) and D sum(1/h^2).
    """
    oscillation = FIRST_DIFFERENCE * (sound + _ADVECTION_MARGIN * advection)
    damping = SECOND_DIFFERENCE * diffusion + shock_damping
    return oscillation * (1 / tableau.imaginary_limit) + damping * (
        _DAMPING_MARGIN / tableau.real_limit
    )


def _inverse_spacings(block: Block) -> dict[Direction, Vec]:
    per_cell = {direction: direction.inverse_spacing for direction in block.horizontal}
    return per_cell | {block.vertical: block.vertical.scale * block.background.inverse_spacing}


def _advection_rate(block: Block) -> Vec:
    speeds = dict(zip(block.directions, map(abs, block.relative_velocity()), strict=True))
    return sum(speeds[direction] * value for direction, value in _inverse_spacings(block).items())


@formula
def crossing_rate(domain: Subdomain, index: int, k: int) -> Vec:
    """The Courant rule's, at a point. In a star, sound is fastest where the cells are tallest."""
    block = Block(domain, index, k)
    finest = functools.reduce(maximum, reversed(_inverse_spacings(block).values()))
    return sqrt(state_of(domain.gas, block).sound_speed_squared) * finest + _advection_rate(block)


@formula
def _rate(
    domain: Subdomain, tableau: Tableau, index: int, k: int, explicit: float, varying: bool
) -> Vec:
    """`explicit` is 1 if conduction is, and otherwise 0.

    `varying` says whether the diffusivity that limits the step depends on the state.
    """
    block, gas = Block(domain, index, k), domain.gas
    laplacian = sum(value * value for value in _inverse_spacings(block).values())
    state, advection = state_of(gas, block), _advection_rate(block)
    sound = sqrt(state.sound_speed_squared * laplacian)
    diffusivity = 4 / 3 * block.background.fixed_nu
    if varying:
        rho0_over_rho = 1.0 / (1.0 + block.rho1)
        nu = eq.kinematic_viscosity(block.background, rho0_over_rho)
        K = block.conductivity * weight(domain, block)
        chi = explicit * state.inverse_c_v * K * block.background.inverse_rho0 * rho0_over_rho
        diffusivity = maximum(4 / 3 * nu, chi)
    shock_damping = shocks.damping_rate(gas, block)
    return inverse_step(tableau, sound, advection, laplacian * diffusivity, shock_damping)


@kernel
def largest_rate(domain: Subdomain, tableau: Tableau, explicit: bool) -> float:
    """One over the longest stable step of this subdomain. It needs fresh ghost columns."""
    largest, conduction = full_like(domain.state, 0.0), 1.0 if explicit else 0.0
    for plane in range(domain.planes):
        for k in range(domain.levels):
            first = block_index(domain, plane, k, 0)
            for index in range(first, first + domain.row_length):
                if explicit or domain.gas.viscosity_power == 0:
                    largest = maximum(_rate(domain, tableau, index, k, conduction, True), largest)
                else:
                    largest = maximum(_rate(domain, tableau, index, k, 0.0, False), largest)
    return largest_lane(largest)
