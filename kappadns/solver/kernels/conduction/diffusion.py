"""Heat conduction: the Laplacian of the Kirchhoff potential, over the heat capacity rho c_v.

The implicit step is one Rosenbrock iteration of Crank-Nicolson, in the approximate factorisation of
the alternating-direction implicit (ADI) method. With the heat capacity C = rho c_v at mid-step,
D = K / C, and E the explicit stages' change of T:

    (1 - dt/2 dxx D) (1 - dt/2 dyy D) (1 - dt/2 dzz D) u = C E + dt laplacian(potential)

and the change of T is u / C. This module makes the right-hand side, and `adi/` solves. A moving
grid is taken at mid-step too.

With a weight w = s^2, div(w grad f) = s laplacian(s f) - f s laplacian(s). So the same solve
serves, for u = C (change of T) / s, once the last term is counted in C.

In a shell, r laplacian(f) has the plane's form in r f. The solve is then for u times the cube of
the box's width, with D over its square. That leaves the horizontal sweeps as they are.

Near the top, conduction undoes compression within a step. So that the stages see this, they are
given a carried rate of heating G as a constant source, which is not counted in E. If conduction
then heats at the rate H, the next step is given H + (H - G) / 2, an extrapolation in time.
"""

from __future__ import annotations

from kappadns.solver.kernels import gas, layout
from kappadns.solver.kernels.compiler.jit import inline, kernel
from kappadns.solver.kernels.compiler.simd import (
    Vec,
    lane,
    maximum,
    prefetch,
    sqrt,
    to_double,
    vec_pointer,
)
from kappadns.solver.kernels.compiler.tracing import formula
from kappadns.solver.kernels.conduction import conductivity_weight, cubics
from kappadns.solver.kernels.conduction.conductivity_weight import weight
from kappadns.solver.kernels.layout import GHOSTS, Conduction, Subdomain, SweepLines, block_index
from kappadns.solver.kernels.slots import T_PERTURBATION, Thermal
from kappadns.solver.kernels.stencils import Block

# More would cut the step's error further, but shrink the range of stable steps.
_EXTRAPOLATION = 0.5


def _potential_and_slope(law: Conduction, T: Vec) -> tuple[Vec, Vec]:
    """The slope is K times the width of an interval."""
    position = (T - law.t_low) * law.intervals_per_degree
    return cubics.value_and_slope(law.cubics, position, law.last_interval)


@formula
def _tabulate_level(domain: Subdomain, k: int) -> None:
    reference = layout.reference_at(domain, k)
    law = domain.conduction
    reference.potential0, reference.slope0 = _potential_and_slope(law, reference.T0)
    layout.background_at(domain, k).conductivity0 = reference.slope0 * law.intervals_per_degree
    conductivity_weight.tabulate_equilibrium(domain, reference)
    gas.tabulate_equilibrium(domain, reference)


@kernel
def tabulate_equilibrium(domain: Subdomain) -> None:
    """Evaluate the equilibrium's potential exactly as any other, so that rest stays rest."""
    for k in range(domain.levels):
        _tabulate_level(domain, k)


@formula
def store_potential(domain: Subdomain, index: int, k: int) -> None:
    """Keep the present T of a block, with its potential and K.

    Those are found in double, since single precision would round a small T1 away from T0 + T1.
    """
    block, reference = Block(domain, index, k), layout.reference_at(domain, k)
    T1 = block.T1
    potential, slope = _potential_and_slope(domain.conduction, reference.T0 + to_double(T1))
    block.thermal.old_T1 = T1
    block.thermal.potential1 = potential - reference.potential0
    # Subtracting comes first, or a fused multiply-add would leave a remainder at rest.
    block.thermal.conductivity1 = (
        slope - reference.slope0
    ) * domain.conduction.intervals_per_degree


def bottom_slope(domain: Subdomain, index: int, mid_step: bool = False) -> float:
    """The slope of the potential's perturbation at the bottom of a lowest block.

    It is by the height at rest. On a moving grid it also makes up for the stretched background.
    """
    law, block = domain.conduction, Block(domain, index, 0, mid_step=mid_step)
    slope = block.thermal.conductivity1 * law.bottom_gradient
    if domain.weight_table is not None:
        slope += law.bottom_flux * block.thermal.weight1 / weight(domain, block)
    return lane(block.metric.jacobian * slope + block.metric.bottom_slope, 0)


def _geometric_slope(block: Block) -> Vec:
    """The factor of d/dz in a shell's Laplacian. A shell always has a weight."""
    return 2 * block.metric.curvature - block.metric.jacobian_slope


def _flux_convergence(domain: Subdomain, block: Block, at_wall: bool, mid_step: bool) -> Vec:
    """div(K grad T), at the stored temperature.

    A radial run's ghost columns stay zero, and its x has no weights.
    """
    background, thermal, scale = block.background, block.thermal, block.vertical.scale
    potential = {d: d.stencil(thermal.pointer(Thermal.potential1)) for d in block.directions}
    total = sum(d.second(stencil) for d, stencil in potential.items())
    if at_wall:  # the slope has no weight but in the lowest block
        boundary = background.neumann_weight * bottom_slope(domain, block.index, mid_step)
        boundary += background.implicit_neumann_weight * block.metric.bottom_slope_change
        total += scale * scale * boundary
    if domain.weight_table is not None:
        grad_w1 = {d: d.first(d.stencil(thermal.pointer(Thermal.weight1))) for d in potential}
        vertical, metric = block.vertical, block.metric
        slope = scale * background.dlnweight0_dz + _geometric_slope(block)
        stratified = (1.0 + thermal.weight1) * (total + slope * vertical.first(potential[vertical]))
        total = stratified + sum(grad_w1[d] * d.first(potential[d]) for d in potential)
        spreading = grad_w1[vertical] + (1.0 + thermal.weight1) * metric.flux_spreading
        flux_at_rest = domain.weight_table.flux * metric.inverse_area0
        total = background.weight0 * total - scale * flux_at_rest * spreading
    return total * background.T_mask if at_wall else total


def _relative_laplacian_of_root_weight(block: Block) -> Vec:
    """laplacian(s) / s, for s = sqrt(w)."""
    background, thermal, scale = block.background, block.thermal, block.vertical.scale
    inverse, total = 1.0 / (1.0 + thermal.weight1), 0.5 * background.d2lnweight0_dz2 * scale * scale
    for direction in block.directions:
        w1 = direction.stencil(thermal.pointer(Thermal.weight1))
        dlnw1 = direction.first(w1) * inverse
        dlnw = dlnw1 + scale * background.dlnweight0_dz if direction is block.vertical else dlnw1
        d2w1 = direction.second(w1)
        if direction is block.vertical:  # whose rows on the walls assume a slope of zero
            d2w1 *= background.uz_mask
            total += _geometric_slope(block) * (0.5 * dlnw)
        d2lnw1 = d2w1 * inverse - dlnw1 * dlnw1
        total += 0.5 * d2lnw1 + 0.25 * dlnw * dlnw
    return total


def _heat_capacity(domain: Subdomain, block: Block, rho1: Vec) -> Vec:
    """A tabulated c_v is that of the present stage."""
    c_v = 1 / gas.state_of(domain.gas, block).inverse_c_v
    return block.background.rho0 * c_v * (1.0 + rho1)


@formula
def _store_heating(domain: Subdomain, index: int, k: int, at_wall: bool) -> None:
    block = Block(domain, index, k, at_wall)
    capacity = _heat_capacity(domain, block, block.rho1)
    block.thermal.heating = _flux_convergence(domain, block, at_wall, False) / capacity


@kernel
def store_explicit_heating(domain: Subdomain) -> None:
    """Make conduction the heating that the next stage is given."""
    for plane in range(domain.planes):
        for k in range(domain.levels):
            for i in range(domain.row_length):
                if 0 < k < domain.first_top_level:
                    _store_heating(domain, block_index(domain, plane, k, i), k, False)
                else:
                    _store_heating(domain, block_index(domain, plane, k, i), k, True)


def _prefetch_for_source(domain: Subdomain, lines: SweepLines, index: int, on_line: int) -> None:
    ahead = layout.thermal_at(domain, index + layout.traversal_stride(domain))
    prefetch(ahead.pointer(Thermal.old_T1))
    prefetch(ahead.pointer(Thermal.conductivity1))
    next_line = lines.line_stride * (domain.levels if layout.is_3d(domain) else 1)
    for array in (lines.diffusivity, lines.source):
        prefetch(vec_pointer(array) + on_line + next_line)
    for side in (-GHOSTS, GHOSTS) if layout.is_3d(domain) else (0,):
        beyond = layout.thermal_at(domain, index + side + layout.past_stencils(domain))
        prefetch(beyond.pointer(Thermal.potential1))


@formula
def _form_block_source(
    domain: Subdomain,
    lines: SweepLines,
    dt: float,
    back_to_mid_step: float,
    index: int,
    k: int,
    on_line: int,
    at_wall: bool,
) -> None:
    block = Block(domain, index, k, at_wall, mid_step=True)
    thermal, new = block.thermal, block.other_state
    _prefetch_for_source(domain, lines, index, on_line)
    mid_step_rho1 = block.extrapolated_rho1(-back_to_mid_step)
    capacity, carried = _heat_capacity(domain, block, mid_step_rho1), dt * thermal.heating
    change, K = new[T_PERTURBATION] - thermal.old_T1 - carried, block.conductivity
    source = capacity * change + dt * _flux_convergence(domain, block, at_wall, True)
    root_weight = None
    if domain.weight_table is not None:
        w = weight(domain, block)
        K, root_weight = K * w, sqrt(w) * (block.metric.inverse_area * block.metric.inverse_width)
        # A larger capacity only makes the matrix stiffer, which is safe.
        extra = 0.5 * dt * K * _relative_laplacian_of_root_weight(block)
        capacity = maximum(capacity + extra, 0.5 * capacity)
    inverse_capacity = 1.0 / capacity
    vec_pointer(lines.diffusivity)[on_line] = K * inverse_capacity * block.metric.inverse_area
    vec_pointer(lines.source)[on_line] = source if root_weight is None else source / root_weight
    if root_weight is not None:
        inverse_capacity *= root_weight
    if at_wall:
        inverse_capacity *= block.background.T_mask
    thermal.inverse_capacity = inverse_capacity
    thermal.heating_offset = (1 + _EXTRAPOLATION) * change + _EXTRAPOLATION * carried


@inline
def form_source(
    domain: Subdomain,
    lines: SweepLines,
    dt: float,
    back_to_mid_step: float,
    plane: int,
    k: int,
    start: int,
    count: int,
) -> None:
    """The solve's two arrays, for some blocks of a row whose last stage has just been taken."""
    first = block_index(domain, plane, k, start)
    on_line = layout.line_index(domain, lines, plane, k, start)
    if 0 < k < domain.first_top_level:
        for n in range(count):
            _form_block_source(
                domain, lines, dt, back_to_mid_step, first + n, k, on_line + n, False
            )
    else:
        for n in range(count):
            _form_block_source(domain, lines, dt, back_to_mid_step, first + n, k, on_line + n, True)


@formula
def apply_solution(domain: Subdomain, index: int, k: int, u: Vec, carried_rate: float) -> None:
    """Turn the solution into the new temperature, and the heating to carry.

    `carried_rate` is 1 / dt, or 0 to carry none.
    """
    block = Block(domain, index, k)
    thermal = block.thermal
    change = u * thermal.inverse_capacity
    block.state[T_PERTURBATION] = thermal.old_T1 + change
    thermal.heating = carried_rate * ((1 + _EXTRAPOLATION) * change - thermal.heating_offset)
