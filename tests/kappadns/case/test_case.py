import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lsa
from kappadns import InputError, load_case
from kappadns.case import differences, parse_overrides, save_case, schema
from kappadns.case.writing import toml_value

TEXT = "# Céphéide\n[conductivity]\nt_bump = 2.3  # déplacé\n\n[grid]\nnz = 201.0\nnx = 8\n"


def load(tmp_path, content, **overrides):
    path = tmp_path / "my case.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_case(path, overrides)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_people_save_them(tmp_path, encoding, newline):
    case = load(tmp_path, TEXT.replace("\n", newline).encode(encoding))
    assert case == load_case("cepheid", {"conductivity.t_bump": 2.3, "grid.nx": 8})
    assert type(case.grid.nz) is int


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("[conductivity]\n\namplitude = 70", r"line 3.*write 0\.7"),
        ("[layer]\nflux = 0,02", r"line 2.*decimal point.*0\.02"),
        ("[layer]\nflux = 1d-2", r"line 2.*1e-2"),
        ("[layer]\nflux = .02", r"line 2.*as 0\.02"),
        ("[layer]\ngamma = 5/3", r"line 2.*1\.6666"),
        ("[layer]\ngravity = -7", r"line 2.*write 7"),
        ("[layer]\nGravity = 7", r"line 2.*mean 'layer\.gravity'"),
        ("[Layer]\ngravity = 7", r"line 2.*mean 'layer\.gravity'"),
        ("gravity = 7", r"line 1.*mean 'layer\.gravity'"),
        ("[layer]\nviscosty = 1e-3", r"mean 'layer\.viscosity'"),
        ('[layer]\nbottom = "Flux"', r'mean "flux"'),
        ("[layer]\nbottom = flux", r'quotes: "flux"'),
        ("[layer]\nflux = nan", r"layer\.flux.*finite"),
        ("[layer]\nflux = true", r"layer\.flux.*number"),
        ("[layer]\nflux = 1\nflux = 2", r"line 3.*twice"),
        ("[grid]\nnz = 20.5", r"grid\.nz.*integer"),
        ("[grid]\nnz = 5", r"at least 16"),
        ("[grid]\nnx = 2", r"at least 3"),
        ("[conductivity]\nt_bump = [1.5, -2]", r"t_bump.*greater than 0"),
        ("[conductivity]\nt_bump = [1.5, 2]\nwidth = [1, 1, 1]", r"one value for each"),
        ("[[conductivity]]\nt_bump = 2", r"lists"),
        ('[conductivity]\ntable = "absent.txt"', r"line 2.*absent\.txt"),
        ('[conductivity]\nfunction = "absent.py:K"', r"no file"),
        ("format_version = 99", r"Upgrade"),
    ],
)
def test_near_misses_get_the_place_and_the_remedy(tmp_path, content, advice):
    with pytest.raises(InputError, match=advice):
        load(tmp_path, content)


def test_an_unknown_case_suggests_a_built_in_one():
    with pytest.raises(InputError, match="mean 'cepheid'"):
        load_case("Cephid")


@pytest.mark.parametrize(
    ("setting", "advice"),
    [("time.end=1d2", "1e2"), ("time.end=0,5", r"0\.5"), ("time.end", "no value")],
)
def test_near_misses_on_the_command_line(setting, advice):
    with pytest.raises(InputError, match=advice):
        load_case("cepheid", parse_overrides([setting]))


def test_overrides_take_bare_words_numbers_and_lists():
    settings = ["layer.bottom=gradient", "time.end = .5", "conductivity.t_bump=[1.5,2.5]"]
    case = load_case("cold", parse_overrides(settings))
    assert (case.layer.bottom, case.time.end) == ("gradient", 0.5)
    assert case.conductivity.t_bump == (1.5, 2.5)


def test_a_new_courant_number_replaces_a_fixed_step(tmp_path):
    assert load(tmp_path, "[time]\ndt = 1e-3", **{"time.cfl": 0.2}).time.dt is None


positive = st.floats(1e-300, 1e300)


@given(
    changes=st.fixed_dictionaries(
        {},
        optional={
            "layer.gravity": positive,
            "time.dt": positive,
            "conductivity.t_bump": positive | st.lists(positive, min_size=1, max_size=3),
            "initial.seed": st.integers(0, 2**63 - 1),
            "time.diffusion": st.sampled_from(["adi", "explicit"]),
        },
    ),
    name=st.sampled_from(list(schema.BUILT_IN)),
)
def test_a_saved_case_reads_back_exactly(tmp_path_factory, name, changes):
    if load_case(name).is_star:
        changes = {
            "star.mass": changes.get("layer.gravity", 1),
            "time.dt": changes.get("time.dt", 1),
        }
    path, case = tmp_path_factory.mktemp("case") / "case.toml", load_case(name, changes)
    save_case(case, path, table_name=None)
    assert load_case(path) == case


@given(text=st.text())
def test_a_users_text_stays_text(text):
    assert tomllib.loads(f"key = {toml_value(text)}") == {"key": text}


@given(lines=st.lists(st.text("[]=.,\"' #layerflux0d-", max_size=14), max_size=3))
def test_any_text_gives_a_case_or_advice(tmp_path_factory, lines):
    try:
        assert load(tmp_path_factory.mktemp("case"), "\n".join(["[layer]", *lines])).layer.flux > 0
    except InputError as error:
        assert re.search(r"my case\.toml", str(error))


def test_a_function_is_saved_as_a_table_that_needs_no_code(tmp_path):
    (tmp_path / "law.py").write_text("def K(T):\n    return 0.01 / T\n")
    case = load(tmp_path, '[conductivity]\nfunction = "law.py:K"\nt_range = [0.5, 20]')
    (tmp_path / "law.py").unlink()
    save_case(case, tmp_path / "case.toml")
    saved = load_case(tmp_path)
    assert differences(case, saved) == {}
    assert saved.model().conductivity(np.array([15.0])) == pytest.approx(0.01 / 15, rel=1e-8)


def test_tables_are_compared_by_content_and_exclude_the_hollow():
    one, other = (
        load_case("cepheid", {"conductivity.table": lsa.Table(np.arange(1.0, 9), np.full(8, K))})
        for K in (0.01, 0.02)
    )
    assert list(differences(one, other)) == ["conductivity"]
    with pytest.raises(InputError, match="no effect"):
        one.replace({"conductivity.t_bump": 3})
