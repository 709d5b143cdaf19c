"""One time step: the order of the kernels, and of the exchanges between them."""

from __future__ import annotations

from typing import NamedTuple

from kappadns.solver.kernels import (
    exchange,
    extrema,
    gas,
    layout,
    runge_kutta,
    shocks,
    slots,
    step_limit,
)
from kappadns.solver.kernels.adi import sweeps
from kappadns.solver.kernels.compiler.jit import inline, kernel
from kappadns.solver.kernels.compiler.simd import (
    VecPointer,
    align_stack,
    full_like,
    maximum,
    prefetch,
    vec_pointer,
)
from kappadns.solver.kernels.compiler.tracing import formula
from kappadns.solver.kernels.conduction import conductivity_weight, diffusion
from kappadns.solver.kernels.exchange import ExchangeTables, RankSum
from kappadns.solver.kernels.geometry import lid, shell
from kappadns.solver.kernels.layout import GHOSTS, Subdomain, SweepLines, Tableau, block_index
from kappadns.solver.kernels.runge_kutta import Stage
from kappadns.solver.kernels.slots import Thermal
from lsa.arrays import Floats

ADI, ADI_SPLIT, EXPLICIT = range(3)  # the schemes for conduction
_PREFETCH_BLOCKS = 24


class Workspace(NamedTuple):
    lines: tuple[SweepLines, ...]  # for each horizontal axis
    exchanges: ExchangeTables
    maxima: Floats
    lid_sums: RankSum
    scheme: int
    tableau: Tableau
    local_step_limit: bool  # whether to find it, for time.step = "longest"


@kernel
def update_conductivity(domain: Subdomain, ghosts: bool, interior: bool, back: float) -> None:
    """What conduction needs of the present state.

    If `back` is not 0, it is only the weight, that fraction of the way to the other state.
    """
    n = domain.row_length
    ghost_planes = layout.ghost_planes(domain) if ghosts else 0
    for plane in range(-ghost_planes, domain.planes + ghost_planes):
        own = 0 <= plane < domain.planes
        edge = GHOSTS if ghosts and own and not domain.radial else 0
        skipped = n if own and not interior else 0
        for k in range(domain.levels):
            first = block_index(domain, plane, k, 0)
            if back == 0:
                for i in range(-edge, n + edge - skipped):
                    diffusion.store_potential(domain, first + (i if i < 0 else i + skipped), k)
            if interior and conductivity_weight.is_needed(domain):
                conductivity_weight.update(domain, first - edge, first + n + edge, k, back)


@kernel
def update_gas(domain: Subdomain, interior: bool) -> None:
    """Look up a tabulated gas in the ghost columns, and perhaps in the subdomain's own."""
    ghost_planes = layout.ghost_planes(domain)
    for plane in range(-ghost_planes, domain.planes + ghost_planes):
        own = 0 <= plane < domain.planes
        edge = GHOSTS if own and not domain.radial else 0
        skipped = domain.row_length if own and not interior else 0
        for k in range(domain.levels):
            gas.update_row(domain, block_index(domain, plane, k, 0), k, edge, skipped, False)


@inline
def prepare_output(domain: Subdomain, work: Workspace, with_fluxes: bool) -> None:
    if with_fluxes:
        exchange.halo(work.exchanges, domain.parity)
    if conductivity_weight.is_needed(domain):
        update_conductivity(domain, False, True, 0.0)


@inline
def _take_stage(domain: Subdomain, work: Workspace, number: int, dt: float) -> None:
    explicit, tableau = work.scheme == EXPLICIT, work.tableau
    forms_source = number == len(tableau.beta) - 1 and not explicit
    may_shock = shocks.possible(domain, work.maxima)
    alpha, beta_dt = tableau.alpha[number], tableau.beta[number] * dt
    stage = Stage(dt, alpha, beta_dt, may_shock, forms_source, tableau.back_to_mid_step)
    if number > 0 or not work.local_step_limit:  # which has filled the ghost columns already
        exchange.halo(work.exchanges, domain.parity)
    lid.begin_stage(
        domain, domain.lid, alpha, beta_dt, tableau.back_to_mid_step if forms_source else 0.0
    )
    shell.add_gravity_of_moved_mass(domain, domain.lid, domain.shell, work.exchanges, work.lid_sums)
    if gas.is_tabulated(domain):
        update_gas(domain, number > 0)
    mid_step_weight = forms_source and conductivity_weight.is_needed(domain)
    if (number == 0 and not domain.radial) or explicit or mid_step_weight:
        back = tableau.earlier_back_to_mid_step if mid_step_weight else 0.0
        update_conductivity(domain, True, explicit or mid_step_weight, back)
    if explicit:
        diffusion.store_explicit_heating(domain)
    runge_kutta.take_stage(domain, work.lines[-1], stage)
    lid.end_stage(domain, domain.lid, work.exchanges, work.lid_sums, alpha, beta_dt)


@kernel
def begin_step(domain: Subdomain, work: Workspace, dt: float) -> None:
    """The stages and the horizontal sweeps. It leaves the new state in `domain.other_state`."""
    align_stack()
    for number in range(len(work.tableau.beta)):
        _take_stage(layout.with_states_swapped(domain) if number % 2 else domain, work, number, dt)
    if work.scheme != EXPLICIT and not domain.radial:
        sweeps.horizontal(domain, work.exchanges, work.lines, dt)


@formula
def _prefetch_along_row(domain: Subdomain, index: int, solution: VecPointer) -> None:
    fields, ahead = layout.field_count(domain), index + _PREFETCH_BLOCKS
    prefetch(solution + _PREFETCH_BLOCKS)
    for slot in (Thermal.heating, Thermal.old_T1, Thermal.potential1, Thermal.conductivity1):
        prefetch(layout.thermal_at(domain, ahead).pointer(slot))
    for field in range(fields):
        prefetch(vec_pointer(domain.state) + ahead * fields + field)


@kernel
def finish_step(domain: Subdomain, work: Workspace, dt: float, solve: bool) -> None:
    """The vertical sweep if `solve`; then the potential and the maxima that the next step needs."""
    lines, found = work.lines[-1], extrema.empty(domain)
    explicit = work.scheme == EXPLICIT
    carried_rate = 1 / dt if solve and work.scheme == ADI else 0.0
    varying_viscosity = domain.gas.viscosity_power == 0 or lid.changes_viscosity(domain)
    crossing_rate = full_like(domain.state, 0.0)
    lid.place_grid(domain, domain.lid)
    for plane in range(domain.planes):
        if solve:
            sweeps.vertical(domain, lines, dt, plane)
        for k in range(domain.levels):
            first = block_index(domain, plane, k, 0)
            solution = vec_pointer(lines.source) + layout.line_index(domain, lines, plane, k, 0)
            last = first + domain.row_length
            # Short loops, since the processor overlaps the long chain of a table's look-up only
            # with what fits its window of instructions.
            for i in range(domain.row_length):
                if domain.exceeds_cache:
                    _prefetch_along_row(domain, first + i, solution + i)
                if solve:
                    diffusion.apply_solution(domain, first + i, k, solution[i], carried_rate)
                found = extrema.with_fields(domain, first + i, k, found)
            for index in range(first, last):
                diffusion.store_potential(domain, index, k)
            if gas.is_tabulated(domain):
                gas.update_row(domain, first, k, 0, 0, True)
                for index in range(first, last):
                    crossing_rate = maximum(
                        step_limit.crossing_rate(domain, index, k), crossing_rate
                    )
            if explicit and conductivity_weight.is_needed(domain):
                conductivity_weight.update(domain, first, last, k, 0.0)
            if explicit or varying_viscosity:
                for index in range(first, last):
                    found = extrema.with_diffusivities(domain, index, k, found)
    extrema.store(domain, work.maxima, found, explicit)
    work.maxima[slots.CROSSING_RATE_MAX] = extrema.largest_lane(crossing_rate)
    if work.local_step_limit:
        exchange.halo(work.exchanges, domain.parity)
        work.maxima[slots.STEP_RATE_MAX] = step_limit.largest_rate(domain, work.tableau, explicit)
    exchange.allreduce_max(work.exchanges, work.maxima)
