"""Figures of a simulated pulsation."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kappadns import analysis
from kappadns.analysis.time_series import gaps
from kappadns.figures import style
from kappadns.figures.maps import (
    TimeCurve,
    broken_at,
    legend_above,
    piecewise,
    power_map,
    running_mean,
)
from kappadns.figures.scales import PLANE, Scales
from lsa.arrays import Floats

_MOMENTUM = r"$\langle \rho u_z \rangle$"
_SIGNALS = {"momentum_z": _MOMENTUM, "uz_probe": r"$|\hat u_z(k_x)|$"}
_MOST_POINTS = 3000
_MOST_MODES = 6


@style.styled
def growth(fit: analysis.Growth, scales: Scales = PLANE) -> Figure:
    """The signal with the measured and the linear exponential, close up and over the run."""
    figure = Figure(figsize=(style.PAGE, 3.0))
    close, whole = figure.subplots(1, 2)
    name = _SIGNALS.get(fit.signal, r"$E_\mathrm{kin}^{1/2}$")
    start, stop = fit.window
    inside = (fit.t >= start) & (fit.t <= stop)
    close.plot(*piecewise(fit.t[inside], fit.values[inside]), color=style.GREY, linewidth=0.8)
    close.set(xlabel=scales.time_label, ylabel=name, xlim=fit.window)
    close.margins(y=0.1)
    close.set_ylim(close.get_ylim())  # the exponentials may run far off the signal

    radial = not (fit.harmonic or fit.harmonic_y)
    t, size = piecewise(fit.t, np.abs(fit.values), _cycle_maxima if radial else None)
    whole.semilogy(t, size, color=style.GREY, linewidth=3, alpha=0.5, label="simulation")
    whole.set(xlabel=scales.time_label, ylabel=f"amplitude of {name}" if radial else name)
    whole.set(xlim=(fit.t[0], fit.t[-1]), ylim=whole.get_ylim())
    whole.axvspan(start, stop, color=style.SKY, alpha=0.15, linewidth=0, label="fitted window")

    rates = {"measured": fit.rate} | ({"linear": fit.linear.growth_rate} if fit.linear else {})
    for index, (label, rate) in enumerate(rates.items()):
        for axes, span in ((close, fit.window), (whole, (fit.t[0], fit.t[-1]))):
            times = np.linspace(span[0], span[1], 400)
            curve = fit.amplitude * np.exp((rate * (times - start)).clip(-100, 100))
            text = rf"{label}, $\tau = {rate:.7g}$" + " / day" * scales.is_star
            axes.plot(times, curve, label=text, **style.line(index))
    legend_above(figure, whole)
    return figure


@style.styled
def envelope(
    cycles: analysis.Envelope,
    limit: analysis.Saturation | None = None,
    state: analysis.Pulsation | None = None,
    scales: Scales = PLANE,
) -> Figure:
    shown = np.flatnonzero(np.isfinite(state.amplitude).sum(axis=0) > 4) if state else np.zeros(0)
    rows = 2 if shown.size > 1 else 1
    figure = Figure(figsize=(style.PAGE, 0.6 + 2 * rows))
    axes, *below = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
    if state:
        axes.set_title(f"state at the end: {state.state}", loc="left")
    if state and below:
        for n in shown[:_MOST_MODES]:
            kwargs = style.line(2 + n) | {"marker": ".", "markersize": 2}
            below[0].semilogy(
                state.t, scales.speed * state.amplitude[:, n], label=f"$n = {n}$", **kwargs
            )
        below[0].set(ylabel=scales.label("own amplitude", "km/s"))
    marker = "." if cycles.t.size < 20 else ""
    (t, upper), (_, lower) = (piecewise(cycles.t, one) for one in (cycles.upper, cycles.lower))
    axes.fill_between(t, lower, upper, alpha=0.15, linewidth=0)
    axes.plot(t, upper, marker=marker, label="maxima", **style.line(0))
    axes.plot(t, lower, marker=marker, label="minima", **style.line(1))
    if limit:
        label = f"saturation, $t = {limit.time:.4g}$"
        axes.axvline(limit.time, color=style.BLACK, linestyle=":", label=label)
    axes.set(ylabel=_MOMENTUM, xlim=(cycles.t[0], cycles.t[-1]) if cycles.t.size > 1 else None)
    figure.axes[-1].set_xlabel(scales.time_label)
    legend_above(figure, axes, *below)
    return figure


@style.styled
def projection(found: analysis.Projection, scales: Scales = PLANE) -> Figure:
    figure = Figure(figsize=(style.PAGE, 3.0))
    sizes, shares = figure.subplots(1, 2, sharex=True)
    marker = "." if found.share_t.size < 10 else ""
    strongest = np.sort(np.argsort(-np.abs(found.amplitude).max(axis=0))[:_MOST_MODES])

    def binned_rms(t: Floats, size: Floats) -> TimeCurve:
        """Over two periods: a forced mode's amplitude beats in each, which would hide its trend."""
        count = max(8, round((t[-1] - t[0]) / found.modes[0].period / 2))
        edges = np.unique(np.linspace(0, t.size, count, endpoint=False).astype(int))
        lengths = np.diff(edges, append=t.size)
        t, square = (np.add.reduceat(values, edges) / lengths for values in (t, size**2))
        return t, np.sqrt(square)

    missing = gaps.find(found.t)
    for index, column in enumerate(strongest):
        size = piecewise(found.t, scales.speed * np.abs(found.amplitude[:, column]), binned_rms)
        share = broken_at(missing, found.share_t, found.share[:, column])
        sizes.semilogy(*size, label=f"$n = {found.modes[column].order}$", **style.line(index))
        shares.semilogy(*share, marker=marker, **style.line(index))
    sizes.set(
        xlabel=scales.time_label,
        ylabel=scales.label("r.m.s. amplitude $|a_n|$", "km/s"),
        xlim=(found.t[0], found.t[-1]),
    )
    shares.set(xlabel=scales.time_label, ylabel="share of the kinetic energy")
    shares.set_ylim(top=2)
    legend_above(figure, sizes)
    return figure


@style.styled
def power_spectrum(spectrum: analysis.PowerSpectrum, scales: Scales = PLANE) -> Figure:
    """The (frequency, z) plane above its mean over depth."""
    figure = Figure(figsize=(style.PAGE, 4.4))
    plane, line = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    highest = 1.15 * max((mode.frequency for mode in spectrum.modes), default=np.inf)
    shown = slice(max(3, int(np.searchsorted(spectrum.frequency, highest)) + 1))
    frequency, scale = spectrum.frequency[shown], spectrum.integrated.max()
    power_map(plane, frequency, *scales.rows(spectrum.z, spectrum.power[shown].T), "power of $u_z$")
    plane.set(ylabel=scales.height_label, ylim=scales.height_limits(spectrum.z))
    line.semilogy(frequency, (spectrum.integrated[shown] / scale).clip(1e-16))
    line.set(xlabel=scales.frequency_label, ylabel="depth mean / peak")
    modes = [mode for mode in spectrum.modes if mode.frequency < frequency[-1]]
    for mode in modes:
        line.axvline(mode.frequency, color=style.VERMILION, linestyle=":", linewidth=1)
    marks = plane.secondary_xaxis("top")
    marks.set_xticks([mode.frequency for mode in modes], [str(mode.order) for mode in modes])
    marks.tick_params(direction="out", colors=style.VERMILION)
    marks.set_xlabel("order of the linear mode")
    plane.tick_params(top=False)
    line.set_xlim(0, frequency[-1])
    return figure


@style.styled
def peak_profile(profile: analysis.PeakProfile, scales: Scales = PLANE) -> Figure:
    figure = Figure(figsize=(style.PAGE, 2.6))
    both, difference = figure.subplots(1, 2, sharex=True)
    z, speed = scales.heights(profile.z), scales.speed
    both.plot(z, speed * profile.uz, label=f"simulation, $t = {profile.t:.4g}$", **style.line(0))
    label = f"eigenfunction, $n = {profile.mode.order}$"
    both.plot(z, speed * profile.linear, label=label, **style.line(1))
    both.set(
        xlabel=scales.height_label,
        ylabel=scales.label("$u_z$", "km/s"),
        xlim=scales.height_limits(profile.z),
    )
    difference.plot(z, (profile.uz - profile.linear) / np.abs(profile.uz).max())
    difference.set(xlabel=scales.height_label, ylabel="difference / peak")
    legend_above(figure, both)
    return figure


@style.styled
def light_curve(found: analysis.LightCurve, scales: Scales = PLANE) -> Figure:
    figure = Figure(figsize=(style.PAGE if found.velocity else style.COLUMN, 2.8))
    panels = figure.subplots(1, 2 if found.velocity else 1, squeeze=False)[0]
    light = r"magnitude $-2.5 \log_{10}(F_\mathrm{top} / F)$"
    if scales.is_star:
        light = r"bolometric magnitude $\Delta M_\mathrm{bol}$"
        panels[0].set_title(f"$P = {found.period:.5g}$ days", loc="left")
    _folded(panels[0], found.magnitude, light)
    panels[0].invert_yaxis()
    if found.velocity:
        place = "of the lid" if found.of_lid else f"at $z = {found.height:.3f}$"
        label = scales.label(f"velocity $-u_z$ {place}", "km/s")
        _folded(panels[1], found.velocity, label, scales.speed)
    legend_above(figure, panels[0])
    return figure


@style.styled
def budgets(found: analysis.Budgets, scales: Scales = PLANE) -> Figure:
    figure = Figure(figsize=(style.PAGE, 2.6))
    energy, residual, mass = figure.subplots(1, 3, sharex=True)
    energy.plot(
        *running_mean(found.t, found.energy_change, scales.time_scale),
        label="energy",
        **style.line(0),
    )
    energy.plot(
        *running_mean(found.t, found.net_heat, scales.time_scale),
        label="net heat in",
        **style.line(1),
    )
    residual.plot(*piecewise(found.t, found.energy_change - found.net_heat), linewidth=0.8)
    mass.plot(*piecewise(found.t, found.mass_change), linewidth=0.8)
    labels = "change, running mean", "energy less net heat", "relative change of mass"
    for axes, label in zip((energy, residual, mass), labels, strict=True):
        axes.set(xlabel=scales.time_label, ylabel=label, xlim=(found.t[0], found.t[-1]))
    if found.mass_drift < 1e-15:
        mass.set_ylim(-1e-15, 1e-15)
    legend_above(figure, energy)
    return figure


def _cycle_maxima(t: Floats, size: Floats) -> tuple[Floats, Floats]:
    """The local maxima of a rectified oscillation, the higher of each two."""
    peaks = 1 + np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
    if peaks.size < 4:
        return t, size
    pairs = peaks[: peaks.size // 2 * 2].reshape(-1, 2)
    chosen = np.take_along_axis(pairs, size[pairs].argmax(axis=1)[:, None], axis=1)[:, 0]
    return t[chosen], size[chosen]


def _folded(axes: Axes, curve: analysis.Curve, label: str, unit: float = 1.0) -> None:
    shown = slice(None, None, 1 + curve.phase.size // _MOST_POINTS)
    phase, values = curve.phase[shown], unit * curve.values[shown]
    axes.plot(np.append(phase, phase + 1), np.tile(values, 2), ".", markersize=2, label="samples")
    fit = unit * np.append(curve.fit, curve.fit[1:])
    axes.plot(np.linspace(0, 2, fit.size), fit, linewidth=1, label="Fourier series")
    axes.set(xlabel="phase from maximum light", ylabel=label, xlim=(0, 2))
    if 3 * curve.noise < curve.R21:
        title = rf"$R_{{21}} = {curve.R21:.3g}$, $\phi_{{21}} = {curve.phi21:.3f}$"
        axes.set_title(title, loc="right")
