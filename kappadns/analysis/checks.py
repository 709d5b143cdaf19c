"""Whether a run can be trusted: its budgets and its resolution."""

from __future__ import annotations

import collections
import math
from dataclasses import dataclass, field

import numpy as np

import lsa
from kappadns.analysis.reading import samples, snapshots, vertical
from kappadns.analysis.reading.cached_run import time_of
from kappadns.analysis.reading.samples import TooLittleDataError
from kappadns.analysis.time_series import gaps
from kappadns.storage.reader import Run
from lsa.arrays import Floats

ROUGH = 2e-3
_ORDER = 6  # of the difference that measures roughness
_CYCLES, _PHASES = 20, 12
_LEAST_SPEED = 1e3 * samples.ROUND_OFF


@dataclass(frozen=True, eq=False)
class Budgets:
    """Changes of mass and energy since the start, per unit area.

    A floating lid's energy is part of the total. In a star the area is the lid's at rest, and the
    total also has the work done against the pressure of the radiation above the lid. Gaps in the
    series count in neither budget: across one, `net_heat` follows the change of energy.

    Attributes
    ----------
    mass_drift : float
        The largest relative change of mass.
    energy_error : float
        The largest difference between the change of total energy and the net heat through the
        walls, over the whole heat that was let in at the bottom.
    t : ndarray
        The times.
    mass_change, energy_change, net_heat : ndarray
        At those times: the relative change of mass, the change of total energy, and the net heat
        that has entered through the walls.
    """

    mass_drift: float
    energy_error: float
    t: Floats = field(repr=False)
    mass_change: Floats = field(repr=False)
    energy_change: Floats = field(repr=False)
    net_heat: Floats = field(repr=False)


@dataclass(frozen=True)
class Resolution:
    """How much of the velocity lies at the grid scale, along each axis.

    The roughness is the r.m.s. sixth difference of the velocity, over 64 times the r.m.s. velocity.
    So it is 1 for a wave of two points (an odd-even oscillation), 0.016 for six and 0.003 for
    eight.

    Attributes
    ----------
    t : float
        The time up to which it was measured.
    roughness_x, roughness_y, roughness_z : float
        The roughness along each axis.
    keys : tuple of str
        The case keys to raise.
    whole_cycle : bool
        Whether it is taken over all phases of the last cycles. If not, it may miss a front.
    """

    t: float
    roughness_x: float
    roughness_z: float
    keys: tuple[str, ...]
    whole_cycle: bool = False
    roughness_y: float = 0.0


def budgets(run: Run) -> Budgets:
    """The conservation of mass and of energy.

    Parameters
    ----------
    run : Run

    Returns
    -------
    Budgets

    Raises
    ------
    TooLittleDataError
        If the series has fewer than two rows.
    """
    columns = samples.series(run)
    t = columns["t"]
    energy = columns["kinetic_energy"] + columns["thermal_energy"] + columns["potential_energy"]
    if samples.has_lid(run):
        energy += _energy_of_lid(run.case.model(), columns["lid_height"], columns["lid_velocity"])
    net = columns["flux_bottom"] - columns["flux_top"]
    mass, change = columns["mass"] / columns["mass"][0] - 1, energy - energy[0]
    # What the walls fail to explain in each interval. The heat of a gap is unknown: it adds none.
    unexplained, let_in = np.zeros(t.size), 0.0
    for piece in gaps.pieces(t):
        let_in += float(np.trapezoid(columns["flux_bottom"][piece], t[piece]))
        for segment in gaps.uniform_segments(t[piece]):
            part = slice(piece.start + segment.start, piece.start + segment.stop)
            heat = samples.spline(t[part], net[part]).antiderivative()(t[part])
            unexplained[part][1:] = np.diff(change[part] - heat)
    residual = np.cumsum(unexplained)
    error = float(np.abs(residual).max() / abs(let_in))
    return Budgets(float(np.abs(mass).max()), error, t, mass, change, change - residual)


def _energy_of_lid(layer: lsa.Layer, height: Floats, velocity: Floats) -> Floats:
    """Kinetic and gravitational, with the work done against the radiation's pressure on it.

    Only the gas holds the lid up. The rest of the pressure at the top acts from outside too.
    """
    rise = height / layer.radius
    outside = float(lsa.equilibrium(layer).pressure(1.0)) - layer.lid_mass * layer.gravity
    own = layer.lid_mass * (velocity**2 / 2 + layer.gravity * height / (1 + rise))
    return own + outside * height * (1 + rise + rise**2 / 3)


def resolution(run: Run) -> Resolution:
    """Look for structure that the grid cannot carry. A front may last for a tenth of a cycle.

    Profiles show the mean flow at every phase, and the last snapshot shows the rest.

    Parameters
    ----------
    run : Run

    Returns
    -------
    Resolution

    Raises
    ------
    TooLittleDataError
        If the run has neither profiles nor a snapshot.
    """
    try:
        t, rough, size, whole_cycle = _through_the_cycle(run)
    except TooLittleDataError:
        snapshots.files(run)
        t, rough, size, whole_cycle = 0.0, dict.fromkeys("xyz", 0.0), 0.0, False
    # The initial noise is rough by design, and round-off by nature.
    if run.snapshot_files() and (last := time_of(run.snapshot_files()[-1])) > 0:
        speed, differences = _in_the_last_snapshot(run, whole_cycle)
        # At the instant when the flow turns, little of it is left but its roughness.
        size = max(size, speed) if last > 0.9 * t else speed
        if size > _LEAST_SPEED:
            for axis, value in differences.items():
                combine = math.hypot if whole_cycle and axis == "z" else max
                rough[axis] = combine(rough[axis], value / size)
        t = max(t, last)
    keys = tuple(f"grid.n{axis}" for axis, value in rough.items() if value > ROUGH)
    return Resolution(t, float(rough["x"]), float(rough["z"]), keys, whole_cycle, float(rough["y"]))


def _in_the_last_snapshot(run: Run, without_mean: bool) -> tuple[float, dict[str, float]]:
    """The r.m.s. speed, and the root of `grid_scale_power` along each axis."""
    squares, powers = [], collections.defaultdict(list)
    for plane in snapshots.vertical_planes(run):
        components = [
            _mean_squares(run, plane, f"u{axis}", without_mean and axis == "z")
            for axis in samples.axes(run)
        ]
        square, along_plane, in_height = np.sum(components, axis=0)
        squares.append(square)
        powers[plane.axis].append(along_plane)
        powers["z"].append(in_height)
    return math.sqrt(np.mean(squares)), {a: math.sqrt(np.mean(p)) for a, p in powers.items()}


def _mean_squares(
    run: Run, plane: snapshots.VerticalPlane, name: str, without_mean: bool
) -> Floats:
    """Of one component: its mean square, and its `grid_scale_power` along the plane and in height.

    The plane is read once, in strips. If `without_mean`, the last is of the departure from the
    mean along the plane, because the profiles have already given the mean's part.
    """
    count, nz = plane.reader.sizes[plane.axis], plane.reader.z.size
    spacing, sums, profile = vertical.relative_spacing(run), np.zeros(3), np.zeros(nz)
    first = overlap = np.empty((0, nz))

    def along_plane(columns: Floats) -> float:
        if (differences := len(columns) - _ORDER) <= 0:
            return 0.0
        return differences * float(vertical.mean(run, grid_scale_power(columns.T, False)))

    for strip in plane.strips(name):
        joined = np.concatenate([overlap, strip])
        in_height = grid_scale_power(strip, False, spacing).sum()
        sums += vertical.mean(run, strip**2).sum(), along_plane(joined), in_height
        profile += strip.sum(axis=0)
        first, overlap = np.concatenate([first, strip[: _ORDER - len(first)]]), joined[-_ORDER:]
    # The differences that reach round the periodic box.
    sums[1] += along_plane(np.concatenate([overlap, first[np.arange(_ORDER) % len(first)]]))
    means = sums / count
    if without_mean:  # a variance is the mean square less the square of the mean
        means[2] = max(0.0, means[2] - float(grid_scale_power(profile / count, False, spacing)))
    return means


def grid_scale_power(values: Floats, periodic: bool, spacing: Floats | None = None) -> Floats:
    """The mean square of the sixth difference along the last axis; 1 for the wave +1, -1, +1, ...

    Differences are by index, so they count points to a wavelength on any grid. If the points of
    a bounded axis are uneven, their `spacing` weights the mean by volume.
    """
    if periodic:
        values = np.take(values, range(values.shape[-1] + _ORDER), axis=-1, mode="wrap")
    weights = None if spacing is None else spacing[_ORDER // 2 : -_ORDER // 2]
    return np.asarray(np.average(np.diff(values, _ORDER) ** 2, -1, weights)) / 4**_ORDER


def _through_the_cycle(run: Run) -> tuple[float, dict[str, float], float, bool]:
    """Measure roughness in the profiles of the last cycles.

    Returns the last time, the roughness by axis, the r.m.s. speed of the last period, and whether
    the profiles cover every phase.
    """
    modes, horizontal = samples.linear_modes(run), run.case.grid.nx > 1
    period = modes[0].period if modes else 2 * samples.crossing_time(run.case.model())
    middle = samples.start_of(run, None, math.inf)
    reach = max(_CYCLES * period, 4 * _PHASES * run.case.output.profiles)
    names = ("uz", "rho", *samples.rho_u2_names(run), "uz_probe") if horizontal else ("uz",)
    data = samples.latest(run, *names, start=max(middle, samples.end_of_profiles(run) - reach))
    t, weights = data["t"], samples.hann_weights(data["t"])
    square = (
        (samples.horizontal_rho_u2(data) + data["rho_uz2"]) / data["rho"]
        if horizontal
        else data["uz"] ** 2
    )
    size = float(weights @ vertical.mean(run, square))
    rough = dict.fromkeys("xyz", 0.0)
    if size > _LEAST_SPEED**2 and t[0] > 0:
        power = grid_scale_power(data["uz"], False, vertical.relative_spacing(run))
        rough["z"] = math.sqrt(weights @ power / size)
        for n, axis in enumerate(samples.axes(run)[:-1] if horizontal else "", 1):
            # The probe lies where the flow is strongest. It tells only if it has every point.
            if (probe := data["uz_probe"]).shape[n] == run.case[f"grid.n{axis}"]:
                own = max(size, float(weights @ np.mean(probe.reshape(t.size, -1) ** 2, axis=1)))
                squared = (
                    grid_scale_power(probe.swapaxes(n, -1), True).reshape(t.size, -1).mean(axis=1)
                )
                rough[axis] = math.sqrt(weights @ squared / own)
    last = math.sqrt(vertical.mean(run, square[t > t[-1] - period]).mean())
    phases = np.unique((_PHASES * t / period).astype(int) % _PHASES).size
    return float(t[-1]), rough, last, phases == _PHASES
