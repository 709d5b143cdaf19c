"""Stars' envelopes and their modes, against other solvers."""

import functools
import math

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import cumulative_simpson
from scipy.optimize import newton
from scipy.sparse.linalg import spsolve

import lsa
from kappadns.case.opacities import from_package
from lsa.gas import constants as cgs

RR_LYRAE, HOTTER, CEPHEID = (0.65, 50, 6200), (0.65, 50, 6800), (5, 1500, 5500)


def star(values=RR_LYRAE, **changes):
    named = dict(zip(("mass", "luminosity", "teff"), values, strict=True))
    return lsa.Star(**{"opacity": from_package(0.7, 0.02)} | named | changes)


@functools.cache
def modes(values=RR_LYRAE, **changes):
    return lsa.modes(lsa.StellarEnvelope(star(values, **changes)), count=2)


# The period in days and the growth in a period, of the fundamental and the first overtone, from a
# solver on 1600 Lagrangian shells that agrees with GYRE. It has OPAL's table alone, by a spline.
@pytest.mark.parametrize(
    ("values", "top", "expected"),
    [
        (RR_LYRAE, 0, [[0.74549, 0.01055], [0.53455, 0.02096]]),
        (RR_LYRAE, 15000, [[0.74574, 0.00613], [0.53583, 0.01264]]),
        (HOTTER, 0, [[0.54804, -0.00299], [0.39078, 0.00784]]),
        (HOTTER, 15000, [[0.54811, -0.00466], [0.39113, 0.00170]]),
        (CEPHEID, 15000, [[5.1093, 0.00096], [3.5755, 0.00634]]),
    ],
)
def test_periods_and_growth_are_those_of_another_solver(values, top, expected):
    for mode, (period, growth) in zip(modes(values, top_temperature=top), expected, strict=True):
        assert mode.period == pytest.approx(period, rel=5e-3)
        assert mode.growth_per_period == pytest.approx(growth, rel=0.1, abs=5e-4)


def test_periods_of_a_cepheid_under_its_photosphere_are_that_solvers_too():
    """Its growth rates are a quarter lower: docs/explanation/stars.md says why."""
    periods = [mode.period for mode in modes(CEPHEID, top_temperature=0)]
    assert periods == pytest.approx([5.1073, 3.5640], rel=5e-3)


def test_under_a_constant_pressure_the_eigenvalues_are_gyres():
    """From GYRE 9.1.1, as growth rate and frequency in units of sqrt(G M / R³)."""

    class Weightless(lsa.StellarEnvelope):
        lid_mass = 0.0

    found = lsa.modes(Weightless(one := star(top_temperature=0)), count=2)
    unit = math.sqrt(cgs.GRAVITATION * 0.65 * cgs.SOLAR_MASS / (one.radius * cgs.SOLAR_RADIUS) ** 3)
    for mode, (growth, frequency) in zip(
        found, [[7.39e-4, 2.93909], [3.55e-3, 4.17778]], strict=True
    ):
        assert mode.frequency / (unit * cgs.DAY) == pytest.approx(frequency, rel=5e-3)
        assert mode.growth_rate / (unit * cgs.DAY) == pytest.approx(growth, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("luminosity", "teff", "period"),
    [(1559.6, 5329.1, 6.0527), (1648.8, 5857.1, 4.4683), (1737.1, 6396.2, 3.4361)],
)
def test_periods_are_near_those_of_rsp_which_has_convection(luminosity, teff, period):
    """From MESA's test rsp_check_2nd_crossing, whose composition is not recorded."""
    assert modes((5, luminosity, teff), top_temperature=0)[0].period == pytest.approx(
        period, rel=0.04
    )


def lagrangian_eigenvalue(envelope, guess, intervals):
    """By the box scheme, for the relative Lagrangian changes of r, p, T and L. No viscosity."""
    rest, units, one = lsa.equilibrium(envelope), envelope.units, envelope.star
    edges = rest.mesh(intervals)
    z, h = np.append((edges[1:] + edges[:-1]) / 2, 1), np.diff(edges)[:, None, None]
    rho, T, r = rest.density(z), rest.temperature(z), envelope.radius - 1 + z
    gas, T_z = envelope.gas(rho, T), rest.temperature_gradient(z)
    p, flux = gas.pressure, envelope.flux * (envelope.radius / r) ** 2
    g = -p / rho * (gas.chi_rho * rest.log_density_gradient(z) + gas.chi_T * T_z / T)
    _, kappa_rho, kappa_T = one.opacity.value_and_exponents(
        rho * units.density, T * units.temperature
    )
    x, P, theta, L = np.eye(4)[:, :, None]
    density = P / gas.chi_rho - gas.delta * theta

    def lid_imbalance(s):
        slopes = [
            -(3 * x + density) / r,
            rho / p * (g * (P + 4 * x) - s**2 * r * x),
            T_z / T * (L - 4 * x + kappa_rho * density + (kappa_T - 4) * theta),
            -s * (rho * gas.c_p * T * theta - gas.delta * p * P) / flux,
        ]
        half = np.moveaxis(slopes, -1, 0)[:-1] * h / 2
        below, above = (sparse.block_diag(sign * np.eye(4) - half) for sign in (-1, 1))
        pad = sparse.coo_matrix((4 * intervals, 4))
        ends = sparse.lil_matrix((4, 4 * intervals + 4))
        ends[0, 0] = ends[1, 3] = ends[2, -4] = 1
        ends[3, -4:] = (theta if one.top_temperature else L - 2 * x - 4 * theta).T
        matrix = sparse.vstack([ends, sparse.hstack([below, pad]) + sparse.hstack([pad, above])])
        top = spsolve(matrix.tocsc(), np.eye(1, matrix.shape[0], 2)[0] + 0j)[-4:]
        return envelope.lid_mass * (s**2 * r[-1] - 4 * g[-1]) / p[-1] - top[1]

    return newton(lid_imbalance, guess, x1=guess * (1 + 1e-4), tol=1e-10)


@pytest.mark.parametrize(("values", "top"), [(RR_LYRAE, 15000), (CEPHEID, 0)])
def test_the_eigenvalue_is_that_of_the_lagrangian_equations(values, top):
    mode = modes(values, top_temperature=top)[0]
    coarse, fine = (lagrangian_eigenvalue(mode.layer, mode.eigenvalue, n) for n in (1500, 3000))
    assert abs((4 * fine - coarse) / 3 - mode.eigenvalue) < 5e-7 * mode.frequency


@pytest.mark.parametrize("top", [0, 15000])
def test_the_envelope_is_in_equilibrium(top):
    envelope = lsa.StellarEnvelope(one := star(top_temperature=top))
    rest, units = lsa.equilibrium(envelope), envelope.units
    z = rest.mesh(4000)
    r, rho = (envelope.radius - 1 + z) * units.length, rest.density(z) * units.density
    T, p = rest.temperature(z) * units.temperature, rest.pressure(z) * units.pressure
    assert T[[0, -1]] == pytest.approx([2e6, top or 6200], rel=1e-12)
    assert r[-1] / (one.radius * cgs.SOLAR_RADIUS) == pytest.approx(1, abs=3e-3 if top else 1e-14)
    m = 0.65 * cgs.SOLAR_MASS - cumulative_simpson(
        (4 * np.pi * r**2 * rho)[::-1], x=-r[::-1], initial=0
    )
    weight = cumulative_simpson(cgs.GRAVITATION * m * (rho / r**2)[::-1], x=-r[::-1], initial=0)
    np.testing.assert_allclose(p[::-1], p[-1] + weight, 1e-6)
    K = 16 * cgs.STEFAN_BOLTZMANN * T**3 / (3 * one.opacity(rho, T) * rho)
    L = -4 * np.pi * r**2 * K * np.gradient(T, r, edge_order=2)
    assert np.median(abs(L / (50 * cgs.SOLAR_LUMINOSITY) - 1)) < 2e-5


@pytest.mark.parametrize(("top", "kx"), [(0, 0), (15000, 0), (15000, 30)])
def test_the_work_adds_up_to_the_eigenvalue(top, kx):
    envelope = lsa.StellarEnvelope(star(top_temperature=top, viscosity=3e13))
    mode = lsa.mode(envelope, 0, kx)
    z = lsa.equilibrium(envelope).mesh(3000)
    work = mode.work(z)
    assert work.cumulative[-1] == pytest.approx(mode.eigenvalue, abs=1e-7)
    assert np.trapezoid(work.differential, z) == pytest.approx(mode.eigenvalue, rel=1e-3)
    if not kx:
        parts = mode.driving(z)
        assert sum(part[-1] for part in parts) == pytest.approx(mode.growth_rate, rel=1e-4)
        # It is the second ionisation of helium that drives, above a damping interior.
        total, T = sum(parts), envelope.units.temperature * lsa.equilibrium(envelope).temperature(z)
        assert 4e4 < T[total.argmin()] < 7e4


def test_projection_gives_back_a_modes_amplitude_and_ignores_another():
    first, second = modes(top_temperature=15000)
    z = lsa.equilibrium(first.layer).mesh(1500)
    fields = [(0.3j * a + b).real for a, b in zip(first.fields(z), second.fields(z), strict=True)]
    assert first.project(z, *fields) == pytest.approx(0.3j, abs=1e-4)
    with pytest.raises(lsa.LayerError, match="radiating lid"):
        modes(top_temperature=0)[0].project(z, *fields)


def test_a_mode_is_followed_across_the_blue_edge():
    cool, hot = (modes(values, top_temperature=15000)[0] for values in (RR_LYRAE, HOTTER))
    assert lsa.follow(cool, hot.layer).eigenvalue == pytest.approx(hot.eigenvalue, abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mass": 0.1, "luminosity": 1e3}, "no core is left"),
        ({"mass": 100, "luminosity": 3e6, "teff": 3e4, "top_temperature": 0}, "times Eddington's"),
        ({"luminosity": 1e-3, "teff": 4000}, "no opacity.*outside the table"),
        ({"bottom_temperature": 1e9}, "Lower bottom_temperature"),
        ({"teff": 400}, "no opacity|No atmosphere"),
        ({"teff": 2e4}, "lies above the photosphere"),
        ({"bottom_temperature": 2e4}, "hardly any envelope"),
        ({"opacity": "GN93hz"}, "not an opacity table"),
    ],
)
def test_a_star_that_cannot_be_built_says_why(changes, message):
    with pytest.raises(lsa.LayerError, match=message):
        lsa.StellarEnvelope(star(**changes))
