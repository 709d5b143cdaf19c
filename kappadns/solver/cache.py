"""Compile the time loop once for each kind of processor, however many ranks start together.

Numba's own cache watches one source file and lets processes race. So it is given a folder named
after everything that the machine code depends on, which is written once, under a lock.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import shutil
import sys
import tempfile
import threading
import time
import uuid
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

from kappadns.errors import InputError
from kappadns.files import atomic
from kappadns.parallel import locking
from kappadns.process.progress import say
from kappadns.solver.kernels import jit, loop

_READY = "ready"
_one_thread = threading.Lock()
_loaded: dict[tuple[Any, ...], Any] = {}


def fingerprint() -> str:
    sources = Path(loop.__file__).parent
    config: Any = numba.config
    target = [config.CPU_NAME, config.CPU_FEATURES, config.ENABLE_AVX, config.BOUNDSCHECK]
    target += [repr(config.OPT), config.DEBUGINFO_DEFAULT]
    host = [llvmlite.binding.get_process_triple(), llvmlite.binding.get_host_cpu_name()]
    with contextlib.suppress(RuntimeError):
        host.append(llvmlite.binding.get_host_cpu_features().flatten())
    tools = [numba.__version__, llvmlite.__version__, sys.version]
    digest = hashlib.sha256(repr([str(sources), target, host, tools]).encode())
    for source in sorted(sources.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


def folder() -> Path | None:
    """The first place that holds this machine's code already, or can; never the installation."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    numba_root = os.environ.get("NUMBA_CACHE_DIR")
    scratch = Path(tempfile.gettempdir()) / f"kappadns-{os.getuid()}"
    roots = [os.environ.get("KAPPADNS_CACHE_DIR"), numba_root and Path(numba_root) / "kappadns"]
    name = fingerprint()
    for root in filter(None, [*roots, Path(home) / "kappadns", scratch]):
        with contextlib.suppress(OSError):
            Path(root).mkdir(mode=0o700 if root == scratch else 0o777, parents=True, exist_ok=True)
            if root == scratch and scratch.lstat().st_uid != os.getuid():
                break  # a cache is code: another user must not supply it
            (place := Path(root) / name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
            return place
    return None


def is_warm(place: Path) -> bool:
    return any(map(_current, place.iterdir()))


def _folder_for(signature: tuple[Any, ...]) -> Path | None:
    """Each kind of run has its own, so that none waits for another's code or replaces it."""
    if (place := folder()) is not None:
        with contextlib.suppress(OSError):
            place /= hashlib.sha256(repr(signature).encode()).hexdigest()[:8]
            place.mkdir(exist_ok=True)
            return place
    return None


def _current(place: Path) -> Path | None:
    """The folder of finished code, which the marker names."""
    with contextlib.suppress(OSError, ValueError):
        if (name := (place / _READY).read_text()) and (code := place / name).is_dir():
            return code
    return None


def require_compiler() -> None:
    config: Any = numba.config
    if config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, but the solver runs only compiled. Unset it.")


def compiled_loop(*example: Any) -> Any:
    """`loop.advance`, compiled for arguments like these, whose type tells only 2-D from 3-D."""
    signature = tuple(map(numba.typeof, example))
    with _one_thread:
        if signature not in _loaded:
            _loaded[signature] = _load_or_compile(signature)
    return _loaded[signature]


def _load_or_compile(signature: tuple[Any, ...]) -> Any:
    if (place := _folder_for(signature)) is not None:
        if (code := _current(place)) is not None:
            with contextlib.suppress(Exception):  # damaged files raise anything; rebuild them
                return _build(signature, code)
        with contextlib.suppress(OSError):  # a full disk loses the cache, not the run
            return _build_under_lock(signature, place, code)
    say("Compiling the solver. No cache can be written: set KAPPADNS_CACHE_DIR to keep it.")
    return _build(signature, None)


def _build_under_lock(signature: tuple[Any, ...], place: Path, unusable: Path | None) -> Any:
    """The fault may be this process's own, so what others use is replaced only by what works."""
    while (code := _current(place)) in (None, unusable):
        try:
            with locking.hold(place / "lock"):
                if _current(place) != code:
                    continue
                say("Compiling the solver for this processor (once; under a minute) ...")
                code = place / f"code-{uuid.uuid4().hex[:8]}"
                function = _build(signature, code)
                atomic.write_text(place / _READY, code.name)
                for old in set(place.glob("code*")) - {code}:
                    shutil.rmtree(old, ignore_errors=True)
                return function
        except locking.HeldError:
            time.sleep(0.25)
    return _build(signature, code)


def _build(signature: tuple[Any, ...], code: Path | None) -> Any:
    config: Any = numba.config
    users_choice = config.CACHE_DIR
    try:
        config.CACHE_DIR = str(code) if code else users_choice
        function = numba.njit(loop.advance, cache=code is not None, nogil=True, **jit.OPTIONS)
    finally:
        config.CACHE_DIR = users_choice
    # The entry point itself skips the dispatcher, which is slow to recognise nested tuples.
    return function.compile(signature)
