"""Reasons to stop early and resumably: signals, a STOP file and the wall clock."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from pathlib import Path
from types import FrameType
from typing import Any, Self

EXIT_STOPPED = 75  # EX_TEMPFAIL of sysexits.h
SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
REASONS = ("wall time", *(number.name for number in SIGNALS), "STOP file")


class StopRequests:
    """While entered, notes requests to stop instead of dying of them.

    Enter it after MPI has started: MPICH installs a SIGUSR1 handler of its own at start-up.
    Each rank has its own view, so ranks must share `reason()` before they act on it.
    """

    def __init__(
        self, directory: Path, walltime: float | None = None, started: float | None = None
    ) -> None:
        self._file = directory / "STOP"
        begin = time.monotonic() if started is None else started
        self._deadline = None if walltime is None else begin + walltime
        self._signal: str | None = None
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
            # A request that came too late to stop this job must still stop an enclosing one.
            if self._signal and isinstance(outer := getattr(handler, "__self__", None), type(self)):
                outer._signal = self._signal

    def _note(self, number: int, _: FrameType | None) -> None:
        self._signal = signal.Signals(number).name

    def reason(self, *, check_file: bool = True, reserve: float = 0.0) -> str | None:
        """Why to stop now, if at all. `reserve` is the time that stopping will take."""
        if self._signal:
            return self._signal
        if self._deadline is not None and time.monotonic() + reserve >= self._deadline:
            return "wall time"
        return "STOP file" if check_file and self._file.exists() else None

    def acknowledge(self) -> None:
        """Remove a STOP file that has been obeyed, so that the same command resumes."""
        with contextlib.suppress(OSError):
            self._file.unlink()
