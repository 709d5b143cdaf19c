"""A limit cycle for reading: its numbers with their errors, and the tables of a notebook."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import lsa
from kappadns.process import notebook
from kappadns.shooting.refinement import FOURIER_PARAMETERS, scalars

if TYPE_CHECKING:
    from kappadns.shooting.result import Cycle

_MEANINGS = {
    "frequency": "angular",
    "momentum_max": "the gas's largest upward momentum, per unit area",
    "momentum_min": "its largest downward momentum",
    "amplitude": "of the linear mode in the cycle, as its peak uz",
    "lid_max": "the lid's highest displacement",
    "lid_min": "its lowest",
    "period_days": "in days",
    "velocity_range_km_s": "of the lid, from peak to peak",
    "magnitude_range": "bolometric, from peak to peak",
}


def with_error(value: float, error: float | None, sign: str = "") -> str:
    """Format "value ± error", to the error's second digit and to four figures at least."""
    if not error or not math.isfinite(error + value):
        return f"{value:{sign}.5g} ± ?"
    finest = min(error, abs(value) / 100 or error)
    places = max(1 - math.floor(math.log10(finest)), 0)
    return f"{value:{sign}.{places}f} ± {error:.{places}f}"


def cycle_html(cycle: Cycle) -> str:
    """Its verdict and numbers, with the multipliers and the Fourier parameters."""
    of_star = isinstance(cycle.mode.layer, lsa.StellarEnvelope)
    remarks = ["Each ± is an estimate of the error from the grid and the step.", *cycle.notes]
    if of_star:
        remarks.append("Times are in days, and lengths in depths of the envelope.")
    return notebook.block(
        notebook.paragraph(_verdict(cycle), lead=f"The limit cycle of mode {cycle.order}."),
        *(notebook.paragraph(warning, lead="Warning.") for warning in cycle.warnings),
        _numbers(cycle, of_star),
        _curves(cycle),
        _multipliers(cycle, of_star),
        notebook.paragraph(" ".join(remarks)),
    )


def _verdict(cycle: Cycle) -> str:
    if any(warning.kind == "stability" for warning in cycle.warnings):
        return f"It seems {'stable' if cycle.stable else 'unstable'}, but this grid cannot tell."
    if not cycle.stable:
        return "It is unstable."
    kx = max((one.kx for one in cycle.multipliers), default=0)
    others = f", and to those of kx = {kx:g}" if kx else ""
    return f"It is stable to radial disturbances{others}."


def _numbers(cycle: Cycle, of_star: bool) -> str:
    unit = "in days; " if of_star else ""
    meanings = _MEANINGS | {"period": f"{unit}the linear mode's is {cycle.mode.period:.6g}"}
    rows = (
        (name, with_error(getattr(cycle, name), cycle.errors.get(name)), meanings.get(name, ""))
        for name in scalars(cycle.mode.layer)
    )
    return notebook.table(rows, ("attribute", "value", "meaning"))


def _curves(cycle: Cycle) -> str:
    curves, errors = cycle.light_curve, cycle.errors.get("light_curve", {})
    place = "of the lid" if curves.of_lid else f"at z = {curves.height or 0:.3f}"
    unit = " (depths a day)" if cycle.period_days else ""
    labels = {"magnitude": "magnitude", "velocity": f"velocity {place}{unit}"}

    def cell(name: str, key: str) -> str:
        return with_error(getattr(getattr(curves, name), key), errors.get(name, {}).get(key))

    names = [name for name in labels if getattr(curves, name) is not None]
    rows = ((key, *(cell(name, key) for name in names)) for key in FOURIER_PARAMETERS)
    return notebook.table(rows, ("Fourier parameter", *(labels[name] for name in names)))


def _multipliers(cycle: Cycle, of_star: bool) -> str:
    errors = cycle.errors.get("multipliers") or [{}] * len(cycle.multipliers)
    rows = (
        (
            one.name,
            with_error(abs(one.value), error.get("modulus")),
            with_error(one.growth_rate, error.get("growth_rate"), "+"),
            "yes" if one.physical else "no",
        )
        for one, error in zip(cycle.multipliers, errors, strict=False)
    )
    rate = "growth rate (1/day)" if of_star else "growth rate"
    return notebook.table(rows, ("disturbance", "modulus of its multiplier", rate, "physical"))
