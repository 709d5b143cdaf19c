"""K(rho, T), the fixed bottom temperature and dynamic viscosity, against other solvers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar

import lsa
from lsa.surface_text import Grid

KRAMERS = {
    "conductivity": lsa.Hollow(amplitude=0),
    "density_exponent": -2,
    "temperature_exponent": 6.5,
}
Z = np.linspace(0, 1, 41)


# From Chebyshev collocation on 96 and 144 intervals, which agree to 1e-7.
@pytest.mark.parametrize(
    ("changes", "kx", "expected"),
    [
        ({"bottom": "temperature"}, 0, -0.0157752 + 5.4123564j),
        ({"viscosity_law": "dynamic"}, 0, 0.0256517 + 5.4393731j),
        ({"density_exponent": 0.1}, 0, 0.0008310 + 5.6800336j),
        ({"density_exponent": 0.1}, np.pi, -0.0184072 + 6.2533411j),
        (KRAMERS, 0, -0.1285391 + 5.2599924j),
        (KRAMERS, np.pi, -0.0317201 + 4.4742540j),
    ],
)
def test_eigenvalues_work_and_adjoints(changes, kx, expected):
    mode = lsa.mode(lsa.Layer(**changes), kx=kx)
    assert abs(mode.eigenvalue - expected) < 3e-7
    assert mode.work(Z).cumulative[-1] == pytest.approx(mode.eigenvalue, abs=1e-8)
    assert sum(mode.driving(Z))[-1] == pytest.approx(mode.growth_rate, abs=1e-9)
    z = np.linspace(0, 1, 301)
    other = lsa.mode(mode.layer, 1, kx)
    mixed = 0.3j * np.array(mode.fields(z)) + np.array(other.fields(z))
    assert mode.project(z, *mixed) == pytest.approx(0.3j, abs=1e-6)


def test_the_onset_of_convection_in_a_polytrope():
    """Gough et al. (1976, ApJ 206, 536) give 1189 and 2.42, and collocation more digits."""

    def neutral(kx):
        def growth(rayleigh):
            K = np.sqrt(96 / rayleigh)
            law, gas = (
                lsa.Hollow(k_max=K, amplitude=0),
                {"gravity": 8, "rho_top": 1, "flux": 10 * K},
            )
            walls = {"bottom": "temperature", "viscosity_law": "dynamic", "viscosity": K}
            return lsa.mode(lsa.Layer(conductivity=law, **gas, **walls), kx=kx).growth_rate

        return brentq(growth, 1150, 1250, xtol=1e-8)

    found = minimize_scalar(neutral, (2.35, 2.42, 2.5), tol=1e-6)
    assert found.fun == pytest.approx(1188.644, abs=5e-4)
    assert found.x == pytest.approx(2.42144, abs=1e-5)


def test_the_equilibrium_of_kramers_law_is_the_analytic_one():
    """With K = k p^-2 T^8.5, p^2 is linear in T^8.5."""
    rest = lsa.equilibrium(layer := lsa.Layer(**KRAMERS))
    T, p = rest.temperature(Z), rest.pressure(Z) / (0.4 * layer.rho_top)
    slope = 2 * layer.gravity * 1e-2 / (8.5 * 0.4 * layer.flux)
    np.testing.assert_allclose(p**2, 1 + slope * (T**8.5 - 1), rtol=1e-9)
    np.testing.assert_allclose(rest.conductivity_density_exponent(Z), -2)
    np.testing.assert_allclose(rest.conductivity_exponent(Z), 6.5)


def test_integration_agrees_with_quadrature():
    plain, general = (lsa.equilibrium(lsa.Layer(temperature_exponent=b)) for b in (0, 1e-15))
    np.testing.assert_allclose(general.density(Z), plain.density(Z), rtol=1e-9)


def test_the_parts_of_the_driving_are_what_each_exponent_adds():
    """Where the gas is nearly adiabatic, the two parts are in the ratio of b (gamma - 1) to a."""
    law = {"conductivity": lsa.Hollow(amplitude=0), "rho_top": 100, "viscosity": 0}
    parts = lsa.mode(lsa.Layer(**law, density_exponent=-0.5, temperature_exponent=1.5)).driving(
        [0.2, 0.8]
    )
    assert np.diff(parts.temperature) / np.diff(parts.density) == pytest.approx(-2, rel=1e-3)
    assert not lsa.mode(lsa.Layer()).driving(Z).density.any()


def test_a_layer_whose_temperature_runs_away_is_refused():
    with pytest.raises(lsa.LayerError, match="runs away"):
        lsa.equilibrium(lsa.Layer(temperature_exponent=-4))


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(2, 9), st.integers(2, 9), st.floats(-3, 1))
def test_any_surface_stays_near_the_range_of_each_cells_corners(seed, rows, columns, size):
    random = np.random.default_rng(seed)
    x, y = (np.cumsum(10 ** random.uniform(-2, 0, n)) for n in (rows, columns))
    values = 10**size * random.normal(size=(rows, columns)) * random.integers(0, 2, (rows, columns))
    surface, f = lsa.Surface(Grid(x, y, values, 0)), np.linspace(0, 1, 12)
    for i, j in np.ndindex(rows - 1, columns - 1):
        log_t, log_rho = x[i] + f[:, None] * (x[i + 1] - x[i]), y[j] + f * (y[j + 1] - y[j])
        found, corners = np.log10(surface(10**log_rho, 10**log_t)), values[i : i + 2, j : j + 2]
        np.testing.assert_allclose(found[::11, ::11], corners, atol=1e-9)
        assert (
            corners.min() - np.log10(1.1)
            < found.min()
            <= found.max()
            < corners.max() + np.log10(1.1)
        )
