"""What a second rank gains on small and large grids, by shared memory and by messages."""

from __future__ import annotations

from statistics import median
from typing import Any

import common
import timing

MESSAGES = {"KAPPADNS_SHARED_MEMORY": "0"}
# The grid, and the variables of each way to run it on two ranks.
WAYS: dict[str, dict[str, str]] = {
    "shared memory": {},
    "messages": MESSAGES,
    # MPICH asks the kernel to copy long messages within a node, which can cost more than the copy.
    "messages, not by the kernel": MESSAGES | {"MPIR_CVAR_CH4_CMA_ENABLE": "0"},
    "messages through Python": MESSAGES | {"KAPPADNS_NATIVE_MPI": "0"},
}
SEPARATE = "two separate serial runs"


def main() -> None:
    parser = common.parser(__doc__)
    common.add_launcher(parser)
    parser.add_argument("--grids", nargs="+", type=timing.grid, metavar="NX[xNY]xNZ")
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    grids = args.grids or (
        [(24, 48)] if args.quick else [(16, 201), (128, 128), (512, 512), (64, 64, 64)]
    )
    two, rows = common.python_on(2, args.launcher), []
    for shape in grids:
        steps = timing.steps_for(shape, args.quick)
        ratios: dict[str, list[float]] = {name: [] for name in (*WAYS, SEPARATE)}
        for _ in range(1 if args.quick else args.repeats):
            # Ratios within each round, so that the machine's drift between rounds cancels.
            alone = timing.time_run(shape, steps, args.out).seconds
            for name, variables in WAYS.items():
                run = timing.time_run(shape, steps, args.out, two, variables=variables)
                ratios[name].append(alone / run.seconds)
            both = timing.time_run(shape, steps, args.out, copies=2)
            ratios[SEPARATE].append(2 * alone / both.seconds)
        rows.append({**timing.record(shape), "speedups": ratios})
        print(
            f"{timing.label(shape)}:",
            ", ".join(f"{name} {median(r):.2f}" for name, r in ratios.items()),
        )
    draw(rows, list(map(timing.label, grids)), args)


def draw(rows: list[dict[str, Any]], grids: list[str], args: Any) -> None:
    with common.plot() as (figure, (axes,)):
        for name, marker in zip(rows[0]["speedups"], "osd^x", strict=True):
            axes.plot(grids, [median(row["speedups"][name]) for row in rows], marker, label=name)
        axes.set(xlabel="grid", ylabel="two ranks over one", ylim=(0, None))
        axes.legend()
        common.save("pair", {"grids": rows}, figure, args.out)


if __name__ == "__main__":
    main()
