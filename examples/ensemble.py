"""One radial run for each of several layers, side by side.

python ensemble.py                 shares them among the processes of a pool
mpiexec -n 4 python ensemble.py --mpi    shares them among the ranks
"""

from __future__ import annotations

import argparse
import functools
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import kappadns

T_BUMPS = (1.7, 1.9, 2.1, 2.3, 2.5, 2.8)


def growth_rate(t_bump: float, out: Path, comm: Any = None) -> tuple[float, float]:
    changes = {"conductivity.t_bump": t_bump, "grid.nx": 1, "time.end": 10}
    case = kappadns.load_case("cepheid", changes)
    run = kappadns.run(case, out / f"t_bump-{t_bump}", comm=comm, quiet=True)
    return t_bump, kappadns.analysis.growth(run).rate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/ensemble"))
    parser.add_argument("--mpi", action="store_true", help="use the ranks of mpiexec or srun")
    args = parser.parse_args()
    if args.mpi:
        from mpi4py import MPI

        # For several ranks to a run, give a communicator from COMM_WORLD.Split in its place.
        mine = T_BUMPS[MPI.COMM_WORLD.rank :: MPI.COMM_WORLD.size]
        shares = MPI.COMM_WORLD.gather([growth_rate(t, args.out, MPI.COMM_SELF) for t in mine])
        results = [result for share in shares or [] for result in share]
    else:
        with ProcessPoolExecutor() as pool:
            results = list(pool.map(functools.partial(growth_rate, out=args.out), T_BUMPS))
    for t_bump, rate in sorted(results):
        print(f"t_bump = {t_bump}: growth rate {rate:+.5f}")


if __name__ == "__main__":
    main()
