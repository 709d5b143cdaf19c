"""Cost and memory against grid size, split by phase, beside this machine's limits."""

from __future__ import annotations

from statistics import median
from typing import Any

import common
import numpy as np
import probes
import timing

import kappadns
from kappadns.parallel.ranks import World
from kappadns.solver.engine import Engine

GRIDS = ["1x201", "16x201", "64x64", "128x128", "256x256", "512x512", "1024x1024", "2048x2048"]

# Doubles that cross the memory bus for each point and step when nothing stays in cache:
# each stage reads and writes state and register (16) and reads the heating (1); the solve
# reads old T, writes two arrays (4, with their fetch) and the heating (1); the x sweep
# moves 3; the z sweep 3; and the update and inspection read 6 and write 3.
DOUBLES_MOVED = 3 * 17 + 6 + 3 + 3 + 9


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--grids", nargs="+", type=timing.grid, metavar="NXxNZ")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    grids = args.grids or [timing.grid(text) for text in (GRIDS[:3] if args.quick else GRIDS)]

    # Whole runs come first: a child's peak memory starts from its parent's.
    runs: dict[tuple[int, int], list[timing.Timing]] = {grid: [] for grid in grids}
    for _ in range(1 if args.quick else args.repeats):
        for (nx, nz), timings in runs.items():
            timings.append(timing.time_run(nx, nz, timing.steps_for(nx * nz, args.quick), args.out))

    rows: list[dict[str, Any]] = []
    for (nx, nz), timings in runs.items():
        engine = Engine(kappadns.load_case("cepheid", {"grid.nx": nx, "grid.nz": nz}), World())
        rows.append(
            {
                "nx": nx,
                "nz": nz,
                "run_ns": median(run.nanoseconds for run in timings),
                "run_all": [run.nanoseconds for run in timings],
                "peak_bytes_per_point": max(run.peak_bytes for run in timings) / (nx * nz),
                "phase_ns": probes.phase_nanoseconds(engine, 10**5 if args.quick else 2 * 10**6),
            }
        )
        phases = ", ".join(f"{name} {ns:.1f}" for name, ns in rows[-1]["phase_ns"].items())
        print(f"{nx} x {nz}: {rows[-1]['run_ns']:.1f} ns ({phases}), ", end="")
        print(f"{rows[-1]['peak_bytes_per_point']:.0f} bytes a point")

    flops, peak = probes.stage_flops(engine), probes.peak_gigaflops()
    bandwidth = probes.memory_gigabytes_per_second(16 if args.quick else 512)
    limits = {
        "flops_per_point_and_stage": flops,
        "peak_gigaflops": peak,
        "arithmetic_floor_ns": 3 * flops / peak,
        "memory_gigabytes_per_second": bandwidth,
        "bandwidth_floor_ns": 8 * DOUBLES_MOVED / bandwidth,
    }
    print(", ".join(f"{name} {value:.4g}" for name, value in limits.items()))
    draw(rows, limits, args)


def draw(rows: list[dict[str, Any]], limits: dict[str, float], args: Any) -> None:
    with common.plot(width=8) as (figure, (axes,)):
        names, base = [f"{row['nx']}×{row['nz']}" for row in rows], np.zeros(len(rows))
        for phase in probes.PHASES:
            costs = np.array([row["phase_ns"][phase] for row in rows])
            axes.bar(names, costs, bottom=base, label=f"{phase}, alone")
            base += costs
        axes.plot(names, [row["run_ns"] for row in rows], "ko", label="whole run, with output")
        axes.axhline(limits["arithmetic_floor_ns"], c="k", ls=":", label="stages at peak flops")
        axes.axhline(limits["bandwidth_floor_ns"], c="k", ls="--", label="bandwidth, uncached")
        axes.set(xlabel="grid", ylabel="ns per point and step")
        figure.legend(loc="outside upper center", ncols=3)
        common.save("throughput", {"limits": limits, "grids": rows}, figure, args.out)


if __name__ == "__main__":
    main()
