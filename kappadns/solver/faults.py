"""Find where a run went wrong, and say what to try."""

from __future__ import annotations

import numpy as np

from kappadns.solver.engine import Engine
from kappadns.solver.kernels import loop
from lsa.arrays import Floats

_NAN, _DENSITY, _COLD, _RANGE, _SPEED = range(5)


def describe(engine: Engine, status: int) -> str:
    """What is wrong, when and where. Collective."""
    grid, law = engine.grid, engine.slab.conduction
    worst = []
    for columns in engine.chunks():
        kind, badness, i, k, value = _worst(engine.fields(columns), law.t_low, law.t_high)
        worst.append((kind, -badness, columns[i], k, value))
    kind, _, i, k, value = min(engine.world.allgather(min(worst)))
    when = f"At t = {engine.clock.t:.6g} (step {engine.clock.steps})"
    if table := engine.slab.weighting:
        rho, T = max(engine.world.allgather(table.stray.tolist()))
        if kind == _RANGE and not T:
            rho, T = max(engine.world.allgather(_gas_at(engine, i, k)))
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
    place = zip(grid.coordinates, (*grid.positions(range(i, i + 1))[0], grid.z[k]), strict=True)
    where = ", ".join(f"{name} = {position:.4g}" for name, position in place)
    return f"{when}, {where}: {what}. {_advice(engine, kind, value)}"


def _gas_at(engine: Engine, column: int, k: int) -> list[float]:
    mine = any(column in span for span in engine.spans)
    return engine.fields(range(column, column + 1))[0, [0, -1], k].tolist() if mine else [0.0, 0.0]


def _without_conductivity(engine: Engine, rho: float, T: float) -> str:
    law, advice = engine.grid.equilibrium.layer._law, _advice(engine, _SPEED, 0.0)
    if law.covers(rho, T):
        return f"rho = {rho:.4g}, T = {T:.4g} is too far from the equilibrium. {advice}"
    return f"{law.lacks(rho, T)} If the run is unstable: {advice}"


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
    time = engine.case.time
    if engine.clock.steps == 0:
        if snapshot := engine.case.initial.snapshot:
            return f"Give a calmer snapshot than {snapshot}, or a layer more like its own."
        return "Lower initial.amplitude or initial.noise."
    advice = "Try a finer grid, a larger layer.viscosity or a smaller initial amplitude."
    if time.dt:
        usual = engine.step_at_rest * 0.4 / max(time.cfl, 0.4)
        if time.dt > usual:
            advice = f"Lower time.dt: the adaptive step would be at most {usual:.3g}."
    elif time.cfl > 0.4:
        advice = "Lower time.cfl to 0.4."
    low, high = engine.grid.equilibrium.layer._law.t_range
    if kind == _RANGE and not low <= value <= high:
        return f"Extend the table (or conductivity.t_range). If the run is unstable: {advice}"
    return advice
