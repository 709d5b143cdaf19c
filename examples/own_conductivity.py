"""Define K(T) in Python, and check its linear growth rate against a radial simulation."""

from __future__ import annotations

import argparse

import numpy as np
from numpy.typing import NDArray

import kappadns
from kappadns import analysis


def conductivity(T: NDArray[np.float64]) -> NDArray[np.float64]:
    """Two Gaussian hollows, like a Cepheid's H/He I and He II zones."""
    shallow, deep = np.exp(-(((T - 1.3) / 0.12) ** 2)), np.exp(-(((T - 2.2) / 0.45) ** 2))
    return 1e-2 * (1 - 0.4 * shallow) * (1 - 0.7 * deep)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="runs/own-conductivity")
    changes = {"conductivity.function": conductivity, "grid.nx": 1, "time.end": 20}
    case = kappadns.load_case("cepheid", changes)
    measured = analysis.growth(kappadns.run(case, parser.parse_args().out))
    print(f"linear growth rate    {kappadns.modes(case)[0].growth_rate:.6f}")
    print(f"simulated growth rate {measured.rate:.6f}")


if __name__ == "__main__":
    main()
