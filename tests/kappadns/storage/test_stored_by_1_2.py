"""What release 1.2.0 was the first to store still opens, and goes on.

`tests/data/format-1-lid` must never be regenerated: it stands for users' old work. Its star has a
table of opacities made from formulas, which stood in for the package's when it was run.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import lsa
from kappadns import Simulation, analysis, load_case, open_run, run
from kappadns.case import opacities
from kappadns.cli import main
from kappadns.shooting import api, files
from kappadns.storage.paraview import xdmf

STORED = Path(__file__).parents[2] / "data" / "format-1-lid"


@pytest.fixture
def old(tmp_path, monkeypatch):
    """A copy, on a machine without the package of opacities."""
    for name in ("rm_tables", "rm_tables.sources"):
        monkeypatch.setitem(sys.modules, name, None)
    opacities.from_package.cache_clear()
    return shutil.copytree(STORED, tmp_path / "old")


@pytest.mark.parametrize(("name", "tolerance"), [("star", 1e-9), ("lid", 1e-9), ("single", 1e-4)])
def test_a_run_opens_whole_and_goes_on_as_if_unbroken(old, name, tolerance):
    stored = open_run(old / name)
    rows = (stored.path / "series.csv").read_bytes()
    assert stored.series()["t"][-1] == stored.profiles()["t"][-1] == stored.snapshot().t == 0.1
    assert xdmf.listed(stored.path, "snapshots") == stored.snapshot_files()
    assert analysis.budgets(stored).mass_drift < 1e-8

    longer = stored.case.replace({"time.end": 0.2})
    found = run(longer, stored.path, quiet=True)
    (unbroken := Simulation(longer)).advance(0.2)
    assert (stored.path / "series.csv").read_bytes().startswith(rows)
    assert "damaged_file" not in found.summary()["warning_kinds"]
    expected = unbroken.fields().uz
    np.testing.assert_allclose(found.snapshot().uz, expected, 0, tolerance * np.abs(expected).max())


def test_a_saved_cycle_is_found_again(old):
    case, saved = load_case(old / "cycle"), json.loads((old / "cycle/cycle.json").read_text())
    mode = lsa.mode(case.model(), saved["order"])
    orbit, warnings = api.find(case, mode, files.read_guess(old / "cycle", mode))
    assert not warnings and orbit.amplitude == pytest.approx(saved["amplitude"], rel=1e-6)


@pytest.mark.parametrize(
    ("words", "table"),
    [
        (
            [
                "survey",
                "rr-lyrae",
                "--set=star.bottom_temperature=2e5",
                "--vary=star.teff=6200:6400:2",
            ],
            "survey/survey.csv",
        ),
        (
            ["cycle", "cepheid", "--set=grid.nz=49", "--vary=conductivity.t_bump=2.1:2.12:2"],
            "track/track.csv",
        ),
    ],
)
def test_a_survey_or_track_makes_its_table_again_from_its_journal(old, words, table):
    (path := old / table).unlink()
    assert main([*words, "--out", str(path.parent)]) == 0
    assert path.read_text() == (STORED / table).read_text()
