"""One stage of a low-storage (2N) Runge-Kutta scheme, whose coefficients are in a `Tableau`.

The second register is a multiple of the last stage's change, so the two latest states stand for it:

    q[n+1] = q[n] + alpha[n] (q[n] - q[n-1]) + beta[n] dt f(q[n])

A stage writes the new state over the older one, which no stencil reads. So blocks go in any order.

On a moving grid, the scheme advances the mass of a cell, V rho, and its volume V. Solving for the
new density weights its last two terms by ratios of V. That is the discrete geometric conservation
law: mass is conserved however the grid moves.
"""

from __future__ import annotations

from typing import NamedTuple

from kappadns.solver.kernels import layout, shocks, tendencies
from kappadns.solver.kernels.compiler.jit import inline
from kappadns.solver.kernels.compiler.simd import Vec, prefetch, vec_pointer
from kappadns.solver.kernels.compiler.tracing import formula
from kappadns.solver.kernels.conduction import diffusion
from kappadns.solver.kernels.layout import GHOSTS, Subdomain, SweepLines, block_index
from kappadns.solver.kernels.slots import RHO_PERTURBATION, T_PERTURBATION, UZ, Thermal
from kappadns.solver.kernels.stencils import Block
from kappadns.solver.kernels.tendencies import DerivativeCache


class Stage(NamedTuple):
    dt: float
    alpha: float
    beta_dt: float
    shocks_possible: bool
    forms_implicit_source: bool
    back_to_mid_step: float  # see `Tableau`


def _prefetch_state(domain: Subdomain, index: int, n: int) -> None:
    """Column n's share of the row, ghosts and all, that the stencils will meet next.

    The loops are too long for the processor to look ahead, and one miss stalls them.
    """
    fields = layout.field_count(domain)
    tile, ghosts = (layout.TILE_3D, GHOSTS) if layout.is_3d(domain) else (layout.TILE_2D, 0)
    share = -(-fields * (tile.columns + 2 * ghosts) // tile.columns)
    row = vec_pointer(domain.state) + (index - n + layout.past_stencils(domain) - ghosts) * fields
    for offset in range(share):
        prefetch(row + n * share + offset)


@formula
def _prefetch_next_row(domain: Subdomain, index: int, n: int) -> None:
    ahead, fields = index + layout.traversal_stride(domain), layout.field_count(domain)
    _prefetch_state(domain, index, n)
    prefetch(layout.thermal_at(domain, ahead).pointer(Thermal.heating))
    for field in range(fields):
        prefetch(vec_pointer(domain.other_state) + ahead * fields + field)


@formula
def _start_column(domain: Subdomain, index: int, k: int, n: int, radial: bool) -> None:
    if layout.is_3d(domain):  # the rows that the tile only reads
        _prefetch_state(domain, index - domain.z.stride, n)
        _prefetch_state(domain, index + domain.tile.levels * domain.z.stride, n)
    tendencies.start_column(Block(domain, index, k, False, radial), DerivativeCache(domain, n, k))


@formula
def _differentiate_between_planes(domain: Subdomain, index: int, k: int, n: int) -> None:
    block, cache = Block(domain, index, k), DerivativeCache(domain, n, k)
    for direction in block.horizontal[:-1]:
        upwind = tendencies.upwind_flux_behind(block, direction)
        tendencies.cache_derivatives(domain.gas, block, cache, direction, upwind)
    tendencies.cache_mixed_derivatives(block, cache)


@formula
def _first_upwind_flux(domain: Subdomain, index: int, k: int) -> Vec:
    block = Block(domain, index, k)
    return tendencies.upwind_flux_behind(block, block.horizontal[-1])


@formula
def _differentiate_along_row(domain: Subdomain, index: int, k: int, n: int, upwind: Vec) -> Vec:
    block, cache = Block(domain, index, k), DerivativeCache(domain, n, k)
    return tendencies.cache_derivatives(domain.gas, block, cache, block.horizontal[-1], upwind)


@formula
def _update(
    domain: Subdomain, stage: Stage, index: int, k: int, n: int, at_wall: bool, radial: bool
) -> None:
    block = Block(domain, index, k, at_wall, radial)
    rates = tendencies.right_hand_side(domain.gas, block, DerivativeCache(domain, n, k))
    if at_wall:
        rates[UZ] *= block.uz_mask
        rates[T_PERTURBATION] *= block.background.T_mask
    rates[T_PERTURBATION] += block.thermal.heating
    now = {field: block.state[field] for field in rates}
    for field, rate in rates.items():
        last_change = now[field] - block.other_state[field]
        if field == RHO_PERTURBATION:
            last_change *= block.metric.earlier_over_next
            rate *= block.metric.present_over_next
        block.other_state[field] = now[field] + stage.alpha * last_change + stage.beta_dt * rate


@inline
def _advance_tile(
    domain: Subdomain,
    lines: SweepLines,
    stage: Stage,
    plane: int,
    first_level: int,
    first_column: int,
    columns: int,
    radial: bool,
) -> None:
    for n in range(columns):
        index = block_index(domain, plane, first_level, first_column + n)
        _start_column(domain, index, first_level, n, radial)
    for k in range(first_level, min(first_level + domain.tile.levels, domain.levels)):
        first = block_index(domain, plane, k, first_column)
        if not radial:
            for n in range(columns):
                _differentiate_between_planes(domain, first + n, k, n)
            upwind = _first_upwind_flux(domain, first, k)
            for n in range(columns):
                upwind = _differentiate_along_row(domain, first + n, k, n, upwind)
        if 0 < k < domain.first_top_level:
            for n in range(columns):
                if domain.exceeds_cache and not radial:
                    _prefetch_next_row(domain, first + n, n)
                _update(domain, stage, first + n, k, n, False, radial)
        else:
            for n in range(columns):
                if domain.exceeds_cache and not radial:
                    _prefetch_next_row(domain, first + n, n)
                _update(domain, stage, first + n, k, n, True, radial)
        if stage.shocks_possible:
            shocks.capture(domain, first, k, columns, stage.beta_dt, radial)
        if stage.forms_implicit_source:
            diffusion.form_source(
                domain, lines, stage.dt, stage.back_to_mid_step, plane, k, first_column, columns
            )


@inline
def take_stage(domain: Subdomain, lines: SweepLines, stage: Stage) -> None:
    """Put the next state in `domain.other_state`."""
    if domain.radial:
        _advance_tile(domain, lines, stage, 0, 0, 0, 1, True)
        return
    for level in range(0, domain.levels, domain.tile.levels):
        for column in range(0, domain.row_length, domain.tile.columns):
            columns = min(domain.tile.columns, domain.row_length - column)
            for plane in range(domain.planes):
                _advance_tile(domain, lines, stage, plane, level, column, columns, False)
