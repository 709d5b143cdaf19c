"""Cost per grid point and step on one core, side by side with the Pencil Code."""

from __future__ import annotations

import math
from statistics import median
from typing import Any

import common
import pencil_code
import timing

GRIDS = [(1, 201), (16, 201), (256, 256), (64, 64, 64)]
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
    grids = sorted({*GRIDS, *(grid for grid, _ in peers)}, key=math.prod)
    for shape in grids:
        steps = timing.steps_for(shape, args.quick)
        builds: dict[Any, list[float]] = {path: [] for grid, path in peers if grid == shape}
        ours, strong, their_steps = [], [], []
        # Alternating the codes exposes both to the same drift of a shared machine.
        for _ in range(1 if args.quick else args.repeats):
            ours.append(timing.time_run(shape, steps, args.out).nanoseconds)
            strong.append(timing.time_run(shape, steps, args.out, extra=STRONG).nanoseconds)
            for path, costs in builds.items():
                result = pencil_code.run(path, min(steps // 12 + 2, 4000))
                costs.append(result.nanoseconds)
                their_steps.append(result.dt)
        row: dict[str, Any] = {
            **timing.record(shape),
            "kappadns_ns": median(ours),
            "kappadns_all": ours,
            "kappadns_strong_ns": median(strong),
        }
        line = f"{timing.label(shape)}: kappadns {median(ours):.1f} ns"
        line += f" ({median(strong):.1f} if strong)"
        # The seconds to reach t = 1, at the step that each code takes.
        points = 1e-9 * math.prod(shape)
        row["kappadns_unit_time"] = median(ours) * points / timing.step_at_rest(shape)
        line += f", {row['kappadns_unit_time']:.3g} s to t = 1"
        if builds:
            theirs = min(builds.values(), key=median)  # of several builds, the fastest counts
            ratio = median(theirs) / median(ours)
            row |= {"pencil_ns": median(theirs), "pencil_all": theirs, "ratio": ratio}
            row["pencil_unit_time"] = median(theirs) * points / median(their_steps)
            line += f"; Pencil {median(theirs):.0f} ns, {row['pencil_unit_time']:.3g} s"
            line += f"; ratio {ratio:.1f}"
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
        axes[0].set_xticks(range(len(rows)), map(timing.label, grids))
        axes[0].set(yscale="log", xlabel="grid", ylabel="ns per point and step")
        axes[0].set_ylim(1, 2 * axes[0].get_ylim()[1])  # room for the labels
        axes[0].legend()
        note = pencil_code.NOTE if peers else pencil_code.SKIPPED
        common.save("speed", {"note": note, "grids": rows}, figure, args.out)


if __name__ == "__main__":
    main()
