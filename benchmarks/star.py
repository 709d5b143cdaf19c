"""The cost of a step in a star, beside that in a plane layer of ideal gas with K(rho, T)."""

from __future__ import annotations

import math
import sys
import time
from typing import Any

import common
import law
import timing

import kappadns
from kappadns.parallel.ranks import World
from kappadns.solver import initial
from kappadns.solver.engine import Engine
from kappadns.solver.kernels import loop

GRIDS = ["1x201", "16x201", "128x201", "32x32x129"]
_IDEAL: dict[str, Any] = {"conductivity.function": law.conductivity}
# The first has the star's kind of grid and top, so it differs only in the gas and the geometry.
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "ideal gas, stretched, lid": (
        "cepheid",
        _IDEAL | {"grid.stretch": "top", "layer.top": "floating"},
    ),
    "ideal gas, even, wall": ("cepheid", _IDEAL),
    "star": ("rr-lyrae", {}),
}
_SILENT = {"output.series": 0, "output.profiles": 0, "output.snapshots": 0, "time.cfl": 0.4}


def moving_engine(name: str, shape: timing.Shape) -> Engine:
    source, changes = CASES[name]
    case = kappadns.load_case(source, changes | timing.keys(shape) | _SILENT)
    initial.fill(engine := Engine(case, World()), noise=1e-4)
    engine.advance(1)
    return engine


def nanoseconds(engine: Engine, point_steps: int) -> float:
    points = math.prod(engine.grid.shape)
    steps, began = max(2, point_steps // points), time.perf_counter()
    if engine.advance(steps) != loop.PAUSED:
        sys.exit("A timed run failed.")
    return 1e9 * (time.perf_counter() - began) / (steps * points)


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--grids", nargs="+", type=timing.grid, metavar="NX[xNY]xNZ")
    args = parser.parse_args()
    grids = args.grids or [timing.grid(text) for text in (GRIDS[:1] if args.quick else GRIDS)]
    rows: list[dict[str, Any]] = []
    for shape in grids:
        engines = {name: moving_engine(name, shape) for name in CASES}
        # In turn, so that all meet the same noise, of which the fastest round has least.
        rounds = [
            [nanoseconds(engine, 10**6) for engine in engines.values()]
            for _ in range(1 if args.quick else 15)
        ]
        costs = dict(zip(CASES, map(min, zip(*rounds, strict=True)), strict=True))
        rows.append({**timing.record(shape), "grid": timing.label(shape), "step_ns": costs})
        *others, (_, star) = costs.items()
        ratios = "; ".join(f"{star / cost:.2f} times {name} ({cost:.0f})" for name, cost in others)
        print(f"{timing.label(shape)}: a star takes {star:.0f} ns, which is {ratios}")

    with common.plot(width=7) as (figure, (axes,)):
        for name in CASES:
            axes.plot(
                [row["grid"] for row in rows],
                [row["step_ns"][name] for row in rows],
                "o-",
                label=name,
            )
        axes.set(xlabel="grid", ylabel="ns per point and step", ylim=(0, None))
        axes.legend()
        common.save("star", {"grids": rows}, figure, args.out)


if __name__ == "__main__":
    main()
