"""The simulation in terms of the linear radial modes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

import lsa
from kappadns.analysis.radial.rates import Growth, expected_mode, growth
from kappadns.analysis.reading import samples, times, vertical
from kappadns.analysis.reading.cached_run import cached
from kappadns.analysis.reading.samples import TooLittleDataError
from kappadns.analysis.time_series import gaps
from kappadns.analysis.time_series.gaps import Span
from kappadns.case import moving_grid
from kappadns.storage.reader import Run
from lsa.arrays import Complexes, Floats

_AVERAGED_PERIODS = 10
_LARGEST_DETUNING = 0.03
_LINEAR_SPEED = 1e-3
_LEAST_SHARES = (1e-2, 1e-2, 1e-3)  # of the kinetic energy, in the modes of a resonance
_SETTLING_PERIODS = 3


@dataclass(frozen=True)
class Resonance:
    """Modes i, j and k whose linear frequencies nearly obey w_i + w_j = w_k; i may equal j.

    i and j each hold over 1 % of the kinetic energy and k over 0.1 %, at speeds above 1e-3.

    Attributes
    ----------
    orders : tuple of int
        i, j and k.
    detuning : float
        w_k - w_i - w_j.
    coherence : float
        From 0 to 1, how steady the phase of a_k / (a_i a_j) is at the end of the run. It is near 1
        if i and j drive k.
    """

    orders: tuple[int, int, int]
    detuning: float
    coherence: float


@dataclass(frozen=True, eq=False)
class Projection:
    """The amplitudes of the radial modes in a run, and their shares of the kinetic energy.

    The modes are not quite orthogonal, so the whole energy is taken as theirs plus that of the
    remaining flow.

    Attributes
    ----------
    window : tuple of float
        The first and last times of the end of the motion.
    energy_fraction : ndarray
        Each mode's part of the kinetic energy in that window.
    resonances : tuple of Resonance
        Those among the modes that hold energy.
    modes : tuple of lsa.Mode
        The linear modes.
    t, amplitude : ndarray
        The times, and the complex amplitudes as [t, mode], in units of each mode's peak uz.
    share_t, share : ndarray
        Other times, and each mode's part of the kinetic energy as [share_t, mode], averaged over a
        few periods.
    gaps : tuple
        The spans within the window that were left out, for want of profiles.
    """

    window: tuple[float, float]
    energy_fraction: Floats
    resonances: tuple[Resonance, ...]
    modes: tuple[lsa.Mode, ...] = field(repr=False)
    t: Floats = field(repr=False)
    amplitude: Complexes = field(repr=False)
    share_t: Floats = field(repr=False)
    share: Floats = field(repr=False)
    gaps: tuple[Span, ...] = ()


@dataclass(frozen=True, eq=False)
class PeakProfile:
    """The vertical velocity at one peak of the oscillation, beside the linear eigenfunction.

    Attributes
    ----------
    t : float
        The time of the peak.
    mismatch : float
        The largest difference between `uz` and `linear`, over the largest speed.
    mode : lsa.Mode
        The linear mode.
    z, uz : ndarray
        The heights, and the horizontal mean of uz at each.
    linear : ndarray
        The eigenfunction, at the amplitude that projection gives it.
    """

    t: float
    mismatch: float
    mode: lsa.Mode
    z: Floats = field(repr=False)
    uz: Floats = field(repr=False)
    linear: Floats = field(repr=False)


@cached
def projection(run: Run) -> Projection:
    """Project the mean profiles on the adjoints of the first five radial modes.

    Parameters
    ----------
    run : Run

    Returns
    -------
    Projection

    Raises
    ------
    TooLittleDataError
        If the profiles hold under one period of motion, or no radial mode is resolved.
    """
    modes = samples.linear_modes(run)
    if not modes:
        raise TooLittleDataError("No radial mode of this layer could be resolved.")
    parts = zip(*_project(run, modes), strict=True)
    t, amplitude, energy, total = map(np.concatenate, parts)
    span = _AVERAGED_PERIODS * modes[0].period
    # A damped run is followed only until it sinks into round-off.
    moving = np.flatnonzero(total > modes[0].layer.rho_top * samples.ROUND_OFF**2)
    if not moving.size or t[moving[-1]] - t[0] < modes[0].period:
        raise TooLittleDataError("The profiles hold less than one period of motion.")
    t, amplitude = t[: moving[-1] + 1], amplitude[: moving[-1] + 1]
    stops = np.arange(t[-1], t[0] + span, -span / 2)[::-1] if t[-1] - t[0] > span else t[-1:]
    for start, stop in gaps.find(t):
        stops = stops[(stops <= start) | (stops > stop + modes[0].period) | (stops == stops[-1])]
    # An average needs several samples, however far apart they are.
    ends = np.searchsorted(t, stops, "right")
    starts = np.minimum(np.searchsorted(t, stops - span), (ends - 4).clip(0))
    windows = [slice(a, b) for a, b in zip(starts, ends, strict=True)]
    share = np.array([_share(t[part], energy[part], total[part]) for part in windows])
    last = windows[-1]
    return Projection(
        window=(float(t[last][0]), float(t[-1])),
        energy_fraction=share[-1],
        resonances=tuple(_resonances(modes, t[last], amplitude[last], share[-1])),
        modes=modes,
        t=t,
        amplitude=amplitude,
        share_t=np.array([t[part].mean() for part in windows]),
        share=share,
        gaps=gaps.find(t[last]),
    )


def peak_profile(run: Run, near: times.Time | None = None) -> PeakProfile:
    """Compare the mean uz, at a peak of the flow, with the eigenfunction.

    Parameters
    ----------
    run : Run
    near : float or str, optional
        The peak is sought in the period before this time. By default it is the end of the linear
        phase, but never within the first three periods: a run that began with the eigenfunction
        could hardly differ from it by then.

    Returns
    -------
    PeakProfile

    Raises
    ------
    TooLittleDataError
        If the run is too short, has no profiles or no motion then, or the mode is not resolved.
    """
    if near is None:
        fit = growth(run, 0)
        near, mode = _end_of_linear_phase(run, fit), fit.linear
    else:
        near, mode = times.resolve(run.case, "near", near), expected_mode(run, samples.RADIAL)
    if mode is None:
        raise TooLittleDataError("The radial mode of this layer could not be resolved.")
    reach = max(mode.period, run.case.output.profiles)
    best = []
    for batch in samples.radial_motion(run, near - reach, near):
        row = int(np.abs(batch["uz"]).max(axis=1).argmax())
        batch["rho"], batch["T"] = _perturbations(mode.layer, batch)
        batch["lid_height"] = vertical.lid_height(batch)
        best.append({name: batch[name][row] for name in ("t", "rho", "uz", "T", "lid_height")})
    peak, z = max(best, key=lambda one: np.abs(one["uz"]).max()), batch["z"]
    if not peak["uz"].any():
        raise TooLittleDataError(f"The layer is at rest at t = {near:g}.")
    linear = (mode.project(z, peak["rho"], 0.0, peak["uz"], peak["T"]) * mode.fields(z).uz).real
    mismatch = np.abs(peak["uz"] - linear).max() / np.abs(peak["uz"]).max()
    heights = moving_grid.heights(run.case.model(), z, peak["lid_height"])
    return PeakProfile(float(peak["t"]), float(mismatch), mode, heights, peak["uz"], linear)


def _perturbations(layer: lsa.Layer, batch: samples.NamedArrays) -> tuple[Floats, Floats]:
    """Of rho and T, as a linear mode has them: at fixed heights, even if the grid moves."""
    rest, z = lsa.equilibrium(layer), batch["z"]
    rho0 = rest.density(z)
    rho, T = batch["rho"] - rho0, batch["T"] - rest.temperature(z)
    if "lid_height" not in batch:
        return rho, T
    conversion = moving_grid.EulerianMap(rest, z)
    rho1, T = conversion.eulerian(rho / rho0, T, batch["lid_height"])
    return rho0 * rho1, T


def _end_of_linear_phase(run: Run, fit: Growth) -> float:
    """The latest time at which the flow is still weak, when transients have decayed the most."""
    near = fit.window[1]
    if fit.rate > 0:
        for batch in samples.radial_motion(run, fit.window[0]):
            strong = batch["speed"] > _LINEAR_SPEED / samples.time_scale(run.case.model())
            near = float(batch["t"][strong.argmax() if strong.any() else -1])
            if strong.any():
                break
    period = fit.linear.period if fit.linear else 0.0
    near = max(near, fit.window[0] + period, _SETTLING_PERIODS * period)
    if near > fit.t[-1]:
        raise TooLittleDataError(f"A profile needs {_SETTLING_PERIODS} periods. Run for longer.")
    return near


def _project(
    run: Run, modes: tuple[lsa.Mode, ...]
) -> Iterator[tuple[Floats, Complexes, Floats, Floats]]:
    """For each batch: times, amplitudes, each mode's kinetic energy, and the whole."""
    z = vertical.heights(run)
    masses = vertical.inertia_weights(run, lsa.equilibrium(modes[0].layer).density(z))
    shapes = np.array([mode.fields(z).uz for mode in modes])
    square, modulus = shapes**2 @ masses, np.abs(shapes) ** 2 @ masses
    for batch in samples.radial_motion(run):
        rho, T = _perturbations(modes[0].layer, batch)
        a = np.column_stack([mode.project(z, rho, 0.0, batch["uz"], T) for mode in modes])
        energy = (np.abs(a) ** 2 * modulus + (a**2 * square).real) / 4
        rest = (batch["uz"] - (a @ shapes).real) ** 2 @ masses / 2 + batch["other"]
        yield batch["t"], a, energy, energy.sum(axis=1) + rest


def _share(t: Floats, energy: Floats, total: Floats) -> Floats:
    weights = samples.hann_weights(t)
    return weights @ energy / (float(weights @ total) or 1.0)


def _resonances(
    modes: tuple[lsa.Mode, ...], t: Floats, a: Complexes, share: Floats
) -> Iterator[Resonance]:
    weights = samples.hann_weights(t)
    if (weights @ np.abs(a)).max() < _LINEAR_SPEED / samples.time_scale(modes[0].layer):
        return
    for i, j in itertools.combinations_with_replacement(range(len(modes)), 2):
        for k in range(j + 1, len(modes)):
            detuning = modes[k].frequency - modes[i].frequency - modes[j].frequency
            near = abs(detuning) < _LARGEST_DETUNING * modes[k].frequency
            if near and (share[[i, j, k]] > _LEAST_SHARES).all():
                triple = np.exp(1j * np.angle(a[:, [i, j, k]]) @ [-1, -1, 1])
                first, second, third = (modes[n].order or 0 for n in (i, j, k))
                yield Resonance((first, second, third), detuning, float(abs(weights @ triple)))
