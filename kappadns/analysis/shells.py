"""The horizontal means as a one-dimensional model has them: on shells of fixed mass."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

import lsa
from kappadns.analysis import effective, samples
from kappadns.analysis.oscillator import LockIn
from kappadns.analysis.samples import Columns
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_MOST_VALUES = 800_000  # of one quantity


class Shells(NamedTuple):
    """`values` are [time of the lock-in, shell]. `z` is each shell's mean height.

    `rho` is the mass for each unit of that.
    """

    lock: LockIn
    mode: lsa.Mode
    z: Floats
    rho: Floats
    values: Columns


def follow(run: Run, start: float | None = None, stop: float = math.inf) -> Shells:
    if start is None and stop == math.inf:
        return _by_default(run)
    return _follow(run, start, stop)


@samples.remembered
def _by_default(run: Run) -> Shells:
    return _follow(run, None, math.inf)


def _follow(run: Run, start: float | None, stop: float) -> Shells:
    longest = _MOST_VALUES / run.case.grid.nz * run.case.output.profiles
    lock, mode = effective.locked(run, start, stop, longest)
    reach, z = 1.01 * (lock.t[1] - lock.t[0]), np.linspace(0, 1, run.case.grid.nz)
    names = ["rho", "flux_radiative", "uz", "T"]
    if run.case.grid.nx > 1:
        names[2:] = "rho_T", "flux_enthalpy", "flux_kinetic", "flux_viscous"
        names += [f"rho_u{axis}{power}" for axis in samples.axes(run) for power in ("", "2")]
    batches = list(samples.batches(run, *names, start=lock.t[0] - reach, stop=lock.t[-1] + reach))
    t = np.concatenate([batch["t"] for batch in batches])
    means = {
        n: samples.spline(t, np.concatenate([b.pop(n) for b in batches]))(lock.t) for n in names
    }
    values, heights = _derived(run.case.model(), z, means), _heights(z, means["rho"])
    return Shells(
        lock,
        mode,
        z,
        means["rho"].mean(axis=0),
        {n: _at(_cubics(z, v), heights) for n, v in values.items()},
    )


def _derived(layer: lsa.Layer, z: Floats, means: Columns) -> Columns:
    """Turbulence is the departure from the mass-weighted mean."""
    rho, planar = means["rho"], "rho_T" in means
    uz, T = (means[f"rho_{name}"] / rho if planar else means[name] for name in ("uz", "T"))
    pressure = (1 - 1 / layer.gamma) * rho * T
    viscous_stress = 4 / 3 * layer.dynamic_viscosity(rho) * slope(z, uz)
    found = {
        "rho": rho,
        "uz": uz,
        "T": T,
        "scale_height": pressure / (rho * layer.gravity),
        "superadiabatic": superadiabatic(layer, z, rho, T),
        "viscous_stress": viscous_stress,
        "flux_radiative": means["flux_radiative"],
    }
    if not planar:
        return found
    stress = means["rho_uz2"] - rho * uz**2
    energy = (samples.sideways_square(means) + stress) / (2 * rho)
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
    return -gas_constant * T / layer.gravity * slope(z, entropy)


def slope(z: Floats, values: Any) -> Any:
    """Along the last axis."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(z, values, 5, axis=-1)(z, 1)


def _cubics(z: Floats, values: Floats) -> Any:
    from scipy.interpolate import CubicSpline

    return CubicSpline(z, values, axis=1)


def _at(pieces: Any, heights: Floats) -> Floats:
    """Each time's curve at that time's own heights."""
    cell = (np.searchsorted(pieces.x, heights) - 1).clip(0, pieces.x.size - 2)
    coefficients = pieces.c[:, cell, np.arange(len(heights))[:, None]]
    return np.asarray(np.polyval(coefficients, heights - pieces.x[cell]))


def _heights(z: Floats, rho: Floats) -> Floats:
    """Of the shells that lie on the grid in the mean, by Newton's method."""
    density = _cubics(z, rho)
    mass = density.antiderivative()
    below = mass(z)
    wanted = np.mean(below / below[:, -1:], axis=0) * below[:, -1:]
    heights = np.array([np.interp(*pair, z) for pair in zip(wanted, below, strict=True)])
    for _ in range(3):
        heights -= (_at(mass, heights) - wanted) / _at(density, heights)
    return heights
