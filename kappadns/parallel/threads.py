"""One thread a rank, unless the user says otherwise."""

import os

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def limit_threads() -> None:
    """Call before NumPy is imported: the libraries read these once, as they load."""
    default = os.environ.get("OMP_NUM_THREADS", "1").split(",")[0] or "1"
    for name in _VARIABLES:
        os.environ.setdefault(name, default)
