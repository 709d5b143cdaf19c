"""An ideal gas with constant specific heats."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lsa.arrays import Floats
from lsa.gas.protocol import Thermodynamics


@dataclass(frozen=True)
class IdealGas:
    """In units of its c_p."""

    gamma: float

    def __call__(self, rho: Floats, T: Floats) -> Thermodynamics:
        gamma = self.gamma
        R = (gamma - 1) / gamma
        entropy = np.log(T) / gamma - R * np.log(rho)
        return Thermodynamics(R * rho * T, T / gamma, 1.0, 1.0, 1 / gamma, gamma - 1, entropy)
