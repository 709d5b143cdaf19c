"""Error of the cepheid's growth rate against CPU time, for each scheme and the Pencil Code."""

from __future__ import annotations

import tempfile
from typing import Any

import common
import numpy as np
import pencil_code
from scipy.interpolate import CubicSpline

import kappadns
from kappadns.analysis.exponentials import decompose
from lsa.arrays import Floats

# The explicit step shrinks as the square of the spacing, which soon ends its curve.
HEIGHTS = {
    "explicit": (26, 36),
    "adi-split": (26, 51, 101, 201, 401),
    "adi": (26, 36, 51, 101, 201, 401),
}


def growth_rate(t: Floats, momentum: Floats) -> float:
    """One estimator for every code: the strongest oscillation at the end, after t = 2."""
    even, step = np.linspace(2, t[-1], 200, retstep=True)
    terms = decompose(CubicSpline(t, momentum)(even)[:, None], float(step))
    return float(terms.exponents[np.argmax(terms.last * (terms.exponents.imag > 1))].real)


def main() -> None:
    parser = common.parser(__doc__)
    pencil_code.add_option(parser)
    args = parser.parse_args()
    peers = [(directory, pencil_code.grid(directory)) for directory in args.pencil]
    note = pencil_code.NOTE if peers else pencil_code.SKIPPED
    print(note)
    end = 5.0 if args.quick else 20.0
    case = kappadns.load_case("cepheid", {"initial.amplitude": 1e-6, "time.end": end})
    linear = kappadns.modes(case, count=1)[0].growth_rate
    curves: dict[str, list[dict[str, Any]]] = {}

    def record(name: str, setting: str, seconds: float, measured: float) -> None:
        error = abs(measured / linear - 1)
        curves.setdefault(name, []).append({"setting": setting, "seconds": seconds, "error": error})
        print(f"{name}, {setting}: {seconds:.2f} s, relative error {error:.1e}", flush=True)

    for scheme, heights in HEIGHTS.items():
        for nz in heights[:1] if args.quick else heights:
            with tempfile.TemporaryDirectory() as out:
                changed = case.replace({"time.diffusion": scheme, "grid.nz": nz})
                run = kappadns.run(changed, out, quiet=True)
                series, seconds = run.series(), run.summary()["loop_seconds"]
            record(scheme, f"16 x {nz}", seconds, growth_rate(series["t"], series["momentum_z"]))

    for directory, (*across, nz) in peers:
        if across != [nx := case.grid.nx]:
            print(f"Skipped {directory}: this plot is for {nx} columns.")
            continue
        for cfl in (0.4,) if args.quick else (0.4, 0.2):
            trial = pencil_code.run(directory, 41, cfl)
            result = pencil_code.run(directory, round(end * 40 / trial.t[-1]), cfl)
            seconds = 1e-9 * result.nanoseconds * nx * nz * result.steps
            measured = growth_rate(result.t, result.momentum_z)
            record("Pencil Code", f"{nx} x {nz}, cfl {cfl}", seconds, measured)

    with common.plot() as (figure, (axes,)):
        for (name, points), marker in zip(curves.items(), "os^D", strict=False):
            costs, errors = ([point[key] for point in points] for key in ("seconds", "error"))
            axes.loglog(costs, errors, marker=marker, label=name)
        axes.set(
            xlabel=f"seconds on one core, to t = {end:g}", ylabel="relative error of growth rate"
        )
        axes.legend()
        common.save(
            "accuracy", {"note": note, "linear": linear, "curves": curves}, figure, args.out
        )


if __name__ == "__main__":
    main()
