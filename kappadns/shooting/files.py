"""A cycle as JSON, and as the files that start a run or another search from it."""

from __future__ import annotations

import contextlib
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

import lsa
from kappadns.case import save_case
from kappadns.case.writing import TABLE_NAME
from kappadns.errors import InputError
from kappadns.files.atomic import remove_partial_files, write_text
from kappadns.files.tables import write_columns
from kappadns.files.version import FORMAT_VERSION
from kappadns.parallel import ownership
from kappadns.process import warning_kinds
from kappadns.running.history import SCHEME
from kappadns.shooting.period import SAMPLES
from kappadns.shooting.refinement import FOURIER_PARAMETERS, scalars
from kappadns.shooting.result import Cycle
from kappadns.shooting.search import Guess
from kappadns.shooting.solving.newton import Orbit
from kappadns.solver import eulerian
from kappadns.solver.state import STATE_HEATING
from kappadns.storage import layout
from kappadns.storage.formats.snapshots import SnapshotReader, write_snapshot
from kappadns.storage.parallel_io.streaming import DistributedField
from lsa.arrays import Floats

SUMMARY, SNAPSHOT = "cycle.json", "cycle.h5"
FIGURE, EIGENVECTORS = "cycle", "eigenvectors"
_OUTPUT_FILES = (
    *(SUMMARY, SNAPSHOT, layout.CASE, TABLE_NAME, "curves.csv", "work.csv", f"{EIGENVECTORS}.csv"),
    *(f"{stem}.{kind}" for stem in (FIGURE, EIGENVECTORS) for kind in ("png", "pdf")),
)
_MULTIPLIER_KEYS = ("growth_rate", "order", "name", "kx", "physical", "roughness")


def to_json(cycle: Cycle) -> dict[str, Any]:
    """Give a cycle as the object that `cycle --json` prints.

    Parameters
    ----------
    cycle : Cycle
        The cycle.

    Returns
    -------
    dict
    """
    curves = cycle.light_curve
    light = {
        name: {n: getattr(getattr(curves, name), n) for n in FOURIER_PARAMETERS}
        for name in ("magnitude", "velocity")
    }
    light["velocity"]["height"] = curves.height
    multipliers = [
        {"real": one.value.real, "imag": one.value.imag, "modulus": abs(one.value)}
        | {name: getattr(one, name) for name in _MULTIPLIER_KEYS}
        for one in cycle.multipliers
    ]
    numbers = ("order", *scalars(cycle.mode.layer), "residual", "steps", "stable")
    return {
        "format_version": FORMAT_VERSION,
        **{name: getattr(cycle, name) for name in numbers},
        "multipliers": multipliers,
        "linear": {"growth_rate": cycle.mode.growth_rate, "frequency": cycle.mode.frequency},
        "light_curve": light,
        "errors": cycle.errors,
        **warning_kinds.to_json(cycle.warnings),
        "notes": list(cycle.notes),
        "scheme": SCHEME,
    }


def check_directory(directory: Path) -> None:
    """Check that a cycle may be saved in a directory. An earlier cycle may be replaced.

    Parameters
    ----------
    directory : Path
        It need not exist.

    Raises
    ------
    InputError
        If it is a file, holds a run, or holds other files that would be overwritten.
    """
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file. Give --out a directory.")
    if (directory / layout.CHECKPOINTS).exists():
        raise InputError(f"{directory} holds a run. Choose another --out.")
    if not (directory / SUMMARY).exists():
        for name in (name for name in _OUTPUT_FILES if (directory / name).exists()):
            raise InputError(f"This would overwrite {directory / name}. Choose another --out.")


def save(orbit: Orbit, cycle: Cycle, directory: Path) -> None:
    """Write a cycle's summary, its tables, and the files that start a run on it.

    Parameters
    ----------
    orbit : Orbit
        The solution on the case's grid.
    cycle : Cycle
        What was measured of it.
    directory : Path
        It is created if need be.

    Raises
    ------
    InputError
        If `check_directory` refuses it, or another job is using it.
    OSError
        If a file cannot be written.
    """
    with contextlib.ExitStack() as stack:
        owned = ownership.claim(directory, stack, lambda: check_directory(directory))
        remove_partial_files(where := owned.locate(), _OUTPUT_FILES)
        write_text(where / SUMMARY, json.dumps(to_json(cycle), indent=1) + "\n")
        _save_start(orbit, where)
        _save_tables(cycle, where)
        owned.check()


def _save_start(orbit: Orbit, directory: Path) -> None:
    """The state, and a case that runs from it with the same step."""
    period_map = orbit.period_map
    engine, grid, state = period_map.engine, period_map.grid, period_map.unpacked(orbit.start)
    period_map.eulerian.set(state[None])
    write_snapshot(
        directory / SNAPSHOT,
        DistributedField(engine.world, engine.decomposition.spans, 4, grid.nz, engine.fields),
        engine.coordinates,
        engine.equilibrium_profiles() | {"heating": state[STATE_HEATING]},
        {"t": 0.0, "step": 0, "lx": period_map.case.grid.lx},
    )
    run_settings = {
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
    save_case(period_map.case.replace(run_settings), directory / layout.CASE)


def _save_tables(cycle: Cycle, directory: Path) -> None:
    magnitude, velocity = cycle.light_curve.magnitude, cycle.light_curve.velocity
    assert velocity is not None
    ranked = np.argsort(magnitude.phase)
    curves = {"phase": magnitude.phase, "magnitude": magnitude.values, "velocity": velocity.values}
    work = {name: getattr(cycle, name) for name in ("z", "work", "dissipation")}
    for name in ("magnitude", "velocity"):
        error = cycle._curve_errors.get(name, np.full(magnitude.fit.size, np.nan))
        curves[f"{name}_error"] = np.interp(magnitude.phase, np.linspace(0, 1, error.size), error)
    for name in ("work", "dissipation"):
        work[f"{name}_error"] = cycle._curve_errors.get(name, np.full(cycle.z.size, np.nan))
    vectors: dict[str, Floats] = {"z": cycle._heights_at_rest}  # they are Eulerian
    for n, multiplier in enumerate(cycle.multipliers):
        assert multiplier.eigenvector is not None
        for name, values in multiplier.eigenvector._asdict().items():
            if name != "ux" or multiplier.kx:
                vectors |= {f"{name}_real_{n}": values.real, f"{name}_imag_{n}": values.imag}
    write_columns(directory / "curves.csv", {name: one[ranked] for name, one in curves.items()})
    write_columns(directory / "work.csv", work)
    write_columns(directory / f"{EIGENVECTORS}.csv", vectors)


def read_guess(start: Cycle | str | os.PathLike[str], mode: lsa.Mode) -> Guess:
    """Turn a cycle of any grid, or of a nearby layer, into a first guess.

    Parameters
    ----------
    start : Cycle or str or path-like
        A `Cycle`, or a directory that `save` wrote, or its snapshot.
    mode : lsa.Mode
        The linear mode of the layer whose cycle is sought.

    Returns
    -------
    Guess

    Raises
    ------
    InputError
        If `start` is not a radial cycle of that mode's order.
    """
    if isinstance(start, Cycle) and start._guess is not None:
        z, state = start._guess.z, start._guess.state.copy()
        T0 = lsa.equilibrium(start.mode.layer).temperature(z)
        order, period_ratio = start.order, start.period / start.mode.period
    elif isinstance(start, str | os.PathLike):
        path = _snapshot_path(start)
        z, state, T0 = _read_state(path, lsa.equilibrium(mode.layer))
        order, period_ratio = _read_period(path) or (mode.order or 0, 1.0)
    else:
        raise InputError(
            f"A {type(start).__name__} is no start. Give a Cycle that `cycle` returned, or the "
            "directory that it saved one in."
        )
    if order != mode.order:
        raise InputError(
            f"The start is a cycle of mode {order}, not of mode {mode.order}. Give --order {order}."
        )
    # As for a run, it is the relative departures that carry over to another layer.
    state[-2:] *= lsa.equilibrium(mode.layer).temperature(z) / T0
    return Guess(z, state, period_ratio * mode.period)


def scheme_notes(start: Cycle | str | os.PathLike[str] | None, found: Cycle) -> list[str]:
    """Say whether a search began from a cycle that was saved with another numerical scheme.

    Parameters
    ----------
    start : Cycle or str or path-like or None
        As for `read_guess`.
    found : Cycle
        The cycle that the search found.

    Returns
    -------
    list of str
        One note if it did, and otherwise none.
    """
    if isinstance(start, str | os.PathLike):
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            summary = _read_summary(_snapshot_path(start))
            if summary.get("scheme") != SCHEME:
                return [
                    "The saved cycle is of another release's scheme, so it would move even on its "
                    f"own layer and grid. Its momentum_max was {summary['momentum_max']:.6g}, and "
                    f"this one's is {found.momentum_max:.6g}."
                ]
    return []


def _snapshot_path(start: str | os.PathLike[str]) -> Path:
    return Path(start) / SNAPSHOT if os.path.isdir(start) else Path(start)


def _read_summary(snapshot: Path) -> Any:
    """The JSON that was saved with a snapshot. It is empty if that has been renamed."""
    has_summary = snapshot.name == SNAPSHOT
    return json.loads(snapshot.with_name(SUMMARY).read_bytes()) if has_summary else {}


def _read_state(path: Path, rest: lsa.Equilibrium) -> tuple[Floats, Floats, Floats]:
    """The heights at rest, the state there, and the temperature of its own equilibrium."""
    if not os.path.isfile(path):
        raise InputError(
            f"--start: there is no saved cycle at {path}. Give a directory that `kappadns cycle "
            f"--out` wrote without --vary, or its {SNAPSHOT}."
        )
    with SnapshotReader(path) as saved:
        if max(saved.counts) > 1:
            raise InputError(f"--start: {path} has several columns. Give a radial cycle.")
        rho, uz, T = saved.row(("rho", "uz", "T"), 0, [0])[0]
        (rho0, T0), heating = saved.equilibrium(), saved.heating()
        state = [rho / rho0 - 1, 0 * uz, uz, T - T0, 0 * T if heating is None else heating]
        conversion = eulerian.conversion(rest, z := saved.z0.clip(0, 1))
        conversion.T_change *= T0 / rest.temperature(z)
        return z, eulerian.from_grid(np.array(state), saved.z[-1] - saved.z0[-1], conversion), T0


def _read_period(snapshot: Path) -> tuple[int, float] | None:
    """The saved cycle's order, and its period over the linear one. None if they are illegible."""
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
        summary = _read_summary(snapshot)
        ratio = summary["period"] * summary["linear"]["frequency"] / math.tau
        if 0.5 < ratio < 2:
            return int(summary["order"]), ratio
    return None
