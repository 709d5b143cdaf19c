"""How kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime, code that would allocate does not compile, and nothing counts references.
# There is no `fastmath`: NaN keeps its meaning, so kernels can see a blow-up.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _compiler(*, forceinline: bool) -> Callable[[Any], Any]:
    # Stated either way, since a function would otherwise inherit it from its first caller.
    options: Any = OPTIONS | {"no_cpython_wrapper": True, "forceinline": forceinline}
    return numba.njit(**options)


def kernel(function: Function) -> Function:
    """A loop. Only compiled code can call it."""
    return cast(Function, _compiler(forceinline=False)(function))


def inline(function: Function) -> Function:
    """A formula that dissolves into its caller, so that unused results cost nothing."""
    return cast(Function, _compiler(forceinline=True)(function))
