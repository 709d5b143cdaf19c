"""Cost per grid point and step on one core, side by side with the Pencil Code."""

from __future__ import annotations

from statistics import median
from typing import Any

import common
import pencil_code
import timing

GRIDS = [(1, 201), (16, 201), (256, 256)]
# Only a flow this strong is searched for shocks, so it costs more than the default case.
STRONG = {"initial.amplitude": 0.3}


def main() -> None:
    parser = common.parser(__doc__)
    pencil_code.add_option(parser)
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    peers = [(pencil_code.grid(directory), directory) for directory in args.pencil]
    print(pencil_code.NOTE if peers else pencil_code.SKIPPED)

    rows: list[dict[str, Any]] = []
    for nx, nz in sorted({*GRIDS, *(grid for grid, _ in peers)}):
        steps = timing.steps_for(nx * nz, args.quick)
        builds: dict[Any, list[float]] = {path: [] for grid, path in peers if grid == (nx, nz)}
        ours, strong = [], []
        # Alternating the codes exposes both to the same drift of a shared machine.
        for _ in range(1 if args.quick else args.repeats):
            ours.append(timing.time_run(nx, nz, steps, args.out).nanoseconds)
            strong.append(timing.time_run(nx, nz, steps, args.out, extra=STRONG).nanoseconds)
            for path, costs in builds.items():
                costs.append(pencil_code.run(path, min(steps // 12 + 2, 4000)).nanoseconds)
        row: dict[str, Any] = {
            "nx": nx,
            "nz": nz,
            "kappadns_ns": median(ours),
            "kappadns_all": ours,
            "kappadns_strong_ns": median(strong),
        }
        line = f"{nx} x {nz}: kappadns {median(ours):.1f} ns ({median(strong):.1f} if strong)"
        if builds:
            theirs = min(builds.values(), key=median)  # of several builds, the fastest counts
            ratio = median(theirs) / median(ours)
            row |= {"pencil_ns": median(theirs), "pencil_all": theirs, "ratio": ratio}
            line += f", Pencil {median(theirs):.0f} ns, ratio {ratio:.1f}"
        rows.append(row)
        print(line, flush=True)

    with common.plot() as (figure, axes):
        for offset, code, label in ((-0.2, "kappadns", "kappadns"), (0.2, "pencil", "Pencil Code")):
            bars = [
                (n + offset, row[f"{code}_ns"]) for n, row in enumerate(rows) if f"{code}_ns" in row
            ]
            if bars:
                places, costs = zip(*bars, strict=True)
                axes[0].bar_label(axes[0].bar(places, costs, 0.4, label=label), fmt="%.0f")
        axes[0].set_xticks(range(len(rows)), [f"{row['nx']} × {row['nz']}" for row in rows])
        axes[0].set(yscale="log", xlabel="grid", ylabel="ns per point and step")
        axes[0].set_ylim(1, 2 * axes[0].get_ylim()[1])  # room for the labels
        axes[0].legend()
        note = pencil_code.NOTE if peers else pencil_code.SKIPPED
        common.save("speed", {"note": note, "grids": rows}, figure, args.out)


if __name__ == "__main__":
    main()
