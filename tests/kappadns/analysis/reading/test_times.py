"""Times with units, and the window of `analyse`."""

import json

import pytest

from kappadns import analysis
from kappadns.cli import main


@pytest.fixture(scope="module")
def growing(simulate):
    return simulate("cepheid", {"time.end": 30})


def record(capsys, run, *words):
    assert main(["analyse", str(run.path), "--json", "--no-report", *words]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_period_is_that_of_the_time_keys(growing):
    ten = growing.case.replace({"time.end": "10 periods"}).time.end
    in_words = analysis.power_spectrum(growing, "2", "10 periods")
    assert in_words.window == analysis.power_spectrum(growing, 2, ten).window


def test_a_stop_gives_what_a_shorter_run_would(growing, simulate, capsys):
    cut, short = record(capsys, growing, "--stop", "20"), simulate("cepheid", {"time.end": 20})
    expected = record(capsys, short)
    assert (cut["t"], cut["window"], cut["warnings"]) == (30, [0, 20], expected["warnings"])
    assert cut["growth_rate"] == pytest.approx(expected["growth_rate"], rel=1e-9)
    assert cut["budgets"] == pytest.approx(expected["budgets"], rel=1e-6)


def test_every_measurement_lies_in_the_window(convecting, capsys):
    found = record(capsys, convecting, "--start", "12", "--stop", "45")
    windows = [one["window"] for one in found.values() if isinstance(one, dict) and "window" in one]
    assert len(windows) > 5 and all(11.9 < first < last <= 45 for first, last in windows)
    assert found["convective_flux"]["window"] == pytest.approx([12, 45], abs=0.1)
    assert found["resolution"]["t"] <= 45 and "gap" not in found["warning_kinds"]
    assert "leaves out the start" in found["reasons"]["ring_down"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--start", "3 days"], "only a star has"),
        (["--stop", "3 perods"], 'Did you mean "3 periods"'),
        (["--stop", "soon"], "is not a time"),
        (["--start", "5", "--stop", "3"], "no time from t = 5 to 3"),
        (["--start", "40"], "has only reached t = 30"),
    ],
)
def test_a_bad_window_is_named(growing, capsys, words, message):
    assert main(["analyse", str(growing.path), "--no-report", *words]) == 2
    assert message in capsys.readouterr().err
