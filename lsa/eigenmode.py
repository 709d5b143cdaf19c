"""An eigenmode, and what can be computed from it."""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsa import checks, diagnostics, elements
from lsa.arrays import Complexes, Floats
from lsa.equations import element_matrices, weak_form
from lsa.errors import LayerError, UnresolvedError
from lsa.layer import Layer
from lsa.matrices import Matrices
from lsa.solution import Solution

_SPLINE_DEGREE = 7


class Fields(NamedTuple):
    """Eulerian perturbations. The real field is Re[field * exp(i kx x + eigenvalue t)]."""

    rho: Complexes
    ux: Complexes
    uz: Complexes
    T: Complexes


@dataclasses.dataclass(frozen=True, eq=False)
class Mode:
    """A mode that varies as exp(i kx x + eigenvalue t).

    `error` is the change in the eigenvalue between the last two resolutions. An unresolved mode
    has a NaN eigenvalue, so that it can never pass for a stable one.
    """

    layer: Layer = dataclasses.field(repr=False)
    order: int | None
    kx: float
    eigenvalue: complex
    error: float
    _solution: Solution | None = dataclasses.field(repr=False)

    @property
    def resolved(self) -> bool:
        return self._solution is not None

    @property
    def growth_rate(self) -> float:
        return self.eigenvalue.real

    @property
    def frequency(self) -> float:
        """The angular frequency."""
        return self.eigenvalue.imag

    @property
    def period(self) -> float:
        """Infinite for a mode that does not oscillate."""
        return 2 * math.pi / self.frequency if self.frequency else math.inf

    def fields(self, z: ArrayLike) -> Fields:
        """The perturbations at heights `z`, scaled so that uz = 1 where |uz| peaks."""
        z, shape = checks.heights(z), self._shape
        state = shape.equilibrium._state(z)
        temperature = shape.term("phi", z) / state.conductivity
        rho = state.density * (shape.term("P", z) - temperature / state.temperature)
        return Fields(rho, 1j * shape.term("U", z), shape.term("uz", z), temperature)

    def project(
        self, z: ArrayLike, rho: ArrayLike, ux: ArrayLike, uz: ArrayLike, T: ArrayLike
    ) -> Complexes:
        """The amplitude a of this mode in perturbation profiles, by the adjoint.

        The last axis of each profile runs along `z`, from wall to wall. Radial profiles are real:
        Re[a * fields] gives a. Non-radial ones are complex, the c of Re[c * exp(i kx x)]:
        a * fields gives a. Other modes in the profiles contribute nothing.
        """
        z = checks.heights(z)
        spans = z.ndim == 1 and z.size > _SPLINE_DEGREE and z[-1] - z[0] > 1 - 1e-9
        if not (spans and (np.diff(z) > 0).all()):
            raise LayerError("z does not span the layer. Give 8 or more rising heights, 0 to 1.")
        profiles = [np.asarray(profile) for profile in (rho, ux, uz, T)]
        if any(profile.ndim and profile.shape[-1] != z.size for profile in profiles):
            raise LayerError(f"A profile does not match z. Give it a last axis of {z.size} points.")
        amplitude = sum(
            _weighted(profile if self.kx else profile.real, weights)
            for profile, weights in zip(profiles, self._weights_on(z), strict=True)
        )
        # Half of a real oscillating profile belongs to the conjugate mode.
        return np.multiply(amplitude, 2 if self.frequency and not self.kx else 1)

    def chebyshev_spectrum(self, count: int = 129) -> Fields:
        """Chebyshev coefficients of rho'/rho, ux, uz and T'/T on `count` Gauss-Lobatto points."""
        count = checks.whole("count", count, 2)
        z = (1 + np.cos(np.linspace(0, np.pi, count))) / 2
        rho, ux, uz, T = self.fields(z)
        state = self._shape.equilibrium._state(z)
        values = np.array([rho / state.density, ux, uz, T / state.temperature])
        series = np.fft.fft(np.hstack([values, values[:, -2:0:-1]]))[:, :count] / (count - 1)
        series[:, [0, -1]] /= 2
        return Fields(*series)

    def work(self, z: ArrayLike) -> diagnostics.Work:
        """The non-adiabatic work integral, whose cumulative value at the top is the eigenvalue."""
        return diagnostics.work(self._shape, checks.heights(z))

    def driving(self, z: ArrayLike) -> diagnostics.Driving:
        """The growth rate by cause and by height, of a mode that oscillates."""
        if not self._shape.eigenvalue.imag:
            raise LayerError("This mode does not oscillate, so it has no driving over a cycle.")
        return diagnostics.driving(self._shape, checks.heights(z))

    @property
    def quasi_adiabatic_growth_rate(self) -> float:
        """The growth rate from radiative heating alone; NaN if the mode does not oscillate."""
        return diagnostics.quasi_adiabatic_growth_rate(self._shape) if self.frequency else math.nan

    def psi(self, z: ArrayLike) -> Floats:
        """The heat content above `z`, over the energy that the layer radiates in one period."""
        return diagnostics.psi(self._shape, checks.heights(z))

    @property
    def transition_region(self) -> tuple[float, float]:
        """The heights between which psi falls from 1.5 to 0.5."""
        low, high = (diagnostics.height_of_psi(self._shape, value) for value in (1.5, 0.5))
        return low, high

    def _require(self) -> Solution:
        if self._solution is None:
            name = "That mode" if self.order is None else f"Mode {self.order}"
            cause = (
                f"still changes by {self.error:.1e} at the finest resolution"
                if math.isfinite(self.error)
                else "cannot be told from its neighbours, or does not exist"
            )
            raise UnresolvedError(
                f"{name} at kx = {self.kx:g} is unresolved: it {cause}. Try a lower order, a "
                "smoother conductivity, a weaker stratification or another viscosity."
            )
        return self._solution

    @cached_property
    def _shape(self) -> Solution:
        solution = self._require()
        z = np.append(elements.quadrature(solution.edges)[0], 1.0)
        z = np.insert(z, 0, 0.0)
        for _ in range(6):
            uz = solution.term("uz", z)
            peak = int(np.abs(uz).argmax().clip(1, z.size - 2))
            z = np.linspace(z[peak - 1], z[peak + 1], 65)
        return dataclasses.replace(solution, pieces=solution.pieces / uz[peak])

    @cached_property
    def _adjoint(self) -> tuple[Floats, Fields]:
        """Gauss points, and weights on the four fields there whose sum is the amplitude."""
        shape = self._shape
        (blocks,) = element_matrices(shape.equilibrium, self.kx, [shape.edges])
        pieces = Matrices(shape.equilibrium, self.kx, shape.edges, *blocks).adjoint(self.eigenvalue)
        left = dataclasses.replace(shape, pieces=pieces)
        z, weights = (array.ravel() for array in elements.quadrature(shape.edges))
        state = shape.equilibrium._state(z)
        on = {name: np.zeros(z.size, dtype=complex) for name in ("P", "U", "uz", "phi")}
        for (test, trial), coefficient in weak_form(self.layer, state, self.kx)[1].items():
            on[trial] += weights * coefficient * left.term(test, z)
        norm = sum(weight @ shape.term(name, z) for name, weight in on.items())
        on_temperature = on["P"] / state.temperature + on["phi"] * state.conductivity
        on_fields = on["P"] / state.density, -1j * on["U"], on["uz"], on_temperature
        return z, Fields(*(weight / norm for weight in on_fields))

    def _weights_on(self, z: Floats) -> Complexes:
        """The adjoint as weights on samples at `z`, through a spline of high degree."""
        from scipy.interpolate import BSpline, make_interp_spline
        from scipy.sparse.linalg import spsolve

        points, adjoint = self._adjoint
        knots = make_interp_spline(z, z, _SPLINE_DEGREE).t
        at_points, at_samples = (
            BSpline.design_matrix(x, knots, _SPLINE_DEGREE, extrapolate=True) for x in (points, z)
        )
        return spsolve(at_samples.T.astype(complex), at_points.T @ np.transpose(adjoint)).T


def _weighted(profile: Complexes, weights: Complexes) -> Complexes:
    """Summed along the last axis. Real profiles, which may be many, are not made complex."""
    if not profile.ndim:
        return np.asarray(profile * weights.sum())
    return np.asarray(profile @ weights.real + 1j * (profile @ weights.imag))
