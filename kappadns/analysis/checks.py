"""Whether a run can be trusted: its budgets and its resolution."""

from __future__ import annotations

import collections
import math
from dataclasses import dataclass, field

import numpy as np

from kappadns.analysis import samples, snapshots
from kappadns.analysis.samples import TooLittleDataError
from kappadns.storage.reader import Run
from lsa.arrays import Floats

ROUGH = 2e-3
_CYCLES, _PHASES = 20, 12
_LEAST_SPEED = 1e3 * samples.ROUND_OFF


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
    """How much of the velocity lies at the grid scale, along each axis, up to time `t`.

    The measure is the r.m.s. sixth difference over that of a zigzag of the flow's size: 1 for a
    wave of two points, 0.016 for six and 0.003 for eight. `keys` are those to raise. If
    `whole_cycle`, it is taken over all phases of the last cycles; if not, it may miss a front.
    """

    t: float
    roughness_x: float
    roughness_z: float
    keys: tuple[str, ...]
    whole_cycle: bool = False
    roughness_y: float = 0.0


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
    """Look for structure that the grid cannot carry. A front may last for a tenth of a cycle.

    Profiles show the mean flow at every phase, and the last snapshot shows the rest.
    """
    try:
        t, rough, size, whole_cycle = _through_the_cycle(run)
    except TooLittleDataError:
        snapshots.files(run)
        t, rough, size, whole_cycle = 0.0, dict.fromkeys("xyz", 0.0), 0.0, False
    # The initial noise is rough by design, and round-off by nature.
    if run.snapshot_files() and (last := snapshots.time_of(run.snapshot_files()[-1])) > 0:
        speed, zigzags = _in_the_last_snapshot(run, whole_cycle)
        # At the instant when the flow turns, little of it is left but its roughness.
        if (size := max(size * (last > 0.9 * t), speed)) > _LEAST_SPEED:
            for axis, value in zigzags.items():
                combine = math.hypot if whole_cycle and axis == "z" else max
                rough[axis] = combine(rough[axis], value / size)
        t = max(t, last)
    keys = tuple(f"grid.n{axis}" for axis, value in rough.items() if value > ROUGH)
    return Resolution(t, float(rough["x"]), float(rough["z"]), keys, whole_cycle, float(rough["y"]))


def _in_the_last_snapshot(run: Run, without_mean: bool) -> tuple[float, dict[str, float]]:
    """The r.m.s. speed, and the r.m.s. zigzag along each axis."""
    squares, zigzags = [], collections.defaultdict(list)
    for axis, flow in snapshots.vertical_planes(run):
        squares.append(len(flow) * np.mean(flow**2))
        flow[-1] -= without_mean * flow[-1].mean(axis=0)
        zigzags[axis].append(len(flow) * zigzag(flow.swapaxes(1, 2), True).mean())
        zigzags["z"].append(len(flow) * zigzag(flow, False).mean())
    return math.sqrt(np.mean(squares)), {a: math.sqrt(np.mean(z)) for a, z in zigzags.items()}


def zigzag(values: Floats, periodic: bool) -> Floats:
    """The mean square of the sixth difference along the last axis, over a unit zigzag's."""
    if periodic:
        values = np.take(values, range(values.shape[-1] + 6), axis=-1, mode="wrap")
    return np.mean(np.diff(values, 6) ** 2, axis=-1) / 64**2


def _through_the_cycle(run: Run) -> tuple[float, dict[str, float], float, bool]:
    """Of the last profiles: time, roughness by axis, last speed, and if all phases are seen."""
    modes, planar = samples.linear_modes(run), run.case.grid.nx > 1
    period = modes[0].period if modes else 2 * samples.crossing_time(run.case.model())
    middle = samples.start_of(run, None, math.inf)
    reach = max(_CYCLES * period, 4 * _PHASES * run.case.output.profiles)
    names = ("uz", "rho", *samples.squares(run), "uz_probe") if planar else ("uz",)
    data = samples.latest(run, *names, start=max(middle, 2 * middle - reach))
    t, weights = data["t"], samples.taper(data["t"])
    square = (
        (samples.sideways_square(data) + data["rho_uz2"]) / data["rho"]
        if planar
        else data["uz"] ** 2
    )
    size = float(weights @ samples.mean(square))
    rough = dict.fromkeys("xyz", 0.0)
    if size > _LEAST_SPEED**2 and t[0] > 0:
        rough["z"] = math.sqrt(weights @ zigzag(data["uz"], False) / size)
        for n, axis in enumerate(samples.axes(run)[:-1] * planar, 1):
            # The probe lies where the flow is strongest. It tells only if it has every point.
            if (probe := data["uz_probe"]).shape[n] == run.case[f"grid.n{axis}"]:
                own = max(size, float(weights @ np.mean(probe.reshape(t.size, -1) ** 2, axis=1)))
                squared = zigzag(probe.swapaxes(n, -1), True).reshape(t.size, -1).mean(axis=1)
                rough[axis] = math.sqrt(weights @ squared / own)
    last = math.sqrt(samples.mean(square[t > t[-1] - period]).mean())
    phases = np.unique((_PHASES * t / period).astype(int) % _PHASES).size
    return float(t[-1]), rough, last, phases == _PHASES
