"""Horizontal means as a one-dimensional model has them: on Lagrangian shells, of fixed mass."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

import lsa
from kappadns.analysis.convection import mode_signal
from kappadns.analysis.reading import samples, times, vertical
from kappadns.analysis.reading.cached_run import cached
from kappadns.analysis.reading.samples import NamedArrays
from kappadns.analysis.reading.times import Time
from kappadns.analysis.time_series.oscillator import IVRegression
from kappadns.case import moving_grid
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_MOST_VALUES = 800_000  # of one quantity


class LagrangianMeans(NamedTuple):
    """`values` are [time, shell], at the times of the `regression` on the mode.

    `z` is each shell's mean height, which serves as the Lagrangian coordinate, and `rho` is the
    mass per unit of it.
    """

    regression: IVRegression
    mode: lsa.Mode
    z: Floats
    rho: Floats
    values: NamedArrays


def lagrangian_means(run: Run, start: Time | None = None, stop: Time = math.inf) -> LagrangianMeans:
    """Interpolate the profiles to the moving shells. The default window is computed only once."""
    start, stop = times.span(run.case, start, stop)
    if start is None and stop == math.inf:
        return _by_default(run)
    return _lagrangian_means(run, start, stop)


@cached
def _by_default(run: Run) -> LagrangianMeans:
    return _lagrangian_means(run, None, math.inf)


def _lagrangian_means(run: Run, start: float | None, stop: float) -> LagrangianMeans:
    regression, mode = mode_signal.regress(run, start, stop, _MOST_VALUES // run.case.grid.nz)
    reach = 1.01 * (regression.t[1] - regression.t[0])
    names = ["rho", "flux_radiative", "uz", "T"]
    if run.case.grid.nx > 1:
        names[2:] = "rho_T", "flux_enthalpy", "flux_kinetic", "flux_viscous"
        names += [f"rho_u{axis}{power}" for axis in samples.axes(run) for power in ("", "2")]
    batches = list(
        samples.batches(run, *names, start=regression.t[0] - reach, stop=regression.t[-1] + reach)
    )
    t = np.concatenate([batch["t"] for batch in batches])
    means = {
        n: samples.spline(t, np.concatenate([b.pop(n) for b in batches]))(regression.t)
        for n in names
    }
    depth = np.ones(regression.t.size)
    if "lid_height" in batches[0]:
        depth += samples.spline(t, np.concatenate([b["lid_height"] for b in batches]))(regression.t)
    # A moving grid's points keep their mean heights for labels, and `stretch` is dz by those.
    z, stretch = (
        moving_grid.heights(run.case.model(), vertical.heights(run), depth.mean() - 1),
        depth[:, None] / depth.mean(),
    )
    values, mass = _favre_statistics(run.case.model(), z, stretch, means), stretch * means["rho"]
    heights = _shell_heights(z, mass)
    return LagrangianMeans(
        regression,
        mode,
        z,
        mass.mean(axis=0),
        {n: _evaluate_rows(_cubic_splines(z, v), heights) for n, v in values.items()},
    )


def _favre_statistics(
    layer: lsa.Layer, z: Floats, stretch: Floats, means: NamedArrays
) -> NamedArrays:
    """Split each moment into the Favre (mass-weighted) mean flow and the turbulence about it."""
    rho, has_turbulence = means["rho"], "rho_T" in means
    uz, T = (means[f"rho_{name}"] / rho if has_turbulence else means[name] for name in ("uz", "T"))
    pressure = (1 - 1 / layer.gamma) * rho * T
    nu = moving_grid.viscosity(lsa.equilibrium(layer), stretch * z, rho)
    viscous_stress = 4 / 3 * rho * nu * d_dz(z, uz) / stretch
    found = {
        "rho": rho,
        "uz": uz,
        "T": T,
        "scale_height": pressure / (rho * layer.gravity),
        "superadiabatic": superadiabatic(layer, z, rho, T) / stretch,
        "viscous_stress": viscous_stress,
        "flux_radiative": means["flux_radiative"],
    }
    if not has_turbulence:
        return found
    stress = means["rho_uz2"] - rho * uz**2
    energy = (samples.horizontal_rho_u2(means) + stress) / (2 * rho)
    shear = (means["rho_ux"] ** 2 + means.get("rho_uy", 0.0) ** 2) / (2 * rho**2)
    return found | {
        "flux_convective": means["flux_enthalpy"] - rho * uz * T,
        "flux_kinetic": means["flux_kinetic"] - uz * (rho * (energy + uz**2 / 2) + stress),
        "flux_viscous": means["flux_viscous"] + uz * viscous_stress,
        "reynolds_stress": stress,
        "turbulent_energy": energy - shear,
        "shear_energy": shear,
    }


def superadiabatic(layer: lsa.Layer, z: Floats, rho: Floats, T: Floats) -> Floats:
    """-H ds/dz, with the pressure scale height H. In hydrostatic balance it is nabla - nabla_ad."""
    gas_constant = 1 - 1 / layer.gamma
    entropy = np.log(T) - gas_constant * np.log(rho * T)
    return -gas_constant * T / layer.gravity * d_dz(z, entropy)


def d_dz(z: Floats, values: Any) -> Any:
    """Differentiate along the last axis by a quintic spline, on any heights."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(z, values, 5, axis=-1)(z, 1)


def _cubic_splines(z: Floats, values: Floats) -> Any:
    from scipy.interpolate import CubicSpline

    return CubicSpline(z, values, axis=1)


def _evaluate_rows(pieces: Any, heights: Floats) -> Floats:
    """Evaluate each time's spline at that time's own heights."""
    cell = (np.searchsorted(pieces.x, heights) - 1).clip(0, pieces.x.size - 2)
    coefficients = pieces.c[:, cell, np.arange(len(heights))[:, None]]
    return np.asarray(np.polyval(coefficients, heights - pieces.x[cell]))


def _shell_heights(z: Floats, rho: Floats) -> Floats:
    """The heights of the shells, as [time, shell], by Newton's method.

    Each shell keeps below it the mass that lies below one grid point in the time mean.
    """
    density = _cubic_splines(z, rho)
    mass = density.antiderivative()
    below = mass(z)
    wanted = np.mean(below / below[:, -1:], axis=0) * below[:, -1:]
    heights = np.array([np.interp(*pair, z) for pair in zip(wanted, below, strict=True)])
    for _ in range(3):
        heights -= (_evaluate_rows(mass, heights) - wanted) / _evaluate_rows(density, heights)
    return heights
