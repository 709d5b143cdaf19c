"""Figures of limit cycles that were found directly. Bands and bars are the grid's error."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lsa
from kappadns.case.stars import KM
from kappadns.figures import style
from kappadns.figures.maps import legend_above
from kappadns.figures.survey import name_axis
from kappadns.survey import Axis
from lsa.arrays import Floats

if TYPE_CHECKING:
    from kappadns.shooting.result import Cycle
    from kappadns.shooting.tracks.track import Track

_TRACK_LABELS = (
    r"half the range of $\langle \rho u_z \rangle$",
    "$R_{21}$ of the light",
    "fastest growth of a disturbance",
    r"$\phi_{21}$ of the light",
)


@style.styled
def cycle(found: Cycle) -> Figure:
    figure = Figure(figsize=(style.PAGE, 5))
    (light, velocity), (work, circle) = figure.subplots(2, 2)
    curves, errors = found.light_curve, found._curve_errors

    place = "of the lid" if curves.of_lid else f"at $z = {curves.height:.2f}$"
    layer, labels, speed_unit = found.mode.layer, ("magnitude", f"$-u_z$ {place}"), 1.0
    x, x_label = found.z, "mean height $z$"
    if isinstance(layer, lsa.StellarEnvelope):
        x, x_label = _depth_axis(found)
        labels = ("bolometric magnitude", "radial velocity of the lid (km/s)")
        speed_unit = layer.units.speed / KM

    def twice(values: Floats) -> Floats:
        return np.append(values, values[1:])

    for axes, name, label, unit in (
        (light, "magnitude", labels[0], 1.0),
        (velocity, "velocity", labels[1], speed_unit),
    ):
        fit = unit * twice(getattr(curves, name).fit)
        error = unit * twice(errors[name]) if errors else None
        _band(axes, np.linspace(0, 2, fit.size), fit, error, **style.line(0))
        axes.set(xlabel="phase from maximum light", ylabel=label, xlim=(0, 2))
    light.invert_yaxis()
    work.axhline(0, color=style.GREY, linewidth=0.6)
    gained = {"label": r"$\oint p\,\mathrm{d}V$", **style.line(0)}
    per_x = np.abs(np.gradient(found.z, x))
    done, dissipated = per_x * found.work, per_x * found.dissipation
    errors = errors | {name: per_x * errors[name] for name in ("work", "dissipation") if errors}
    _band(work, x, done, errors.get("work"), **gained)
    lost = {"label": "viscosity", **style.line(1)}
    _band(work, x, -dissipated, errors.get("dissipation"), **lost)
    work.set(xlabel=x_label, ylabel="work in a period / kinetic energy", xlim=(x[0], x[-1]))
    # At a wall the error can be far larger than the work, and must not set the scale.
    reach = 1.5 * max(np.abs(done).max(), dissipated.max())
    work.set_ylim(*np.clip(work.get_ylim(), -reach, reach))
    work.legend()
    _multipliers(circle, found)
    if not errors:
        figure.suptitle("Other grids do not confirm this cycle, so its error is unknown.")
    return figure


def _depth_axis(found: Cycle) -> tuple[Floats, str]:
    """A coordinate for the grid's points, and its label. A star's ionisation zones are thin."""
    layer, z = found.mode.layer, found._heights_at_rest
    if not isinstance(layer, lsa.StellarEnvelope):
        return z, "$z$"
    kelvin = layer.units.temperature * lsa.equilibrium(layer).temperature(z)
    return np.log10(kelvin), r"$\log T$ at rest (K)"


def _band(axes: Axes, x: Floats, y: Floats, error: Floats | None, **line: Any) -> None:
    axes.plot(x, y, **line)
    if error is not None:
        axes.fill_between(x, y - error, y + error, color=line["color"], alpha=0.25, linewidth=0)


def _multipliers(axes: Axes, found: Cycle) -> None:
    angles = np.linspace(0, 2 * np.pi, 200)
    axes.plot(np.cos(angles), np.sin(angles), color=style.GREY, linewidth=0.6)
    groups: dict[str, list[tuple[complex, float]]] = {}
    for one, error in zip(found.multipliers, found.errors["multipliers"], strict=True):
        label = one.name.split(",")[0] + ("" if one.physical else "\n(not physical)")
        for value in (one.value, one.value.conjugate()):
            groups.setdefault(label, []).append((value, error["real"] or 0.0))
    for (label, group), marker in zip(groups.items(), itertools.cycle("osD^v<>"), strict=False):
        values, bars = (np.array(column) for column in zip(*group, strict=True))
        face = "white" if label.endswith("(not physical)") else None
        axes.errorbar(
            values.real, values.imag, bars, bars, fmt=marker, markersize=4, mfc=face, label=label
        )
    axes.set(xlabel="multiplier, real part", ylabel="imaginary part", aspect="equal")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


@style.styled
def eigenvectors(found: Cycle) -> Figure:
    """A panel for each multiplier, with the real part of its eigenvector."""
    rows = math.ceil(len(found.multipliers) / 3)
    figure = Figure(figsize=(style.PAGE, 0.6 + 1.9 * rows))
    panels = figure.subplots(rows, 3, squeeze=False).ravel()
    rest, z = lsa.equilibrium(found.mode.layer), found._heights_at_rest
    x, x_label = _depth_axis(found)
    for n, (axes, one) in enumerate(zip(panels, found.multipliers, strict=False)):
        assert one.eigenvector is not None
        rho, ux, uz, T = one.eigenvector
        curves = {
            r"$\rho'/\rho_0$": rho / rest.density(z),
            "$u_z$": uz,
            "$T'/T_0$": T / rest.temperature(z),
        }
        if one.kx:
            curves["$u_x / i$"] = ux / 1j
        for index, (label, values) in enumerate(curves.items()):
            axes.plot(x, values.real, label=label, linewidth=1, **style.line(index))
        verdict = "" if one.physical else ", not physical"
        title = f"{n}: {one.name.split(',')[0]}\ngrowth rate {one.growth_rate:+.3g}{verdict}"
        axes.set(title=title, xlabel=x_label, xlim=(x[0], x[-1]))
    for axes in panels[len(found.multipliers) :]:
        axes.remove()
    legend_above(figure, *panels[: len(found.multipliers)])
    return figure


@style.styled
def track(axis: Axis, found: Track) -> Figure:
    """Filled points are stable cycles, open ones unstable, and crosses have an unknown error."""
    figure = Figure(figsize=(style.PAGE, 4.8))
    panels = figure.subplots(2, 2, sharex=True)
    for _, group in itertools.groupby(found.cycles, lambda one: one["branch"]):
        cycles = list(group)
        x, stable = (np.array([one[name] for one in cycles]) for name in ("value", "stable"))
        # As [panel, value or error, cycle], in which None has become NaN.
        numbers = np.array([_track_numbers(one, found) for one in cycles], float).transpose(1, 2, 0)
        numbers[-1, 0] = np.unwrap(numbers[-1, 0])
        for axes, (y, error) in zip(panels.flat, numbers, strict=True):
            axes.errorbar(x, y, error, color=style.BLUE, linewidth=0.8)
            for kept, name, marker, face in (
                (stable, "stable", "o", style.BLUE),
                (~stable, "unstable", "o", "white"),
                (np.isnan(error), "error unknown", "x", None),
            ):
                if kept.any():
                    colour = style.BLUE if face else style.BLACK
                    axes.plot(x[kept], y[kept], marker, ms=4, color=colour, mfc=face, label=name)
    for axes, label in zip(panels.flat, _TRACK_LABELS, strict=True):
        for marks, name, colour, dashes in (
            (found.folds, "fold", style.GREEN, "-."),
            (found.changes, "change of stability", style.VERMILION, ":"),
            (found.edges, "linear edge", style.GREY, "--"),
        ):
            for mark in marks:
                value, width = mark["value"], mark["error"] or 0.0
                axes.axvline(value, color=colour, linestyle=dashes, linewidth=0.9, label=name)
                axes.axvspan(value - width, value + width, color=colour, alpha=0.2, linewidth=0)
        axes.set_ylabel(label)
    panels[1, 0].axhline(0, color=style.GREY, linewidth=0.6)
    for axes in panels[1]:
        name_axis(axes, "x", axis)
    legend_above(figure, *panels.flat)
    return figure


def _track_numbers(cycle: dict[str, Any], found: Track) -> list[tuple[float, float | None]]:
    """A value and its error for each of `_TRACK_LABELS`."""
    errors, (multiplier, rate_error) = cycle["errors"], found.leading_multiplier(cycle)
    light, light_errors = (one["light_curve"]["magnitude"] for one in (cycle, errors))
    amplitude_error = None
    if errors["momentum_max"] is not None:
        amplitude_error = (errors["momentum_max"] + errors["momentum_min"]) / 2
    return [
        ((cycle["momentum_max"] - cycle["momentum_min"]) / 2, amplitude_error),
        (light["R21"], light_errors["R21"]),
        (multiplier["growth_rate"], rate_error),
        (light["phi21"], light_errors["phi21"]),
    ]
