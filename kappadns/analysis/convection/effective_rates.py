"""A radial mode's growth rate and frequency in the presence of convection."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

import lsa
from kappadns.analysis.classification import state
from kappadns.analysis.convection import mode_signal
from kappadns.analysis.reading import samples, times
from kappadns.analysis.reading.cached_run import window_of
from kappadns.analysis.reading.samples import TooLittleDataError
from kappadns.analysis.reading.times import Time
from kappadns.analysis.time_series import oscillator
from kappadns.storage.reader import Run
from lsa.arrays import Floats

_NO_KICK = (
    "The run did not begin with a kick. Start one from this one's end, with "
    "initial.snapshot, initial.noise = 0 and initial.mixture = [[order, amplitude]]."
)


@dataclass(frozen=True, eq=False)
class EffectiveRate:
    """A mode's eigenvalue in the convecting flow.

    Attributes
    ----------
    rate, frequency : float
        Its growth rate and angular frequency.
    error : float
        The statistical standard error of both, which leaves out the grid's error.
    amplitude : float
        The mode's peak uz, as an r.m.s. over the window.
    window : tuple of float
        The first and last times that were used.
    linear : lsa.Mode
        The mode of the layer at rest.
    t, signal : ndarray
        The times, and the mode's velocity at each.
    """

    rate: float
    frequency: float
    error: float
    amplitude: float
    window: tuple[float, float]
    linear: lsa.Mode = field(repr=False)
    t: Floats = field(repr=False)
    signal: Floats = field(repr=False)


def ring_down(run: Run) -> EffectiveRate:
    """Measure the free decay or growth of the radial mode that the run began with.

    The method is instrumental-variable regression on the equation of a damped oscillator.

    Parameters
    ----------
    run : Run
        One that began with a kick added to a snapshot of a developed flow, or a radial one.

    Returns
    -------
    EffectiveRate

    Raises
    ------
    TooLittleDataError
        If there was no kick, it stands out for under ten periods, or the profiles have under eight
        samples a period.
    """
    if window_of(run).start:
        raise TooLittleDataError("The window leaves out the start, where any kick was given.")
    if not mode_signal.starts_with_kick(run):
        raise TooLittleDataError(_NO_KICK)
    regression, mode = mode_signal.regress(run)
    return _result(regression.estimate, regression.t, regression.x, mode)


def line_width(run: Run, start: Time | None = None, stop: Time = math.inf) -> EffectiveRate:
    """Measure a stochastically excited mode's damping, from the half-width of its spectral line.

    Parameters
    ----------
    run : Run
        A 2-D or 3-D run with profiles.
    start, stop : float or str, optional
        The first and last times to use; by default, the second half of the run.

    Returns
    -------
    EffectiveRate

    Raises
    ------
    TooLittleDataError
        If the state is not stochastic, no line stands out, or the window is under four of the
        mode's lifetimes.
    """
    samples.require_horizontal_grid(run)
    if (now := state.pulsation(run).state) != state.STOCHASTIC:
        raise TooLittleDataError(
            f"The state is {now}, and only a stochastic pulsation's line has its rate for a width."
        )
    start, stop = times.span(run.case, start, stop)
    signal = mode_signal.signal(run, samples.start_of(run, start, stop), stop)
    return _result(oscillator.fit_lorentzian(*signal[:4]), signal.t, signal.x, signal.mode)


def _result(found: oscillator.Estimate, t: Floats, x: Floats, mode: lsa.Mode) -> EffectiveRate:
    amplitude = math.sqrt(2 * np.mean(x**2))
    return EffectiveRate(*found[:3], amplitude, found.window, mode, t, x)
