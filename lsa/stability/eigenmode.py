"""An eigenmode, and what can be computed from it."""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsa import checks
from lsa.arrays import Complexes, Floats
from lsa.errors import LayerError, UnresolvedError
from lsa.layer import Layer
from lsa.stability import adjoint, display, elements, work_integrals
from lsa.stability.solution import DiscreteSolution


class Fields(NamedTuple):
    """Eulerian perturbations. The real field is Re[field * exp(i kx x + eigenvalue t)].

    Attributes
    ----------
    rho, T : ndarray of complex
        Of the density and the temperature: absolute, not relative.
    ux, uz : ndarray of complex
        The horizontal and vertical velocities.
    """

    rho: Complexes
    ux: Complexes
    uz: Complexes
    T: Complexes


@dataclasses.dataclass(frozen=True, eq=False)
class Mode:
    """A mode that varies as exp(i kx x + eigenvalue t). `mode` and `modes` find them.

    Attributes
    ----------
    layer : Layer
        The layer whose mode it is.
    order : int or None
        The number of nodes of a radial acoustic mode, or the rank of a non-radial one in `modes`.
    kx : float
        The horizontal wavenumber.
    eigenvalue : complex
        growth_rate + 1j * frequency. It is NaN if the mode is unresolved, so that such a mode never
        passes for a stable one.
    error : float
        The change in the eigenvalue between the last two meshes.
    """

    layer: Layer = dataclasses.field(repr=False)
    order: int | None
    kx: float
    eigenvalue: complex
    error: float
    _solution: DiscreteSolution | None = dataclasses.field(repr=False)

    @property
    def resolved(self) -> bool:
        """Whether the eigenvalue converged as the mesh was refined."""
        return self._solution is not None

    @property
    def growth_rate(self) -> float:
        """The rate at which the amplitude grows; negative for a damped mode."""
        return self.eigenvalue.real

    @property
    def frequency(self) -> float:
        """The angular frequency."""
        return self.eigenvalue.imag

    @property
    def period(self) -> float:
        """2 pi / frequency; infinite for a mode that does not oscillate."""
        return 2 * math.pi / self.frequency if self.frequency else math.inf

    @property
    def growth_per_period(self) -> float:
        """The relative gain of energy in a period, 4 pi growth_rate / frequency, or NaN."""
        return 2 * self.growth_rate * self.period if self.frequency else math.nan

    @property
    def lid_displacement(self) -> complex:
        """How far a floating lid rises, on the scale of `fields`; 0 if the top does not move."""
        return self._normalised.lid_displacement

    def fields(self, z: ArrayLike) -> Fields:
        """The eigenfunction.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        Fields
            Scaled so that uz = 1 where its modulus peaks.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        UnresolvedError
            If the mode is not resolved.
        """
        z, solution = checks.heights(z), self._normalised
        state = solution.equilibrium._state(z)
        temperature = solution.term("phi", z) / state.potential_per_degree
        rho = solution.term("P", z) - state.gas.chi_T * temperature / state.temperature
        rho = rho * state.density / state.gas.chi_rho
        return Fields(rho, 1j * solution.term("U", z), solution.term("uz", z), temperature)

    def project(
        self, z: ArrayLike, rho: ArrayLike, ux: ArrayLike, uz: ArrayLike, T: ArrayLike
    ) -> Complexes:
        """The amplitude a of this mode in given perturbations, by projection on the adjoint mode.

        Other modes in the profiles contribute nothing. A floating lid's velocity and displacement
        are read from the profiles at z = 1, as uz and -T / (dT_0/dz).

        Parameters
        ----------
        z : array_like
            At least 8 rising heights, from 0 to 1.
        rho, ux, uz, T : array_like
            Profiles whose last axis runs along `z`. Radial ones are real: Re[a * fields] gives a.
            Non-radial ones are complex, the c of Re[c * exp(i kx x)]: a * fields gives a.

        Returns
        -------
        ndarray of complex
            a, in the shape of the profiles without their last axis.

        Raises
        ------
        LayerError
            If `z` does not span the layer, or a profile does not match it.
        UnresolvedError
            If the mode is not resolved.
        """
        weights = self.projection_weights(z)
        size = weights.rho.size
        profiles = [np.asarray(profile) for profile in (rho, ux, uz, T)]
        if any(profile.ndim and profile.shape[-1] != size for profile in profiles):
            raise LayerError(f"A profile does not match z. Give it a last axis of {size} points.")
        amplitude: Any = sum(
            _weighted(profile if self.kx else profile.real, weight)
            for profile, weight in zip(profiles, weights, strict=True)
        )
        return amplitude

    def projection_weights(self, z: ArrayLike) -> Fields:
        """The linear map that `project` applies, for use on many profiles.

        Parameters
        ----------
        z : array_like
            At least 8 rising heights, from 0 to 1.

        Returns
        -------
        Fields
            A weight for each field at each height. The sum of weights times profiles is the
            amplitude.

        Raises
        ------
        LayerError
            If `z` does not span the layer, or the mode moves a lid that radiates.
        UnresolvedError
            If the mode is not resolved.
        """
        z = checks.heights(z)
        spans = z.ndim == 1 and z.size > adjoint.SPLINE_DEGREE and z[-1] - z[0] > 1 - 1e-9
        if not (spans and (np.diff(z) > 0).all()):
            raise LayerError("z does not span the layer. Give 8 or more rising heights, 0 to 1.")
        weights = adjoint.weights_on_samples(*self._adjoint, z)
        weights = adjoint.with_exact_lift(self._normalised, *self._adjoint, z, weights)
        if self.frequency and not self.kx:
            weights = 2 * weights  # half of a real oscillating profile is the conjugate mode's
        return Fields(*weights)

    def chebyshev_spectrum(self, count: int = 129) -> Fields:
        """The Chebyshev coefficients of the eigenfunction.

        Parameters
        ----------
        count : int
            The number of Gauss-Lobatto points, and so of coefficients.

        Returns
        -------
        Fields
            The coefficients of rho'/rho, ux, uz and T'/T.

        Raises
        ------
        LayerError
            If `count` is below 2.
        UnresolvedError
            If the mode is not resolved.
        """
        count = checks.integer("count", count, 2)
        z = (1 + np.cos(np.linspace(0, np.pi, count))) / 2
        rho, ux, uz, T = self.fields(z)
        state = self._normalised.equilibrium._state(z)
        values = np.array([rho / state.density, ux, uz, T / state.temperature])
        series = np.fft.fft(np.hstack([values, values[:, -2:0:-1]]))[:, :count] / (count - 1)
        series[:, [0, -1]] /= 2
        return Fields(*series)

    def work(self, z: ArrayLike) -> work_integrals.Work:
        """The non-adiabatic work integral.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        Work
            The integrand, and its integral from the bottom, which ends at the eigenvalue.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        UnresolvedError
            If the mode is not resolved.
        """
        return work_integrals.work(self._normalised, checks.heights(z))

    def driving(self, z: ArrayLike) -> work_integrals.Driving:
        """The growth rate, split by its cause and by height.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        Driving
            Each part, integrated from the bottom.

        Raises
        ------
        LayerError
            If the mode does not oscillate, or a height is outside the layer.
        UnresolvedError
            If the mode is not resolved.
        """
        if not self._normalised.eigenvalue.imag:
            raise LayerError("This mode does not oscillate, so it has no driving over a cycle.")
        return work_integrals.driving(self._normalised, checks.heights(z))

    @property
    def quasi_adiabatic_growth_rate(self) -> float:
        """The growth rate from radiative heating alone; NaN if the mode does not oscillate."""
        return (
            work_integrals.quasi_adiabatic_growth_rate(self._normalised)
            if self.frequency
            else math.nan
        )

    def psi(self, z: ArrayLike) -> Floats:
        """The measure of adiabaticity, Psi.

        Parameters
        ----------
        z : array_like
            Heights, from 0 at the bottom to 1 at the top.

        Returns
        -------
        ndarray
            The heat content above `z`, over the energy that the layer radiates in one period.

        Raises
        ------
        LayerError
            If a height is outside the layer.
        UnresolvedError
            If the mode is not resolved.
        """
        return work_integrals.psi(self._normalised, checks.heights(z))

    @property
    def transition_region(self) -> tuple[float, float]:
        """The heights between which psi falls from 1.5 to 0.5."""
        low, high = (work_integrals.height_of_psi(self._normalised, value) for value in (1.5, 0.5))
        return low, high

    def _repr_html_(self) -> str:
        return display.modes_html([self])

    def _resolved_solution(self) -> DiscreteSolution:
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
    def _normalised(self) -> DiscreteSolution:
        """The solution, scaled so that uz = 1 at the peak of |uz|."""
        solution = self._resolved_solution()
        z = np.append(elements.quadrature(solution.edges)[0], 1.0)
        z = np.insert(z, 0, 0.0)
        for _ in range(6):
            uz = solution.term("uz", z)
            peak = int(np.abs(uz).argmax().clip(1, z.size - 2))
            z = np.linspace(z[peak - 1], z[peak + 1], 65)
        largest = uz[np.abs(uz).argmax()]
        return dataclasses.replace(solution, coefficients=solution.coefficients / largest)

    @cached_property
    def _adjoint(self) -> tuple[Floats, Complexes]:
        return adjoint.weights_at_quadrature_points(self._normalised)


class ModeList(list[Mode]):
    """A list that a notebook shows as a table. So is a slice of it; a copy is a plain list."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return ModeList(found) if isinstance(index, slice) else found

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (), None, iter(self)  # so that no pickle depends on this class

    def _repr_html_(self) -> str | None:
        only_modes = self and all(isinstance(one, Mode) for one in self)
        return display.modes_html(self) if only_modes else None


def _weighted(profile: Complexes, weights: Complexes) -> Complexes:
    """Summed along the last axis. Real profiles, which may be many, are not made complex."""
    if not profile.ndim:
        return np.asarray(profile * weights.sum())
    return np.asarray(profile @ weights.real + 1j * (profile @ weights.imag))
