"""The global grid, with the equilibrium and its conductivity on it."""

from __future__ import annotations

import math

import numpy as np

import lsa
from kappadns.case import Case, moving_grid, stretching
from kappadns.solver.discretisation import conduction, gas, operators
from kappadns.solver.kernels.compiler.simd import STENCIL_REACH
from kappadns.solver.kernels.step_limit import FIRST_DIFFERENCE
from lsa.arrays import Floats, Integers

ColumnNumbers = range | Integers  # column (i, j) has the number i ny + j


class Grid:
    def __init__(self, case: Case) -> None:
        self.shape, self.box = case.grid.shape, case.grid.box
        self.nx, self.nz = case.grid.nx, case.grid.nz
        self.column_count = math.prod(self.shape[:-1])
        pairs = zip(self.box, self.shape, strict=False)
        self.horizontal = [np.linspace(0, width, count + 1)[:-1] for width, count in pairs]
        self.x = self.horizontal[0]
        self.stretched, self.layer = stretching.is_stretched(case), case.model()
        self.z, dz_dxi = stretching.vertical_map(case)
        # Midway between the points, and half a cell beyond each wall.
        self.faces = stretching.vertical_map(case, (np.arange(self.nz + 1) - 0.5) / (self.nz - 1))
        self.area = moving_grid.area(self.layer, self.z)
        self.spacing = dz_dxi / (self.nz - 1)  # at each height
        self.weights = operators.quadrature(self.nz) * self.spacing
        self.d_dz = operators.first_derivative(self.nz) / self.spacing[:, None]
        self.equilibrium = lsa.equilibrium(self.layer)
        self.rho0 = self.equilibrium.density(self.z)
        self.T0 = self.equilibrium.temperature(self.z)
        self.T0[-1] = 1.0  # exactly, since a table of K may begin there
        self.log_rho0_slope = self.equilibrium.log_density_gradient(self.z)
        if math.isfinite(self.layer.radius):
            # A star's top moves fast, and its density varies sharply there. With the exact slope,
            # the truncation error of D(rho0 uz) would compress gas that only rises with the lid.
            rho0, radius = self.rho0 * self.area, moving_grid.radius(self.layer, self.z)
            self.log_rho0_slope = operators.apply(self.d_dz, rho0) / rho0 - 2 / radius
        self.nu0 = self.equilibrium.viscosity_at(self.z, self.rho0)
        self.masses = self.weights * self.area * self.rho0  # of the cells at rest
        self.gas0 = self.layer.gas(self.rho0, self.T0)
        self.sound_speed0 = self.gas0.sound_speed(self.rho0)
        self.diffusivity0 = self.equilibrium.conductivity(self.z) / (self.rho0 * self.gas0.c_v)
        self.free_energy = gas.free_energy_table(self.layer)
        factors, self.conduction, self.weight_table = conduction.tables(self.layer)
        self.weight0 = factors.weight0(self.z)
        self.log_weight0_slope = factors.log_weight_slope(self.z)

    def d2_dz2(self) -> Floats:
        """As bands, for zero slope at the walls.

        It is the derivative of f' / spacing in conservative form: each pair of points is coupled
        through the mean of their inverse spacings.
        """
        inverse = 1 / self.spacing
        bands = operators.second_derivative(self.nz) * (
            (inverse[:, None] + operators.neighbours(inverse)) / 2
        )
        bands[:, STENCIL_REACH] -= bands.sum(axis=1)
        return bands * inverse[:, None]

    def effective_spacing(self) -> Floats:
        """The spacing that limits the step: less than the true one where density falls steeply.

        In the norm of the acoustic energy, the derivative couples two points by its weight times
        the square root of their ratio of densities, or of its inverse. As in Gershgorin's theorem,
        what that adds to a row is added to the largest eigenvalue.
        """
        log_rho, weights = np.log(self.rho0 * self.area), np.abs(self.d_dz)
        log_ratios = np.where(weights > 0, operators.neighbours(log_rho) - log_rho[:, None], 0)
        added = (weights * 2 * (np.cosh(log_ratios / 2) - 1)).sum(axis=1)
        return 1 / (1 / self.spacing + added / FIRST_DIFFERENCE)

    def horizontal_inverse_spacings(self) -> Floats:
        """As [axis, height], at rest. That of a radial run is 0."""
        pairs = zip(self.horizontal, self.box, strict=True)
        at_top = [len(x) / width if len(x) > 1 else 0.0 for x, width in pairs]
        return np.outer(at_top, 1 / moving_grid.width(self.layer, self.z))

    def slope_at_wall(self, wall: int) -> Floats:
        """The weights at all heights of a fifth-order d/dz, at the wall with index 0 or -1."""
        weights = np.zeros(self.nz)
        weights[:6] = operators.weights(range(6), 1) / self.spacing[wall]
        return weights if wall == 0 else -weights[::-1]

    def three_point_weights(self) -> Floats:
        """Of the points below and above each height, in a conservative second difference.

        In a shell they are multiplied by the area: see `kernels/conduction/diffusion.py`.
        """
        gaps = self.faces.dz_dxi / (self.nz - 1)
        return self.area[:, None] / (np.column_stack([gaps[:-1], gaps[1:]]) * self.spacing[:, None])

    @property
    def coordinates(self) -> dict[str, Floats]:
        return dict(zip("xy", self.horizontal, strict=False)) | {"z": self.z}

    def indices(self, columns: ColumnNumbers) -> tuple[Integers, ...]:
        """Along each horizontal axis, of the columns with these numbers."""
        return np.unravel_index(np.asarray(columns, int), self.shape[:-1])

    def positions(self, columns: ColumnNumbers) -> Floats:
        """As [column, horizontal axis]."""
        return np.column_stack(
            [x[i] for x, i in zip(self.horizontal, self.indices(columns), strict=True)]
        )
