"""Whether a run can be trusted: its budgets and its resolution."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from kappadns.analysis import samples, snapshots
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_ROUGH = 2e-3


@dataclass(frozen=True, eq=False)
class Budgets:
    """Changes since the start, per unit area.

    `mass_drift` is the largest relative change of mass. `energy_error` is the largest difference
    between the change of total energy and the net heat through the walls, over the whole heat
    that was let in at the bottom.
    """

    mass_drift: float
    energy_error: float
    t: Floats = field(repr=False)
    mass_change: Floats = field(repr=False)
    energy_change: Floats = field(repr=False)
    net_heat: Floats = field(repr=False)


@dataclass(frozen=True)
class Resolution:
    """How much of the velocity in the last snapshot lies at the grid scale, along each axis.

    The measure is the r.m.s. sixth difference over that of a zigzag of the same size: 1 for a
    wave of two points, 0.016 for six and 0.003 for eight. `keys` are those to raise.
    """

    t: float
    roughness_x: float
    roughness_z: float
    keys: tuple[str, ...]


def budgets(run: Run) -> Budgets:
    """The conservation of mass and of energy."""
    columns = samples.series(run)
    t = columns["t"]
    energy = columns["kinetic_energy"] + columns["thermal_energy"] + columns["potential_energy"]
    net = columns["flux_bottom"] - columns["flux_top"]
    heat = np.zeros(t.size)
    for part in samples.stretches(t):
        integral = samples.spline(t[part], net[part]).antiderivative()(t[part])
        heat[part] = heat[part.start] + integral - integral[0]
    mass, change = columns["mass"] / columns["mass"][0] - 1, energy - energy[0]
    error = np.abs(change - heat).max() / abs(np.trapezoid(columns["flux_bottom"], t))
    return Budgets(float(np.abs(mass).max()), float(error), t, mass, change, heat)


def resolution(run: Run) -> Resolution:
    """Look for structure that the grid cannot carry."""
    snapshots.files(run)
    gas = run.snapshot()
    size = np.sqrt(np.mean(gas.ux**2 + gas.uz**2))
    along_x = along_z = 0.0
    # The initial noise is rough by design, and round-off by nature.
    if size > samples.ROUND_OFF and gas.t > 0:
        for u in (gas.ux, gas.uz):
            around = np.take(u, range(len(u) + 6), axis=0, mode="wrap")
            along_x += np.mean(np.diff(around, 6, axis=0) ** 2) / (64 * size) ** 2
            along_z += np.mean(np.diff(u, 6, axis=1) ** 2) / (64 * size) ** 2
    roughness = {"grid.nx": float(np.sqrt(along_x)), "grid.nz": float(np.sqrt(along_z))}
    keys = tuple(key for key, value in roughness.items() if value > _ROUGH)
    return Resolution(gas.t, roughness["grid.nx"], roughness["grid.nz"], keys)
