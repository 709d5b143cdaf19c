"""An RR Lyrae star that pulsates while its zone of second helium ionisation convects.

It finds the radial limit cycle, and then follows it in two dimensions from a weak convective mode
and a little noise. The same command resumes.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import kappadns
import lsa
from kappadns import analysis

UNFINISHED = 75
KM, SOLAR_RADIUS = 1e5, 6.957e10  # in cm
# The wedge narrows with depth while sound speeds up, so a shallower core allows a far longer step.
STAR = {"star.bottom_temperature": 5e5}
WAVELENGTH = 0.125  # of the convective mode that grows fastest
FULL = {"grid.nx": 128, "grid.nz": 161, "grid.lx": 0.25, "time.end": "40 periods"}
QUICK = {"grid.nx": 32, "grid.nz": 65, "grid.lx": 0.125, "time.end": "10 periods"}
FLOW = {
    "time.step": "longest",
    "initial.noise": 1e-3,
    "output.series": "0.02 periods",
    "output.profiles": "0.02 periods",
    "output.snapshots": "0.25 periods",
}


def simulate(size: dict[str, Any], out: Path) -> kappadns.Run:
    star = kappadns.load_case("rr-lyrae", STAR | size)
    cycle = out / "cycle"
    if not (cycle / "work.csv").exists():
        kappadns.cycle(star.replace({"grid.nx": 1, "grid.nz": min(star.grid.nz, 97)}), out=cycle)
    rolls = [0, 0.005, round(star.grid.lx / WAVELENGTH)]  # order, amplitude and harmonic
    start = {"initial.snapshot": cycle / "cycle.h5", "initial.mixture": [rolls]}
    run = kappadns.run(star.replace(FLOW | start), out / "run")
    if run.summary()["status"] != "finished":
        print("Stopped early. Repeat the command to go on.", file=sys.stderr)
        sys.exit(UNFINISHED)
    return run


def draw_wedge(axes: Axes, run: kappadns.Run, index: int, star: lsa.StellarEnvelope) -> Any:
    """The outer layers in their true shape, coloured by the convective part of the radial speed."""
    fields, to_solar = run.snapshot(index), star.units.length / SOLAR_RADIUS
    outer = fields.T.mean(axis=0) * star.units.temperature < 9e4
    radius = (star.radius - 1 + fields.z[outer]) * to_solar
    angle = (fields.x[:, None] - fields.x.mean()) / star.radius
    x, y = radius * np.sin(angle), radius * np.cos(angle)
    rising = (fields.uz - fields.uz.mean(axis=0))[:, outer] * star.units.speed / KM
    image = axes.pcolormesh(x, y, rising, cmap="RdBu_r", vmin=-5, vmax=5, shading="gouraud")
    kelvin = fields.T[:, outer] * star.units.temperature
    axes.contour(x, y, kelvin, [3.5e4, 5e4], colors="k", linewidths=0.5)
    axes.plot(x[:, -1], y[:, -1], "k", linewidth=1.5)
    axes.set(aspect="equal", title=f"day {fields.t:.2f}", xlabel=r"$R_\odot$")
    return image


def draw(run: kappadns.Run, star: lsa.StellarEnvelope) -> Figure:
    figure = Figure((10, 6.5), layout="constrained")
    rows = figure.add_gridspec(2, height_ratios=(1.15, 1))
    upper, lower = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    wedges = upper.subplots(1, 4, sharex=True, sharey=True)
    for axes, index in zip(wedges, range(-4, 0), strict=True):
        image = draw_wedge(axes, run, index, star)
    wedges[0].set_ylabel(r"radius ($R_\odot$)")
    upper.colorbar(image, ax=wedges, label="convective radial velocity (km/s)", shrink=0.8)

    light, energy, budget = lower.subplots(1, 3)
    series, split, budgets = run.series(), analysis.energy_split(run), analysis.budgets(run)
    last = series["t"] > series["t"][-1] - 1.5
    light.plot(series["t"][last], -2.5 * np.log10(series["flux_top"][last] / star.flux))
    light.set(xlabel="days", ylabel="bolometric magnitude")
    light.invert_yaxis()
    # The layer's flux is the star's luminosity, so an energy over it is a time.
    for name in ("pulsation", "convection"):
        energy.semilogy(split.t, getattr(split, name) / star.flux, linewidth=0.6, label=name)
    energy.set(xlabel="days", ylabel="kinetic energy / L (days)")
    energy.legend(loc="lower right", framealpha=1)
    budget.plot(
        budgets.t, budgets.energy_change / star.flux, linewidth=0.6, label="change of energy"
    )
    unexplained = (budgets.energy_change - budgets.net_heat) / star.flux
    budget.plot(budgets.t, unexplained, label="less the net heat")
    budget.set(xlabel="days", ylabel="energy / L (days)")
    budget.legend(loc="upper right", framealpha=1)
    return figure


def report(run: kappadns.Run, out: Path) -> None:
    star = run.case.model()
    assert isinstance(star, lsa.StellarEnvelope)
    series, budgets, fluxes = run.series(), analysis.budgets(run), analysis.fluxes(run)
    late, km_s = series["t"] > series["t"][-1] / 2, star.units.speed / KM
    peak = fluxes.convective.argmax()
    kelvin = star.units.temperature * run.profiles()["T"][-100:, peak].mean()
    print(f"The lid's velocity swings by {np.ptp(series['lid_velocity'][late]) * km_s:.1f} km/s.")
    print(f"Horizontal speeds reach {series['ux_max'][late].max() * km_s:.1f} km/s.")
    share = 100 * fluxes.convective[peak] / fluxes.imposed
    print(f"Convection carries up to {share:.2f} % of the luminosity, at {kelvin:.0f} K.")
    print(f"Mass is kept to {budgets.mass_drift:.1e}.")
    print(f"Energy is kept to {budgets.energy_error:.1e} of the heat let in.")
    draw(run, star).savefig(out / "convecting-star.png", dpi=110)
    print(f"Wrote {out / 'convecting-star.png'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/convecting-star"))
    parser.add_argument("--quick", action="store_true", help="a coarse grid and a short run")
    args = parser.parse_args()
    report(simulate(QUICK if args.quick else FULL, args.out), args.out)


if __name__ == "__main__":
    main()
