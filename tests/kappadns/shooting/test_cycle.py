"""Cycles that are found directly, against other codes, linear theory and the DNS itself."""

import json

import numpy as np
import pytest

import kappadns
import lsa
from kappadns import NoCycleError, Simulation, analysis, load_case, run
from kappadns.analysis.exponentials import decompose

DOUBLE_MODE = {
    "layer.gravity": 12,
    "layer.rho_top": 7.6e-4,
    "layer.viscosity": 2e-4,
    "conductivity.t_bump": 2.314,
    "conductivity.width": 1.087,
    "conductivity.slope": 20,
    "conductivity.amplitude": 0.8,
    "grid.nz": 129,
}


@pytest.fixture(scope="module")
def cepheid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cycle")
    return kappadns.cycle(load_case("cepheid"), out=folder), folder


def test_the_cycle_of_cepheid(cepheid):
    """Extrapolated from two other finite-difference schemes at up to 801 points."""
    found, _ = cepheid
    assert (found.momentum_max, found.momentum_min) == pytest.approx((0.02122, -0.01811), abs=1e-5)
    assert found.frequency == pytest.approx(5.4411, abs=1e-4)
    assert found.stable and found.residual < 1e-9 and not found.warnings
    gained, lost = (np.trapezoid(values, found.z) for values in (found.work, found.dissipation))
    assert gained == pytest.approx(lost, rel=5e-3)


def test_a_run_from_its_snapshot_stays_on_it_and_shows_the_same_curves(cepheid, tmp_path):
    found, folder = cepheid
    result = run(load_case(folder), tmp_path, quiet=True)
    periods = result.series()["momentum_z"][:-1].reshape(100, -1)
    assert abs(periods - periods[0]).max() < 1e-6 * found.momentum_max
    seen, direct = analysis.light_curve(result, height=found.light_curve.height), found.light_curve
    for name in ("amplitude", "R21", "phi21", "R31", "phi31"):
        for a, b in ((seen.magnitude, direct.magnitude), (seen.velocity, direct.velocity)):
            assert getattr(a, name) == pytest.approx(getattr(b, name), rel=5e-3), name


def rate_of_a_disturbance(folder, cycle, changes, periods, look):
    """From the difference between a disturbed run and the cycle, once in each period."""
    plain = Simulation(load_case(folder)).fields().uz
    simulation, seen = Simulation(load_case(folder, changes)), []
    for _ in range(periods):
        simulation.step(cycle.steps)
        seen.append(look(simulation.fields().uz - plain))
    terms = decompose(np.array(seen)[periods // 4 :], cycle.period)
    # A shift in phase neither grows nor turns.
    turning = np.abs(terms.exponents.imag) > 1e-3
    return terms.exponents[turning][terms.last[turning].argmax()].real


def test_the_double_mode_layer_chooses_its_fundamental(tmp_path):
    case = load_case("cepheid", DOUBLE_MODE)
    fundamental, overtone = kappadns.cycle(case), kappadns.cycle(case, 1, out=tmp_path)
    assert fundamental.stable and fundamental.frequency == pytest.approx(7.449, abs=5e-4)
    assert not overtone.stable and overtone.multipliers[0].order == 0
    kick = {"initial.mixture": [[0, 1e-6]]}
    measured = rate_of_a_disturbance(tmp_path, overtone, kick, 200, lambda uz: uz[0, 30::30])
    assert overtone.multipliers[0].growth_rate == pytest.approx(measured, rel=0.02)


@pytest.mark.slow
def test_a_non_radial_rate_is_that_of_a_disturbed_run(tmp_path):
    found = kappadns.cycle(load_case("cepheid", {"grid.nz": 65}), kx=np.pi / 2, out=tmp_path)
    kick = {"grid.nx": 20, "grid.lx": 4, "initial.mixture": [[0, 1e-6, 1], [1, 1e-6, 1]]}
    measured = rate_of_a_disturbance(
        tmp_path, found, kick, 160, lambda uz: (uz[0] - uz[10])[15::15]
    )
    expected = max(one.growth_rate for one in found.multipliers if one.kx)
    print(expected, measured)
    assert expected == pytest.approx(measured, rel=0.02)


@pytest.mark.slow
def test_towards_the_edge_all_tends_to_linear_theory():
    cycles = [
        kappadns.cycle(load_case("cepheid", {"conductivity.t_bump": t}))
        for t in (2.3410, 2.3422, 2.3430)
    ]
    ratios = [one.amplitude**2 / one.mode.growth_rate for one in cycles]
    assert np.ptp(ratios) < 0.02 * ratios[0]
    last = cycles[-1]
    assert last.multipliers[0].order == 0
    assert last.multipliers[0].growth_rate == pytest.approx(-2 * last.mode.growth_rate, rel=0.02)
    spectrum = lsa.spectrum(last.mode.layer)
    for one in last.multipliers[1:]:
        misses = [
            abs(np.exp(m.eigenvalue * last.period).real - one.value.real)
            + abs(m.growth_rate - one.growth_rate)
            for m in spectrum
        ]
        assert min(misses) < 5e-3 and spectrum[np.argmin(misses)].order == one.order


@pytest.mark.parametrize(
    "changes",
    [
        {"layer.viscosity_law": "dynamic", "layer.bottom": "gradient"},
        {"conductivity.density_exponent": 0.05, "time.diffusion": "adi-split"},
    ],
)
def test_other_physics_gives_the_cycle_that_a_run_reaches(tmp_path, changes):
    keys = {
        "grid.nx": 1,
        "grid.nz": 65,
        "initial.amplitude": 0.15,
        "time.end": 900,
        "output.profiles": 0,
    }
    case = load_case("cepheid", keys | changes)
    reached = analysis.saturation(run(case, tmp_path, quiet=True))
    assert kappadns.cycle(case).momentum_max == pytest.approx(reached.maximum, rel=2e-3)


def test_a_stable_layer_and_a_failed_search_give_no_number(cli, tmp_path):
    result = cli("cycle", "cold", "--json", "--out", tmp_path / "cold", status=1)
    assert "linearly stable" in result.stderr and not result.stdout and not any(tmp_path.iterdir())
    with pytest.raises(NoCycleError, match="does not show that there is none"):
        kappadns.cycle(load_case("convective", {"grid.nz": 33, "grid.shock_viscosity": 0}))


def test_the_command_prints_json_and_keeps_other_files(cli, tmp_path):
    words = ("cycle", "cepheid", "--set=grid.nz=65", "--out", tmp_path)
    (tmp_path / "case.toml").touch()
    assert "would overwrite" in cli(*words, status=2).stderr
    (tmp_path / "case.toml").unlink()
    found = json.loads(cli(*words, "--json", ranks=2).stdout)
    assert found.keys() >= {
        "period",
        "frequency",
        "momentum_max",
        "momentum_min",
        "stable",
        "multipliers",
    }
    assert (
        found == json.loads((tmp_path / "cycle.json").read_text())
        and (tmp_path / "cycle.png").exists()
    )


@pytest.mark.slow
def test_a_track_resumes_and_ends_at_the_edge_of_the_strip(cli, tmp_path):
    words = (
        "cycle",
        "cepheid",
        "--set=grid.nz=65",
        "--vary=conductivity.t_bump=2.25:2.4:4",
        "--json",
    )
    whole = json.loads(cli(*words, "--out", tmp_path / "whole").stdout)
    assert "edge" in whole["ending"] and whole["cycles"][-1]["value"] == pytest.approx(
        2.3434, abs=2e-3
    )
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/STOP").touch()
    cli(*words, "--out", tmp_path / "parts", status=75)
    lines = (tmp_path / "whole/cycles.jsonl").read_text().splitlines(True)
    (tmp_path / "parts/cycles.jsonl").write_text("".join(lines[:3]) + lines[3][:99])
    assert json.loads(cli(*words, "--out", tmp_path / "parts").stdout) == whole
    assert (
        "another grid.nz"
        in cli(*words, "--set=grid.nz=66", "--out", tmp_path / "parts", status=2).stderr
    )


@pytest.mark.slow
def test_a_survey_draws_several_orders_and_finds_the_most_unstable(cli, tmp_path):
    words = ("survey", "cepheid", "--vary=conductivity.t_bump=2.1:3.1:6")
    keys = {key: value for key, value in DOUBLE_MODE.items() if "t_bump" not in key}
    cli(*words, "--order=0,1,2,3,4", "--out", tmp_path / "each", set=keys)
    cli(*words, "--order=most-unstable", "--out", tmp_path / "most", set=keys)

    def table(folder):
        return np.genfromtxt(tmp_path / folder / "survey.csv", delimiter=",", names=True)

    each = np.array([table(f"each/order-{n}")["growth_rate"] for n in range(5)])
    np.testing.assert_allclose(table("most")["growth_rate"], each.max(axis=0), atol=2e-6)
    assert table("most")["order"].tolist() == each.argmax(axis=0).tolist() != [0] * 6
    assert (tmp_path / "each/strips.png").exists()


def test_a_run_starts_from_a_mixture_of_modes():
    case = load_case("cepheid", {"grid.nx": 1, "initial.mixture": [[2, -3e-4]]})
    gas, rest = Simulation(case).fields(), lsa.equilibrium(case.model())
    departures = gas.rho[0] - rest.density(gas.z), 0, gas.uz[0], gas.T[0] - rest.temperature(gas.z)
    found = [mode.project(gas.z, *departures) for mode in kappadns.modes(case)]
    assert found == pytest.approx([1e-4, 0, -3e-4], abs=1e-10)
