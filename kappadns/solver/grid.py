"""The global grid, with the equilibrium on it."""

from __future__ import annotations

import numpy as np

import lsa
from kappadns.case import Case
from kappadns.solver import operators


class Grid:
    def __init__(self, case: Case) -> None:
        self.nx, self.nz, self.lx = case.grid.nx, case.grid.nz, case.grid.lx
        self.dx, self.dz = self.lx / self.nx, 1 / (self.nz - 1)
        self.x = np.linspace(0, self.lx, self.nx + 1)[:-1]
        self.z = np.linspace(0, 1, self.nz)
        self.weights = operators.quadrature(self.nz) * self.dz
        self.equilibrium = lsa.equilibrium(case.model())
        self.rho0 = self.equilibrium.density(self.z)
        self.T0 = self.equilibrium.temperature(self.z)
        self.T0[-1] = 1.0  # exactly, since a table of K may begin there
