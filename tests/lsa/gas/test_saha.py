"""The ionising gas, against OPAL, its limits and the identities of thermodynamics."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

import lsa

R = 1e4 * constants.k / constants.atomic_mass  # in cgs


def test_gamma1_is_that_of_opal():
    """OPAL's 2005 equation of state, for X = 0.8 and Z = 0.02 at 1e-8 g/cm³, without radiation."""
    T = [6000, 10000, 20000, 40000, 100000]
    found = lsa.IonisingGas(0.8, 0.02, radiation=False)(1e-8, T).gamma1
    np.testing.assert_allclose(found, [1.554901, 1.143408, 1.424506, 1.363247, 1.653003], 0.01)


@pytest.mark.parametrize("T", [7000, 10000, 14000])
def test_pure_hydrogen_solves_sahas_quadratic(T):
    rho, mass = 1e-8, 1.00794 * constants.atomic_mass
    thermal = (2 * np.pi * constants.m_e * constants.k * T / constants.h**2) ** 1.5
    ratio = thermal * np.exp(-13.598434 * constants.eV / (constants.k * T)) / (1e3 * rho / mass)
    ionised = (np.sqrt(ratio**2 + 4 * ratio) - ratio) / 2
    found = lsa.IonisingGas(1, 0, radiation=False)(rho, T).pressure
    assert found == pytest.approx(R / 1.00794 * rho * T * (1 + ionised), rel=1e-8)


def test_the_limits_are_a_monatomic_gas_and_pure_radiation():
    neutral, ionised = lsa.IonisingGas(radiation=False)(1e-8, [300, 1e8]).gamma1
    assert (neutral, ionised) == pytest.approx((5 / 3, 5 / 3), rel=1e-10)
    radiation = lsa.IonisingGas()(1e-15, 1e7)
    assert radiation.gamma1 == pytest.approx(4 / 3, rel=1e-12)
    assert radiation.pressure == pytest.approx(40 * constants.sigma / (3 * constants.c) * 1e28)


gases = st.one_of(
    st.builds(lsa.IonisingGas, st.floats(0, 0.9), st.floats(0, 0.1), st.booleans()),
    st.floats(1.1, 2).map(lambda gamma: lsa.Layer(gamma=gamma).gas),
)


@given(gases, st.floats(3.3, 7), st.floats(-7, 0))
def test_the_identities_of_thermodynamics_hold(gas, log_t, log_r):
    T, rho, h = 10**log_t, 10 ** (log_r + 3 * log_t - 18), 1e-5
    state = gas(rho, T)

    def by_logs(name):
        factors = np.exp([h, -h])
        ends = (
            getattr(gas(rho * factors, T + 0 * factors), name),
            getattr(gas(rho, T * factors), name),
        )
        return [(one[0] - one[1]) / (2 * h) for one in ends]

    (p_rho, p_T), (e_rho, e_T) = by_logs("pressure"), by_logs("energy")
    p, near = state.pressure, {"rel": 1e-7, "abs": 1e-8}
    assert (p_rho / p, p_T / p) == pytest.approx((state.chi_rho, state.chi_T), **near)
    assert e_T / T == pytest.approx(state.c_v, rel=1e-7)
    assert rho * e_rho / p == pytest.approx(1 - state.chi_T, **near)  # Maxwell's relation
    s_rho, s_T = by_logs("entropy")  # the first law, for changes of rho and of T
    assert (T * s_rho, T * s_T) == pytest.approx((e_rho - p / rho, e_T), rel=1e-7)
    assert state.gamma3_minus_1 == pytest.approx(p_T / (rho * e_T), rel=1e-7)
    mayer = p * state.chi_T**2 / (rho * T * state.chi_rho)
    assert state.c_p - state.c_v == pytest.approx(mayer, rel=1e-13)
    assert 1 < state.gamma1 <= 2 and state.c_v > 0


def test_an_impossible_mixture_is_refused():
    with pytest.raises(lsa.LayerError, match=r"hydrogen = 70.*from 0 to 0\.98"):
        lsa.IonisingGas(hydrogen=70)
