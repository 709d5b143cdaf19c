"""The whole nonlinear engine, against a solution found another way.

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
from kappadns.case.stretching import heights
from kappadns.parallel.ranks import World
from kappadns.solver.engine import Engine

END = 0.15
BOX = (1.5, 1.8)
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
    "grid.lx": BOX[0],
    "grid.ly": BOX[1],
    "output.series": 0,
    "output.profiles": 0,
}


def disturbance(counts, z):
    """rho / rho0 - 1, the velocity and T - T0, with no symmetry."""
    angles = (2 * np.pi * np.arange(n) / n for n in counts)
    *phases, z = np.meshgrid(*angles, z, indexing="ij")
    x, y = (*phases, 0)[:2]
    shapes = [
        np.cos(x + 2 * z + y),
        0.5 + np.sin(x - z) * np.cos(y),
        *[np.cos(y + z - x) - 0.3] * (len(counts) - 1),
        np.cos(x + 3 * z - y),
        np.sin(x + z) * np.cos(y),
    ]
    return 0.2 * np.sin(np.pi * z) ** 6 * np.array(shapes)


def case_with(changes):
    keys = {key.replace("_", ".", 1): value for key, value in changes.items()}
    return load_case("cepheid", LAYER).replace(keys)


@functools.cache
def reference(counts, nz=49, **changes):
    layer = case_with(changes).model()
    background, gamma = lsa.equilibrium(layer), layer.gamma
    z, axes = (1 - np.cos(np.linspace(0, np.pi, nz))) / 2, range(len(counts) + 1)
    D = BarycentricInterpolator(z, np.eye(nz)).derivative(z)
    stress_free = -np.linalg.solve(D[[0, -1]][:, [0, -1]], D[[0, -1], 1:-1])
    T0, unit = background.temperature(z), np.eye(len(axes))[:, :, *[None] * len(axes)]
    rho0 = background.density(z)
    K0 = layer.flux / -background.temperature_gradient(z)

    def K(rho, T, at=slice(None)):
        if layer.conductivity_response == "diffusivity":
            return K0[at] * rho / rho0[at]
        return layer.conductivity_at(rho, T)

    matrices = [
        np.fft.irfft(
            2j * np.pi / w * np.arange(n // 2 + 1)[:, None] * np.fft.rfft(np.eye(n), axis=0), n, 0
        )
        for n, w in zip(counts, BOX, strict=False)
    ] + [D]

    def d(f, axis):
        place = axis - len(axes)
        return np.moveaxis(np.tensordot(f, matrices[axis], (place, 1)), -1, place)

    def divergence(flux):
        return sum(d(flux[axis], axis) for axis in axes)

    def unpack(state):
        fields = state.reshape(-1, *counts, nz).copy()
        horizontal, w, T = fields[1:-2], fields[-2], fields[-1]
        horizontal[..., [0, -1]] = horizontal[..., 1:-1] @ stress_free.T
        w[..., [0, -1]], T[..., -1] = 0, 1
        if layer.bottom == "temperature":
            T[..., 0] = T0[0]
            return fields
        for _ in range(6 if layer.bottom == "flux" else 1):
            held = (
                (fields[0, ..., 0], T[..., 0])
                if layer.bottom == "flux"
                else (background.density(0), T0[0])
            )
            T[..., 0] = (-layer.flux / K(*held, 0) - T[..., 1:] @ D[0, 1:]) / D[0, 0]
        return fields

    def rate(_, state):
        fields = unpack(state)
        rho, u, T = fields[0], fields[1:-1], fields[-1]
        p = (1 - 1 / gamma) * rho * T
        laws = {"kinematic": rho, "dynamic": 1.0, "profile": rho / rho0}
        mu = layer.viscosity * laws[layer.viscosity_law]
        grad = np.array([d(u, axis) for axis in axes])
        stress = mu * (grad + grad.swapaxes(0, 1)) - unit * (2 * mu * grad.trace() / 3 + p)
        specific, mass = T / gamma + (u * u).sum(axis=0) / 2, -divergence(rho * u)
        momentum = divergence(stress - rho * u * u[:, None]) - unit[-1] * rho * layer.gravity
        heat = K(rho, T) * np.array([d(T, axis) for axis in axes])
        energy = divergence((stress * u).sum(axis=1) + heat - rho * specific * u)
        energy -= rho * u[-1] * layer.gravity
        du = (momentum - u * mass) / rho
        dT = gamma * ((energy - specific * mass) / rho - (u * du).sum(axis=0))
        return np.ravel([mass, *du, dT])

    start = disturbance(counts, z)
    start[0], start[-1] = background.density(z) * (1 + start[0]), T0 + start[-1]
    # SciPy's own first step can be long enough to try a negative T.
    solution = solve_ivp(
        rate, (0, END), start.ravel(), "RK45", [END], rtol=1e-9, atol=1e-10, first_step=1e-7
    )
    return BarycentricInterpolator(z, unpack(solution.y[:, -1]), axis=-1)


def simulate(counts, nz, steps=None, **changes):
    grid = dict(zip(("grid_nx", "grid_ny"), counts, strict=False), grid_nz=nz)
    engine = Engine(case_with(grid | changes), World())
    state = engine.state(engine.columns)
    start = disturbance(counts, engine.grid.z)
    state[:, :-1] = start.reshape(len(start), -1, nz).swapaxes(0, 1)
    state[:, -3:-1, -1] = 0
    engine.set_state(engine.columns, state)
    if steps:
        engine.take_steps(steps, END / steps)
    else:
        engine.advance(10**6, end=END)
    assert engine.clock.t == pytest.approx(END, rel=1e-13)
    return engine.fields(engine.columns).swapaxes(0, 1).reshape(start.shape)


def errors(found, horizontal_axes=1, stretch="none", **changes):
    """The largest in each field."""
    z = heights(case_with({"grid_nz": found.shape[-1], "grid_stretch": stretch}))
    expected = reference((32,) * horizontal_axes, **changes)(z)
    found = found[:, *[slice(None, None, found.shape[1] // 32)] * horizontal_axes]
    misses = [found[0] / expected[0] - 1, *(found - expected)[1:]]
    return np.array([abs(miss).max() for miss in misses])


def error(found, horizontal_axes=1, **changes):
    return errors(found, horizontal_axes, **changes).max()


def order_in_time(counts, nz, diffusion, **changes):
    """Longer steps show the third-order error of `adi`, and shorter ones that of its matrices."""
    a, b, c = (
        simulate(counts, nz, time_diffusion=diffusion, time_dt=END / n, **changes)
        for n in (180, 360, 720)
    )
    return np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c))


@pytest.mark.parametrize("bottom", ["flux", pytest.param("gradient", marks=pytest.mark.slow)])
@pytest.mark.parametrize("diffusion", [pytest.param("explicit", marks=pytest.mark.slow), "adi"])
def test_converges_to_the_independent_solution(bottom, diffusion):
    keys = {"layer_bottom": bottom, "time_diffusion": diffusion, "time_dt": END / 600}
    coarse, fine = (
        error(simulate((n,), 3 * n // 2 + 1, **keys), layer_bottom=bottom) for n in (64, 128)
    )
    assert fine < 2e-6  # against a disturbance of 0.2
    assert np.log2(coarse / fine) > 3.5  # the wall closures limit the order to four


@pytest.mark.parametrize(
    ("stretch", "order"),
    # Crowding the top leaves the coarsest cells on the bottom wall, whose stencil is third order.
    [("walls", 4), pytest.param("top", 3, marks=pytest.mark.slow)],
)
def test_it_converges_on_a_stretched_grid(stretch, order):
    keys = {"grid_stretch": stretch, "time_dt": END / 1200}
    coarse, fine = (
        error(simulate((n,), 3 * n // 2 + 1, **keys), stretch=stretch, layer_bottom="flux")
        for n in (64, 128)
    )
    assert fine < (3e-7 if stretch == "walls" else 2e-6) and np.log2(coarse / fine) > order


@pytest.mark.parametrize(
    ("order", "steps", "changes"),
    [
        (4, 150, {"time_diffusion": "explicit"}),
        (2, 40, {}),
        (2, 40, {"conductivity_density_exponent": -0.5}),
        (2, 150, {"grid_stretch": "walls"}),
    ],
)
def test_order_in_time_of_the_five_stage_scheme(order, steps, changes):
    a, b, c = (simulate((32,), 97, n * steps, time_step="longest", **changes) for n in (1, 2, 4))
    print(found := np.log2(abs(a - b).max() / abs(b - c).max()))
    assert found == pytest.approx(order, abs=0.2)


@pytest.mark.slow
@pytest.mark.very_slow
def test_converges_to_it_in_three_dimensions():
    step = END / 370  # what viscosity allows the finer grid
    coarse, fine = (error(simulate((n, n), 3 * n // 2 + 1, time_dt=step), 2) for n in (64, 128))
    print(coarse, fine)
    assert fine < 4e-6 and np.log2(coarse / fine) > 3.5


@pytest.mark.parametrize(("diffusion", "order"), [("explicit", 3), ("adi", 2), ("adi-split", 1)])
@pytest.mark.parametrize("counts", [(64,), pytest.param((32, 32), marks=pytest.mark.slow)], ids=str)
def test_order_in_time(counts, diffusion, order):
    print(found := order_in_time(counts, 97, diffusion))
    assert found == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("bottom", ["flux", "gradient"])
@pytest.mark.parametrize("counts", [(13,), pytest.param((9, 7), marks=pytest.mark.slow)], ids=str)
def test_adi_agrees_with_explicit_at_small_steps(counts, bottom):
    adi, explicit = (
        simulate(counts, 27, layer_bottom=bottom, time_diffusion=diffusion, time_dt=1e-5)
        for diffusion in ("adi", "explicit")
    )
    assert abs(adi - explicit).max() < 1e-7


def bent(rho, T):
    """No product of a function of rho and one of T."""
    return 0.02 * T ** (0.5 + 0.3 * np.log(rho)) / np.sqrt(1 + rho)


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param(
            {"conductivity_density_exponent": -0.5, "layer_viscosity_law": "dynamic"},
            marks=pytest.mark.slow,
        ),
        {"conductivity_response": "diffusivity", "layer_viscosity_law": "profile"},
        pytest.param(
            {"conductivity_function": bent, "layer_bottom": "gradient"}, marks=pytest.mark.slow
        ),
    ],
    ids=["dynamic", "diffusivity", "gradient"],
)
def test_a_conductivity_of_density_converges_in_space_and_time(changes):
    coarse, fine = (
        error(simulate((n,), 3 * n // 2 + 1, time_dt=END / 600, **changes), **changes)
        for n in (64, 128)
    )
    print(coarse, fine, order := order_in_time((64,), 97, "adi", **changes))
    assert fine < 4e-6 and np.log2(coarse / fine) > 3.5 and order > 1.8


@pytest.mark.slow
@pytest.mark.very_slow
def test_it_converges_above_a_bottom_of_fixed_temperature():
    """The layer is so conductive and so thin that the grid resolves the boundary layer."""
    changes = {"conductivity_density_exponent": 0.3, "conductivity_k_max": 0.2, "layer_flux": 0.15}
    changes |= {"layer_bottom": "temperature", "layer_gravity": 1.0}
    coarse, fine = (
        errors(simulate((n,), 3 * n // 2 + 1, time_dt=END / 600, **changes), **changes)
        for n in (64, 128)
    )
    assert fine.max() < 4e-6 and order_in_time((64,), 97, "adi", **changes) > 1.8
    # The largest error is the density's on the wall itself, where its stencil is of third order.
    assert np.log2(coarse[0] / fine[0]) > 2.8
    assert np.log2(coarse[1:].max() / fine[1:].max()) > 3.5
