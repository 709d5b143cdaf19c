"""Light and velocity curves, and their Fourier parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

import lsa
from kappadns.analysis.classification import state
from kappadns.analysis.radial.cycles import last_cycles
from kappadns.analysis.reading import samples
from kappadns.analysis.reading.samples import TooLittleDataError
from kappadns.analysis.time_series import gaps
from kappadns.case import moving_grid
from kappadns.errors import InputError
from kappadns.storage.reader import Run
from lsa.arrays import Complexes, Floats

_MOST_HARMONICS = 10
_MOST_IN_A_STAR = 16  # whose light has a sharp dip as the shock passes
_FEWEST_HARMONICS = 3
_POINTS = 201
_LARGEST_CHANGE = 1.5
_NEWTON_STEPS = 6


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve fitted as A0 + sum of Ak cos(k w t + phik), in the convention of observers.

    Attributes
    ----------
    amplitude : float
        A1.
    R21, R31 : float
        Rk1 = Ak / A1.
    phi21, phi31 : float
        phik1 = phik - k phi1, between 0 and 2 pi.
    phase, values : ndarray
        The samples, with their phases in cycles from maximum light.
    fit : ndarray
        The series at evenly spaced phases from 0 to 1.
    noise : float
        The uncertainty of a ratio. The phase of one that is no larger means nothing.
    """

    amplitude: float
    R21: float
    phi21: float
    R31: float
    phi31: float
    phase: Floats = field(repr=False)
    values: Floats = field(repr=False)
    fit: Floats = field(repr=False)
    noise: float = 0.0


@dataclass(frozen=True, eq=False)
class LightCurve:
    """The last cycles of a run, as an observer above the layer would record them.

    Attributes
    ----------
    period : float
        That on which the curves are folded.
    window : tuple of float
        The first and last times that were used.
    magnitude : Curve
        -2.5 log10(flux_top / F). In a star it is the bolometric magnitude, less that at rest.
    velocity : Curve or None
        -uz, so positive away from the observer. None if the profiles cannot give it.
    height : float or None
        Where the velocity is taken.
    velocity_reason : str or None
        Why there is no velocity, if there is none.
    magnitude_range, lid_velocity_range, lid_height_range : float
        From peak to peak, as a mean over the whole cycles in the window. Under a wall the last two
        are 0. All are NaN for the curves of a `Cycle`, which has its own.
    """

    period: float
    window: tuple[float, float]
    magnitude: Curve
    velocity: Curve | None
    height: float | None
    velocity_reason: str | None = None
    magnitude_range: float = math.nan
    lid_velocity_range: float = math.nan
    lid_height_range: float = math.nan

    @property
    def of_lid(self) -> bool:
        """Whether the velocity is that of a floating lid, whose `height` at rest is 1."""
        return self.height == 1


def light_curve(run: Run, cycles: int = 10, height: float | None = None) -> LightCurve:
    """Fold the light and velocity curves on the period, and fit Fourier series to them.

    Parameters
    ----------
    run : Run
    cycles : int, optional
        How many of the last cycles to use.
    height : float, optional
        Where the velocity is taken, since a top wall is at rest; by default, where the
        eigenfunction peaks. Under a floating lid, the default is the lid itself.

    Returns
    -------
    LightCurve

    Raises
    ------
    TooLittleDataError
        If the pulsation has no one period, its amplitude is changing fast, or the series has too
        few samples.
    InputError
        If `cycles` is under 2, or `height` is not between the walls.
    """
    if not cycles >= 2 or not (height is None or 0 < height < 1):
        raise InputError("Give at least 2 cycles, and a height between the walls at 0 and 1.")
    found = state.require_one_mode(run, "Fourier parameters")
    columns, demodulated = samples.series(run), last_cycles(run, cycles)
    steady = demodulated.amplitude.max() < _LARGEST_CHANGE * demodulated.amplitude.min()
    if not (steady or (found and found.state == state.LIMIT_CYCLE)):
        raise TooLittleDataError(
            f"The amplitude changes by more than a factor {_LARGEST_CHANGE:g} over the last "
            "cycles, and Fourier parameters would describe that change, not the shape of a cycle."
        )
    period, start = 2 * math.pi / demodulated.frequency, float(demodulated.t[0])
    late = (columns["t"] >= start) & (columns["t"] <= demodulated.t[-1] + 2 * period)
    if late.sum() < 2:
        raise TooLittleDataError("The series has no rows for the last cycles.")
    t, flux = columns["t"][late], columns["flux_top"][late]
    if (flux <= 0).any():
        raise TooLittleDataError("The flux at the top turns negative, so it has no magnitude.")
    magnitude = -2.5 * np.log10(flux / run.case.model().flux)
    most = _MOST_IN_A_STAR if run.case.is_star else _MOST_HARMONICS
    terms, _ = _fourier(t / period, magnitude, "output.series", most)
    phases = np.linspace(0, 1, 10 * _POINTS)
    epoch = float(phases[_evaluate(terms, phases).argmin()])
    light = _curve(t / period - epoch, magnitude, "output.series", most)
    velocity, reason = None, None
    try:
        if height is None and "lid_velocity" in columns:
            height, uz = 1.0, columns["lid_velocity"][late]
            velocity = _curve(t / period - epoch, -uz, "output.series", most)
        else:
            data = samples.latest(run, "uz", start=start, stop=t[-1])
            height = height or _peak_height(run, demodulated.frequency)
            uz = _at_height(run.case.model(), data, height)
            velocity = _curve(data["t"] / period - epoch, -uz, "output.profiles", most)
    except TooLittleDataError as error:
        height, reason = None, str(error)
    of_lid = (columns[n][late] if n in columns else 0 * t for n in ("lid_velocity", "lid_height"))
    ranges = [_mean_range(t / period, values) for values in (magnitude, *of_lid)]
    return LightCurve(period, (start, float(t[-1])), light, velocity, height, reason, *ranges)


def _mean_range(phase: Floats, values: Floats) -> float:
    """From peak to peak in each whole cycle. A spline finds the peaks between the samples."""
    ranges: list[float] = []
    for piece in gaps.pieces(phase):
        starts = phase[piece][0] + np.arange(math.floor(np.ptp(phase[piece])))
        if starts.size:
            curve = samples.spline(phase[piece], values[piece])
            ranges += np.ptp(curve(starts[:, None] + np.linspace(0, 1, _POINTS)), axis=1).tolist()
    return float(np.mean(ranges)) if ranges else math.nan


def periodic_curves(period: float, flux: Floats, velocity: Floats, height: float) -> LightCurve:
    """The curves of even samples of exactly one period. `flux` is over the imposed one."""
    magnitude, phase = -2.5 * np.log10(flux), np.arange(flux.size) / flux.size
    epoch, curves = phase[magnitude.argmin()], []
    for values in (magnitude, velocity):
        terms = np.fft.rfft(np.roll(values, -magnitude.argmin()), norm="forward")
        terms[1:] *= 2
        curves.append(_from_terms(terms, 0.0, phase - epoch, values))
    return LightCurve(period, (0.0, period), curves[0], curves[1], height)


def _at_height(layer: lsa.Layer, data: samples.NamedArrays, height: float) -> Floats:
    """Interpolate uz. The ratios change too fast with height for the nearest grid point to do."""
    if "lid_height" not in data:
        return np.asarray(samples.spline(data["z"], data["uz"].T)(height))
    X, at_rest = data["lid_height"], np.full(data["t"].size, height)
    if height > (lowest := 1 + X.min()):
        raise TooLittleDataError(f"The lid sinks to z = {lowest:.4g}. Give a lower height.")
    for _ in range(_NEWTON_STEPS):
        miss = at_rest + X * moving_grid.lift(layer, at_rest) - height
        at_rest -= miss / (1 + X * moving_grid.lift(layer, at_rest, 1))
    weights = samples.spline(data["z"], np.eye(data["z"].size))(at_rest)
    return np.asarray((weights * data["uz"]).sum(axis=1))


def _peak_height(run: Run, frequency: float) -> float:
    modes, z = samples.linear_modes(run), np.linspace(0, 1, 1001)
    if not modes:
        raise TooLittleDataError("No radial mode of this layer could be resolved.")
    nearest = min(modes, key=lambda mode: abs(mode.frequency - frequency))
    for _ in range(3):
        peak, spacing = float(z[np.abs(nearest.fields(z).uz).argmax()]), z[1] - z[0]
        z = np.linspace(peak - spacing, peak + spacing, 101)
    return peak


def _fourier(phase: Floats, values: Floats, key: str, most: int) -> tuple[Complexes, float]:
    """Ak exp(i phik) for k from 0, at the middle of the samples, and their uncertainty."""
    span = gaps.covered(phase)
    if span < 1.5:
        raise TooLittleDataError("Fourier parameters need two cycles. Run for longer.")
    count = min(most, int((phase.size / span - 1) / 2))
    if count < _FEWEST_HARMONICS:
        raise TooLittleDataError(
            f"Fourier parameters need over seven samples a cycle, and {key} gives "
            f"{(phase.size - 1) / span:.2g}. Shorten it."
        )
    waves = np.exp(2j * np.pi * np.outer(phase, np.arange(count + 1)))
    steady = np.hstack([waves.real, -waves.imag[:, 1:]])
    # Each term may drift, or a growing fundamental would leak into its harmonics.
    drift = (phase - phase.mean())[:, None] / np.ptp(phase)
    design = np.hstack([steady * drift**power for power in range(3 if span > 6 else 2)])
    solution = np.linalg.lstsq(design, values)[0]
    terms = solution[: count + 1] + 1j * np.append(0, solution[count + 1 : 2 * count + 1])
    misfit = float(np.std(values - design @ solution))
    if not abs(terms[1]) > max(misfit, samples.ROUND_OFF):
        raise TooLittleDataError("The end of the run shows no pulsation above the noise.")
    # What is left over is no white noise, so it averages down over cycles, not samples.
    return terms, 2 * misfit / math.sqrt(span)


def _evaluate(terms: Complexes, phase: Floats) -> Floats:
    return (np.exp(2j * np.pi * np.outer(phase, np.arange(terms.size))) @ terms).real


def _curve(phase: Floats, values: Floats, key: str, most: int) -> Curve:
    return _from_terms(*_fourier(phase, values, key, most), phase, values)


def _from_terms(terms: Complexes, noise: float, phase: Floats, values: Floats) -> Curve:
    size, angle = np.abs(terms).tolist(), np.angle(terms).tolist()
    return Curve(
        amplitude=size[1],
        R21=size[2] / size[1],
        phi21=(angle[2] - 2 * angle[1]) % math.tau,
        R31=size[3] / size[1],
        phi31=(angle[3] - 3 * angle[1]) % math.tau,
        phase=phase % 1,
        values=values,
        fit=_evaluate(terms, np.linspace(0, 1, _POINTS)),
        noise=noise / size[1],
    )
