"""A cycle as JSON, and as the files that start a run on it."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from kappadns.case import save_case
from kappadns.case.writing import TABLE_NAME
from kappadns.errors import InputError
from kappadns.files.atomic import write_text
from kappadns.files.version import FORMAT_VERSION
from kappadns.shooting.period import SAMPLES
from kappadns.shooting.result import Cycle
from kappadns.shooting.search import Orbit
from kappadns.solver.engine import HEATING
from kappadns.storage import layout
from kappadns.storage.snapshots import write_snapshot
from kappadns.storage.streaming import Distributed

SUMMARY, SNAPSHOT, FIGURE = "cycle.json", "cycle.h5", "cycle"
_OURS = (SNAPSHOT, layout.CASE, TABLE_NAME, "curves.csv", "work.csv", "cycle.png", "cycle.pdf")
_NUMBERS = "order period frequency momentum_max momentum_min amplitude residual steps stable"
FOURIER = ("amplitude", "R21", "phi21", "R31", "phi31")


def record(cycle: Cycle) -> dict[str, Any]:
    curves = cycle.light_curve
    light = {
        name: {n: getattr(getattr(curves, name), n) for n in FOURIER}
        for name in ("magnitude", "velocity")
    }
    light["velocity"]["height"] = curves.height
    multipliers = [
        {"real": one.value.real, "imag": one.value.imag, "modulus": abs(one.value)}
        | {name: getattr(one, name) for name in ("growth_rate", "order", "name", "kx")}
        for one in cycle.multipliers
    ]
    return {
        "format_version": FORMAT_VERSION,
        **{name: getattr(cycle, name) for name in _NUMBERS.split()},
        "multipliers": multipliers,
        "linear": {"growth_rate": cycle.mode.growth_rate, "frequency": cycle.mode.frequency},
        "light_curve": light,
        "warnings": list(cycle.warnings),
    }


def check_directory(directory: Path) -> None:
    """A run that began from the cycle there may have been stored there too."""
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file. Give --out a directory.")
    if (directory / layout.CHECKPOINTS).exists():
        raise InputError(f"{directory} holds a run. Choose another --out.")
    if not (directory / SUMMARY).exists():
        for name in (name for name in _OURS if (directory / name).exists()):
            raise InputError(f"This would overwrite {directory / name}. Choose another --out.")


def save(orbit: Orbit, cycle: Cycle, directory: Path) -> None:
    engine, grid, curves = orbit.flow.engine, orbit.flow.grid, cycle.light_curve
    directory.mkdir(parents=True, exist_ok=True)
    write_text(directory / SUMMARY, json.dumps(record(cycle), indent=1) + "\n")
    engine.set_state(range(1), (state := orbit.flow.unpacked(orbit.start))[None])
    write_snapshot(
        directory / SNAPSHOT,
        Distributed(engine.world, engine.plan.spans, 4, grid.nz, engine.fields),
        grid.coordinates,
        {"rho0": grid.rho0, "T0": grid.T0, "heating": state[HEATING]},
        {"t": 0.0, "step": 0, "lx": orbit.flow.case.grid.lx},
    )
    on_it = {
        "grid.nx": 1,
        "grid.ny": 1,
        "time.dt": orbit.period / orbit.steps,
        "time.end": 100 * orbit.period,
        "initial.snapshot": directory / SNAPSHOT,
        "initial.noise": 0,
        "initial.mixture": (),
        "output.series": orbit.period / SAMPLES,
        "output.profiles": orbit.period / SAMPLES,  # the default would alias a front's harmonics
    }
    save_case(orbit.flow.case.replace(on_it), directory / layout.CASE)
    assert curves.velocity is not None
    ranked = np.argsort(curves.magnitude.phase)
    columns = {
        "phase": curves.magnitude.phase,
        "magnitude": curves.magnitude.values,
        "velocity": curves.velocity.values,
    }
    write_columns(
        directory / "curves.csv", {name: values[ranked] for name, values in columns.items()}
    )
    write_columns(
        directory / "work.csv",
        {name: getattr(cycle, name) for name in ("z", "work", "dissipation")},
    )


def write_columns(path: Path, columns: dict[str, Any]) -> None:
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    write_text(path, "\n".join(",".join(map(str, row)) for row in (columns, *rows)) + "\n")
