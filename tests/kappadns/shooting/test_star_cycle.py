"""The limit cycle of a star."""

import json

import numpy as np
import pytest

import lsa
from kappadns import InputError, cycle, load_case, open_run
from kappadns.analysis.time_series.exponentials import decompose
from kappadns.shooting import api
from kappadns.shooting.observables import observe
from kappadns.shooting.period import PeriodMap

SMALL = {"star.bottom_temperature": 5e5, "grid.nz": 65}


def test_a_state_converts_to_the_variables_of_linear_theory_and_back():
    case = load_case("rr-lyrae")
    period_map, mode = PeriodMap(case), lsa.mode(case.model())
    vector = period_map.eigenfunction(mode)
    state, eulerian = period_map.unpacked(vector), period_map.eulerian
    assert eulerian.lid_height(state) == pytest.approx(mode.lid_displacement, rel=1e-10)
    np.testing.assert_allclose(
        eulerian.to_linear(state)[3], mode.fields(period_map.grid.z).T, 0, 1e-12
    )
    assert period_map.projector(mode) @ vector.real == pytest.approx(1, abs=2e-5)


@pytest.mark.parametrize("viscosity", [3e13, 1e15])
def test_the_equal_steps_of_a_period_are_stable_at_minimum_radius(viscosity):
    """Those that suit its start would be beyond the limit of sound, or of viscosity."""
    case = load_case("rr-lyrae", {"grid.nz": 97, "star.viscosity": viscosity})
    period_map, mode = PeriodMap(case), lsa.mode(case.model())
    start = 0.75 * period_map.at_constant_mass(period_map.eigenfunction(mode).real)
    steps = period_map.steps_for(start, mode.period)
    end, finer = (period_map(start, mode.period, n) for n in (steps, 3 * steps))
    assert np.abs(end - finer).max() < 5e-4


def test_non_radial_stability_is_refused():
    with pytest.raises(InputError, match="radial disturbances only"):
        cycle(load_case("rr-lyrae"), kx=50)


@pytest.mark.slow
def test_the_cycle_of_rr_lyrae_is_converged():
    case = load_case("rr-lyrae")
    mode = lsa.mode(case.model())
    orbit, _ = api.find(case, mode)
    finer, _ = api.find(case.replace({"grid.nz": 257}), mode, api.search.Guess.from_orbit(orbit))
    found, refined = observe(orbit), observe(finer)
    assert found.period_days == pytest.approx(refined.period_days, rel=5e-5)
    assert found.velocity_range_km_s == pytest.approx(refined.velocity_range_km_s, rel=2e-3)
    assert found.magnitude_range == pytest.approx(refined.magnitude_range, rel=5e-3)


@pytest.mark.slow
def test_a_run_stays_on_the_saved_cycle_and_leaves_it_at_the_multipliers_rate(cli, tmp_path):
    done = cli("cycle", "rr-lyrae", "--json", "--out", tmp_path / "cycle", set=SMALL)
    found = json.loads(done.stdout)
    assert found["stable"] and "With half the viscosity" in found["notes"][0]
    names = ("period_days", "velocity_range_km_s", "magnitude_range")
    assert all(0 < found["errors"][name] < 0.05 * found[name] for name in names)

    period, units = found["period_days"], load_case(tmp_path / "cycle").model().units
    keys = {"time.end": 3 * period, "output.series": period / found["steps"]}
    cli("run", tmp_path / "cycle", "--out", tmp_path / "on", set=keys)
    series = open_run(tmp_path / "on").series()
    swing = np.ptp(series["lid_velocity"]) * units.speed / 1e5
    assert swing == pytest.approx(found["velocity_range_km_s"], rel=3e-3)
    assert np.ptp(2.5 * np.log10(series["flux_top"])) == pytest.approx(
        found["magnitude_range"], rel=5e-3
    )

    # A little of the first overtone, seen once a period, dies as its multiplier says.
    keys = {"time.end": 40 * period, "output.series": period, "initial.mixture": [[1, 1e-4]]}
    cli("run", tmp_path / "cycle", "--out", tmp_path / "off", set=keys)
    change = np.diff(open_run(tmp_path / "off").series()["lid_height"], 2)[3:]
    terms = decompose(change[:, None], 1.0)
    overtone = next(one for one in found["multipliers"] if one["name"] == "mode 1")
    distance = np.abs(np.exp(terms.exponents) - complex(overtone["real"], overtone["imag"])).min()
    assert distance < 5e-4


@pytest.mark.slow
@pytest.mark.very_slow
def test_a_track_converges_although_the_envelope_is_not_smooth_in_its_parameters(cli, tmp_path):
    words = ("cycle", "rr-lyrae", "--vary=star.teff=6345:6355:2", "--json", "--out", tmp_path)
    found = json.loads(cli(*words, set=SMALL).stdout)
    assert len(found["branches"]) == 1
    first, *_, last = found["cycles"]
    assert (first["value"], last["value"]) == (6345, 6355)
    assert last["period_days"] < first["period_days"]
