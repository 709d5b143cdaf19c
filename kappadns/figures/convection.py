"""Figures of horizontal structure: convection, and non-radial waves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from kappadns import analysis
from kappadns.figures import style
from kappadns.figures.maps import image, legend_above, on_even_rows, power_map, running_mean
from kappadns.figures.scales import PLANE, Scales
from lsa.arrays import Floats

_HEIGHT = "height $z$"
_HIGHEST_FREQUENCY = 30.0
_MOST_HARMONICS = 48


def shown_heights(frame: analysis.Picture, scales: Scales) -> Floats:
    """Those of the levels that reach down to the picture's depth."""
    return frame.z[max(int(frame.z.searchsorted(frame.z[-1] - scales.picture_depth)) - 1, 0) :]


def panels_of(frame: analysis.Picture, scales: Scales = PLANE) -> list[Floats]:
    """The pixels of each panel, as [row, column]."""
    z, sides = (
        shown_heights(frame, scales),
        (frame.vorticity, scales.temperature * frame.temperature),
    )
    panels = [on_even_rows(z, one.T[-z.size :])[1] for one in sides]
    if frame.top:
        panels += [scales.speed * frame.top.uz.T, scales.temperature * frame.top.temperature.T]
    return panels


def colour_limits(frame: analysis.Picture, scales: Scales = PLANE) -> list[float]:
    """They saturate the few extreme points, to show the rest."""
    return [float(np.percentile(np.abs(one), 99.5)) or 1.0 for one in panels_of(frame, scales)]


@style.styled
def picture(
    frame: analysis.Picture, limits: Sequence[float] | None = None, scales: Scales = PLANE
) -> Figure:
    """Side by side or, for a wide 2-D box, one above the other. A view from the top goes below."""
    z, top, depth = shown_heights(frame, scales), frame.top, min(scales.picture_depth, 1)
    width = frame.x[1] * frame.x.size
    stacked = width > 1.5 * depth and not top
    heights = [max(1.3, 5.4 * depth / width)] * 2 if stacked else [2.0]
    if top:
        heights = [float(np.clip(2.3 * h / width, 1, 3)) for h in (depth, top.y[1] * top.y.size)]
    figure = Figure(figsize=(style.PAGE, sum(heights) + (1.3 if top else 0.9)))
    panels = figure.subplots(len(heights), 1 if stacked else 2, height_ratios=heights).ravel()
    vorticity, along = r"vorticity $\partial_z u_x - \partial_x u_z$", "$x$"
    if scales.is_star:
        vorticity, along = "vorticity (1/day)", "$x$, along the lid at rest"
    kinds = [
        (z, _HEIGHT, vorticity, "PuOr_r"),
        (z, _HEIGHT, scales.label(r"$T - \langle T \rangle_x$", "K"), style.DIVERGING),
    ]
    if top:
        kinds += [
            (top.y, "$y$", scales.label("$u_z$", "km/s"), "PuOr_r"),
            (top.y, "$y$", scales.label(r"$T - \langle T \rangle$", "K"), style.DIVERGING),
        ]
        panels[2].set_title(f"z = {top.z:.3g}", loc="right")
    for axes, values, (up, name, label, colours), limit in zip(
        panels, panels_of(frame, scales), kinds, limits or colour_limits(frame, scales), strict=True
    ):
        kwargs = {"cmap": colours, "vmin": -limit, "vmax": limit, "interpolation": "bilinear"}
        image(axes, frame.x, np.linspace(up[0], up[-1], len(values)), values, label, **kwargs)
        axes.set(xlabel=along, ylabel=name, ylim=(up[0], up[-1]))
    panels[0].set_title(time_label(frame, scales), loc="left")
    if frame.y is not None:
        panels[0].set_title(f"y = {frame.y:.3g}", loc="right")
    return figure


def time_label(frame: analysis.Picture, scales: Scales) -> str:
    return f"t = {frame.t:.2f}" + " days" * scales.is_star


@style.styled
def energy_split(split: analysis.EnergySplit, scales: Scales = PLANE) -> Figure:
    figure = Figure(figsize=(style.PAGE, 2.8))
    axes = figure.subplots()
    parts = {"pulsation": split.pulsation, "horizontal structure": split.convection}
    for index, (label, energy) in enumerate((parts | {"mean shear": split.shear}).items()):
        axes.semilogy(
            *running_mean(split.t, energy, scales.time_scale), label=label, **style.line(index)
        )
    top = max(float(energy.max()) for energy in parts.values())
    axes.set(xlabel=scales.time_label, ylabel="kinetic energy, running mean")
    axes.set_ylim(max(axes.get_ylim()[0], 1e-10 * top), 3 * top)
    axes.margins(x=0)
    legend_above(figure, axes)
    return figure


@style.styled
def fluxes(found: analysis.Fluxes, scales: Scales = PLANE) -> Figure:
    figure = Figure(figsize=(style.PAGE, 3.0))
    whole, detail = figure.subplots(1, 2, sharex=True)
    z, name = scales.heights(found.z), "luminosity / $L$" if scales.is_star else "flux / $F$"
    whole.plot(z, found.total / found.imposed, color=style.BLACK, label="total")
    whole.plot(z, found.radiative / found.imposed, label="radiative", **style.line(1))
    advected = {
        "enthalpy": (found.enthalpy, 0),
        "of which convective": (found.convective, 2),
        "kinetic": (found.kinetic, 3),
        "viscous": (found.viscous, 5),
    }
    for label, (flux, index) in advected.items():
        detail.plot(z, flux / found.imposed, label=label, **style.line(index))
    for axes in (whole, detail):
        axes.set(xlabel=scales.height_label, ylabel=name, xlim=scales.height_limits(found.z))
    low, high = whole.get_ylim()
    whole.set_ylim(min(low, 0.99), max(high, 1.01))  # or it would magnify mere relaxation
    legend_above(figure, whole, detail)
    return figure


@style.styled
def flux_by_phase(found: analysis.PhaseFlux, scales: Scales = PLANE) -> Figure:
    figure = Figure(figsize=(style.PAGE, 2.8))
    plane, line = figure.subplots(1, 2)
    phase = np.append(found.phase, found.phase + 1)
    flux = np.tile(found.flux.T, 2) / found.imposed
    limit = np.abs(flux).max() or 1.0
    kwargs = {"cmap": style.DIVERGING, "vmin": -limit, "vmax": limit}
    name, whole = ("luminosity", "$L$") if scales.is_star else ("flux", "$F$")
    z, flux = scales.rows(found.z, flux)
    image(plane, phase, z, flux, f"convective {name} / {whole}", **kwargs)
    plane.set(
        xlabel="phase of the pulsation",
        ylabel=scales.height_label,
        ylim=scales.height_limits(found.z),
    )
    line.plot(phase, np.tile(found.depth_mean, 2) / found.imposed, marker=".")
    line.set(xlabel="phase of the pulsation", ylabel=f"depth mean / {whole}", xlim=(0, 2))
    return figure


@style.styled
def spectra(
    spectrum: analysis.WavenumberSpectrum,
    waves: analysis.Dispersion | None = None,
    scales: Scales = PLANE,
) -> Figure:
    figure = Figure(figsize=(style.PAGE if waves else style.COLUMN, 2.8))
    panels = figure.subplots(1, 2 if waves else 1, squeeze=False)[0]
    k = "$|k|$" if spectrum.rings else "$k_x$"
    panels[0].loglog(spectrum.kx[1:], spectrum.energy[1:].clip(1e-40), marker=".", markersize=3)
    panels[0].set_xscale("log", base=2)
    panels[0].xaxis.set_major_formatter("{x:g}")
    wavenumber = f"wavenumber {k}" + " at the lid" * scales.is_star
    panels[0].set(xlabel=wavenumber, ylabel=f"kinetic energy in each {k}")
    if waves:
        highest = _HIGHEST_FREQUENCY / scales.time_scale
        rows = slice(max(2, int(np.searchsorted(waves.frequency, highest))))
        columns = slice(_MOST_HARMONICS + 1)
        name = f"power of $u_z$ at $z = {waves.z:.2f}$"
        power = waves.power[rows, columns].T
        power_map(panels[1], waves.frequency[rows], waves.kx[columns], power, name)
        panels[1].set(xlabel=scales.frequency_label, ylabel=wavenumber)
    return figure
