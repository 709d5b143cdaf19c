"""A floating lid, and the grid that moves with it: an arbitrary Lagrangian-Eulerian (ALE) method.

The lid is flat, and lies a height X above its place at rest. The grid is stretched evenly beneath
it: a point whose height at rest is z0 lies at z0 (1 + X). The background moves with the points. The
equations see the grid only through `Background.lift` and a `Metric`, which this module fills in.
In a star the stretching is uneven, and `shell.py` fills it in.

The lid's velocity V is uz at the top, in every column. A stage first lets each column's top cell,
of mass m, move freely to a velocity u. The cells then join the lid, of mass M, and momentum is
conserved:

    (M + <m>) V = M (the lid's velocity with no force) + dt <force on the lid> + <m u>

where < > is the horizontal mean. With the summation-by-parts operators, the work that the gas loses
at the top is then that which the lid gains.

Each kernel here takes `domain.lid` as an argument of its own, since Numba drops the code that
follows a test of an argument for None. So under a wall they are empty.
"""

from __future__ import annotations

from kappadns.solver.kernels import equations as eq
from kappadns.solver.kernels import exchange, gas, layout
from kappadns.solver.kernels.compiler.jit import inline, kernel
from kappadns.solver.kernels.compiler.simd import Vec, full_like, lane_count, to_double
from kappadns.solver.kernels.compiler.tracing import formula
from kappadns.solver.kernels.conduction import cubics
from kappadns.solver.kernels.exchange import ExchangeTables, RankSum
from kappadns.solver.kernels.geometry import shell
from kappadns.solver.kernels.layout import HeightTable, Lid, Subdomain, block_index
from kappadns.solver.kernels.slots import (
    CUBE_RATE,
    EARLIER_HEIGHT,
    EARLIER_VELOCITY,
    HEIGHT,
    MID_STEP_HEIGHT,
    NEXT_HEIGHT,
    SQUARE_RATE,
    START_HEIGHT,
    UZ,
    VELOCITY,
    FixedMetric,
    Metric,
)
from kappadns.solver.kernels.stencils import Block
from kappadns.solver.kernels.sums import sum_of_lanes
from lsa.arrays import Floats

# A run stops if the top cell shrinks to a quarter of its height, or swells to twice it.
LOWEST, HIGHEST = -0.75, 1.0
# The sums over columns of a stage.
SUMS = 2
_MOMENTUM, _MASS = range(SUMS)


@formula
def height(domain: Subdomain) -> float:
    return 0.0 if domain.lid is None else domain.lid.motion[HEIGHT]


@formula
def velocity(domain: Subdomain) -> float:
    return 0.0 if domain.lid is None else domain.lid.motion[VELOCITY]


@formula
def top_strain(domain: Subdomain) -> float:
    """The Jacobian at the top, less 1."""
    return shell.top_lift_slope(domain) * height(domain)


@formula
def mid_step_depth(domain: Subdomain) -> float:
    """As far as the vertical sweep's weights do not have it already."""
    if domain.lid is None or domain.shell is not None:
        return 1.0
    return 1.0 + domain.lid.motion[MID_STEP_HEIGHT]


@formula
def changes_viscosity(domain: Subdomain) -> bool:
    return domain.lid is not None and domain.lid.viscosity.in_use


def _fill(metric: Metric | FixedMetric, like: Floats, **values: float) -> None:
    for name, value in values.items():
        setattr(metric, name, full_like(like, value))


@formula
def _set_metric(domain: Subdomain, lid: Lid) -> None:
    if domain.shell is not None:
        return
    X, V = lid.motion[HEIGHT], lid.motion[VELOCITY]
    inverse, inverse_next = 1.0 / (1.0 + X), 1.0 / (1.0 + lid.motion[NEXT_HEIGHT])
    _fill(
        layout.metric_at(domain, 0),
        domain.state,
        lid_velocity=V,
        bottom_slope=X * lid.bottom_potential_slope,
        jacobian=1.0 + X,
        inverse_jacobian=inverse,
        expansion_rate=V * inverse,
        unbalanced_gravity=lid.gravity * X * inverse,
        earlier_over_next=(1.0 + lid.motion[EARLIER_HEIGHT]) * inverse_next,
        present_over_next=(1.0 + X) * inverse_next,
    )


@formula
def _set_mid_step_metric(domain: Subdomain, lid: Lid) -> None:
    """As far as the implicit solve needs it.

    The solve finds the change over the step. So the change of the bottom slope must enter as that
    difference's own boundary term, or the step would have an error of first order.
    """
    if domain.shell is not None:
        return
    start, X = lid.motion[START_HEIGHT], lid.motion[MID_STEP_HEIGHT]
    _fill(
        layout.metric_at(domain, 0, mid_step=True),
        domain.state,
        bottom_slope=start * lid.bottom_potential_slope,
        bottom_slope_change=(X - start) * lid.bottom_potential_slope,
        jacobian=1.0 + X,
        inverse_jacobian=1.0 / (1.0 + X),
    )


def _look_up(table: HeightTable, z: Vec) -> tuple[Vec, Vec]:
    """The value and its slope."""
    position = z * table.intervals_per_unit
    value, slope = cubics.value_and_slope(table.cubics, position, table.last_interval)
    return value, slope * table.intervals_per_unit


@formula
def _move_viscosity(domain: Subdomain, table: HeightTable, k: int, X: float) -> None:
    background = layout.background_at(domain, k)
    nu, slope = _look_up(table, layout.reference_at(domain, k).z * (1.0 + X))
    background.fixed_nu = nu
    background.dlnmu0_dz = to_double(background.dlnrho0_dz) + (1.0 + X) * slope / nu


@formula
def _move_diffusivity(domain: Subdomain, table: HeightTable, k: int, X: float) -> None:
    z = layout.reference_at(domain, k).z
    (at_rest, _), (now, _) = _look_up(table, z), _look_up(table, z * (1.0 + X))
    layout.background_at(domain, k).diffusivity1 = (now - at_rest) / at_rest


@inline
def _place(domain: Subdomain, lid: Lid, conduction_height: float) -> None:
    _set_metric(domain, lid)
    shell.place(domain, lid, domain.shell)
    if lid.viscosity.in_use:
        for k in range(domain.levels):
            _move_viscosity(domain, lid.viscosity, k, lid.motion[HEIGHT])
    if lid.diffusivity.in_use:
        for k in range(domain.levels):
            _move_diffusivity(domain, lid.diffusivity, k, conduction_height)


@kernel
def place_grid(domain: Subdomain, lid: Lid | None) -> None:
    """Put the grid where the present state has it, between steps."""
    if lid is None:
        return
    level, top = divmod(domain.nz - 1, lane_count(domain.state))
    motion = lid.motion
    motion[VELOCITY] = domain.state[block_index(domain, 0, level, 0), UZ, top]
    motion[EARLIER_HEIGHT] = motion[NEXT_HEIGHT] = motion[START_HEIGHT] = motion[HEIGHT]
    motion[EARLIER_VELOCITY] = motion[VELOCITY]
    motion[SQUARE_RATE] = 2 * motion[HEIGHT] * motion[VELOCITY]
    motion[CUBE_RATE] = 1.5 * motion[HEIGHT] * motion[SQUARE_RATE]
    _place(domain, lid, motion[HEIGHT])


@kernel
def begin_stage(
    domain: Subdomain, lid: Lid | None, alpha: float, beta_dt: float, back_to_mid_step: float
) -> None:
    """Find the lid's next height. `back_to_mid_step` is 0 unless the implicit solve follows."""
    if lid is None:
        return
    motion = lid.motion
    X, earlier = motion[HEIGHT], motion[EARLIER_HEIGHT]
    coasting = alpha * (X - earlier)
    change = coasting + beta_dt * motion[VELOCITY]
    following = X + change
    motion[NEXT_HEIGHT], motion[MID_STEP_HEIGHT] = following, X - back_to_mid_step * change
    # With these rates the stage brings the powers of X to exactly those of its next value.
    motion[SQUARE_RATE] = (change * (following + X) - coasting * (X + earlier)) / beta_dt
    motion[CUBE_RATE] = (
        change * (following**2 + following * X + X**2)
        - coasting * (X**2 + X * earlier + earlier**2)
    ) / beta_dt
    _set_mid_step_metric(domain, lid)
    if back_to_mid_step != 0:
        shell.place_at_mid_step(domain, lid, domain.shell)
    _place(domain, lid, motion[MID_STEP_HEIGHT])


@formula
def _top_cell(
    domain: Subdomain, lid: Lid, index: int, k: int, coasting: float, beta_dt: float
) -> tuple[Vec, Vec]:
    """Its mass, and the momentum that it and the lid above it have gained. Other lanes are 0.

    Picking out the top's lane, by an index that varies, can make LLVM's optimiser abort.
    """
    block = Block(domain, index, k)
    background, metric = block.background, block.metric
    mass = block.rho * metric.jacobian * metric.area * lid.top_cell_height
    nu = eq.kinematic_viscosity(background, 1.0 / (1.0 + block.rho1))
    spreading = sum(d.first(block.stencil(d.velocity, d)) for d in block.horizontal)
    spreading += 2 * metric.curvature * block.state[UZ]
    p1 = gas.state_of(domain.gas, block).pressure1
    force = metric.area * eq.force_on_lid(background.rho0, block.rho1, p1, nu, spreading)
    force += shell.lid_imbalance(domain, lid)
    gained = mass * (block.other_state[UZ] - coasting) + beta_dt * force
    return to_double(mass * block.on_lid), to_double(gained * block.on_lid)


@kernel
def end_stage(
    domain: Subdomain,
    lid: Lid | None,
    tables: ExchangeTables,
    total: RankSum,
    alpha: float,
    beta_dt: float,
) -> None:
    """Give the lid and the top of every column their next velocity. Collective."""
    if lid is None:
        return
    level, top = divmod(domain.nz - 1, lane_count(domain.state))
    motion = lid.motion
    mass = momentum = to_double(full_like(domain.state, 0.0))
    coasting = motion[VELOCITY] + alpha * (motion[VELOCITY] - motion[EARLIER_VELOCITY])
    for plane in range(domain.planes):
        first = block_index(domain, plane, level, 0)
        for index in range(first, first + domain.row_length):
            cell_mass, gained = _top_cell(domain, lid, index, level, coasting, beta_dt)
            mass, momentum = mass + cell_mass, momentum + gained
    total.values[_MASS], total.values[_MOMENTUM] = sum_of_lanes(mass), sum_of_lanes(momentum)
    exchange.allreduce_sum(tables, total)
    V = coasting + total.values[_MOMENTUM] / (lid.columns * lid.mass + total.values[_MASS])
    for plane in range(domain.planes):
        first = block_index(domain, plane, level, 0)
        for index in range(first, first + domain.row_length):
            domain.other_state[index, UZ, top] = V
    motion[EARLIER_HEIGHT], motion[HEIGHT] = motion[HEIGHT], motion[NEXT_HEIGHT]
    # It is read back, to be rounded as the state is.
    V = domain.other_state[block_index(domain, 0, level, 0), UZ, top]
    motion[EARLIER_VELOCITY], motion[VELOCITY] = motion[VELOCITY], V
