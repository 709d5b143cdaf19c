"""The metric of a spherical shell, whose grid follows a floating lid.

The box is a wedge, whose width is in proportion to the radius r. When the lid has risen by X, a
level has risen by X times its `Background.lift`, which falls steeply with depth as a star's own
motion does. So the Jacobian J differs from level to level, and a cell's volume V = J r^2 is a cubic
in X. A level feels the gravity of all the mass below it, as if that were spread evenly in x and y.

Whatever vanishes at rest is written as a multiple of X, so that a small motion keeps its digits.
"""

from __future__ import annotations

from kappadns.solver.kernels import exchange, layout
from kappadns.solver.kernels.compiler.jit import kernel
from kappadns.solver.kernels.compiler.simd import (
    Vec,
    double_pointer,
    full_like,
    to_double,
    vec_pointer,
)
from kappadns.solver.kernels.compiler.tracing import formula
from kappadns.solver.kernels.exchange import ExchangeTables, RankSum
from kappadns.solver.kernels.layout import Lid, Shell, Subdomain, block_index
from kappadns.solver.kernels.slots import (
    CUBE_RATE,
    EARLIER_HEIGHT,
    HEIGHT,
    MID_STEP_HEIGHT,
    NEXT_HEIGHT,
    RHO_PERTURBATION,
    SQUARE_RATE,
    START_HEIGHT,
    VELOCITY,
    ShellLevel,
    ShellMetric,
)


@formula
def top_lift_slope(domain: Subdomain) -> float:
    """J at the top is 1 + this times X. Nowhere does J differ more from 1."""
    return 1 if domain.shell is None else domain.shell.top_lift_slope


@formula
def largest_inverse_width(domain: Subdomain) -> float:
    return 1 if domain.shell is None else domain.shell.bottom_inverse_width


@formula
def lid_imbalance(domain: Subdomain, lid: Lid) -> float:
    """The force on a lid that has gained area and lost weight, under the pressure at rest."""
    if domain.shell is None:
        return 0
    rise = lid.motion[HEIGHT] / domain.shell.radius
    gained = rise * (2.0 + rise)
    return lid.mass * lid.gravity * gained * (2.0 + gained) / (1.0 + gained)


def _level(domain: Subdomain, shell: Shell, k: int) -> tuple[ShellLevel, Vec]:
    """And its lift over its radius at rest."""
    level = ShellLevel(vec_pointer(shell.levels) + k * ShellLevel.size)
    return level, layout.background_at(domain, k).lift * level.inverse_radius0


def _swelling_powers(level: ShellLevel, lift: Vec) -> tuple[Vec, Vec, Vec]:
    """V over that at rest is 1, plus these times X, X^2 and X^3."""
    slope = level.lift_slope
    return slope + 2.0 * lift, lift * (lift + 2.0 * slope), slope * lift * lift


def _swelling(powers: tuple[Vec, Vec, Vec], X: float) -> Vec:
    return X * (powers[0] + X * (powers[1] + X * powers[2]))


def _set_lengths(metric: ShellMetric, shell: Shell, level: ShellLevel, lift: Vec, X: float) -> None:
    J, widening = 1.0 + level.lift_slope * X, 1.0 + lift * X
    inverse = 1.0 / (J * widening)
    scale, curvature = inverse * widening, inverse * J * level.inverse_radius0
    width, inverse_width = level.radius0 * widening * (1 / shell.radius), curvature * shell.radius
    jacobian_slope = level.lift_slope2 * X * scale * scale
    metric.jacobian, metric.inverse_jacobian, metric.jacobian_slope = J, scale, jacobian_slope
    metric.curvature, metric.inverse_width = curvature, inverse_width
    metric.area, metric.inverse_area = width * width, inverse_width * inverse_width
    metric.flux_spreading = (2.0 * X) * (
        level.lift_slope - lift
    ) * curvature * scale - jacobian_slope


@formula
def _set_metric(domain: Subdomain, lid: Lid, shell: Shell, k: int) -> None:
    metric, (level, lift), motion = (
        layout.metric_at(domain, k),
        _level(domain, shell, k),
        lid.motion,
    )
    X, slope = motion[HEIGHT], level.lift_slope
    _set_lengths(metric, shell, level, lift, X)
    metric.lid_velocity = full_like(lift, motion[VELOCITY])
    metric.bottom_slope = full_like(lift, X * lid.bottom_potential_slope)

    powers = _swelling_powers(level, lift)
    earlier, volume, following = (
        1.0 + _swelling(powers, x) for x in (motion[EARLIER_HEIGHT], X, motion[NEXT_HEIGHT])
    )
    inverse = 1.0 / (volume * following)
    rates = (motion[VELOCITY], motion[SQUARE_RATE], motion[CUBE_RATE])
    growth = sum(power * rate for power, rate in zip(powers, rates, strict=True))
    metric.expansion_rate = growth * (inverse * following)
    metric.earlier_over_next = earlier * (inverse * volume)
    metric.present_over_next = volume * (inverse * volume)
    metric.supported_gravity = level.gravity0 * metric.inverse_jacobian
    unbalanced = X * (slope - lift * (2.0 + lift * X))
    metric.unbalanced_gravity = level.gravity0 * unbalanced * (inverse * following)


@formula
def _set_mid_step_metric(domain: Subdomain, lid: Lid, shell: Shell, k: int) -> None:
    metric, (level, lift) = layout.metric_at(domain, k, mid_step=True), _level(domain, shell, k)
    start, X = lid.motion[START_HEIGHT], lid.motion[MID_STEP_HEIGHT]
    _set_lengths(metric, shell, level, lift, X)
    metric.bottom_slope = full_like(lift, start * lid.bottom_potential_slope)
    metric.bottom_slope_change = full_like(lift, (X - start) * lid.bottom_potential_slope)


@kernel
def place(domain: Subdomain, lid: Lid, shell: Shell | None) -> None:
    if shell is None:
        return
    for k in range(domain.levels):
        _set_metric(domain, lid, shell, k)


@kernel
def place_at_mid_step(domain: Subdomain, lid: Lid, shell: Shell | None) -> None:
    """With the weights of the vertical sweep, whose rows are multiplied by the area."""
    if shell is None:
        return
    for k in range(domain.levels):
        _set_mid_step_metric(domain, lid, shell, k)
    X = lid.motion[MID_STEP_HEIGHT]
    for i in range(domain.nz):
        J, widening = 1.0 + shell.point_lifts[i, 0] * X, 1.0 + shell.point_lifts[i, 1] * X
        below, above = (
            1.0 + shell.face_lift_slopes[i, 0] * X,
            1.0 + shell.face_lift_slopes[i, 1] * X,
        )
        common = widening * widening / (J * below * above)
        domain.uneven_weights[i, 0] = shell.weights_at_rest[i, 0] * (common * above)
        domain.uneven_weights[i, 1] = shell.weights_at_rest[i, 1] * (common * below)


@formula
def _rho1(domain: Subdomain, index: int) -> Vec:
    fields = layout.field_count(domain)
    return to_double(vec_pointer(domain.state)[index * fields + RHO_PERTURBATION])


@formula
def _mass_gained(domain: Subdomain, lid: Lid, shell: Shell, k: int, summed_rho1: Vec) -> Vec:
    """By the cells of a level, times 4 pi G."""
    level, lift = _level(domain, shell, k)
    swelling = to_double(_swelling(_swelling_powers(level, lift), lid.motion[HEIGHT]))
    rho1 = summed_rho1 * (1.0 / lid.columns)
    return to_double(level.attraction) * (swelling + rho1 * (1.0 + swelling))


@formula
def _add_gravity(domain: Subdomain, k: int, attraction: Vec) -> None:
    if domain.shell is not None:
        metric = layout.metric_at(domain, k)
        change = attraction * to_double(metric.inverse_area)
        metric.unbalanced_gravity = to_double(metric.unbalanced_gravity) + change


@kernel
def add_gravity_of_moved_mass(
    domain: Subdomain, lid: Lid | None, shell: Shell | None, tables: ExchangeTables, total: RankSum
) -> None:
    """Of that which has crossed each level, once the grid is in place. Collective.

    It is small, but leaving it out would move the growth rate of an RR Lyrae star by over 1 %.
    """
    if shell is None:
        return
    if lid is None:  # a shell always has one
        return
    by_level = double_pointer(total.values, domain.state)
    for k in range(domain.levels):
        summed = full_like(by_level, 0.0)
        for plane in range(domain.planes):
            first = block_index(domain, plane, k, 0)
            for index in range(first, first + domain.row_length):
                summed += _rho1(domain, index)
        by_level[k] = summed
    exchange.allreduce_sum(tables, total)
    for k in range(domain.levels):
        by_level[k] = _mass_gained(domain, lid, shell, k, by_level[k])
    below = 0.0  # what lies below has lost what the light cells above have gained
    for i in range(domain.nz - 1, -1, -1):
        gained = total.values[i]
        total.values[i], below = below - 0.5 * gained, below - gained
    for k in range(domain.levels):
        _add_gravity(domain, k, by_level[k])
