"""Progress: on standard error a bar or, for a log, plain lines; in a notebook, a line of HTML."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import os
import select
import sys
import time
from typing import Any, Self

from kappadns.process import notebook

LOG_INTERVAL_SECONDS = 30.0
_UNWRITABLE = (OSError, ValueError, AttributeError)  # gone, closed, or None


def say(message: str) -> None:
    """Tell the user something. A notebook would show standard error in red, like an error."""
    if _in_notebook():
        notebook.Line().draw(message, bar=False)
    else:
        _write(message)


def _write(message: str) -> None:
    """Print a line on standard error. If that fails it is dropped, so that the run goes on."""
    if _launcher_pipe_is_broken():
        return
    with contextlib.suppress(*_UNWRITABLE):
        sys.stderr.write(f"{message}\n")
        sys.stderr.flush()


def warn(message: str) -> None:
    _write(f"kappadns: warning: {message}")


def _in_notebook() -> bool:
    return not os.environ.get("KAPPADNS_PROGRESS") and notebook.shell() is not None


def wants_bar() -> bool:
    """KAPPADNS_PROGRESS decides if it is set, since mpiexec hides the terminal from its ranks."""
    choice = os.environ.get("KAPPADNS_PROGRESS")
    with contextlib.suppress(*_UNWRITABLE):
        return choice == "bar" if choice else sys.stderr.isatty() or _launcher_has_terminal()
    return False


def _launcher_has_terminal() -> bool:
    with contextlib.suppress(OSError):
        return os.readlink(_launchers_stderr()).startswith(("/dev/pts/", "/dev/tty"))
    return False


def _launcher_pipe_is_broken() -> bool:
    """Whether mpiexec's stderr has lost its reader. SIGPIPE would kill it, and the ranks too."""
    with contextlib.suppress(OSError):
        if os.readlink(stream := _launchers_stderr()).startswith("pipe:"):
            with open(os.open(stream, os.O_WRONLY | os.O_NONBLOCK), "wb") as pipe:
                (watch := select.poll()).register(pipe, 0)
                return bool(watch.poll(0))
    return False


@functools.cache
def _launchers_stderr() -> str:
    """A path to the stderr of the mpiexec that started this process, or else empty. Linux only."""
    process = os.getppid()
    with contextlib.suppress(OSError):
        for _ in range(3):
            name = os.path.basename(os.readlink(f"/proc/{process}/exe"))
            if name.startswith(("mpiexec", "mpirun", "orterun", "prterun")):
                return f"/proc/{process}/fd/2"
            with open(f"/proc/{process}/stat") as status:
                process = int(status.read().rpartition(")")[2].split()[1])
    return ""


def _hours_minutes_seconds(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"


class Progress:
    """Shows how far `done` has come towards `total`. Does nothing unless `show`."""

    def __init__(self, label: str, total: float, done: float = 0, *, show: bool = True) -> None:
        self._label, self._total, self._first, self._show = label, total, done, show
        self._began = time.monotonic()
        self._next_line = self._began + 2.0
        self._bar: Any = None
        self._done, self._detail = done, ""
        self._line = notebook.Line() if show and _in_notebook() else None
        if self._line is not None:
            self._draw(self._line, "")
        elif show and wants_bar():
            from tqdm import tqdm

            layout = "{desc} {n:.5g}/{total:g} |{bar:20}| {elapsed}<{remaining}{postfix}"
            with contextlib.suppress(*_UNWRITABLE):
                self._bar = tqdm(
                    total=total, initial=done, desc=label, bar_format=layout, ncols=100
                )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._line is not None:
            elapsed = _hours_minutes_seconds(time.monotonic() - self._began)
            self._draw(self._line, f"after {elapsed}")
        if self._bar is not None:
            with contextlib.suppress(*_UNWRITABLE):
                self._bar.close()

    def update(self, done: float, detail: str = "") -> None:
        now = time.monotonic()
        self._done, self._detail = done, detail
        if self._line is not None:
            if self._line.due and done > self._first:
                self._draw(self._line, self._time_left(now))
        elif self._bar is not None:
            self._bar.set_postfix_str(detail, refresh=False)
            with contextlib.suppress(*_UNWRITABLE):
                self._bar.update(min(done, self._total) - self._bar.n)
        elif self._show and now >= self._next_line and done > self._first:
            self._next_line = now + LOG_INTERVAL_SECONDS
            say(self._text(self._time_left(now)))

    def _time_left(self, now: float) -> str:
        left = (now - self._began) * max(self._total - self._done, 0) / (self._done - self._first)
        return f"{_hours_minutes_seconds(left)} left"

    def _text(self, timing: str) -> str:
        parts = [f"{self._label} {self._done:.5g}/{self._total:g}", self._detail, timing]
        return ", ".join(filter(None, parts))

    def _draw(self, line: notebook.Line, timing: str) -> None:
        line.draw(self._text(timing), min(self._done / self._total, 1) if self._total else 1)


class Activity:
    """Shows, in a notebook only, that work of unknown length goes on. `working` redraws it."""

    def __init__(self, label: str) -> None:
        self._label, self._stage, self._began = label, "", time.monotonic()
        self._line = notebook.Line() if _in_notebook() else None

    def __enter__(self) -> Self:
        self._token = _ACTIVITY.set(self)
        self.update()
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        _ACTIVITY.reset(self._token)
        if self._line is not None:
            outcome = "ended without a result" if error else "done"
            self._line.draw(f"{self._label}: {outcome}, after {self._elapsed()}", not error)

    def update(self, stage: str = "") -> None:
        self._stage = stage or self._stage
        if self._line is not None and (stage or self._line.due):
            parts = filter(None, (self._stage, self._elapsed()))
            self._line.draw(f"{self._label}: {', '.join(parts)}")

    def _elapsed(self) -> str:
        return _hours_minutes_seconds(time.monotonic() - self._began)


_ACTIVITY = contextvars.ContextVar[Activity | None]("activity", default=None)


def working(stage: str = "") -> None:
    """Tell any `Activity` around this call that the work goes on, or has begun a new stage."""
    if (activity := _ACTIVITY.get()) is not None:
        activity.update(stage)
