"""Measurements of a star's runs."""

import json

import numpy as np
import pytest
from PIL import Image

import kappadns
import lsa
from kappadns import analysis
from kappadns.case import stretching
from kappadns.cli import main

pytestmark = pytest.mark.usefixtures("no_trial")

SHALLOW = {"star.bottom_temperature": 4e5, "grid.nz": 65, "grid.lx": 0.125}


def simulate(folder, changes):
    keys = SHALLOW | {"initial.noise": 0, "output.snapshots": 0} | changes
    return kappadns.run(kappadns.load_case("rr-lyrae", keys), folder, quiet=True)


def analyse(capsys, run, *words):
    assert main(["analyse", str(run.path), *words]) == 0
    return capsys.readouterr()


@pytest.fixture(scope="module")
def linear(tmp_path_factory, no_trial):
    return simulate(tmp_path_factory.mktemp("linear"), {"initial.amplitude": 1e-5, "time.end": 9})


@pytest.fixture(scope="module")
def strong(tmp_path_factory, no_trial):
    """Its three columns are alike."""
    keys = {"initial.amplitude": 0.3, "grid.nx": 3, "time.end": 15}
    return simulate(tmp_path_factory.mktemp("strong"), keys)


def test_a_mode_leaks_little_into_the_others_although_the_top_is_sharp(linear):
    z, modes = stretching.heights(linear.case), analysis.projection(linear).modes
    lifted = [(1j * field).real for field in modes[0].fields(z)]
    found = [mode.project(z, *lifted) for mode in modes]
    np.testing.assert_allclose(found, [1j, 0, 0, 0, 0], atol=1e-3)


def test_the_starting_mode_is_the_only_one_in_the_projection(linear):
    found = analysis.projection(linear)
    expected = 1e-5 * np.exp(found.modes[0].eigenvalue * found.t)
    np.testing.assert_allclose(found.amplitude[:, 0], expected, 1e-2)
    assert found.energy_fraction[0] > 1 - 1e-6
    assert analysis.peak_profile(linear).mismatch < 1e-2
    assert analysis.ring_down(linear).rate == pytest.approx(found.modes[0].growth_rate, rel=0.05)


def test_the_record_has_astronomers_units(linear, capsys):
    found = json.loads(analyse(capsys, linear, "--json", "--no-report").out)
    star, series = linear.case.model(), linear.series()
    mode, late = lsa.mode(star), series["t"] > found["light_curve"]["window"][0]
    assert found["linear"]["growth_per_period"] == pytest.approx(mode.growth_per_period)
    assert found["growth_per_period"] == pytest.approx(mode.growth_per_period, rel=0.05)
    for part in (found, found["fit"], found["pulsation"]):
        assert part["period_days"] == pytest.approx(mode.period, rel=3e-4)
    curves = {
        "velocity_range_km_s": series["lid_velocity"] * star.units.speed / 1e5,
        "magnitude_range": 2.5 * np.log10(series["flux_top"]),
        "radius_range_percent": 100 * series["lid_height"] / star.radius,
    }
    for key, values in curves.items():
        assert found[key] == pytest.approx(8**0.5 * values[late].std(), rel=0.01)
    amplitude = found["light_curve"]["velocity"]["amplitude_km_s"]
    assert 2 * amplitude == pytest.approx(found["velocity_range_km_s"], rel=0.01)


def test_the_budget_counts_the_work_against_the_radiation_above_the_lid(linear):
    found, star = analysis.budgets(linear), linear.case.model()
    radiation = lsa.equilibrium(star).pressure(1.0) - star.lid_mass * star.gravity
    height = linear.series()["lid_height"]
    unexplained = np.polyfit(height, found.energy_change - found.net_heat, 1)[0]
    assert abs(unexplained) < 0.5 * radiation  # 0.42 on this grid, and 0.22 on 257 points


def test_the_budget_closes_at_large_amplitude(strong):
    found = analysis.budgets(strong)
    assert found.mass_drift < 3e-15 and found.energy_error < 2e-4


def test_integrals_of_profiles_are_those_of_the_series(strong):
    split, series = analysis.energy_split(strong), strong.series()
    of_lid = strong.case.model().lid_mass * series["lid_velocity"] ** 2 / 2
    np.testing.assert_allclose(split.pulsation, series["kinetic_energy"] + of_lid, 1e-12)
    energy = analysis.wavenumber_spectrum(strong, start="15 days").energy
    assert energy.sum() == pytest.approx(series["kinetic_energy"][-1], rel=1e-12)


def test_the_luminosity_crosses_every_moving_level(strong):
    found = analysis.fluxes(strong)
    np.testing.assert_allclose(found.total, found.imposed, 4e-3)
    assert abs(found.enthalpy).max() > 7e-3 * found.imposed
    assert abs(found.convective).max() < 1e-4 * found.imposed


def test_a_velocity_at_a_given_height_is_that_of_the_profiles_there(linear):
    curve, mode = analysis.light_curve(linear, height=0.8), lsa.mode(linear.case.model())
    lid = analysis.light_curve(linear).velocity.amplitude
    ratio = abs(mode.fields(0.8).uz / mode.fields(1.0).uz)
    assert curve.velocity.amplitude / lid == pytest.approx(ratio, rel=2e-3)


@pytest.mark.parametrize("name", ["mode_work", "turbulence", "rsp_fit", "nusselt", "reynolds"])
def test_what_holds_only_for_a_plane_layer_is_refused(strong, name):
    with pytest.raises(analysis.TooLittleDataError, match="not for a star"):
        getattr(analysis, name)(strong)


def test_profiles_are_drawn_against_the_temperature(linear):
    axes = kappadns.plot(linear, "profile").axes[0]
    np.testing.assert_allclose(10 ** np.array(axes.get_xlim()), [4e5, 15000], 1e-6)
    assert "km/s" in axes.get_ylabel() and "9 of 9 days" in linear._repr_html_()


@pytest.mark.slow
def test_the_budget_converges_at_large_amplitude(tmp_path):
    keys = {"initial.amplitude": 0.6, "time.end": 5}
    coarse, fine = (
        analysis.budgets(simulate(tmp_path / str(nz), keys | {"grid.nz": nz})).energy_error
        for nz in (65, 257)
    )
    assert fine < coarse / 3 and fine < 1e-3


@pytest.mark.slow
def test_the_helium_zone_convects_and_has_a_whole_report(tmp_path, capsys):
    keys = {"grid.nx": 16, "initial.amplitude": 0.05, "initial.noise": 1e-2, "time.end": 20}
    run = simulate(tmp_path, keys | {"output.snapshots": 5, "output.profiles": 0.05})
    printed = analyse(capsys, run, "--movie", "--start", "12 days")
    assert "km/s" in printed.out and "of the star's luminosity" in printed.out
    assert not any(word in printed.out + printed.err for word in ("layer.flux", "layer.vis", "nan"))
    found = json.loads((run.path / "report/analysis.json").read_text())
    at_rest, zone = found["convection"], found["convecting_zone"]
    assert at_rest["zone_kelvin"] == pytest.approx(
        found["star"]["convective_zones_kelvin"][-1], 1e-3
    )
    assert zone["zone_kelvin"] == pytest.approx(at_rest["zone_kelvin"], rel=0.15)
    for name in ("mach", "peclet", "rayleigh"):
        assert zone[name] == pytest.approx(at_rest[name], rel=0.6)
    assert found["budgets"]["energy_error"] < 1e-4 and abs(zone["imbalance"]) < 1e-3
    assert Image.open(run.path / "report/movie.gif").n_frames == 2
    assert 0.7 < kappadns.plot(run, "picture").axes[0].get_ylim()[0] < 0.85
