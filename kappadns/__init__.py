"""Direct numerical simulation of the kappa-mechanism.

The names in `__all__` are the supported interface. Every other submodule is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from kappadns._version import __version__
from kappadns.errors import InputError, NoCycleError, RunError
from kappadns.parallel import launcher
from kappadns.parallel.threads import limit_threads

if TYPE_CHECKING:
    from kappadns import analysis
    from kappadns.api import modes, open_run, plot, run
    from kappadns.case import Case, load_case
    from kappadns.case.polytrope import polytrope
    from kappadns.running.simulation import Simulation
    from kappadns.shooting.api import cycle
    from kappadns.shooting.result import Cycle
    from kappadns.storage.fields import Fields, Fields3D
    from kappadns.storage.reader import Run

__all__ = [
    "Case",
    "Cycle",
    "Fields",
    "Fields3D",
    "InputError",
    "NoCycleError",
    "Run",
    "RunError",
    "Simulation",
    "__version__",
    "analysis",
    "cycle",
    "load_case",
    "modes",
    "open_run",
    "plot",
    "polytrope",
    "run",
]

# Imported on first use, so that `kappadns --help` loads neither NumPy nor Numba.
_HOMES = {
    "Case": "case",
    "Fields": "storage.fields",
    "Fields3D": "storage.fields",
    "Cycle": "shooting.result",
    "cycle": "shooting.api",
    "Run": "storage.reader",
    "Simulation": "running.simulation",
    "load_case": "case",
    "modes": "api",
    "open_run": "api",
    "plot": "api",
    "polytrope": "case.polytrope",
    "run": "api",
}


def _import_on_first_use(name: str) -> Any:
    if name == "analysis":
        return importlib.import_module("kappadns.analysis")
    if name not in _HOMES:
        raise AttributeError(f"module 'kappadns' has no attribute '{name}'")
    return getattr(importlib.import_module(f"kappadns.{_HOMES[name]}"), name)


# A type checker that saw this would accept any misspelt name.
if not TYPE_CHECKING:
    __getattr__ = _import_on_first_use


def __dir__() -> list[str]:
    return __all__


if launcher.detect() is not None:
    limit_threads()
