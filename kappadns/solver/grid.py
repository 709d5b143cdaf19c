"""The global grid, with the equilibrium and its conductivity on it."""

from __future__ import annotations

import math

import numpy as np

import lsa
from kappadns.case import Case
from kappadns.solver import operators
from kappadns.solver.conduction import Splitting
from lsa.arrays import Floats, Integers

Columns = range | Integers  # by number, which is i ny + j


class Grid:
    def __init__(self, case: Case) -> None:
        self.shape, self.box = case.grid.shape, case.grid.box
        self.nx, self.nz, self.dz = case.grid.nx, case.grid.nz, 1 / (case.grid.nz - 1)
        self.column_count = math.prod(self.shape[:-1])
        pairs = zip(self.box, self.shape, strict=False)
        self.across = [np.linspace(0, width, count + 1)[:-1] for width, count in pairs]
        self.x = self.across[0]
        self.z = np.linspace(0, 1, self.nz)
        self.weights = operators.quadrature(self.nz) * self.dz
        self.equilibrium = lsa.equilibrium(case.model())
        self.rho0 = self.equilibrium.density(self.z)
        self.T0 = self.equilibrium.temperature(self.z)
        self.T0[-1] = 1.0  # exactly, since a table of K may begin there
        splitting = Splitting(self.equilibrium)
        self.conduction, self.weighting = splitting.potential(), splitting.weighting()
        # K(T) keeps the walls of release 1.0.0, so that its stored runs go on as they began.
        walls = operators.LEAST_ERROR if self.weighting else operators.NARROWEST
        self.slope = operators.first_derivative(self.nz, walls) / self.dz
        self.weight0 = splitting.weight(self.rho0, self.T0)
        self.log_weight0_slope = splitting.log_weight_slope(self.z)

    @property
    def coordinates(self) -> dict[str, Floats]:
        return dict(zip("xy", self.across, strict=False)) | {"z": self.z}

    def indices(self, columns: Columns) -> tuple[Integers, ...]:
        """Along each horizontal axis, of the columns with these numbers."""
        return np.unravel_index(np.asarray(columns, int), self.shape[:-1])

    def positions(self, columns: Columns) -> Floats:
        """As [column, horizontal axis]."""
        return np.column_stack(
            [x[i] for x, i in zip(self.across, self.indices(columns), strict=True)]
        )
