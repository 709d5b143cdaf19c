"""A latency and bandwidth model of a step: checked on the ranks at hand, then projected."""

from __future__ import annotations

import argparse
import json
import math
import os
import subprocess
import time
from statistics import median
from typing import Any, NamedTuple

import common
import numpy as np
import timing

from kappadns.parallel.joining import world
from kappadns.solver.kernels.layout import FIELDS, GHOSTS
from kappadns.solver.kernels.simd import LANES

PROJECTED_GRIDS = [(512, 512), (2048, 2048), (4096, 4096)]
MOST_RANKS = 1024


class Link(NamedTuple):
    latency: float  # seconds a message
    bandwidth: float  # bytes a second sent by each rank, while it also receives

    def seconds(self, messages: float, size: float) -> float:
        return messages * self.latency + size / self.bandwidth


def step_seconds(nx: int, nz: int, ranks: int, point: float, link: Link) -> dict[str, float]:
    """By part, with no credit for overlap. `point` is the serial cost of a point and step."""
    columns, blocks = math.ceil(nx / ranks), math.ceil(nz / LANES)
    parts = {"compute": point * columns * nz, "halo": 0.0, "transpose": 0.0, "reduction": 0.0}
    if ranks > 1:
        parts["halo"] = 3 * link.seconds(2, 2 * GHOSTS * FIELDS * 8 * LANES * (blocks + 1))
        # Rows come in blocks, so beyond `blocks` ranks the busiest one's share stops shrinking.
        rows = LANES * math.ceil(blocks / ranks)
        parts["transpose"] = 3 * link.seconds(ranks - 1, 8 * rows * (nx - columns))
        parts["reduction"] = link.seconds(math.ceil(math.log2(ranks)), 0)
    return parts


def measure_link() -> None:
    """On two ranks: time the engine's own kind of exchange, through Python as it does."""
    ranks, times = world(), []
    for doubles, repeats in ((1, 2000), (2**16, 200)):
        start, finish = ranks.ring_exchange(*np.ones((4, doubles)))
        rounds = []
        for _ in range(repeats):
            began = time.perf_counter()
            start()
            finish()
            rounds.append(time.perf_counter() - began)
        times.append(median(rounds) / 2)
    if ranks.is_root:
        print(json.dumps(Link(times[0], 8 * 2**16 / (times[1] - times[0]))))


def project(point: float, link: Link) -> list[dict[str, Any]]:
    projections = []
    for nx, nz in PROJECTED_GRIDS:
        counts = [2**n for n in range(MOST_RANKS.bit_length()) if GHOSTS * 2**n <= nx]
        parts = [step_seconds(nx, nz, ranks, point, link) for ranks in counts]
        speedups = [point * nx * nz / sum(part.values()) for part in parts]
        useful = max(ranks for ranks, s in zip(counts, speedups, strict=True) if s >= 0.7 * ranks)
        fastest = counts[int(np.argmax(speedups))]
        cost = max(("halo", "transpose", "reduction"), key=parts[-1].__getitem__)
        projections.append(
            {"nx": nx, "nz": nz, "ranks": counts, "speedup": speedups, "seconds": parts}
            | {"last_70_percent": useful, "fastest": fastest, "slab_limit": nx // GHOSTS}
        )
        print(
            f"PROJECTION {nx} x {nz}: 70 % efficient to {useful} ranks; fastest on {fastest} "
            f"({max(speedups):.0f} times); then the {cost} dominates; slabs end at {nx // GHOSTS}."
        )
    return projections


def main() -> None:
    parser = common.parser(__doc__)
    common.add_launcher(parser)
    parser.add_argument("--ranks", nargs="+", type=int, default=[2], help="counts to check on")
    parser.add_argument("--latency", type=float, help="seconds, to project another network")
    parser.add_argument("--bandwidth", type=float, help="bytes a second a rank, likewise")
    parser.add_argument("--measure-link", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure_link:
        measure_link()
        return
    # The model is of messages, which is how ranks on different nodes must talk.
    os.environ["KAPPADNS_SHARED_MEMORY"] = "0"
    probe = [*common.python_on(2, args.launcher), __file__, "--measure-link"]
    link = Link(*json.loads(subprocess.check_output(probe).splitlines()[-1]))
    print(f"Measured: {1e6 * link.latency:.2f} us a message, {link.bandwidth / 1e9:.1f} GB/s")

    checks = []
    for nx, nz in [(48, 48)] if args.quick else [(32, 201), (128, 128), (256, 256), (512, 512)]:
        steps = timing.steps_for(nx * nz, args.quick)
        counts = [1, *(ranks for ranks in args.ranks if 1 < ranks <= nx // GHOSTS)]
        rounds = [
            [
                timing.time_run(nx, nz, steps, args.out, common.python_on(n, args.launcher))
                for n in counts
            ]
            for _ in range(1 if args.quick else 3)
        ]
        serial, *measured = np.median(
            [[run.step_seconds for run in runs] for runs in rounds], axis=0
        )
        point = serial / (nx * nz)
        for ranks, seconds in zip(counts[1:], measured, strict=True):
            predicted = sum(step_seconds(nx, nz, ranks, point, link).values())
            checks.append(
                {"nx": nx, "nz": nz, "ranks": ranks, "model": predicted, "measured": seconds}
            )
            print(
                f"{nx} x {nz} on {ranks}: model {1e3 * predicted:.3f} ms, "
                f"measured {1e3 * seconds:.3f} ms"
            )

    assumed = Link(args.latency or link.latency, args.bandwidth or link.bandwidth)
    results = {
        "measured_link": link._asdict(),
        "checks": checks,
        "projection_assumes": assumed._asdict() | {"point_seconds": point},
        "projection": project(point, assumed),
    }
    draw(results, args)


def draw(results: dict[str, Any], args: Any) -> None:
    with common.plot(columns=2, width=9) as (figure, (check, future)):
        model, measured = (
            [1e3 * c[name] for c in results["checks"]] for name in ("model", "measured")
        )
        check.loglog(model, measured, "o", label="one grid and rank count")
        check.axline((1, 1), (2, 2), color="grey", ls=":", label="agreement")
        check.set(xlabel="model, ms a step", ylabel="measured, ms a step", title="Check")
        check.tick_params(which="minor", labelbottom=False, labelleft=False)
        check.legend()
        for entry, marker in zip(results["projection"], "os^", strict=True):
            label = f"{entry['nx']} × {entry['nz']}"
            future.loglog(entry["ranks"], entry["speedup"], marker=marker, ls="--", label=label)
        future.plot([1, MOST_RANKS], [1, MOST_RANKS], color="grey", ls=":", label="ideal")
        future.set(xlabel="ranks", ylabel="speed-up", title="Projection, not a measurement")
        future.legend()
        common.save("model", results, figure, args.out)


if __name__ == "__main__":
    main()
