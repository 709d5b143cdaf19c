"""Find where a run went wrong, and say what to try."""

from __future__ import annotations

import numpy as np

from kappadns.solver.engine import Engine
from kappadns.solver.kernels import loop
from kappadns.solver.kernels.geometry import lid, shell
from lsa import LayerError
from lsa.arrays import Floats

_NAN, _DENSITY, _COLD, _RANGE, _SPEED = range(5)
_MOST_SCALE_HEIGHTS = 1.5  # in a cell; by 2, the Courant rule's step can be unstable


def describe(engine: Engine, status: int) -> str:
    """What is wrong, when and where. Collective."""
    grid, law = engine.grid, engine.subdomain.conduction
    worst = []
    for columns in engine.chunks():
        kind, badness, i, k, value = _worst(engine.fields(columns), law.t_low, law.t_high)
        worst.append((kind, -badness, columns[i], k, value))
    kind, _, i, k, value = engine.world.allreduce(min(worst), min)
    when = f"At t = {engine.clock.t:.6g} (step {engine.clock.steps})"
    if (strain := lid.top_strain(engine.subdomain)) <= lid.LOWEST or strain >= lid.HIGHEST:
        return f"{when}: {_lid_out_of_range(engine)}"
    if (table := engine.subdomain.weight_table) and not table.proportional_to_rho:
        rho, T = engine.world.allreduce((table.unknown_rho.item(), table.unknown_T.item()), max)
        if kind == _RANGE and not T:
            rho, T = engine.world.allreduce(_gas_at(engine, i, k), max)
        if rho > 0 and T > 0 and kind > _COLD:
            return f"{when}: {_without_conductivity(engine, rho, T)}"
    what = {
        _NAN: "a field is not a number",
        _DENSITY: f"the density is not positive ({value:.3g})",
        _COLD: f"the temperature is not positive ({value:.3g})",
        _RANGE: f"T = {value:.4g} is outside the range of the conductivity table "
        f"({law.t_low:.4g} to {law.t_high:.4g})",
        _SPEED: f"the time step collapsed, with a speed of {value:.3g}",
    }[_SPEED if status == loop.COLLAPSED else kind]
    height = engine.coordinates["z"][k] if np.isfinite(engine.lid_height) else grid.z[k]
    place = zip(grid.coordinates, (*grid.positions(range(i, i + 1))[0], height), strict=True)
    where = ", ".join(f"{name} = {position:.4g}" for name, position in place)
    return f"{when}, {where}: {what}. {_advice(engine, kind, value)}"


def _lid_out_of_range(engine: Engine) -> str:
    if engine.case.is_star:
        return _lid_of_star_out_of_range(engine)
    depth = 1 + engine.lid_height
    what = f"the lid has run away, and the layer is {depth:.3g} times as deep as at rest."
    if depth < 1:
        what = f"the lid has sunk to a height of {depth:.3g}, and the grid is close to folding."
    if engine.clock.steps == 0:
        return f"{what} {_advice(engine, _SPEED, 0.0)}"
    return (
        f"{what} The grid follows depths from {1 + lid.LOWEST:g} to {1 + lid.HIGHEST:g} only. If "
        "lid_height in the series jumped there, try a smaller initial amplitude or a finer grid. "
        "If it drifted there, the layer is far from its equilibrium: choose one nearer to that "
        'state, or layer.top = "wall".'
    )


def _lid_of_star_out_of_range(engine: Engine) -> str:
    to_percent = 100 / engine.grid.layer.radius
    low, high = (
        to_percent * limit / shell.top_lift_slope(engine.subdomain)
        for limit in (lid.LOWEST, lid.HIGHEST)
    )
    advice = (
        "If it got there within a period, lower initial.amplitude. If the pulsation grew to it, "
        "a larger star.viscosity would hold it back."
    )
    return (
        f"the lid's radius has changed by {to_percent * engine.lid_height:+.3g} %, and the grid "
        f"follows it only from {low:+.2g} % to {high:+.2g} %. "
        + (advice if engine.clock.steps else _advice(engine, _SPEED, 0.0))
    )


def _gas_at(engine: Engine, column: int, k: int) -> tuple[float, float]:
    """rho and T, or zeros on a rank that does not own the column."""
    if not any(column in span for span in engine.spans):
        return 0.0, 0.0
    rho, *_, T = engine.fields(range(column, column + 1))[0, :, k].tolist()
    return rho, T


def _without_conductivity(engine: Engine, rho: float, T: float) -> str:
    advice = _advice(engine, _SPEED, 0.0)
    try:
        engine.grid.equilibrium.layer.conductivity_at(rho, T)
    except LayerError as error:
        return f"{error} If the run is unstable: {advice}"
    return f"rho = {rho:.4g}, T = {T:.4g} is too far from the equilibrium. {advice}"


def _worst(fields: Floats, t_low: float, t_high: float) -> tuple[int, float, int, int, float]:
    rho, *velocity, T = fields.swapaxes(0, 1)
    speed = np.hypot.reduce(velocity)
    # Most fundamental first: (kind, where it holds, how badly, the value to quote).
    candidates = (
        (_NAN, ~np.isfinite(fields).all(axis=1), np.zeros_like(T), T),
        (_DENSITY, rho <= 0, -rho, rho),
        (_COLD, T <= 0, -T, T),
        (_RANGE, (t_low > T) | (t_high < T), np.maximum(t_low - T, T - t_high), T),
        (_SPEED, np.ones(T.shape, dtype=bool), speed, speed),
    )
    kind, mask, badness, value = next(entry for entry in candidates if entry[1].any())
    i, k = np.unravel_index(np.argmax(np.where(mask, badness, -np.inf)), T.shape)
    return kind, float(badness[i, k]), int(i), int(k), float(value[i, k])


def _advice(engine: Engine, kind: int, value: float) -> str:
    time, grid = engine.case.time, engine.grid
    if (per_cell := np.abs(np.diff(np.log(grid.rho0))).max()) > _MOST_SCALE_HEIGHTS:
        return f"Raise grid.nz: a cell spans up to {per_cell:.2g} scale heights of the density."
    if engine.clock.steps == 0:
        if snapshot := engine.case.initial.snapshot:
            return f"Give a calmer snapshot than {snapshot}, or a layer more like its own."
        return "Lower initial.amplitude or initial.noise."
    viscosity = "star.viscosity" if engine.case.is_star else "layer.viscosity"
    advice = f"Try a finer grid, a larger {viscosity} or a smaller initial amplitude."
    if time.dt:
        usual = engine.step_at_rest * 0.4 / max(time.cfl, 0.4)
        if time.dt > usual:
            advice = f"Lower time.dt: the adaptive step would be at most {usual:.3g}."
    elif time.step == "longest":
        advice += ' To rule out the time step, set time.step = "courant".'
    elif time.cfl > 0.4:
        advice = "Lower time.cfl to 0.4."
    low, high = engine.grid.equilibrium.layer.t_range
    if kind == _RANGE and not low <= value <= high:
        return f"Extend the table (or conductivity.t_range). If the run is unstable: {advice}"
    return advice
