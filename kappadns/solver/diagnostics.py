"""From the kernels' sums to the series and profiles that users read."""

from __future__ import annotations

import math

import numpy as np

from kappadns.case import Case
from kappadns.parallel.ranks import World
from kappadns.solver import operators
from kappadns.solver.decomposition import Plan
from kappadns.solver.grid import Grid
from kappadns.solver.kernels import loop
from kappadns.solver.kernels import measure as sums
from kappadns.solver.kernels.simd import LANES
from kappadns.solver.memory import aligned_zeros
from kappadns.storage.slices import middle_of_convection
from lsa.arrays import Floats

_SERIES_ROWS = 2048
_PROFILE_BYTES = 4e6
_PROBE_POINTS = 64  # along each axis, in three dimensions


class Diagnostics:
    """Every quantity is linear in the sums, so ranks add their shares long after measuring."""

    def __init__(self, case: Case, grid: Grid, plan: Plan, world: World) -> None:
        self._layer = layer = case.model()
        self._grid, self._plan, self._world, self._solid = grid, plan, world, case.grid.ny > 1
        self._harmonics = (case.initial.harmonic, case.initial.harmonic_y)
        squares = [sums.SUM_RHO_UX2, sums.SUM_RHO_UZ2] + [sums.SUM_RHO_UY2] * self._solid
        w, mass = grid.weights, grid.weights * grid.rho0
        wall = np.zeros(grid.nz)
        wall[-6:] = operators.weights(range(-5, 1), 1) / grid.dz
        height = layer.gravity * grid.z

        def radiative(place: int, slope: Floats) -> dict[int, Floats]:
            boosted = (
                {sums.SUM_BOOSTED_FLUX: 1.0 * (grid.z == grid.z[place])} if grid.weighting else {}
            )
            return {sums.SUM_POTENTIAL: -grid.weight0[place] * slope} | boosted

        held = layer.bottom == "temperature"
        # name: (its equilibrium value, and the sums that it adds, each with weights in height)
        self._series = {
            "momentum_z": (0.0, {sums.SUM_MOMENTUM_Z: w}),
            "mass": (mass.sum(), {sums.SUM_EXCESS: mass}),
            "kinetic_energy": (0.0, dict.fromkeys(squares, w / 2)),
            "flux_top": (layer.flux, radiative(-1, wall)),
            "thermal_energy": (mass @ grid.T0 / layer.gamma, {sums.SUM_HEAT: w / layer.gamma}),
            "potential_energy": (mass @ height, {sums.SUM_EXCESS: mass * height}),
            "flux_bottom": (layer.flux, radiative(0, -wall[::-1]) if held else {}),
        }
        terms = [term for _, parts in self._series.values() for term in parts.items()]
        blocks = plan.blocks
        weights = aligned_zeros(len(terms), blocks, LANES)
        weights.reshape(len(terms), -1)[:, : grid.nz] = [weight for _, weight in terms]
        meter = sums.Meter(
            aligned_zeros(sums.SUMS, blocks, LANES), weights, np.array([q for q, _ in terms])
        )
        kept = sums.SUMS if grid.nx > 1 else sums.RADIAL_SUMS
        rows = int(np.clip(_PROFILE_BYTES / (8 * (kept * grid.nz + grid.column_count)), 1, 256))
        probe_height = round(middle_of_convection(grid.equilibrium) * (grid.nz - 1))
        self.probe_z = float(grid.z[probe_height])
        self.log = loop.Log(
            meter=meter,
            stamps=np.zeros((_SERIES_ROWS, loop.STAMPS)),
            moments=np.zeros((_SERIES_ROWS, len(terms) + 1)),
            profile_times=np.zeros(rows),
            profile_sums=aligned_zeros(rows, kept, blocks, LANES),
            probe=np.zeros((rows, math.prod(plan.local[:-1]), plan.local[-1])),
            probe_height=probe_height,
        )

    def series(self, rows: int) -> dict[str, Floats]:
        """The first rows of the log, by column. Collective; meaningful on the first rank."""
        stamps = self.log.stamps[:rows].T.copy()
        moments = iter(_mean(self._world, self.log.moments[:rows], self._grid.column_count).T)
        columns = {"t": stamps[loop.STAMP_TIME]}
        for name, (at_rest, parts) in self._series.items():
            columns[name] = at_rest + sum(next(moments) for _ in parts)
        columns["flux_bottom"] += next(moments) * (self._layer.bottom != "temperature")
        columns |= {
            "ux_max": stamps[loop.STAMP_UX_MAX],
            "uz_max": stamps[loop.STAMP_UZ_MAX],
            "dt": stamps[loop.STAMP_DT],
        }
        return columns | {"uy_max": stamps[loop.STAMP_UY_MAX]} if self._solid else columns

    def profiles(self, rows: int) -> dict[str, Floats]:
        """Horizontal means, as [time, height]. Collective; meaningful on the first rank."""
        grid, log = self._grid, self.log
        means = _mean(self._world, log.profile_sums[:rows], grid.column_count)
        probe = self._world.gather(log.probe[:rows])
        if not self._world.is_root:
            return {}
        mean = means.reshape(*means.shape[:2], -1)[..., : grid.nz].swapaxes(0, 1)
        result = {
            "t": log.profile_times[:rows].copy(),
            "rho": grid.rho0 * (1 + mean[sums.SUM_EXCESS]),
            "uz": mean[sums.SUM_UZ],
            "T": grid.T0 + mean[sums.SUM_WARMTH],
            "flux_radiative": self._layer.flux
            + mean[sums.SUM_BOOSTED_FLUX]
            - grid.weight0 * operators.apply(grid.slope, mean[sums.SUM_POTENTIAL]),
        }
        if grid.nx > 1:
            result |= {
                "rho_ux": mean[sums.SUM_MOMENTUM_X],
                "rho_uz": mean[sums.SUM_MOMENTUM_Z],
                "rho_ux2": mean[sums.SUM_RHO_UX2],
                "rho_uz2": mean[sums.SUM_RHO_UZ2],
                "rho_T": grid.rho0 * grid.T0 + mean[sums.SUM_HEAT],
                "flux_enthalpy": mean[sums.SUM_ENTHALPY_FLUX],
                "flux_kinetic": mean[sums.SUM_KINETIC_FLUX],
                "flux_viscous": mean[sums.SUM_VISCOUS_FLUX],
                "uz_probe": self._probe(probe),
            }
        if self._solid:
            result |= {"rho_uy": mean[sums.SUM_MOMENTUM_Y], "rho_uy2": mean[sums.SUM_RHO_UY2]}
        return result

    def _probe(self, parts: list[Floats]) -> Floats:
        """From each rank's part. A whole plane at every time would outweigh all other output."""
        whole = np.empty((len(parts[0]), *self._plan.widths))
        for rank, part in enumerate(parts):
            place = whole[:, *(slice(s.start, s.stop) for s in self._plan.shares_of(rank))]
            place[:] = part.reshape(place.shape)
        for axis, harmonic in enumerate(self._harmonics * self._solid, 1):
            if whole.shape[axis] > (points := max(_PROBE_POINTS, 4 * harmonic)):
                waves = np.fft.rfft(whole, axis=axis, norm="forward").take(range(points // 2), axis)
                whole = np.fft.irfft(waves, points, axis, norm="forward")
        return whole


def _mean(world: World, shares: Floats, columns: int) -> Floats:
    return world.sum_on_root(shares) / columns
