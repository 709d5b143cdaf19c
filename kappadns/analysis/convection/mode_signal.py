"""One radial mode's velocity against time, and the estimates of its rate that use it."""

from __future__ import annotations

import contextlib
import math
import sys
from typing import NamedTuple

import numpy as np

import lsa
from kappadns.analysis.reading import samples, vertical
from kappadns.analysis.reading.cached_run import window_of
from kappadns.analysis.reading.samples import TooLittleDataError
from kappadns.analysis.time_series import oscillator
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_FEWEST_SAMPLES_A_PERIOD = 8


class ModeSignal(NamedTuple):
    """The Favre-mean uz, projected on a mode's eigenfunction.

    `band` is half the distance to the nearest other frequency. The first four fields are the
    arguments of the estimators in `oscillator`.
    """

    t: Floats
    x: Floats
    frequency: float
    band: float
    mode: lsa.Mode


def effective_rates(run: Run, *, with_line: bool) -> list[tuple[int, oscillator.Estimate]]:
    """Each estimate that can be made, with the mode's order: by line width, and by regression."""
    found = []
    if with_line:
        with contextlib.suppress(TooLittleDataError):
            late = signal(run, samples.start_of(run, None, math.inf), math.inf)
            found.append((late.mode.order or 0, oscillator.fit_lorentzian(*late[:4])))
    with contextlib.suppress(TooLittleDataError):
        regression, mode = regress(run)
        found.append((mode.order or 0, regression.estimate))
    return found


def starts_with_kick(run: Run) -> bool:
    """Whether the run began with a radial mode whose free motion can be followed."""
    if window_of(run).start:
        return False
    return _seeded_order(run) is not None and bool(
        run.case.initial.snapshot or run.case.grid.nx == 1 or not run.case.initial.noise
    )


def regress(
    run: Run, start: float | None = None, stop: float = math.inf, most: int = sys.maxsize
) -> tuple[oscillator.IVRegression, lsa.Mode]:
    """Regress the mode's acceleration on its motion, with at most `most` samples.

    The window follows the kick, if there was one and `start` is not given. Otherwise the motion is
    taken to be statistically steady.
    """
    if start is None and starts_with_kick(run):
        t, x, frequency, band, mode = signal(run, None, stop)
        return oscillator.regress_after_kick(t[:most], x[:most], frequency, band), mode
    t, x, frequency, band, mode = signal(run, samples.start_of(run, start, stop), stop)
    return oscillator.regress_on_lagged_signal(t[-most:], x[-most:], frequency, band), mode


def _seeded_order(run: Run) -> int | None:
    """The order of the strongest radial mode in the initial state, if there is one."""
    initial = run.case.initial
    given = list(initial.mixture)
    if not initial.snapshot:
        given.append((initial.order, initial.amplitude, initial.harmonic, initial.harmonic_y))
    radial = [(abs(size), order) for order, size, *wave in given if size and not any(wave)]
    return max(radial)[1] if radial else None


def signal(run: Run, start: float | None, stop: float) -> ModeSignal:
    """The signal over the longest evenly sampled segment or, with no `start`, the first."""
    order, modes = _seeded_order(run) or 0, samples.linear_modes(run)
    mode = next((mode for mode in modes if mode.order == order and mode.frequency), None)
    if mode is None:
        raise TooLittleDataError(f"Radial mode {order} is not among those that were resolved.")
    z = vertical.heights(run)
    shape, rho0 = mode.fields(z).uz.real, lsa.equilibrium(mode.layer).density(z)
    shape /= vertical.inertia_weights(run, rho0) @ shape**2
    parts = []
    for batch in samples.radial_motion(run, start or 0.0, stop):
        masses = vertical.inertia_weights(run, batch["rho"], vertical.lid_height(batch))
        parts.append((batch["t"], (masses * batch["uz"]) @ shape))
    t, x = map(np.concatenate, zip(*parts, strict=True))
    if start is None:
        part = samples.uniform_segments(t)[0]
    else:
        part = samples.longest_segment(t, 32, "Run for longer.")
    if (t := t[part]).size < 32 or np.diff(t).max() * _FEWEST_SAMPLES_A_PERIOD > mode.period:
        raise TooLittleDataError(
            f"That needs many profiles, at most {mode.period / _FEWEST_SAMPLES_A_PERIOD:.2g} "
            "apart. Run on, with a shorter output.profiles."
        )
    if np.abs(x[part]).max() < samples.ROUND_OFF:
        raise TooLittleDataError(f"Radial mode {order} does not move.")
    separations = [abs(other.frequency - mode.frequency) for other in modes if other is not mode]
    band = min([*separations, mode.frequency]) / 2
    return ModeSignal(*samples.uniform(t, x[part]), mode.frequency, band, mode)
