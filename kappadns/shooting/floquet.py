"""Floquet multipliers: how small disturbances of a cycle change in one period."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.shooting.period import ConvergenceError, PeriodMap
from kappadns.shooting.solving.newton import Orbit
from kappadns.solver.state import STATE_HEATING, STATE_RHO, STATE_T, STATE_UX, STATE_UZ
from lsa.arrays import Complexes, Floats

_DIFFERENCE_STEP = 1e-6  # of the amplitude
_MIN_ENERGY_FRACTION = 0.1  # of an eigenvector's energy, for a linear mode to give it a name
_NAMED_MODES = 8
_FORGOTTEN = 0.01  # a multiplier below this is of no interest


class Eigenpair(NamedTuple):
    """An eigenvalue and eigenvector of the linearised Poincaré map.

    Attributes
    ----------
    value : complex
        The multiplier. Of a complex conjugate pair, the one with a positive imaginary part.
    vector : complex ndarray
        A state vector, as `PeriodMap` defines it.
    roughness : float
        The vector's `PeriodMap.roughness`.
    """

    value: complex
    vector: Complexes
    roughness: float


class Spectrum(NamedTuple):
    """The leading eigenpairs on one grid, at one horizontal wavenumber.

    Attributes
    ----------
    period_map : PeriodMap
        The map to which the vectors belong.
    kx : float
        The wavenumber.
    pairs : list of Eigenpair
        In order of falling modulus.
    """

    period_map: PeriodMap
    kx: float
    pairs: list[Eigenpair]


def radial(orbit: Orbit, count: int) -> Spectrum:
    """Compute the largest radial multipliers, by Arnoldi iteration on finite differences.

    Two multipliers are 1 in any cycle, those of a shift in time and of added mass. They are
    projected out. In a star, dozens of thermal multipliers crowd towards 1, where Arnoldi's method
    cannot separate them. So the whole monodromy matrix is formed, and all are given.

    Parameters
    ----------
    orbit : Orbit
        A periodic solution on one grid.
    count : int
        How many to compute. A complex pair counts as two.

    Returns
    -------
    Spectrum

    Raises
    ------
    ConvergenceError
        If the iteration fails.
    """
    period_map, start, period, steps = orbit.period_map, orbit.start, orbit.period, orbit.steps
    end, projector = period_map(start, period, steps), period_map.projector(orbit.mode)
    time_shift = period_map(start, period * (1 + 1e-7), steps) - end
    time_shift /= projector.imag @ time_shift
    correction = orbit.gain * period_map.eigenfunction(orbit.mode).real

    def on_section(vector: Floats) -> Floats:
        vector = period_map.at_constant_mass(vector)
        return np.asarray(vector - time_shift * (projector.imag @ vector))

    def product(vector: Floats) -> Floats:
        vector = on_section(vector)
        step = 0.1 * _DIFFERENCE_STEP * orbit.amplitude / np.abs(vector).max()
        change = (period_map(start + step * vector, period, steps) - end) / step
        return on_section(change - correction * (projector.real @ vector))

    if period_map.case.is_star:
        matrix = np.column_stack([*map(product, np.eye(start.size))])
        values, vectors = np.linalg.eig(matrix)
        lasting = np.abs(values) > _FORGOTTEN
        return Spectrum(period_map, 0.0, _pairs(period_map, values[lasting], vectors[:, lasting]))
    return Spectrum(period_map, 0.0, _arnoldi(period_map, product, count))


def non_radial(orbit: Orbit, kx: float, columns: int, count: int) -> Spectrum:
    """Compute the largest multipliers of standing waves with one horizontal wavenumber.

    The disturbed cycle is integrated in 2-D, and that Fourier component is taken. The cycle itself
    and the quadratic terms have other wavenumbers, so nothing needs subtracting.

    Parameters
    ----------
    orbit : Orbit
        A periodic solution on one grid.
    kx : float
        The wavenumber.
    columns : int
        The number of columns in a wavelength.
    count : int
        How many multipliers to compute. A complex pair counts as two.

    Returns
    -------
    Spectrum

    Raises
    ------
    ConvergenceError
        If the iteration fails.
    """
    map_2d = PeriodMap(orbit.period_map.case, columns, 2 * math.pi / kx)
    cycle = orbit.period_map.unpacked(orbit.start)
    steps = max(orbit.steps, map_2d.steps_for_state(cycle, orbit.period))
    waves = np.tile(np.cos(kx * map_2d.grid.x)[:, None, None], (1, 5, 1))
    waves[:, STATE_UX, 0] = -np.sin(kx * map_2d.grid.x)

    def product(vector: Floats) -> Floats:
        step = _DIFFERENCE_STEP * orbit.amplitude / np.abs(vector).max()
        state = cycle + step * waves * map_2d.unpacked(vector)
        moved = map_2d.integrate(state, orbit.period / steps, steps)
        return np.asarray(map_2d.packed((waves * moved).mean(axis=0) * (2 / step)))

    return Spectrum(map_2d, kx, _arnoldi(map_2d, product, count))


def _arnoldi(
    period_map: PeriodMap, product: Callable[[Floats], Floats], count: int
) -> list[Eigenpair]:
    """The `count` largest eigenvalues, of which a complex pair counts as two."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    size = int(period_map.free.sum())
    operator = LinearOperator((size, size), product, dtype=float)
    seed = np.random.default_rng(0).standard_normal(size)
    try:
        values, vectors = eigs(
            operator, count, v0=seed, ncv=min(size, 2 * count + 26), tol=1e-6, maxiter=30
        )
    except ArpackError:
        raise ConvergenceError("its multipliers did not converge") from None
    return _pairs(period_map, values, vectors)


def _pairs(period_map: PeriodMap, values: Complexes, vectors: Complexes) -> list[Eigenpair]:
    pairs = {}
    for value, vector in zip(values.tolist(), vectors.T, strict=True):
        if value.imag < 0:  # the count may have cut off its conjugate
            value, vector = value.conjugate(), vector.conj()
        pairs[value] = Eigenpair(value, vector, _roughness(period_map, vector))
    return sorted(pairs.values(), key=lambda pair: -abs(pair.value))


def _roughness(period_map: PeriodMap, vector: Complexes) -> float:
    """The larger of an eigenvector's roughness by volume and by mass.

    By volume alone, large smooth motions of the thin gas at the top could hide a deep zigzag.
    """
    fields = (period_map.unpacked(vector) / period_map.scale)[:STATE_HEATING]
    plain = np.array([fields.real, fields.imag])
    return max(map(period_map.roughness, (plain, plain * np.sqrt(period_map.grid.rho0))))


def overlaps(spectrum: Spectrum, pair: Eigenpair, other: Spectrum) -> Floats:
    """Compare an eigenvector with those of another grid.

    Parameters
    ----------
    spectrum : Spectrum
        The eigenpairs on one grid.
    pair : Eigenpair
        One of them.
    other : Spectrum
        The eigenpairs on the other grid.

    Returns
    -------
    ndarray
        The cosine of the angle to each of them, in the energy norm.
    """
    source, target = spectrum.period_map, other.period_map
    vector = target.interpolated(source.grid.z, source.unpacked(pair.vector))
    candidates, weights = np.array([one.vector for one in other.pairs]), target.energy_weights()
    norms = np.sqrt((np.abs(candidates) ** 2 @ weights) * (np.abs(vector) ** 2 @ weights))
    return np.asarray(np.abs(candidates.conj() @ (weights * vector)) / norms)


def perturbations(spectrum: Spectrum, pair: Eigenpair) -> lsa.Fields:
    """Convert an eigenvector to Eulerian perturbations.

    Parameters
    ----------
    spectrum : Spectrum
        The eigenpairs on one grid.
    pair : Eigenpair
        One of them.

    Returns
    -------
    lsa.Fields
        At the grid's heights, scaled as `Multiplier` describes.
    """
    period_map = spectrum.period_map
    grid, state = period_map.grid, period_map.eulerian.to_linear(period_map.unpacked(pair.vector))
    relative = np.concatenate(
        [state[STATE_RHO], state[STATE_UX], state[STATE_UZ], state[STATE_T] / grid.T0]
    )
    state /= relative[np.abs(relative).argmax()]
    return lsa.Fields(
        grid.rho0 * state[STATE_RHO], 1j * state[STATE_UX], state[STATE_UZ], state[STATE_T]
    )


def nearest_modes(
    spectrum: Spectrum, pairs: list[Eigenpair], cycle_mode: lsa.Mode
) -> list[lsa.Mode | None]:
    """Identify eigenvectors with the linear modes that hold most of their energy.

    Parameters
    ----------
    spectrum : Spectrum
        The eigenpairs on one grid.
    pairs : list of Eigenpair
        Those to identify.
    cycle_mode : lsa.Mode
        The linear mode from which the cycle grows.

    Returns
    -------
    list[lsa.Mode or None]
        A mode for each, or None if no mode holds a tenth of its energy.
    """
    count = max(_NAMED_MODES, (cycle_mode.order or 0) + 3)
    modes = [mode for mode in lsa.modes(cycle_mode.layer, spectrum.kx, count) if mode.resolved]
    fractions = _energy_fractions(spectrum.period_map, modes, pairs)
    # An oscillating mode accounts for two multipliers: a conjugate pair, or two real ones. One of
    # those of the cycle's own mode is the shift in time, which has been projected out.
    unassigned = [
        1 if not mode.frequency or (mode.order == cycle_mode.order and not spectrum.kx) else 2
        for mode in modes
    ]
    found: list[lsa.Mode | None] = [None] * len(pairs)
    for n, m in sorted(np.ndindex(fractions.shape), key=lambda index: -fractions[index]):
        needed = 2 if pairs[n].value.imag else 1
        if fractions[n, m] > _MIN_ENERGY_FRACTION and unassigned[m] >= needed and found[n] is None:
            found[n], unassigned[m] = modes[m], unassigned[m] - needed
    return found


def most_like_modes(spectrum: Spectrum, layer: lsa.Layer, count: int) -> list[Eigenpair]:
    """Find the eigenpair that has most of each of the first linear modes.

    Parameters
    ----------
    spectrum : Spectrum
        The eigenpairs on one grid.
    layer : lsa.Layer
        The cycle's.
    count : int
        The number of modes.

    Returns
    -------
    list of Eigenpair
    """
    modes = [mode for mode in lsa.modes(layer, spectrum.kx, count) if mode.resolved]
    fractions = _energy_fractions(spectrum.period_map, modes, spectrum.pairs)
    return [spectrum.pairs[n] for n in fractions.argmax(axis=0)]


def _energy_fractions(
    period_map: PeriodMap, modes: list[lsa.Mode], pairs: list[Eigenpair]
) -> Floats:
    """[eigenvector, mode]: the energy of each mode's part, over that of the whole."""
    weights = period_map.energy_weights()
    vectors = np.array([pair.vector for pair in pairs]).reshape(len(pairs), weights.size)
    parts, fractions = np.array([vectors.real, vectors.imag]), np.zeros((len(pairs), len(modes)))
    for m, mode in enumerate(modes):
        component = (parts @ period_map.projector(mode))[..., None] * period_map.eigenfunction(mode)
        fractions[:, m] = (component.real**2 @ weights).sum(axis=0) / (parts**2 @ weights).sum(
            axis=0
        )
    return fractions
