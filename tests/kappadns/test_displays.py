"""The tables that a notebook shows, and figures drawn one at a time."""

import copy
import dataclasses
import json
import math
import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.figure import Figure

import kappadns
import lsa
from kappadns import InputError, analysis, load_case, plot
from kappadns.process.warning_kinds import WarningText
from kappadns.report import run_report

ROOT = Path(__file__).parents[2]
MARKUP = "<img src=x onerror='alert(1)'> & $x$"


def page(subject):
    """Strictly parsed, so that any text which was not escaped is an error or an element."""
    root = ElementTree.fromstring(subject._repr_html_().encode())
    assert "mathjax_ignore" in root.get("class") and root.find(".//img") is None
    return root


def text(subject):
    return " ".join(page(subject).itertext())


def rows(element):
    return {row[0].text: row[1].text for row in element.iter("tr")}


@pytest.fixture
def run(tmp_path):
    return kappadns.open_run(shutil.copytree(ROOT / "tests/data/format-1", tmp_path / MARKUP))


@pytest.fixture(scope="module")
def cycle():
    return kappadns.cycle(load_case("cepheid", {"grid.nz": 49}))


def test_a_case_shows_the_keys_that_it_uses():
    whole = page(load_case("cepheid", {"time.end": 7, "initial.snapshot": f"/{MARKUP}"}))
    first, folded = (rows(table) for table in whole.iter("table"))
    assert (first["layer.gravity"], first["time.end"]) == ("7", "7")
    assert MARKUP in first["initial.snapshot"] and folded["time.cfl"] == "0.4"
    assert not [key for key in first | folded if key.startswith("star.")]
    tabulated = load_case("cepheid", {"conductivity.table": lsa.Table([0.5, 9], [0.01, 0.02])})
    assert "Table of 2 rows" in text(tabulated) and "t_bump" not in text(tabulated)


def test_a_star_and_its_modes_are_shown_in_its_own_terms():
    case = load_case("rr-lyrae")
    shown = rows(page(case))
    assert float(shown["star.teff"]) == case.star.teff and "layer.gravity" not in shown
    (mode,) = kappadns.modes(case, count=1)
    header, row = ElementTree.fromstring(mode._repr_html_()).iter("tr")
    cells = {name.text: cell.text for name, cell in zip(header, row, strict=True)}
    assert float(cells["period (days)"]) == pytest.approx(mode.period, rel=1e-4)
    growth = float(cells["growth of energy per period"])
    assert growth == pytest.approx(mode.growth_per_period, rel=1e-3)


def test_a_run_shows_what_is_on_disk_now(run):
    summary = run.summary()
    assert MARKUP in text(run) and rows(page(run))["steps"] == str(summary["steps"])
    changes = {"status": "failed", "reason": MARKUP, "warnings": [MARKUP], "t": 3}
    (run.path / "summary.json").write_text(json.dumps(summary | changes))
    (run.path / "case.toml").write_text("[time]\nend = 77")
    assert text(run).count(MARKUP) == 3 and rows(page(run))["time"] == "3 of 77"
    changes = {"status": "running", "warnings": 5, "loop_seconds": math.nan}
    (run.path / "summary.json").write_text(json.dumps(summary | changes))
    (run.path / "case.toml").write_bytes(b"\xff")
    assert "killed" in rows(page(run))["status"] and "of" not in rows(page(run))["time"]


def test_a_run_that_cannot_be_read_says_why(run):
    summary = run.path / "summary.json"
    summary.write_text("{")
    assert "summary.json is damaged" in text(run)
    summary.unlink()
    assert rows(page(run))["status"].startswith("unknown")
    summary.mkdir()
    assert "Is a directory" in text(run)
    moved = run.path.rename(run.path.with_name(os.fsdecode(b"caf\xe9")))
    assert "moved or removed" in text(run) and "caf?" in text(kappadns.open_run(moved))


def test_a_cycle_shows_its_numbers_and_its_doubts(cycle):
    value, error = map(float, rows(page(cycle))["period"].split("±"))
    assert value == pytest.approx(cycle.period, abs=error)
    assert error == pytest.approx(cycle.errors["period"], rel=0.1)
    assert all(one.name in text(cycle) for one in cycle.multipliers)
    sure = dataclasses.replace(cycle, warnings=())
    assert "It is stable to radial" in text(sure)
    assert "It is unstable." in text(dataclasses.replace(sure, stable=False))
    doubted = dataclasses.replace(cycle, warnings=(WarningText("stability", MARKUP),), errors={})
    assert "cannot tell" in text(doubted) and MARKUP in text(doubted)
    assert rows(page(doubted))["period"].endswith("± ?")


def test_each_subject_has_figures(cycle, run):
    for subject, name, label in (
        (cycle.mode.layer, "conductivity", "conductivity $K$"),
        ([cycle.mode], None, r"$\rho'/\rho_0$"),
        (cycle, None, "magnitude"),
        (run, "budgets", "change, running mean"),
    ):
        figure = plot(subject, name)
        assert type(figure) is Figure and figure.axes[0].get_ylabel() == label


def test_a_figure_keeps_its_look_and_leaves_the_users_settings_alone():
    with matplotlib.rc_context({"xtick.direction": "out", "font.size": 30}):
        figure = plot(load_case(), "conductivity")
        assert figure.axes[0].get_xticklabels()[-1].get_fontsize() == 9
        image, _ = copy.deepcopy(figure)._repr_png_()
        assert image.startswith(b"\x89PNG") and matplotlib.rcParams["font.size"] == 30


def test_every_figure_of_the_report_is_documented():
    guide = (ROOT / "docs/guides/notebooks.md").read_text()
    for name in run_report.FIGURE_NAMES:
        assert f'"{name}"' in plot.__doc__ and f"`{name}`" in guide, name


def test_a_figure_that_cannot_be_drawn_gives_the_cause_and_a_remedy(cycle, run):
    other = dataclasses.replace(cycle.mode, layer=lsa.Layer(gravity=6))
    for subject, name, message in (
        (run, "lightcurve", 'Did you mean "light_curve"'),
        (load_case(), "work", "Give one of: equilibrium, conductivity"),
        (cycle, ["cycle"], "Give one of: cycle, eigenvectors"),
        (run.path, "growth", r"Give open_run\(directory\)"),
        (3, None, "This int has no figures. Give a case"),
        ([], None, "empty"),
        ([cycle.mode, other], None, "different layers"),
    ):
        with pytest.raises(InputError, match=message):
            plot(subject, name)


def test_what_a_figure_leaves_out_is_said(cycle, run, capsys):
    lost = dataclasses.replace(cycle.mode, order=1, _solution=None)
    assert len(plot([cycle.mode, lost]).axes) == 3
    assert "unresolved modes: 1 of 2" in capsys.readouterr().err
    with pytest.raises(lsa.UnresolvedError, match="Mode 1"):
        plot(lost, "work")
    (run.path / "series.csv").write_bytes(b"\0" * 100)
    with pytest.raises(analysis.TooLittleDataError, match='no figure "budgets"'):
        plot(run, "budgets")
    assert "series.csv" in capsys.readouterr().err
