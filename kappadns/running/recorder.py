"""Write an engine's output to its run directory, in an order that survives any interruption."""

from __future__ import annotations

import functools
import importlib.metadata
import json
import platform
import time
from pathlib import Path
from typing import Any

import numpy as np

from kappadns._version import __version__
from kappadns.case import identity
from kappadns.files import atomic
from kappadns.files.version import FORMAT_VERSION
from kappadns.parallel import library
from kappadns.running import planes
from kappadns.solver.engine import Engine
from kappadns.storage import layout, series, writers, xdmf
from kappadns.storage.checkpoints import write_checkpoint
from kappadns.storage.profiles import write_profiles
from kappadns.storage.slices import write_slice
from kappadns.storage.snapshots import write_snapshot
from kappadns.storage.streaming import Distributed
from lsa.arrays import Floats

# Profiles wait in memory for the next checkpoint, but no more or longer than this.
_PENDING_BYTES = 16e6
_PENDING_SECONDS = 30.0


class Recorder:
    """Every method is collective, and a failed write raises on every rank."""

    def __init__(self, engine: Engine, directory: Path, header: dict[str, Any]) -> None:
        """`header` is that of the checkpoint that was resumed, or what a new run begins with."""
        self._engine, self._world, self._directory = engine, engine.world, directory
        self._pending: list[dict[str, Floats]] = []
        self._pending_since = time.monotonic()
        self._earlier_seconds: float = header.get("loop_seconds", 0.0)
        self._loop_began: float | None = None
        self.checkpoint_steps: int | None = header.get("steps")
        self.checkpoint_t: float = header.get("t", 0.0)
        self._stepping: list[dict[str, Any]] = header.get("stepping", [])
        now = {"cfl": engine.case.time.cfl, "dt": engine.case.time.dt}
        if not self._stepping or any(self._stepping[-1][key] != now[key] for key in now):
            self._stepping.append({"from_t": engine.clock.t, **now})
        self._judgement = {"warnings": header.get("warnings", []), "trial": header.get("trial")}
        self._identity = identity(engine.case)
        self._all_write = not writers.objection(directory / layout.CHECKPOINTS, self._world)
        self._versions = self._world.on_root(_versions)
        self._dtype = np.dtype("<f4" if engine.case.output.precision == "single" else "<f8")
        self._planes = planes.wanted(engine)
        shown = [layout.SNAPSHOTS] * (engine.grid.nx > 1) + [one.folder for one in self._planes]
        self._indices = [xdmf.Index(directory, folder) for folder in shown]

    def start_timing(self) -> None:
        self._loop_began = time.perf_counter()

    @property
    def loop_seconds(self) -> float:
        running = 0.0 if self._loop_began is None else time.perf_counter() - self._loop_began
        return self._earlier_seconds + running

    def _path(self, folder: str) -> Path:
        return layout.numbered(self._directory, folder, self._engine.clock.steps)

    def _distributed(self, fields: int, read: Any) -> Distributed:
        spans, nz = self._engine.plan.spans, self._engine.grid.nz
        return Distributed(self._world, spans, fields, nz, read, self._all_write)

    def log(self) -> None:
        """Take the series and profiles of the engine's last advance."""
        rows, profiles = self._engine.take_output()

        def write() -> None:
            if rows:
                series.append_rows(self._directory / layout.SERIES, rows)
            if profiles:
                self._pending.append(profiles)
            size = sum(values.nbytes for batch in self._pending for values in batch.values())
            if size > _PENDING_BYTES or time.monotonic() > self._pending_since + _PENDING_SECONDS:
                self._write_profiles()

        self._world.on_root(write)

    def _write_profiles(self) -> None:
        if self._pending:
            grid, probe_z = self._engine.grid, self._engine.diagnostics.probe_z
            write_profiles(self._path(layout.PROFILES), self._pending, grid.box, grid.z, probe_z)
        self._pending, self._pending_since = [], time.monotonic()

    def _catch_up(self) -> None:
        self._write_profiles()
        for index in self._indices:
            index.update()

    def flush(self) -> None:
        """Write the profiles that wait, and index the newest snapshots."""
        self._world.on_root(self._catch_up)

    def _labels(self) -> tuple[dict[str, Floats], dict[str, Floats], dict[str, float]]:
        """The coordinates, the equilibrium and the attributes of a snapshot or a slice."""
        grid, clock = self._engine.grid, self._engine.clock
        attributes = {"t": clock.t, "step": clock.steps} | dict(
            zip(("lx", "ly"), grid.box, strict=False)
        )
        return grid.coordinates, {"rho0": grid.rho0, "T0": grid.T0}, attributes

    def snapshot(self) -> None:
        if not self._world.on_root((path := self._path(layout.SNAPSHOTS)).exists):
            gas = self._distributed(len(self._engine.state_names) - 1, self._engine.fields)
            write_snapshot(path, gas._replace(dtype=self._dtype), *self._labels())

    def slices(self) -> None:
        for plane in self._planes:
            values, path = planes.gather(self._engine, plane), self._path(plane.folder)
            given = (path, plane, values.astype(self._dtype), *self._labels())
            self._world.on_root(functools.partial(write_slice, *given))

    def checkpoint(self) -> None:
        """All earlier output reaches the disk first, since resuming will not write it again."""
        grid, clock, names = self._engine.grid, self._engine.clock, self._engine.state_names
        if clock.steps == self.checkpoint_steps:
            return

        def settle() -> int:
            self._catch_up()
            if (csv := self._directory / layout.SERIES).exists():
                atomic.sync(csv)
            return series.length(csv)

        def prune() -> None:
            for old in layout.listing(self._directory, layout.CHECKPOINTS)[:-2]:
                old.unlink()

        header = clock._asdict() | {
            "shape": [*grid.shape[:-1], len(names), grid.nz],
            "fields": names,
            "case": self._identity,
            "series_bytes": self._world.on_root(settle),
            "loop_seconds": self.loop_seconds,
            "stepping": self._stepping,
            **self._judgement,
        }
        state = self._distributed(len(names), self._engine.state)
        write_checkpoint(self._path(layout.CHECKPOINTS), header, state)
        self._world.on_root(prune)
        self.checkpoint_steps, self.checkpoint_t = clock.steps, clock.t

    def summarise(self, status: str, reason: str | None = None) -> None:
        clock = self._engine.clock
        summary = {
            "format_version": FORMAT_VERSION,
            "status": status,
            "reason": reason,
            "t": clock.t,
            "steps": clock.steps,
            "ranks": self._world.size,
            "rank_grid": self._engine.plan.grid,
            "sweep": self._engine.plan.sweep,
            "transport": self._engine.office.transport,
            "writers": "all" if self._all_write else "first",
            "loop_seconds": self.loop_seconds,
            "stepping": self._stepping,
            **self._judgement,
            "versions": self._versions,
        }
        text = json.dumps(summary, indent=1) + "\n"
        self._world.on_root(lambda: atomic.write_text(self._directory / layout.SUMMARY, text))


def _versions() -> dict[str, str | None]:
    packages = ("numpy", "scipy", "numba", "h5py")
    return {
        "kappadns": __version__,
        "python": platform.python_version(),
        **{name: importlib.metadata.version(name) for name in packages},
        "mpi": library.version(),
    }
