import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kappadns.solver import operators
from kappadns.solver.kernels.tridiagonal import COMPACT, COMPACT_AT_WALL


def orders(operator, function, exact):
    """Convergence orders inside, and over all rows that carry a stencil."""
    inside, everywhere = [], []
    for n in (33, 65):
        z = np.linspace(0, 1, n)
        bands, derivative = operator(n)
        error = abs(operators.apply(bands, function(z)) * (n - 1) ** derivative - exact(z))
        inside.append(error[n // 4 : -n // 4].max())
        everywhere.append(error[bands.any(axis=1)].max())
    return np.log2(inside[0] / inside[1]), np.log2(everywhere[0] / everywhere[1])


def test_first_derivative_is_sixth_order_inside_and_third_at_walls():
    inside, walls = orders(
        lambda n: (operators.first_derivative(n), 1),
        lambda z: np.sin(5 * z + 1),
        lambda z: 5 * np.cos(5 * z + 1),
    )
    assert inside == pytest.approx(6, abs=0.1)
    assert walls == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("slope", [True, False])
def test_second_derivative_is_sixth_order_inside_and_fourth_at_walls(slope):
    k = 2 * np.pi
    inside, walls = orders(
        lambda n: (operators.second_derivative(n, bottom_slope=slope, top_slope=slope), 2),
        lambda z: np.cos(k * z),
        lambda z: -(k**2) * np.cos(k * z),
    )
    assert inside == pytest.approx(6, abs=0.1)
    assert walls == pytest.approx(4, abs=0.3)


def test_a_given_slope_completes_the_bottom_rows():
    z = np.arange(20.0)
    bands = operators.second_derivative(20, bottom_slope=True, top_slope=False)
    found = operators.apply(bands, z**5 + 3 * z)[:3] + 3 * operators.bottom_slope_weights()
    assert found == pytest.approx(20 * z[:3] ** 3, abs=1e-9)


@given(n=st.integers(16, 70), seed=st.integers(0, 1000))
def test_first_derivative_sums_by_parts(n, seed):
    f, g = np.random.default_rng(seed).standard_normal((2, n))
    df, dg = operators.apply(operators.first_derivative(n), np.array([f, g]))
    total = operators.quadrature(n) @ (f * dg + g * df)
    assert total == pytest.approx(f[-1] * g[-1] - f[0] * g[0], abs=1e-12)


@pytest.mark.parametrize("h", [0.1, 1, 10, 1e3, 1e6])
def test_the_implicit_stand_in_keeps_every_step_size_stable(h):
    n = 40
    bands = operators.second_derivative(n + 1, bottom_slope=True, top_slope=False)
    laplacian = operators.apply(bands, np.eye(n + 1)).T[:-1, :-1]
    d2 = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
    d2[0, 1] = 2
    mass = np.eye(n) + np.r_[COMPACT_AT_WALL, [COMPACT] * (n - 1)][:, None] * d2
    amplification = np.eye(n) + np.linalg.solve(mass - h * d2, 2 * h * mass @ laplacian)
    assert abs(np.linalg.eigvals(amplification)).max() < 1
