"""The Python function behind `kappadns cycle`."""

from __future__ import annotations

import math
import os
from pathlib import Path

from kappadns.case import Case
from kappadns.case.case import require_case
from kappadns.errors import InputError, describe_os_error
from kappadns.shooting import files, search
from kappadns.shooting.result import Cycle, measure


def cycle(
    case: Case, order: int = 0, *, kx: float = 0.0, out: str | os.PathLike[str] | None = None
) -> Cycle:
    """The radial limit cycle that grows from a linear mode, on the case's heights and step.

    With `kx`, non-radial disturbances of that wavenumber are tested too. With `out`, that
    directory gets the results, and a case that starts a run on the cycle. Raises `NoCycleError`.
    """
    require_case(case)
    if not 0 <= kx < math.inf:
        raise InputError(f"kx = {kx:g} cannot be used. Give zero or a positive number.")
    try:
        if directory := None if out is None else Path(out).absolute():
            files.check_directory(directory)
        found = measure(orbit := search.find(case, order), float(kx))
        if directory:
            files.save(orbit, found, directory)
    except OSError as error:
        raise InputError(f"{describe_os_error(error)}. Choose another --out.") from None
    return found
