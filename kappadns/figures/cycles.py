"""Figures of limit cycles that were found directly."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from kappadns.figures import style
from kappadns.figures.maps import legend_above
from kappadns.figures.survey import name_axis
from kappadns.survey import Axis

if TYPE_CHECKING:
    from kappadns.shooting.result import Cycle
    from kappadns.shooting.track import Track


@style.styled
def cycle(found: Cycle) -> Figure:
    figure = Figure(figsize=(style.PAGE, 5))
    (light, velocity), (work, circle) = figure.subplots(2, 2)
    curves = found.light_curve
    for axes, curve, label in (
        (light, curves.magnitude, "magnitude"),
        (velocity, curves.velocity, f"$-u_z$ at $z = {curves.height:.2f}$"),
    ):
        if curve is not None:
            axes.plot(
                np.linspace(0, 2, 2 * curve.fit.size - 1), np.append(curve.fit, curve.fit[1:])
            )
            axes.set(xlabel="phase from maximum light", ylabel=label, xlim=(0, 2))
    light.invert_yaxis()
    work.axhline(0, color=style.GREY, linewidth=0.6)
    work.plot(found.z, found.work, label=r"$\oint p\,\mathrm{d}V$", **style.line(0))
    work.plot(found.z, -found.dissipation, label="viscosity", **style.line(1))
    work.set(xlabel="mean height $z$", ylabel="work in a period / kinetic energy", xlim=(0, 1))
    work.legend()
    angles = np.linspace(0, 2 * np.pi, 200)
    circle.plot(np.cos(angles), np.sin(angles), color=style.GREY, linewidth=0.6)
    for n, name in enumerate(dict.fromkeys(one.name for one in found.multipliers)):
        values = np.array([one.value for one in found.multipliers if one.name == name])
        values = np.append(values, values.conj())
        circle.plot(values.real, values.imag, "osD^v<>"[n], markersize=4, label=name.split(",")[0])
    circle.set(xlabel="multiplier, real part", ylabel="imaginary part", aspect="equal")
    circle.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


@style.styled
def track(axis: Axis, found: Track) -> Figure:
    """Filled points are stable cycles, and open ones unstable."""
    figure, cycles = Figure(figsize=(style.PAGE, 4.8)), found.cycles
    panels = figure.subplots(2, 2, sharex=True)
    x, stable = (np.array([one[name] for one in cycles]) for name in ("value", "stable"))
    light = [one["light_curve"]["magnitude"] for one in cycles]
    curves = {
        r"half the range of $\langle \rho u_z \rangle$": [
            (c["momentum_max"] - c["momentum_min"]) / 2 for c in cycles
        ],
        "$R_{21}$ of the light": [one["R21"] for one in light],
        "fastest growth of a disturbance": [
            max(m["growth_rate"] for m in c["multipliers"]) for c in cycles
        ],
        r"$\phi_{21}$ of the light": np.unwrap([one["phi21"] for one in light]),
    }
    for axes, (label, values) in zip(panels.flat, curves.items(), strict=True):
        axes.plot(x, y := np.asarray(values), color=style.BLUE, linewidth=0.8)
        for kept, name, face in ((stable, "stable", style.BLUE), (~stable, "unstable", "white")):
            if kept.any():
                axes.plot(
                    x[kept], y[kept], "o", markersize=4, color=style.BLUE, mfc=face, label=name
                )
        for value, _ in found.changes():
            axes.axvline(value, color=style.VERMILION, linestyle=":", label="change of stability")
        axes.set_ylabel(label)
    panels[1, 0].axhline(0, color=style.GREY, linewidth=0.6)
    for axes in panels[1]:
        name_axis(axes, "x", axis)
    legend_above(figure, panels[0, 0])
    return figure
