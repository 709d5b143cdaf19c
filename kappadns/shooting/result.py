"""What is measured of a cycle."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

import lsa
from kappadns.analysis.checks import ROUGH, zigzag
from kappadns.analysis.curves import LightCurve, periodic_curves
from kappadns.case.coarseness import table_warnings
from kappadns.errors import NoCycleError
from kappadns.shooting import floquet
from kappadns.shooting.floquet import Multiplier
from kappadns.shooting.period import LostError
from kappadns.shooting.search import Orbit
from kappadns.solver import operators
from kappadns.solver.engine import EXCESS, UZ, WARMTH
from lsa.arrays import Floats

_MULTIPLIERS = 5
_NEUTRAL = 1e-5  # a multiplier's own error


@dataclass(frozen=True, eq=False)
class Cycle:
    """A periodic solution of the DNS, which takes `steps` equal steps in a period.

    `amplitude` is that of its linear `mode`, whose largest uz is 1. `residual` is the largest
    change in a period, relative to that. `multipliers` are the radial ones, largest first, then any
    at a kx. It is `stable` if none of them exceeds 1. `work` is the integral of p dV over a period,
    for each unit of the gas's mean height `z`, and `dissipation` what viscosity takes back. Both
    are over the largest kinetic energy.
    """

    order: int
    period: float
    frequency: float
    momentum_max: float
    momentum_min: float
    amplitude: float
    residual: float
    steps: int
    stable: bool
    multipliers: tuple[Multiplier, ...]
    mode: lsa.Mode
    warnings: tuple[str, ...]
    light_curve: LightCurve = field(repr=False)
    z: Floats = field(repr=False)
    work: Floats = field(repr=False)
    dissipation: Floats = field(repr=False)


def measure(orbit: Orbit, kx: float = 0.0) -> Cycle:
    flow, grid, layer = orbit.flow, orbit.flow.grid, orbit.mode.layer
    try:
        multipliers = floquet.radial(orbit, _MULTIPLIERS)
        multipliers += floquet.non_radial(orbit, kx, 2) if kx else []
    except LostError as error:
        raise NoCycleError(f"A cycle was found, but {error}. Try another grid.nz.") from None
    states = np.array(list(flow.history(orbit.start, orbit.period, orbit.steps)))
    rho, uz, T = grid.rho0 * (1 + states[:, EXCESS]), states[:, UZ], grid.T0 + states[:, WARMTH]
    momentum = (rho * uz) @ grid.weights
    flux = flow.flux_at_top(states)
    if flux.min() <= 0:
        raise NoCycleError(
            "A cycle was found, but its flux at the top turns negative. Raise grid.nz."
        )
    level = int(np.abs(orbit.mode.fields(grid.z).uz).argmax())
    curves = periodic_curves(orbit.period, flux / layer.flux, -uz[:, level], float(grid.z[level]))
    warnings = table_warnings([orbit.mode])
    if (roughness := math.sqrt(zigzag(uz, False).mean() / np.mean(uz**2))) > ROUGH:
        warnings.append(
            f"The cycle is under-resolved: the velocity has a roughness of {roughness:.1e} at the "
            "grid scale. Raise grid.nz, or layer.viscosity."
        )
    return Cycle(
        order=orbit.mode.order or 0,
        period=orbit.period,
        frequency=2 * math.pi / orbit.period,
        momentum_max=_peak(momentum),
        momentum_min=-_peak(-momentum),
        amplitude=orbit.amplitude,
        residual=orbit.residual,
        steps=orbit.steps,
        stable=all(abs(one.value) < 1 for one in multipliers),
        multipliers=tuple(multipliers),
        mode=orbit.mode,
        warnings=(*warnings, *_doubts(multipliers)),
        light_curve=curves,
        z=grid.z,
        **_work(orbit, rho, uz, T),
    )


def _doubts(multipliers: list[Multiplier]) -> list[str]:
    largest = max(multipliers, key=lambda one: abs(one.value))
    doubt = f"The multiplier of {largest.name} is too near 1 to tell whether the cycle is stable."
    return [doubt] * (abs(abs(largest.value) - 1) < _NEUTRAL)


def _peak(values: Floats) -> float:
    before, top, after = np.roll(values, 1 - values.argmax())[:3]
    return float(top + (after - before) ** 2 / (8 * (2 * top - before - after)))


def _work(orbit: Orbit, rho: Floats, uz: Floats, T: Floats) -> dict[str, Floats]:
    """Following the gas, since at a fixed height most of p div u only moves energy about."""
    from scipy.integrate import cumulative_simpson

    grid, layer = orbit.flow.grid, orbit.mode.layer
    stretch = operators.apply(grid.slope, uz)
    powers = (
        layer.gas_constant * T * stretch,
        4 / 3 * layer.dynamic_viscosity(rho) / rho * stretch**2,
    )
    below = cumulative_simpson(rho, x=grid.z, initial=0)
    shells, energy = below.mean(axis=0), ((rho * uz**2) @ grid.weights).max() / 2
    scale = orbit.period * np.gradient(shells, grid.z, edge_order=2) / energy
    return {
        name: scale
        * np.mean([_along(shells, *pair) for pair in zip(below[::5], power[::5], strict=True)], 0)
        for name, power in zip(("work", "dissipation"), powers, strict=True)
    }


def _along(shells: Floats, masses: Floats, values: Floats) -> Floats:
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(masses, values)(shells))
