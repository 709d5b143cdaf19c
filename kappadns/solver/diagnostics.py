"""From the kernels' sums to the series and profiles that users read."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kappadns.case import Case, moving_grid
from kappadns.parallel.ranks import World
from kappadns.solver.discretisation import operators
from kappadns.solver.discretisation.grid import Grid
from kappadns.solver.kernels import loop, slots
from kappadns.solver.kernels.sums import RADIAL_PROFILE_SUMS, ColumnSums, Sums
from kappadns.solver.memory import aligned_zeros
from kappadns.solver.messaging.decomposition import Decomposition
from kappadns.storage.formats.names import SERIES_3D
from kappadns.storage.formats.slices import middle_of_convection
from lsa.arrays import Floats

_SERIES_ROWS = 2048
_PROFILE_BYTES = 4e6
_PROBE_POINTS = 64  # along each axis, in three dimensions


class VolumeIntegral(NamedTuple):
    """A column of the series: its equilibrium value, plus weighted integrals over height."""

    at_rest: Floats | float  # the share of each height; a flux has only one
    weights: dict[int, Floats]  # for each slot of `Sums` that it adds, at each height
    # Under a floating lid, each height's share is multiplied by a polynomial in the lid's height.
    # These are its coefficients as [power, height], or None for those of a cell's volume.
    powers: Floats | None = None


def _volume_integrals(case: Case, grid: Grid) -> dict[str, VolumeIntegral]:
    layer, w, mass = grid.layer, grid.weights * grid.area, grid.masses
    squares = [Sums.rho_ux2, Sums.rho_uz2]
    if case.grid.ny > 1:
        squares.append(Sums.rho_uy2)
    heat = {Sums.rho_energy1: w} if grid.free_energy else {Sums.rho_T1: w / layer.gamma}

    def radiative_flux(wall: int, has_weights: bool = True) -> VolumeIntegral:
        weights = {Sums.potential1: -(grid.weight0 * grid.area)[wall] * grid.slope_at_wall(wall)}
        if grid.weight_table:
            weights[Sums.weight1_flux] = np.where(grid.z == grid.z[wall], grid.area, 0.0)
        return VolumeIntegral(layer.flux, weights if has_weights else {}, np.ones((1, 1)))

    return {
        "momentum_z": VolumeIntegral(0.0, {Sums.rho_uz: w}),
        "mass": VolumeIntegral(mass, {Sums.rho1: mass}),
        "kinetic_energy": VolumeIntegral(0.0, dict.fromkeys(squares, w / 2)),
        "flux_top": _luminosity_of_star(grid) if case.is_star else radiative_flux(-1),
        "thermal_energy": VolumeIntegral(mass * grid.gas0.energy, heat),
        "potential_energy": VolumeIntegral(mass, {Sums.rho1: mass}, _potential_powers(grid)),
        # Any other bottom has a flux that its boundary condition gives, and the kernels sum.
        "flux_bottom": radiative_flux(0, layer.bottom == "temperature"),
    }


def _luminosity_of_star(grid: Grid) -> VolumeIntegral:
    """That which leaves the lid: what passes a few cells below, less what the gas above keeps.

    At large amplitude T falls to the lid's within a cell or two, so a slope there would be wrong.
    The luminosity is smooth all the same, since so little gas can store no heat.
    """
    average = np.zeros(grid.nz)
    average[-12:-4] = np.hanning(10)[1:-1] / np.hanning(10).sum()
    above = np.cumsum(average) - average / 2
    weights = {Sums.luminosity: average, Sums.heating: -above * grid.weights}
    return VolumeIntegral(0.0, weights, np.ones((1, 1)))


def _volume_powers(grid: Grid) -> Floats:
    return np.vstack([np.ones(grid.nz), moving_grid.swelling_powers(grid.layer, grid.z)])


def _potential_powers(grid: Grid) -> Floats:
    """Of a cell's volume times its gravitational potential, which is 0 at the bottom.

    A level that has risen by h has gained g h r0 / r, and its volume goes as J r^2.
    """
    layer, z = grid.layer, grid.z
    lift, slope = moving_grid.lift(layer, z), moving_grid.lift(layer, z, 1)
    rise = lift / moving_grid.radius(layer, z)
    gained = (
        grid.equilibrium.gravity(z)
        * lift
        * np.array([0 * z, 1 + 0 * z, slope + rise, slope * rise])
    )
    return np.asarray(_volume_powers(grid) * moving_grid.potential(grid.equilibrium, z) + gained)


def _powers(integral: VolumeIntegral, grid: Grid) -> Floats:
    """Only those that the layer needs."""
    powers = _volume_powers(grid) if integral.powers is None else integral.powers
    count = np.flatnonzero(powers.any(axis=1))[-1] + 1 if grid.layer.top == "floating" else 1
    return powers[:count]


class Diagnostics:
    """Every quantity is linear in the sums, so ranks add their shares long after measuring."""

    def __init__(self, case: Case, grid: Grid, decomposition: Decomposition, world: World) -> None:
        self._case, self._grid, self._decomposition, self._world = case, grid, decomposition, world
        self._integrals = _volume_integrals(case, grid)
        self._powers = {name: _powers(one, grid) for name, one in self._integrals.items()}
        terms = [
            (slot, weight * power)
            for name, one in self._integrals.items()
            for power in self._powers[name]
            for slot, weight in one.weights.items()
        ]
        levels, lanes, local = decomposition.levels, decomposition.vector.lanes, decomposition.local
        weights = aligned_zeros(len(terms), levels, lanes)
        weights.reshape(len(terms), -1)[:, : grid.nz] = [weight for _, weight in terms]
        integrands = np.array([slot for slot, _ in terms])
        kept = Sums.size if grid.nx > 1 else RADIAL_PROFILE_SUMS
        rows = int(np.clip(_PROFILE_BYTES / (8 * (kept * grid.nz + grid.column_count)), 1, 256))
        probe_height = int(np.abs(grid.z - middle_of_convection(grid.equilibrium)).argmin())
        self.probe_z = float(grid.z[probe_height])
        self.buffer = loop.OutputBuffer(
            sums=ColumnSums(aligned_zeros(Sums.size, levels, lanes), weights, integrands),
            series_times=np.zeros((_SERIES_ROWS, loop.TIMES)),
            series_maxima=np.zeros((_SERIES_ROWS, slots.MAXIMA)),
            series_integrals=np.zeros((_SERIES_ROWS, len(terms))),
            series_bottom_flux=np.zeros(_SERIES_ROWS),
            series_lid_heights=np.zeros(_SERIES_ROWS),
            series_lid_velocities=np.zeros(_SERIES_ROWS),
            profile_times=np.zeros(rows),
            profile_lid_heights=np.zeros(rows),
            profile_sums=aligned_zeros(rows, kept, levels, lanes),
            probe=np.zeros((rows, math.prod(local[:-1]), local[-1])),
            probe_height=probe_height,
        )

    def _mean(self, shares: Floats) -> Floats:
        return self._world.sum_on_root(shares) / self._grid.column_count

    def _flux_factors(self, lid_heights: Floats, points: list[int] | slice) -> Floats:
        """What the moving grid multiplies a radiative flux by, as [time, height]."""
        layer, z = self._grid.layer, self._grid.z[points]
        area = moving_grid.area(layer, moving_grid.heights(layer, z, lid_heights))
        return area / (self._grid.area[points] * moving_grid.jacobian(layer, z, lid_heights))

    def series(self, rows: int) -> dict[str, Floats]:
        """The first rows of the buffer, by column. Collective; meaningful on the first rank."""
        buffer = self.buffer
        times, maxima = buffer.series_times[:rows].T.copy(), buffer.series_maxima[:rows].T.copy()
        shares = np.column_stack([buffer.series_bottom_flux[:rows], buffer.series_integrals[:rows]])
        means = iter(self._mean(shares).T)
        bottom_flux = next(means)
        columns = {
            "t": times[loop.TIME],
            "dt": times[loop.LAST_DT],
            "ux_max": maxima[slots.UX_MAX],
            "uz_max": maxima[slots.UZ_MAX],
        }
        if self._case.grid.ny > 1:
            columns["uy_max"] = maxima[slots.UY_MAX]
        grid, X = self._grid, buffer.series_lid_heights[:rows].copy()
        for name, integral in self._integrals.items():
            columns[name] = sum(
                X**n
                * ((integral.at_rest * power).sum() + sum(next(means) for _ in integral.weights))
                for n, power in enumerate(self._powers[name])
            )
        if grid.layer.bottom != "temperature":
            columns["flux_bottom"] += grid.area[0] * bottom_flux
        if grid.layer.top == "floating":
            columns["lid_height"] = X
            columns["lid_velocity"] = buffer.series_lid_velocities[:rows].copy()
            bottom, top = self._flux_factors(X, [0, -1]).T
            columns["flux_bottom"] *= bottom
            columns["flux_top"] *= 1 if self._case.is_star else top
        # Programs may count the columns, so any new ones come last.
        return {name: columns[name] for name in SERIES_3D if name in columns} | columns

    def profiles(self, rows: int) -> dict[str, Floats]:
        """Horizontal means, as [time, height]. Collective; meaningful on the first rank."""
        grid, buffer = self._grid, self.buffer
        means = self._mean(buffer.profile_sums[:rows])
        probe = self._world.gather(buffer.probe[:rows])
        if not self._world.is_root:
            return {}
        mean = means.reshape(*means.shape[:2], -1)[..., : grid.nz].swapaxes(0, 1)
        result = {
            "t": buffer.profile_times[:rows].copy(),
            "rho": grid.rho0 * (1 + mean[Sums.rho1]),
            "uz": mean[Sums.uz],
            "T": grid.T0 + mean[Sums.T1],
            "flux_radiative": grid.layer.flux
            + grid.area * mean[Sums.weight1_flux]
            - grid.area * grid.weight0 * operators.apply(grid.d_dz, mean[Sums.potential1]),
        }
        lid_heights = buffer.profile_lid_heights[:rows]
        heights = moving_grid.heights(grid.layer, grid.z, lid_heights)
        area = moving_grid.area(grid.layer, heights)
        if grid.layer.top == "floating":
            result["height"] = heights
            result["flux_radiative"] *= self._flux_factors(lid_heights, slice(None))
        if grid.nx > 1:
            result |= {
                "rho_ux": mean[Sums.rho_ux],
                "rho_uz": mean[Sums.rho_uz],
                "rho_ux2": mean[Sums.rho_ux2],
                "rho_uz2": mean[Sums.rho_uz2],
                "rho_T": grid.rho0 * grid.T0 + mean[Sums.rho_T1],
                "flux_enthalpy": area * mean[Sums.enthalpy_flux],
                "flux_kinetic": area * mean[Sums.kinetic_flux],
                "flux_viscous": area * mean[Sums.viscous_flux],
                "uz_probe": self._probe(probe),
            }
        if grid.nx > 1 and grid.free_energy:
            result["pressure"] = grid.gas0.pressure + grid.rho0 * mean[Sums.pressure1]
            result["rho_energy"] = grid.rho0 * grid.gas0.energy + mean[Sums.rho_energy1]
        if self._case.grid.ny > 1:
            result |= {"rho_uy": mean[Sums.rho_uy], "rho_uy2": mean[Sums.rho_uy2]}
        return result

    def _probe(self, parts: list[Floats]) -> Floats:
        """From each rank's part. A whole plane at every time would outweigh all other output."""
        whole = np.empty((len(parts[0]), *self._decomposition.widths))
        for rank, part in enumerate(parts):
            view = whole[:, *(slice(s.start, s.stop) for s in self._decomposition.shares_of(rank))]
            view[:] = part.reshape(view.shape)
        if self._case.grid.ny == 1:
            return whole
        start = self._case.initial
        for axis, harmonic in enumerate((start.harmonic, start.harmonic_y), 1):
            if whole.shape[axis] > (points := max(_PROBE_POINTS, 4 * harmonic)):
                waves = np.fft.rfft(whole, axis=axis, norm="forward").take(range(points // 2), axis)
                whole = np.fft.irfft(waves, points, axis, norm="forward")
        return whole
