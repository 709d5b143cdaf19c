"""A star's directory keeps its opacities, and needs neither the package nor the user's files."""

import argparse
import json
import sys

import numpy as np
import pytest

import lsa
from kappadns import InputError, load_case, open_run
from kappadns.case import differences, identity, opacities, save_case
from kappadns.case.writing import TABLE_NAME
from kappadns.cli import main, options
from kappadns.storage import layout, recovery, stored_case
from kappadns.storage.stored_case import SPARE_TABLE
from kappadns.survey import Axis, files
from kappadns.survey.plan import Plan

OPACITY = "conductivity.opacity"


def store(directory, case):
    """What a run begins with, but for its checkpoint's state. Returns that checkpoint's header."""
    (directory / layout.CHECKPOINTS).mkdir(parents=True)
    stored_case.store_case(directory, case, resuming=False)
    header = {"t": 0.0, "steps": 0, "case": identity(case)}
    layout.numbered(directory, layout.CHECKPOINTS, 0).write_text(json.dumps(header) + "\n")
    return header


def power_law(log_t, level):
    log_r = np.linspace(-26, -17, 4)
    return lsa.Surface((log_t, log_r, level + 0.1 * np.add.outer(log_t, log_r), 3))


@pytest.fixture
def remove_package(monkeypatch):
    def remove():
        monkeypatch.setitem(sys.modules, "rm_tables.sources", None)
        opacities.from_package.cache_clear()

    return remove


@pytest.fixture
def own(tmp_path):
    """The keys of a table of the user's, with another for low temperatures."""
    paths = {OPACITY: tmp_path / "hot.txt", "conductivity.cool_opacity": tmp_path / "cool.txt"}
    tables = power_law(np.linspace(3.75, 7, 14), 1), power_law(np.linspace(3, 4.5, 7), 2)
    for path, table in zip(paths.values(), tables, strict=True):
        path.write_text(table.text("kappa"))
    return paths


@pytest.fixture(params=["packaged", "own"])
def orphan(request, tmp_path, own, remove_package):
    """A run whose source of opacities is gone, and its checkpoint's header."""
    case = load_case("rr-lyrae", {"star.metals": 0.01, **(own if request.param == "own" else {})})
    header = store(tmp_path / "run", case)
    remove_package()
    for path in own.values():
        path.unlink()
    return tmp_path / "run", header


def test_a_run_is_read_and_resumed_by_its_directory(orphan):
    run, header = orphan
    assert identity(open_run(run).case) == header["case"]
    assert stored_case.recover_case(run) is None
    before = {path: path.read_bytes() for path in run.iterdir() if path.is_file()}
    case = recovery.with_original_settings(run, load_case(run, {"star.metals": 0.01}))
    recovery.check_directory(run, case)
    assert stored_case.store_case(run, case, resuming=True) == []
    assert {path: path.read_bytes() for path in run.iterdir() if path.is_file()} == before


@pytest.mark.parametrize("name", [layout.CASE, TABLE_NAME])
@pytest.mark.parametrize("share", [None, 0.5])
def test_a_file_that_is_lost_or_cut_short_is_written_again(orphan, name, share):
    run, header = orphan
    whole = (run / name).read_text()
    (run / name).unlink()
    if share:
        (run / name).write_text(whole[: int(share * len(whole))])
    case = stored_case.recover_case(run)
    assert identity(case) == header["case"]
    (finding,) = stored_case.store_case(run, case, resuming=True)
    assert finding.startswith(name) and (run / name).read_text() == whole


def test_a_checkpoint_gives_its_case_to_a_run_that_starts_from_it(orphan):
    run, header = orphan
    table = stored_case.table_for(header, [run])
    assert identity(stored_case.case_in(header, table)) == header["case"]


def test_the_package_restores_a_table_whose_copies_are_both_lost(tmp_path, remove_package):
    header = store(tmp_path, load_case("rr-lyrae"))
    for name in (TABLE_NAME, SPARE_TABLE):
        (tmp_path / name).unlink()
    assert identity(stored_case.recover_case(tmp_path)) == header["case"]
    remove_package()
    with pytest.raises(InputError, match=f"needs its run's {TABLE_NAME}"):
        stored_case.table_for(header, [tmp_path])


@pytest.mark.parametrize("fate", ["removed", "changed"])
def test_the_first_command_resumes_whatever_became_of_the_package(
    tmp_path, fate, remove_package, monkeypatch
):
    header = store(tmp_path, load_case("rr-lyrae", {"star.metals": 0.01}))
    (tmp_path / TABLE_NAME).write_text("")
    remove_package()
    if fate == "changed":
        monkeypatch.setattr(opacities, "from_package", lambda *_: power_law(np.arange(3.0, 8), 1))
    case = recovery.with_original_settings(tmp_path, load_case("rr-lyrae", {"star.metals": 0.01}))
    assert identity(case) == header["case"]


def test_a_repeated_command_finds_its_period_with_the_stored_table(tmp_path, remove_package):
    command = argparse.Namespace(case="rr-lyrae", set=["time.end=40 periods"])
    header = store(tmp_path, options.read_case(command, tmp_path))
    remove_package()
    assert identity(options.read_case(command, tmp_path)) == header["case"]
    assert header["case"]["time.end"] == pytest.approx(40 * 0.7457, rel=5e-3)


def test_another_composition_takes_its_own_table_from_the_package(tmp_path, remove_package):
    store(tmp_path, load_case("rr-lyrae"))
    poor = {"star.metals": 0.001}
    expected = identity(load_case("rr-lyrae", poor))
    assert identity(load_case(tmp_path, poor)) == expected
    assert identity(load_case(tmp_path).replace(poor)) == expected
    case = recovery.with_original_settings(tmp_path, load_case("rr-lyrae", poor))
    with pytest.raises(InputError, match=r"star\.metals: 0\.02 there, 0\.001 here"):
        recovery.check_directory(tmp_path, case)
    remove_package()
    with pytest.raises(InputError, match="pip install rm-tables"):
        load_case(tmp_path, poor).model()


def test_a_composition_that_is_edited_beside_the_stored_table_is_refused(tmp_path):
    save_case(load_case("rr-lyrae"), path := tmp_path / layout.CASE)
    path.write_text(path.read_text().replace("metals = 0.02", "metals = 0.001"))
    with pytest.raises(InputError, match=r"line \d+: .*metals = 0.02, which this star does not"):
        load_case(path)


def test_the_users_table_follows_no_composition_unless_it_is_given_again(tmp_path, own):
    store(run := tmp_path / "run", load_case("rr-lyrae", own))
    poor = {"star.metals": 0.001}
    with pytest.raises(InputError, match="has one composition"):
        load_case(run, poor)
    kept = load_case(run, poor | {OPACITY: run / TABLE_NAME})
    assert differences(load_case(run), kept).keys() == {"star.metals"}
    assert not differences(load_case("rr-lyrae", poor), load_case(run, poor | {OPACITY: None}))


def test_an_edited_table_is_not_taken_for_the_packages(tmp_path):
    store(tmp_path, load_case("rr-lyrae"))
    lines = (tmp_path / TABLE_NAME).read_text().split("\n")
    lines[9] = lines[9].rpartition(" ")[0] + " 1.5"
    (tmp_path / TABLE_NAME).write_text("\n".join(lines))
    assert opacities.read_packaged(tmp_path / TABLE_NAME) is None
    assert stored_case.recover_case(tmp_path) is None
    assert list(differences(load_case("rr-lyrae"), load_case(tmp_path))) == ["conductivity"]


def test_a_new_run_spares_a_file_of_the_tables_name(tmp_path):
    (tmp_path / TABLE_NAME).write_text("mine")
    with pytest.raises(InputError, match=f"has a {TABLE_NAME}"):
        recovery.check_directory(tmp_path, load_case("rr-lyrae"))


def test_init_copies_a_runs_table(orphan, tmp_path):
    run, header = orphan
    assert main(["init", str(run), str(tmp_path / "copy.toml")]) == 0
    assert identity(load_case(tmp_path / "copy.toml")) == header["case"]


def test_a_survey_resumes_without_the_package(tmp_path, remove_package):
    axes = (Axis("star.teff", 6200, 6800, 2),)
    files.open_journal(tmp_path, Plan(load_case("rr-lyrae"), axes, 0, 0.0))
    table = opacities.from_package(0.7, 0.02)
    remove_package()
    plan = Plan(recovery.with_original_settings(tmp_path, load_case("rr-lyrae")), axes, 0, 0.0)
    files.check_directory(tmp_path, plan)
    assert plan.problem((1,))[0].star.opacity == table


def test_a_stored_star_can_be_surveyed_in_composition(tmp_path):
    store(run := tmp_path / "run", load_case("rr-lyrae"))
    plan = Plan(load_case(run), (Axis("star.metals", 0.001, 0.02, 2),), 0, 0.0)
    files.open_journal(tmp_path, plan)
    files.check_directory(tmp_path, plan)
    assert not (tmp_path / TABLE_NAME).exists()
    assert not differences(load_case("rr-lyrae", {"star.metals": 0.001}), plan.case_at([0.001]))
