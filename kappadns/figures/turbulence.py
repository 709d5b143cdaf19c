"""Figures of a mode in convection."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from kappadns import analysis
from kappadns.analysis.convection.work import PARTS
from kappadns.figures import style
from kappadns.figures.maps import image, legend_above
from kappadns.figures.scales import PLANE, Scales

_HEIGHT = "mean height $z$"
_SHOWN = {
    "flux_convective": "convective flux",
    "turbulent_energy": "turbulent energy",
    "reynolds_stress": "Reynolds stress",
    "superadiabatic": r"$\nabla - \nabla_\mathrm{ad}$",
}
_LINE_WIDTHS = 12


@style.styled
def ring_down(found: analysis.EffectiveRate, scales: Scales = PLANE) -> Figure:
    figure = Figure(figsize=(style.PAGE, 2.8))
    axes, t = figure.subplots(), found.t - found.t[0]
    axes.plot(found.t, scales.speed * found.signal, color=style.GREY, linewidth=0.8)
    axes.set(
        xlabel=scales.time_label,
        ylabel=scales.label("the mode's velocity", "km/s"),
        xlim=found.window,
    )
    low, high = axes.get_ylim()
    axes.set_ylim(low, 1.5 * high)  # room for the legend
    size = scales.speed * np.sqrt(
        2 * np.mean(found.signal**2) / np.mean(np.exp(2 * found.rate * t))
    )
    rates = {
        rf"measured, $\tau = {found.rate:.3g} \pm {found.error:.1g}$": found.rate,
        rf"linear, at rest, $\tau = {found.linear.growth_rate:.3g}$": found.linear.growth_rate,
    }
    for index, (label, rate) in enumerate(rates.items()):
        axes.plot(found.t, size * np.exp((rate * t).clip(max=9)), label=label, **style.line(index))
    legend_above(figure, axes)
    return figure


@style.styled
def line(found: analysis.EffectiveRate, scales: Scales = PLANE) -> Figure:
    figure = Figure(figsize=(style.PAGE, 2.8))
    axes, power = figure.subplots(), np.abs(np.fft.rfft(found.signal)) ** 2
    frequency = 2 * np.pi * np.fft.rfftfreq(found.t.size, found.t[1] - found.t[0])
    near = np.abs(frequency - found.frequency) < _LINE_WIDTHS * abs(found.rate)
    frequency, power = frequency[near], power[near]
    shape = 1 / (1 + ((frequency - found.frequency) / found.rate) ** 2)
    height = np.mean(power / shape)
    axes.semilogy(frequency, power / height, ".", color=style.GREY, label="periodogram")
    axes.plot(frequency, shape, label=rf"half-width ${-found.rate:.3g} \pm {found.error:.1g}$")
    axes.set(xlabel=scales.frequency_label, ylabel="power / peak")
    axes.margins(x=0)
    legend_above(figure, axes)
    return figure


@style.styled
def work(found: analysis.ModeWork) -> Figure:
    figure = Figure(figsize=(style.PAGE, 3.0))
    axes = figure.subplots()
    axes.axhline(0, color=style.GREY, linewidth=0.5)
    for index, name in enumerate((*PARTS, "total")):
        part = getattr(found, name)
        kwargs = style.line(index) if name in PARTS else {"color": style.BLACK}
        axes.plot(found.z, part.cumulative, label=name.replace("_", " "), **kwargs)
        axes.errorbar(1.01 + 0.01 * index, part.rate, part.error, marker=".", color=kwargs["color"])
    axes.errorbar(1.075, found.rate, found.error, fmt="sk", markersize=3, label="measured")
    axes.set(xlabel=_HEIGHT, ylabel="growth rate due to the gas below", xlim=(0, 1.09))
    figure.legend(loc="outside upper center", ncols=4)
    return figure


@style.styled
def by_phase(found: analysis.Turbulence) -> Figure:
    figure = Figure(figsize=(style.PAGE, 6.4))
    rows = figure.subplots(len(_SHOWN), 2, sharey=True, width_ratios=(1, 2))
    phase = np.append(found.phase, found.phase + 1)
    for (mean, modulation), (name, label) in zip(rows, _SHOWN.items(), strict=True):
        one = found.profiles[name]
        mean.plot(one.mean, found.z)
        mean.fill_betweenx(found.z, one.mean - one.error, one.mean + one.error, alpha=0.3)
        mean.set(xlabel=label, ylabel=_HEIGHT, ylim=(0, found.z[-1]))
        limit = np.abs(values := np.tile((one.by_phase - one.mean).T, 2)).max() or 1.0
        image(
            modulation,
            phase,
            found.z,
            values,
            "modulation",
            cmap=style.DIVERGING,
            vmin=-limit,
            vmax=limit,
        )
    rows[-1, 1].set_xlabel("phase from the greatest upward velocity")
    return figure


@style.styled
def rsp(found: analysis.RspFit) -> Figure:
    figure = Figure(figsize=(style.PAGE, 2.8))
    flux, stress = figure.subplots(1, 2, sharex=True)
    for axes, one in ((flux, found.flux), (stress, found.viscosity)):
        axes.axvspan(*found.zone, color=style.SKY, alpha=0.15, linewidth=0)
        axes.plot(found.z, one.measured.real, label="simulation", **style.line(0))
        if axes is stress:
            axes.plot(found.z, one.measured.imag, label="a quarter cycle early", **style.line(2))
        low, high = axes.get_ylim()  # outside the zone the model may run far off
        axes.set(
            xlabel=_HEIGHT,
            xlim=(0, found.z[-1]),
            ylim=(1.3 * low - 0.3 * high, 1.3 * high - 0.3 * low),
        )
        axes.plot(found.z, one.model.real, label="RSP's model", **style.line(1))
        axes.set_title(f"{one.value:.2g} ± {one.error:.1g}, misfit {one.misfit:.0%}", loc="right")
    flux.set_ylabel("convective flux")
    stress.set_ylabel("eddy stress / mode's velocity")
    legend_above(figure, stress)
    return figure
