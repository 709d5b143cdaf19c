"""The growth rate and frequency of one mode, measured without the help of linear theory."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import lsa
from kappadns.analysis.radial.cycles import demodulate
from kappadns.analysis.reading import samples, vertical
from kappadns.analysis.reading.cached_run import cached, window_of
from kappadns.analysis.reading.samples import RADIAL, TooLittleDataError, Wave
from kappadns.analysis.time_series import landau
from kappadns.analysis.time_series.linear_phase import FEWEST_SAMPLES, Fit, Signal, Target, best_fit
from kappadns.errors import InputError
from kappadns.storage.reader import Run
from lsa.arrays import Complexes, Floats

_LARGEST_RELATIVE_ERROR = 0.25
_NEGLIGIBLE_ERROR = 1e-4  # so that a neutral mode has a rate too
_GOOD_RELATIVE_ERROR = 1e-3
_LINEAR_SPEED = 1e-2
_MOST_POWERS = 8_000_000
_ENERGY = "kinetic_energy"


@dataclass(frozen=True, eq=False)
class Growth:
    """A measured mode, which varies as exp(rate t + i frequency t).

    Attributes
    ----------
    rate : float
        The growth rate of its amplitude.
    frequency : float or None
        The angular frequency, or None if the samples cannot give it.
    uncertainty : float
        That of the fit, in rate and frequency alike. It leaves out the error of the simulation.
    window : tuple of float
        The first and last times that were used.
    extrapolated : bool
        True if no part of the run is linear enough, so that the result is extrapolated to zero
        amplitude from the cycles in the window.
    harmonic, harmonic_y : int
        The numbers of its wavelengths in the box, along x and y.
    signal : str
        The name of what was fitted.
    amplitude : float
        The signal's fitted size at the start of the window.
    linear : lsa.Mode or None
        The eigenmode to compare with, looked up after the fit.
    t, values : ndarray
        The times, and the signal at each.
    """

    rate: float
    frequency: float | None
    uncertainty: float
    window: tuple[float, float]
    extrapolated: bool
    harmonic: int
    signal: str
    amplitude: float
    linear: lsa.Mode | None
    t: Floats = field(repr=False)
    values: Floats = field(repr=False)
    harmonic_y: int = 0


def growth(run: Run, harmonic: int | None = None, harmonic_y: int | None = None) -> Growth:
    """Measure the growth rate and frequency of one mode, by fitting complex exponentials.

    The mode is the one that the run began with or, from noise, the one that grows fastest.

    Parameters
    ----------
    run : Run
    harmonic, harmonic_y : int, optional
        They pick kx = 2 pi harmonic / lx and, with either sign, ky. If neither is given, they are
        those of the initial state or, from noise alone, those that lead at the end of the linear
        phase.

    Returns
    -------
    Growth

    Raises
    ------
    TooLittleDataError
        If nothing moves, or the run has no linear phase of about two periods.
    InputError
        If a harmonic does not fit on the grid.
    """
    grid, given = run.case.grid, (harmonic, harmonic_y)
    wave = measured_wave(run) if given == (None, None) else Wave(harmonic or 0, harmonic_y or 0)
    most_x, most_y = (grid.nx - 1) // 2, (grid.ny - 1) // 2
    for name, n, count, least, most in (
        ("harmonic", wave.x, grid.nx, 0, most_x),
        ("harmonic_y", wave.y, grid.ny, -most_y, most_y),
    ):
        if n not in range(least, most + 1):
            raise InputError(
                f"{name} = {n!r} does not fit on this run's {count} columns. "
                f"Give a whole number from {least} to {most}."
            )
    sources: list[Callable[[], Signal]] = [lambda: _probe(run, wave)]
    if not wave:
        sources = [lambda: _momentum(run), lambda: _momentum_from_profiles(run)]
    elif (
        _is_seeded(run, wave)
        and not run.case.initial.mixture
        and run.case.initial.noise < 0.01 * run.case.initial.amplitude
    ):
        # The energy is that of all wavenumbers, so it will do only if one is alone.
        sources.append(lambda: _energy(run))
    found: list[Growth] = []
    failures: list[TooLittleDataError] = []
    for source in sources:
        try:
            found.append(_measure(run, wave, source()))
        except TooLittleDataError as error:
            failures.append(error)
        if found and found[-1].frequency is not None:
            return found[-1]
    if found:
        return found[0]
    raise failures[0] if run.case.output.series or wave else failures[-1]


@cached
def measured_wave(run: Run) -> Wave:
    """The wave that `growth` measures by default."""
    wave, grid = samples.starting_wave(run), run.case.grid
    if wave or run.case.initial.snapshot or _is_seeded(run, RADIAL) or grid.nx == 1:
        return wave if 2 * wave.x < grid.nx and 2 * wave.y < grid.ny else RADIAL
    try:
        return _leading_wave(run)
    except TooLittleDataError:
        return RADIAL


def _amplitudes(uz: Floats) -> tuple[list[Wave], Complexes]:
    """The waves that the probe resolves, with the mean first, and their amplitudes [time, wave]."""
    plane = uz.reshape(*uz.shape[:2], -1)
    most_x, most_y = ((count - 1) // 2 for count in plane.shape[1:])
    waves = [Wave(x, y) for x in range(most_x + 1) for y in range(-most_y if x else 0, most_y + 1)]
    return waves, np.fft.rfft2(plane, axes=(2, 1), norm="forward")[:, *np.transpose(waves)]


def _leading_wave(run: Run) -> Wave:
    """The strongest at the probe as the flow leaves the linear phase, or else as the run ends."""
    times, powers, least = [], [], math.inf
    linear_speed = _LINEAR_SPEED / samples.time_scale(run.case.model())
    for batch in samples.batches(run, "uz_probe"):
        waves, amplitudes = _amplitudes(batch["uz_probe"])
        power = np.abs(amplitudes) ** 2
        power[:, 1:] *= 2
        speed = np.sqrt(power.sum(axis=1))
        # Noise is strong at first, and must have died down before a strong flow counts.
        calmest = np.minimum.accumulate(np.append(least, speed))[1:]
        past = (speed > np.maximum(linear_speed, 10 * calmest)) | (speed < samples.ROUND_OFF)
        kept = slice(int(past.argmax()) + 1 if past.any() else None)
        times.append(batch["t"][kept])
        powers.append(power[kept])
        least = calmest[-1]
        while sum(later.size for later in powers[1:]) > _MOST_POWERS:  # only the end is compared
            del times[0], powers[0]
        if past.any():
            break
    t, power = np.concatenate(times), np.concatenate(powers)
    span = min(2 * samples.crossing_time(run.case.model()), t[-1] / 3)
    earlier, latest = (
        power[(t >= min(end - span, t[t <= end][-1])) & (t <= end)].mean(axis=0)
        for end in (max(t[-1] * 2 / 3, t[0]), t[-1])
    )
    strongest = int(latest.argmax())
    overtaken = latest[strongest] < earlier[strongest] and latest[0] > earlier[0]
    return RADIAL if overtaken else waves[strongest]


def expected_mode(run: Run, wave: Wave) -> lsa.Mode | None:
    """The mode that the run began with, or else the one that should come to dominate."""
    modes = samples.linear_modes(run, wave)
    if _is_seeded(run, wave):
        return next((mode for mode in modes if mode.order == run.case.initial.order), None)
    return max(modes, key=lambda mode: mode.growth_rate, default=None)


def _is_seeded(run: Run, wave: Wave) -> bool:
    initial = run.case.initial
    from_mode = not initial.snapshot and samples.starting_wave(run) == wave
    competitors = [abs(one[1]) for one in initial.mixture if Wave(*one[2:]) == wave]
    return from_mode and initial.amplitude > max(
        [0.3 * initial.noise, *(3 * r for r in competitors)]
    )


def _measure(run: Run, wave: Wave, signal: Signal) -> Growth:
    if signal.t.size < FEWEST_SAMPLES:
        raise TooLittleDataError(
            f"{signal.t.size} samples are too few for a growth rate. Run for longer, or shorten "
            "the output intervals."
        )
    if not signal.values.any():
        raise TooLittleDataError("Nothing moves. Give initial.amplitude or initial.noise a value.")
    crossing, scale = samples.crossing_time(layer := run.case.model()), samples.time_scale(layer)
    order = run.case.initial.order if _is_seeded(run, wave) else 0
    # By the start of a later window, another mode may lead.
    seeded = _is_seeded(run, wave) and not window_of(run).start
    step = crossing / math.hypot((order + 2) * math.pi, samples.wavenumber(run, wave))
    direct = best_fit(signal, Target(crossing, step, not wave, seeded, scale))
    fit = _checked(_improved(run, signal, direct) if not wave else direct, signal, scale)

    linear = expected_mode(run, wave)
    interval = np.diff(signal.t[(signal.t >= fit.start) & (signal.t <= fit.stop)]).max()
    aliased = linear is not None and linear.frequency * interval >= math.pi
    if not (seeded or aliased):
        modes = samples.linear_modes(run, wave)
        linear = min(modes, key=lambda mode: abs(mode.eigenvalue - fit.exponent), default=None)
    power = 2 if signal.name == _ENERGY else 1
    size = np.linalg.norm(signal.values, axis=1) ** (1 / power)
    return Growth(
        rate=fit.exponent.real / power,
        frequency=None if aliased or power == 2 else fit.exponent.imag,
        uncertainty=fit.error / power,
        window=(fit.start, fit.stop),
        extrapolated=fit is not direct,
        harmonic=wave.x,
        harmonic_y=wave.y,
        signal=f"sqrt({_ENERGY})" if power == 2 else signal.name,
        amplitude=fit.amplitude ** (1 / power),
        linear=linear,
        t=signal.t,
        values=size if wave else signal.values[:, 0],
    )


def _improved(run: Run, signal: Signal, fit: Fit | None) -> Fit | None:
    """Replace a poor direct fit by Landau's extrapolation to zero amplitude, if that is better."""
    if fit is None or fit.error < _GOOD_RELATIVE_ERROR * abs(fit.exponent.real):
        return fit
    try:
        other = landau.extrapolate(*demodulate(run, signal.t, signal.values[:, 0]))
    except TooLittleDataError:
        return fit
    # The strongest frequency of the whole run may be that of another mode.
    if other is None or abs(other.exponent - fit.exponent) > 0.05 * abs(fit.exponent):
        return fit
    return min(fit, other, key=lambda one: one.error)


def _checked(fit: Fit | None, signal: Signal, time_scale: float) -> Fit:
    if fit is None:
        raise TooLittleDataError(
            f"No mode shows in {signal.name} by t = {signal.t[-1]:g}: a growth rate needs about "
            "two periods. Run for longer."
        )
    if fit.error > max(
        _LARGEST_RELATIVE_ERROR * abs(fit.exponent.real), _NEGLIGIBLE_ERROR / time_scale
    ):
        raise TooLittleDataError(
            f"{signal.name} has no linear phase by t = {signal.t[-1]:g}. Run for longer, or start "
            "from a smaller amplitude."
        )
    return fit


def _speed(columns: samples.NamedArrays) -> Floats:
    return np.maximum(samples.max_horizontal_speed(columns), columns["uz_max"])


def _momentum(run: Run) -> Signal:
    columns = samples.series(run)
    return Signal("momentum_z", columns["t"], columns["momentum_z"][:, None], _speed(columns))


def _energy(run: Run) -> Signal:
    columns = samples.series(run)
    return Signal(_ENERGY, columns["t"], columns[_ENERGY][:, None], _speed(columns))


def _momentum_from_profiles(run: Run) -> Signal:
    parts = [
        (b["t"], vertical.integral(run, b, b["rho"] * b["uz"])[:, None], b["speed"])
        for b in samples.radial_motion(run)
    ]
    return Signal("momentum_z", *map(np.concatenate, zip(*parts, strict=True)))


def _probe(run: Run, wave: Wave) -> Signal:
    parts = []
    for batch in samples.batches(run, "uz_probe"):
        uz = batch["uz_probe"]
        waves, amplitudes = _amplitudes(uz)
        if (named := Wave(wave.x, wave.y if wave.x else abs(wave.y))) not in waves:
            raise TooLittleDataError(
                f"The probe keeps harmonics up to {waves[-1].x} and {waves[-1].y} only. To measure "
                "a higher one, start a run from that mode."
            )
        signal, largest = 2 * amplitudes[:, waves.index(named)], np.abs(uz).reshape(len(uz), -1)
        parts.append((batch["t"], np.column_stack([signal.real, signal.imag]), largest.max(axis=1)))
    t, values, speed = map(np.concatenate, zip(*parts, strict=True))
    with contextlib.suppress(TooLittleDataError):
        columns = samples.series(run)
        speed = np.maximum(speed, np.interp(t, columns["t"], _speed(columns)))
    return Signal("uz_probe", t, values, speed)
