"""Runs of a star: on ranks, resumed without their opacities, and carried on."""

import json
import sys

import numpy as np
import pytest

from kappadns import load_case, open_run, run
from kappadns.case import opacities

pytestmark = pytest.mark.usefixtures("no_trial")

KEYS = {"star.bottom_temperature": 2e5, "grid.nx": 12, "grid.nz": 40, "time.end": 0.6}
KEYS |= {"initial.amplitude": 0.2, "initial.noise": 0.01, "output.snapshots": 0.25}


def case(changes=None):
    return load_case("rr-lyrae", KEYS | (changes or {}))


@pytest.fixture(scope="module")
def serial(tmp_path_factory, no_trial):
    return run(case(), tmp_path_factory.mktemp("star") / "serial", quiet=True)


ON_RANKS = """
import json, sys, kappadns
from kappadns.running import trial
trial.judge = lambda case: trial.TrialResult()
kappadns.run(kappadns.load_case("rr-lyrae", json.loads(sys.argv[1])), "ranks", quiet=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_to_round_off(python, serial, assert_same_run, tmp_path, ranks):
    python("-c", ON_RANKS, json.dumps(KEYS), ranks=ranks, cwd=tmp_path)
    assert_same_run(serial.path, tmp_path / "ranks", tolerance=1e-10)


def test_a_stopped_run_resumes_bit_for_bit_without_the_package_of_opacities(
    serial, assert_same_run, tmp_path, monkeypatch
):
    run(case(), tmp_path, quiet=True, callback=lambda _: True, every=0.3)
    assert open_run(tmp_path).summary()["status"] == "stopped"
    for name in ("rm_tables", "rm_tables.sources"):
        monkeypatch.setitem(sys.modules, name, None)
    opacities.from_package.cache_clear()
    run(case(), tmp_path, quiet=True)
    assert_same_run(serial.path, tmp_path)


def test_a_finer_run_carries_on_from_a_coarse_one(serial, tmp_path):
    changes = {"grid.nz": 65, "initial.snapshot": serial.path, "initial.noise": 0, "time.end": 0.02}
    before, after = serial.series(), run(case(changes), tmp_path, quiet=True).series()
    for name, tolerance in {
        "lid_height": 1e-14,
        "lid_velocity": 1e-14,
        "kinetic_energy": 0.02,
    }.items():
        assert after[name][0] == pytest.approx(before[name][-1], rel=tolerance)


def test_the_luminosities_of_a_star_at_rest_are_its_own(tmp_path):
    still = case({"initial.amplitude": 0, "initial.noise": 0, "time.end": 0.05})
    found, flux = run(still, tmp_path, quiet=True), still.model().flux
    series, profiles = found.series(), found.profiles()
    for values in (series["flux_top"], series["flux_bottom"], profiles["flux_radiative"]):
        np.testing.assert_allclose(values, flux, 1e-14)
    gas = still.model().gas(profiles["rho"], profiles["T"])
    np.testing.assert_allclose(profiles["pressure"], gas.pressure, 1e-13)
