"""The whole nonlinear 2-D engine, against a solution found another way.

The reference conserves mass, momentum and total energy on a Fourier-Chebyshev grid and is
integrated by SciPy. It shares no formula with the engine, which evolves velocity and T.
"""

import functools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator

import lsa
from kappadns import load_case
from kappadns.parallel.ranks import World
from kappadns.solver.engine import Engine

END = 0.15
# Dense and viscous, so that every term is large and the reference is not stiff.
LAYER = {
    "layer.gravity": 2.0,
    "layer.rho_top": 1.0,
    "layer.viscosity": 0.01,
    "layer.gamma": 1.4,
    "layer.flux": 0.015,
    "conductivity.k_max": 0.02,
    "conductivity.t_bump": 1.7,
    "conductivity.amplitude": 0.4,
    "conductivity.slope": 2.0,
    "grid.lx": 1.5,
    "output.series": 0,
    "output.profiles": 0,
}


def disturbance(x, z):
    """rho / rho0 - 1, ux, uz and T - T0, with no symmetry."""
    phase, bump = 2 * np.pi * x[:, None] / LAYER["grid.lx"], np.sin(np.pi * z) ** 6
    shapes = [
        np.cos(phase + 2 * z),
        0.5 + np.sin(phase - z),
        np.cos(phase + 3 * z),
        np.sin(phase + z),
    ]
    return 0.2 * bump * np.array(shapes)


@functools.cache
def reference(bottom, nx=32, nz=49):
    layer = load_case("cepheid", LAYER | {"layer.bottom": bottom}).model()
    background, K, gamma = lsa.equilibrium(layer), layer.conductivity, layer.gamma
    x, z = np.arange(nx) * LAYER["grid.lx"] / nx, (1 - np.cos(np.linspace(0, np.pi, nz))) / 2
    D = BarycentricInterpolator(z, np.eye(nz)).derivative(z)
    k = 2j * np.pi * np.fft.rfftfreq(nx, x[1])[:, None]
    stress_free = -np.linalg.solve(D[[0, -1]][:, [0, -1]], D[[0, -1], 1:-1])
    T0 = background.temperature(z)

    def dx(f):
        return np.fft.irfft(k * np.fft.rfft(f, axis=0), nx, axis=0)

    def dz(f):
        return f @ D.T

    def unpack(state):
        rho, u, w, T = state.reshape(4, nx, nz).copy()
        u[:, [0, -1]] = u[:, 1:-1] @ stress_free.T
        w[:, [0, -1]], T[:, -1] = 0, 1
        for _ in range(4):
            slope = -layer.flux / K(T[:, 0] if bottom == "flux" else T0[:1])
            T[:, 0] = (slope - T[:, 1:] @ D[0, 1:]) / D[0, 0]
        return np.array([rho, u, w, T])

    def rate(_, state):
        rho, u, w, T = unpack(state)
        p, mu, div = (1 - 1 / gamma) * rho * T, rho * layer.viscosity, dx(u) + dz(w)
        xx, zz = (2 * mu * (stretch - div / 3) - p for stretch in (dx(u), dz(w)))
        xz = mu * (dx(w) + dz(u))
        specific = T / gamma + (u * u + w * w) / 2
        mass = -dx(rho * u) - dz(rho * w)
        across = dx(xx - rho * u * u) + dz(xz - rho * u * w)
        up = dx(xz - rho * u * w) + dz(zz - rho * w * w) - rho * layer.gravity
        energy = (
            dx(u * xx + w * xz + K(T) * dx(T) - rho * specific * u)
            + dz(u * xz + w * zz + K(T) * dz(T) - rho * specific * w)
            - rho * w * layer.gravity
        )
        du, dw = (across - u * mass) / rho, (up - w * mass) / rho
        dT = gamma * ((energy - specific * mass) / rho - u * du - w * dw)
        return np.ravel([mass, du, dw, dT])

    start = disturbance(x, z)
    start[0], start[3] = background.density(z) * (1 + start[0]), T0 + start[3]
    solution = solve_ivp(rate, (0, END), start.ravel(), "RK45", [END], rtol=1e-9, atol=1e-10)
    return BarycentricInterpolator(z, unpack(solution.y[:, -1]), axis=-1)


def simulate(nx, nz, **changes):
    keys = {key.replace("_", ".", 1): value for key, value in changes.items()}
    engine = Engine(load_case("cepheid", LAYER | {"grid.nx": nx, "grid.nz": nz} | keys), World())
    state = engine.state(engine.columns)
    state[:, :4] = disturbance(engine.grid.x, engine.grid.z).swapaxes(0, 1)
    state[:, 2:4, -1] = 0
    engine.set_state(engine.columns, state)
    engine.advance(10**6, end=END)
    assert engine.clock.t == END
    return engine.fields(engine.columns).swapaxes(0, 1)


def error(nx, nz, bottom, **changes):
    found = simulate(nx, nz, layer_bottom=bottom, **changes)[:, :: nx // 32]
    expected = reference(bottom)(np.linspace(0, 1, nz))
    return max(abs(found[0] / expected[0] - 1).max(), abs(found - expected)[1:].max())


@pytest.mark.parametrize("bottom", ["flux", "gradient"])
@pytest.mark.parametrize("diffusion", ["explicit", "adi"])
def test_converges_to_the_independent_solution(bottom, diffusion):
    coarse, fine = (
        error(n, 3 * n // 2 + 1, bottom, time_diffusion=diffusion, time_dt=END / 600)
        for n in (64, 128)
    )
    assert fine < 2e-6  # against a disturbance of 0.2
    assert np.log2(coarse / fine) > 3.5  # the wall closures limit the order to four


@pytest.mark.parametrize(("diffusion", "order"), [("explicit", 3), ("adi", 2), ("adi-split", 1)])
def test_order_in_time(diffusion, order):
    a, b, c = (simulate(64, 97, time_diffusion=diffusion, time_dt=END / n) for n in (120, 240, 480))
    assert np.log2(abs(a - b).max() / abs(b - c).max()) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("bottom", ["flux", "gradient"])
def test_adi_agrees_with_explicit_at_small_steps(bottom):
    adi, explicit = (
        simulate(13, 27, layer_bottom=bottom, time_diffusion=diffusion, time_dt=1e-5)
        for diffusion in ("adi", "explicit")
    )
    assert abs(adi - explicit).max() < 1e-7
