"""The names of array types, for annotations here and in kappadns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Complexes = NDArray[Any]  # NumPy's stubs often cannot tell that a result is complex
