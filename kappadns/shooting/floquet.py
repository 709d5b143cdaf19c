"""How small disturbances of a cycle change in one period."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import lsa
from kappadns.analysis.checks import zigzag
from kappadns.shooting.period import Flow, LostError
from kappadns.shooting.search import Orbit
from kappadns.solver.engine import EXCESS, HEATING
from lsa.arrays import Complexes, Floats

_NUDGE = 1e-6  # of the amplitude
_COLUMNS = 12  # to a wavelength, which makes an error of 1.4e-4 in it
_ROUGH, _LEAST_SHARE = 0.3, 0.1
_NAMED_MODES = 8


@dataclass(frozen=True)
class Multiplier:
    """A disturbance is `value` times as large after each period. Of a pair, one is given.

    `order` is that of the linear mode that it is most like, and is None if that is no acoustic one.
    """

    value: complex
    growth_rate: float
    order: int | None
    name: str
    kx: float = 0.0


def radial(orbit: Orbit, count: int) -> list[Multiplier]:
    """Without the two that are 1 in any cycle: a shift in time, and a change of mass."""
    flow, start, period, steps = orbit.flow, orbit.start, orbit.period, orbit.steps
    end, (weights, uniform) = flow(start, period, steps), flow.mass()
    drift, phase = flow(start, period * (1 + 1e-7), steps) - end, flow.projector(orbit.mode).imag

    def section(vector: Floats) -> Floats:
        vector = vector - uniform * (weights @ vector)
        return np.asarray(vector - drift * (phase @ vector) / (phase @ drift))

    def product(vector: Floats) -> Floats:
        nudge = 0.1 * _NUDGE * orbit.amplitude / np.abs(vector := section(vector)).max()
        return section((flow(start + nudge * vector, period, steps) - end) / nudge)

    count_of_modes = max(_NAMED_MODES, (orbit.mode.order or 0) + 3)
    modes = [mode for mode in lsa.modes(orbit.mode.layer, 0, count_of_modes) if mode.resolved]
    found = []
    for value, order, name in _leading(flow, product, modes, orbit.mode.order, count):
        own = ", the cycle's own amplitude" * (order == orbit.mode.order)
        found.append(
            Multiplier(value, math.log(abs(value)) / period, order, (name or "thermal") + own)
        )
    return found


def non_radial(orbit: Orbit, kx: float, count: int) -> list[Multiplier]:
    """Of standing waves. Their products have other wavenumbers, so they need no special care."""
    wide = Flow(orbit.flow.case, _COLUMNS, 2 * math.pi / kx)
    cycle, angles = orbit.flow.unpacked(orbit.start), kx * wide.grid.x
    steps = max(orbit.steps, wide.steps_for(wide.packed(cycle), orbit.period))
    waves = np.array(
        [(np.cos if field != 1 else lambda x: -np.sin(x))(angles) for field in range(5)]
    ).T

    def product(vector: Floats) -> Floats:
        nudge = _NUDGE * orbit.amplitude / np.abs(vector).max()
        state = cycle + nudge * waves[:, :, None] * wide.unpacked(vector)
        moved = wide.carry(state, orbit.period / steps, steps)
        return wide.packed((waves[:, :, None] * moved).mean(axis=0) * (2 / nudge))

    modes = [mode for mode in lsa.modes(orbit.mode.layer, kx, _NAMED_MODES) if mode.resolved]
    return [
        Multiplier(
            value,
            math.log(abs(value)) / orbit.period,
            order,
            f"{name or 'a mode'} at kx = {kx:g}",
            kx,
        )
        for value, order, name in _leading(wide, product, modes, None, count)
    ]


def _leading(
    flow: Flow,
    product: Callable[[Floats], Floats],
    modes: list[lsa.Mode],
    own: int | None,
    count: int,
) -> list[tuple[complex, int | None, str]]:
    """The largest multipliers by Arnoldi's method, each with the order and name of its mode."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    size = int(flow.free.sum())
    operator, seed = (
        LinearOperator((size, size), product, dtype=float),
        np.random.default_rng(0).standard_normal(size),
    )
    try:
        values, vectors = eigs(
            operator, 2 * count, v0=seed, ncv=min(size, 4 * count + 30), tol=1e-6, maxiter=30
        )
    except ArpackError:
        raise LostError("its multipliers did not converge") from None
    ranked = sorted(np.flatnonzero(values.imag >= 0).tolist(), key=lambda n: -abs(values[n]))
    # A zigzag of density is the grid's own, and is worth telling only if it grows.
    zigzags = {n for n in ranked if _is_zigzag(flow, vectors[:, n])}
    kept = [n for n in ranked if n not in zigzags or abs(values[n]) > 1][:count]
    shares = _shares(flow, modes, vectors[:, kept])
    names: dict[int, lsa.Mode] = {}
    # A mode that oscillates continues as a pair, or as two real ones. The cycle's own has lost one.
    room = [1 if mode.order == own or not mode.frequency else 2 for mode in modes]
    for place, m in sorted(np.ndindex(shares.shape), key=lambda pair: -shares[pair]):
        need = 2 if values[kept[place]].imag else 1
        if (
            shares[place, m] > _LEAST_SHARE
            and room[m] >= need
            and kept[place] not in {*names, *zigzags}
        ):
            names[kept[place]], room[m] = modes[m], room[m] - need
    return [
        (complex(values[n]), names[n].order, f"mode {names[n].order}")
        if n in names
        else (complex(values[n]), None, "noise at the grid scale" * (n in zigzags))
        for n in kept
    ]


def _is_zigzag(flow: Flow, vector: Complexes) -> bool:
    states = np.array([flow.unpacked(part) / flow.scale for part in (vector.real, vector.imag)])
    return bool(
        zigzag(states[:, EXCESS], False).sum()
        > _ROUGH**2 * (states[:, :HEATING] ** 2).mean(axis=-1).sum()
    )


def _shares(flow: Flow, modes: list[lsa.Mode], vectors: Complexes) -> Floats:
    """[vector, mode]: the energy of each mode's part, over that of the whole."""
    energy = np.tile(flow.grid.weights * flow.grid.rho0, (5, 1))
    energy[HEATING] = 0
    weights, parts = energy[flow.free], np.array([vectors.real.T, vectors.imag.T])
    found = np.zeros((vectors.shape[1], len(modes)))
    for n, mode in enumerate(modes):
        own = ((parts @ flow.projector(mode))[..., None] * flow.shape_of(mode)).real
        found[:, n] = (own**2 @ weights).sum(axis=0) / (parts**2 @ weights).sum(axis=0)
    return found
