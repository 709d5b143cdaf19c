"""Time real `kappadns run` commands, with the default scheme and the default output."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import kappadns
from kappadns.parallel.ranks import World
from kappadns.solver.engine import Engine
from kappadns.solver.kernels import loop


class Timing(NamedTuple):
    seconds: float
    steps: int
    points: int
    peak_bytes: int  # resident, of the process that was started

    @property
    def step_seconds(self) -> float:
        return self.seconds / self.steps

    @property
    def nanoseconds(self) -> float:
        """Per grid point and step."""
        return 1e9 * self.step_seconds / self.points


def grid(text: str) -> tuple[int, int]:
    nx, nz = text.lower().split("x")
    return int(nx), int(nz)


def end_after(nx: int, nz: int, steps: int) -> float:
    """About the time that this many adaptive steps reach, found on the narrowest such grid."""
    narrow = min(nx, loop.GHOSTS)
    case = kappadns.load_case("cepheid", {"grid.nx": narrow, "grid.nz": nz, "grid.lx": narrow / nx})
    return steps * Engine(case, World()).step_at_rest


def start(
    changes: Mapping[str, Any],
    out: Path,
    python: Sequence[str],
    variables: Mapping[str, str] | None = None,
) -> subprocess.Popen[bytes]:
    settings = [f"--set={key}={value}" for key, value in changes.items()]
    command = [*python, "-m", "kappadns", "run", "cepheid", "--out", str(out), *settings]
    with out.with_suffix(".log").open("wb") as log:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env={**os.environ, **(variables or {})},
        )


def finish(process: subprocess.Popen[bytes], out: Path) -> Timing:
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"A timed run failed:\n{out.with_suffix('.log').read_text()}")
    run = kappadns.open_run(out)
    summary, points = run.summary(), run.case.grid.nx * run.case.grid.nz
    return Timing(summary["loop_seconds"], summary["steps"], points, usage.ru_maxrss * 1024)


def time_run(
    nx: int,
    nz: int,
    steps: int,
    scratch: Path,
    python: Sequence[str] = (sys.executable,),
    copies: int = 1,
    extra: Mapping[str, Any] | None = None,
    variables: Mapping[str, str] | None = None,
) -> Timing:
    """The slowest of `copies` simultaneous runs. On a cluster, `scratch` must be shared."""
    changes = {"grid.nx": nx, "grid.nz": nz, "time.end": end_after(nx, nz, steps), **(extra or {})}
    scratch.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        outs = [Path(folder).absolute() / f"run{n}" for n in range(copies)]
        processes = [start(changes, out, python, variables) for out in outs]
        return max(finish(*pair) for pair in zip(processes, outs, strict=True))


def steps_for(points: int, quick: bool) -> int:
    """Enough that the snapshot and checkpoint at the end do not dominate."""
    return max(3, 10**6 // points) if quick else max(150, 10**8 // points)
