"""A star's simulation, against linear theory, conservation laws and shells of fixed mass."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import lsa
from kappadns import InputError, RunError, Simulation, load_case
from kappadns.case import moving_grid
from kappadns.parallel.ranks import World
from kappadns.running import trial
from kappadns.solver import initial, memory
from kappadns.solver.discretisation.gas import free_energy_table
from kappadns.solver.engine import Engine
from kappadns.solver.interpreted import InterpretedEngine
from kappadns.solver.kernels.compiler.numpy_vectors import NumpyVec
from kappadns.solver.kernels.compiler.simd import log
from kappadns.solver.kernels.conduction.cubics import Bicubic
from kappadns.solver.state import STATE_RHO, STATE_UX, STATE_UZ

CEPHEID = {"star.mass": 5, "star.luminosity": 1500, "star.teff": 5500}
# With a shallow core, sound limits the step of a wedge far less.
SHALLOW = {"star.bottom_temperature": 2e5}
THICK = SHALLOW | {"star.viscosity": 3e15}
ROUGH = SHALLOW | {"grid.nz": 33, "initial.amplitude": 0.3, "initial.noise": 0.03}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def very_slow(*values):
    """For what needs kernels of yet another kind."""
    return pytest.param(*values, marks=[pytest.mark.slow, pytest.mark.very_slow])


def star(changes=None):
    return load_case("rr-lyrae", changes or {})


def wave(kx):
    return {"grid.nx": 16, "grid.lx": 2 * math.pi / kx, "initial.harmonic": 1}


@given(st.lists(st.floats(1e-300, 1e300), min_size=8, max_size=8))
def test_the_kernels_logarithm_is_numpys(values):
    np.testing.assert_allclose(log(NumpyVec(np.array(values))).values, np.log(values), 1e-15, 1e-15)


def test_the_table_of_free_energy_gives_sahas_gas():
    layer = star().model()
    rest, random = lsa.equilibrium(layer), np.random.default_rng(0)
    z = 1 - np.geomspace(1e-4, 1, 2000)
    rho = rest.density(z) * random.uniform(0.2, 5, z.size)
    T = rest.temperature(z) * random.uniform(0.7, 1.5, z.size)
    f = Bicubic(free_energy_table(layer), NumpyVec(np.log(T)), NumpyVec(np.log(rho)))
    gas = layer.gas(rho, T)
    by_T, c_v = (f(0, 1) + f(1, 1)).values, -(f(1, 0) + f(2, 0)).values
    errors = [
        np.abs(found / exact - 1).max()
        for found, exact in (
            (rho * T * f(0, 1).values, gas.pressure),
            (-T * f(1, 0).values, gas.energy),
            (c_v, gas.c_v),
            (by_T / c_v, gas.gamma3_minus_1),
        )
    ]
    np.testing.assert_array_less(errors, [2e-4, 2e-5, 2e-3, 2e-3])


@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        ({}, 3e-3),
        (SHALLOW | wave(50), 2e-3),  # convection in the zone of He II
        # Long waves in a thick gas feel every term of the curvature.
        (THICK | wave(3) | {"initial.order": 1, "grid.nz": 65}, 1e-3),
        slow(THICK | wave(3) | {"initial.order": 2, "grid.nz": 65}, 5e-3),
        slow({"initial.order": 1, "grid.nz": 201}, 5e-3),
        slow(THICK | {"time.diffusion": "explicit", "grid.nz": 65}, 5e-3),
        slow(wave(15) | {"initial.order": 1, "time.cfl": 0.4}, 1e-2),  # sound
        slow(CEPHEID | {"grid.nz": 257}, 1e-2),
        slow({"star.top_temperature": 11000, "grid.nz": 257}, 3e-3),
        very_slow({"grid.precision": "single"}, 3e-3),
    ],
)
def test_a_mode_grows_at_its_linear_rate(changes, tolerance):
    case = star(changes)
    mode = initial.starting_mode(case)
    rate = trial._Trials(case, mode)._rate(case, case.grid.nz)
    assert rate == pytest.approx(mode.growth_rate, rel=tolerance)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"grid.nx": 4},
        slow({"grid.nx": 4, "grid.ny": 3}),
        very_slow({"grid.precision": "single"}),
    ],
)
def test_a_star_at_rest_stays_exactly_at_rest(changes):
    quiet = {"grid.nz": 37, "initial.amplitude": 0, "initial.noise": 0}
    engine = Simulation(star(SHALLOW | quiet | changes))._engine
    engine.advance(100)
    assert engine.lid_height == 0 and not engine.state(engine.columns).any()


def integral(engine, density):
    grid = engine.grid
    volume = moving_grid.volume(grid.layer, grid.z, engine.lid_height)
    return (density.mean(axis=0) * volume) @ grid.weights


@settings(max_examples=8)
@given(
    nx=st.sampled_from([1, 4, 7]),
    nz=st.integers(32, 70),
    step=st.sampled_from(["courant", "longest"]),
    seed=st.integers(0, 99),
)
def test_mass_holds_to_round_off_while_the_star_swings(nx, nz, step, seed):
    grid = {"grid.nx": nx, "grid.nz": nz, "time.step": step, "initial.seed": seed}
    simulation = Simulation(star(ROUGH | grid))
    engine, heights = simulation._engine, []
    for t in np.linspace(0.1, 0.7, 7):
        simulation.advance(t)
        heights.append(engine.lid_height)
        mass = integral(engine, engine.fields(engine.columns)[:, STATE_RHO])
        assert mass == pytest.approx(engine.grid.masses.sum(), rel=5e-15)
    assert np.ptp(heights) > 0.03


def test_rigid_rotation_meets_no_friction_and_feels_a_centrifugal_force():
    engine = Engine(star(THICK | {"grid.nx": 4, "grid.nz": 65}), World())
    radius, spin, dt = engine.grid.layer.radius - 1 + engine.grid.z, 0.3, 1e-7
    state = np.zeros((4, 5, 65))
    state[:, STATE_UX] = spin * radius
    engine.set_state(engine.columns, state)
    engine.take_steps(1, dt)
    rates = (engine.state(engine.columns) - state)[0] / dt
    assert np.abs(rates[STATE_UX]).max() < 3e-5
    np.testing.assert_allclose(rates[STATE_UZ, 1:-1], spin**2 * radius[1:-1], 3e-4)


def test_a_shear_flow_keeps_its_angular_momentum_while_the_star_swings():
    changes = {"grid.nx": 4, "grid.nz": 65, "initial.amplitude": 0.3, "initial.noise": 0}
    engine = Simulation(star(THICK | changes))._engine
    state = engine.state(engine.columns)
    state[:, STATE_UX] = 0.1 * engine.grid.z**4
    engine.set_state(engine.columns, state)
    found = []
    for t in np.linspace(0, 0.6, 7):
        engine.advance(10**9, end=t)
        rho, ux, *_ = engine.fields(engine.columns).swapaxes(0, 1)
        radius = engine.grid.layer.radius - 1 + engine.coordinates["z"]
        found.append([integral(engine, rho * ux * radius), integral(engine, rho * ux)])
    angular, linear = np.ptp(found, axis=0) / found[0]
    assert angular < 3e-6 and linear > 0.01


def on_mass_shells(layer, kick, times, count):
    """The lid's height and the luminosity there, on a staggered grid of second order."""
    rest, R = lsa.equilibrium(layer), layer.radius
    z = 1 - 0.005 * np.expm1(np.linspace(math.log(201), 0, 2 * count + 1)).clip(0, 200)
    faces, centres = z[::2].clip(0), z[1::2]
    r0 = R - 1 + faces
    masses = rest.density(centres) * np.diff(r0**3) / (3 * R**2)
    inertia = np.append(masses[:-1] + masses[1:], masses[-1] + 2 * layer.lid_mass) / 2
    pull, radiation = (
        rest.gravity(faces[1:]) * r0[1:] ** 2,
        rest.pressure(1.0) - layer.lid_mass * layer.gravity,
    )
    nodes, weights = np.polynomial.legendre.leggauss(3)

    def luminosity(r, rho, T, p):
        """K is averaged over T at the face's pressure, which suits the steep top."""
        T, middles = np.append(T, 1), np.append((r[1:] + r[:-1]) / 2, r[-1])
        rho_top = rho[-1]
        for _ in range(4):
            top = layer.gas(rho_top, 1.0)
            rho_top = rho_top * (p[-1] / top.pressure) ** (1 / top.chi_rho)
        rho, share = np.append(rho, rho_top), (1 + nodes[:, None]) / 2
        between = [one[:-1] + share * np.diff(one) for one in (rho, T)]
        K = weights @ layer.conductivity_at(*between, extrapolate=True) / 2
        return -K * np.diff(T) / np.diff(middles) * (r[1:] / R) ** 2

    def rates(state):
        r, u, T = state.reshape(-1, 3).T
        r, u = np.append(r0[0], r), np.append(0, u)
        area, middles = (r / R) ** 2, (r[1:] + r[:-1]) / 2
        rho = masses * 3 * R**2 / np.diff(r**3)
        gas, shear = layer.gas(rho, T), middles * np.diff(u / r) / np.diff(r)
        stress = 4 / 3 * layer.viscosity * rho * shear
        force = -area[1:] * np.diff(np.append(gas.pressure, radiation))
        force += np.diff(np.append(stress * middles**3, 0)) / (r[1:] * R**2)
        L = luminosity(r, rho, T, gas.pressure)
        heat = -np.diff(np.append(layer.flux, L)) / masses + stress * shear / rho
        dT = heat / gas.c_v - gas.gamma3_minus_1 * T * rho * np.diff(area * u) / masses
        return np.column_stack([u[1:], force / inertia - pull / r[1:] ** 2, dT]).ravel(), L

    still = np.column_stack([r0[1:], 0 * centres, rest.temperature(centres)])
    at_rest, L0 = rates(still.ravel())
    start = (still + np.outer(kick(faces[1:]), [0, 1, 0])).ravel()
    bands = sparse.diags([1.0] * 17, range(-8, 9), (3 * count, 3 * count))
    found = solve_ivp(
        lambda _, y: rates(y)[0] - at_rest, (0, times[-1]), start, "BDF", times,
        rtol=1e-7, atol=1e-8, jac_sparsity=bands,
    ).y.T  # fmt: skip
    return found[:, -3] - R, np.array([(rates(y)[1] - L0)[-2] / layer.flux + 1 for y in found])


@pytest.mark.slow
def test_a_kick_of_20_km_s_moves_the_lid_and_the_light_as_on_mass_shells():
    case = star({"output.series": 0.05, "time.cfl": 0.4})
    engine, layer = Engine(case, World()), case.model()
    z = engine.grid.z
    kick = CubicSpline(z, 20e5 / layer.units.speed * lsa.mode(layer).fields(z).uz.real)
    state = np.zeros((1, 4, z.size))
    state[0, 2] = kick(z)
    initial.fill(engine, initial.Perturbation(lambda _: state, 0.0, float(kick(1))))
    engine.advance(10**9, end=1.0)
    series = engine.take_output()[0]
    height, light = on_mass_shells(layer, kick, series["t"][1:], 300)
    assert np.ptp(height) > 0.1 and np.ptp(light) > 0.3
    np.testing.assert_allclose(series["lid_height"][1:], height, 0, 3e-4)
    np.testing.assert_allclose(series["flux_top"][1:] / layer.flux, light, 0, 8e-3)


@pytest.mark.parametrize("changes", [{"grid.nx": 3}, slow({"grid.nx": 3, "grid.ny": 3})])
def test_interpreted_steps_are_the_compiled_ones(changes):
    case = star(ROUGH | {"grid.nz": 24, "time.cfl": 0.4} | changes)
    engines = Simulation(case)._engine, InterpretedEngine(case)
    for engine in engines:
        engine.advance(2)
    np.testing.assert_allclose(*(engine.state(engine.columns) for engine in engines), 1e-11, 1e-11)
    assert engines[0].lid_height == pytest.approx(engines[1].lid_height, rel=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("axis", [0, 1])
def test_a_flow_in_either_vertical_plane_is_the_two_dimensional_one(axis):
    keys = ROUGH | {"grid.nx": 6, "time.dt": 1e-3}
    flat = Simulation(star(keys))._engine
    solid = Engine(star(keys | ({"grid.nx": 3, "grid.ny": 6} if axis else {"grid.ny": 3})), World())
    state = np.insert(flat.state(flat.columns), 2 - axis, 0, axis=1)
    solid.set_state(solid.columns, np.tile(state, (3, 1, 1)) if axis else np.repeat(state, 3, 0))
    solid.lid_height = flat.lid_height
    for engine in (flat, solid):
        engine.advance(100)
    found = solid.state(solid.columns)[slice(6) if axis else slice(0, None, 3)]
    np.testing.assert_allclose(np.delete(found, 2 - axis, 1), flat.state(flat.columns), 0, 1e-9)


def test_the_estimate_of_memory_counts_the_arrays_of_the_gas():
    engine = Engine(star({"grid.nx": 512, "grid.nz": 64}), World())
    domain, (lines,) = engine.subdomain, engine.workspace.lines
    arrays = (domain.state, domain.other_state, domain.thermal, lines.diffusivity, lines.source)
    estimate = memory.array_bytes((512,), (512,), 64, 0, engine.decomposition.vector, True)
    assert 1 < estimate / sum(one.nbytes for one in arrays) < 1.2


def test_the_photosphere_is_refused_as_a_lid():
    with pytest.raises(InputError, match=r"cannot be the photosphere.*Set that to 15000"):
        Simulation(star({"star.top_temperature": 0}))


def test_a_star_that_throws_off_its_lid_is_stopped_in_its_own_terms():
    simulation = Simulation(star(SHALLOW | {"grid.nz": 65, "initial.amplitude": 0}))
    engine = simulation._engine
    state = engine.state(engine.columns)
    state[0, STATE_UZ] = 4 * moving_grid.lift(engine.grid.layer, engine.grid.z)
    engine.set_state(engine.columns, state)
    with pytest.raises(RunError, match=r"radius has changed by \+1\d.*follows it only from -\d+ %"):
        simulation.advance(1)
