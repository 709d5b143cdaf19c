"""The public names are documented and typed, and what releases pickled still loads."""

import dataclasses
import inspect
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import lsa

ROOT = Path(__file__).parents[2]


def public_callables():
    yield "text.decode", lsa.text.decode
    for name in lsa.__all__:
        value = getattr(lsa, name)
        if inspect.isfunction(value):
            yield name, value
        elif inspect.isclass(value) and not issubclass(value, Exception):
            yield name, value
            for member in vars(value):
                public = member == "__call__" or not member.startswith("_")
                method = getattr(value, member, None)
                if public and (inspect.isfunction(method) or inspect.ismethod(method)):
                    yield f"{name}.{member}", method


def sections(value):
    parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(value) or "", flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def test_every_public_callable_documents_its_parameters_result_and_errors():
    found = dict(public_callables())
    assert len(found) > 50
    for name, value in found.items():
        parts = sections(value)
        listed = parts.get("Parameters", "") + parts.get("Attributes", "")
        documented = ", ".join(re.findall(r"^(\w.*?) : ", listed, re.M)).split(", ")
        for parameter in inspect.signature(value).parameters.values():
            hidden = parameter.name == "self" or parameter.name.startswith("_")
            variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
            assert hidden or variadic or parameter.name in documented, f"{name}: {parameter}"
        if inspect.isroutine(value):
            assert "Returns" in parts, name
            assert "Raises" in parts or "raise " not in inspect.getsource(value), name


@pytest.mark.slow
def test_mypy_flags_misspelt_names_and_nothing_else(python, tmp_path):
    right = [
        "import lsa",
        "mode = lsa.mode(lsa.Layer(conductivity=lsa.Hollow(t_bump=2.2)))",
        "lsa.Layer(conductivity=lsa.Table([1, 2], [1, 2]))",
        "lsa.Layer(conductivity=lsa.Surface.read('k.txt'))",
        "print(mode.fields([0.5]).rho.real, lsa.text.decode(b''))",
    ]
    wrong = [
        "lsa.modez",
        "lsa.Layer(gravty=7)",
        "lsa.Layer(conductivity=print)",
        "mode.growth_ratee",
        "mode.layer.fluxx",
        "mode.fields([0.5]).rhoo",
        "mode.work([0.5]).cumulativ",
        "mode.driving([0.5]).temperature.summ()",
        "lsa.modes(mode.layer)[0].periodd",
        "lsa.equilibrium(mode.layer).densty",
        "lsa.Surface.read('k.txt').covers(1, 1).alll()",
    ]
    (tmp_path / "script.py").write_text("\n".join(right + wrong))
    options = ["--follow-imports=silent", "--ignore-missing-imports", "--cache-dir=/dev/null"]
    result = python(
        "-m", "mypy", *options, "script.py", cwd=tmp_path, env={"MYPYPATH": str(ROOT)}, status=1
    )
    flagged = {int(line) for line in re.findall(r"^script.py:(\d+): error", result.stdout, re.M)}
    assert flagged == set(range(len(right) + 1, len(right + wrong) + 1)), result.stdout


def test_no_subpackage_hides_a_public_function():
    folders = {path.stem for path in (ROOT / "lsa").iterdir()}
    assert folders & set(lsa.__all__) == {"arrays", "text"}


def test_the_modules_of_past_releases_still_import():
    from lsa.branches import follow
    from lsa.eigenmode import Mode
    from lsa.hollow import Hollow

    from lsa.structure import equilibrium

    assert (follow, Mode, Hollow, equilibrium) == (
        lsa.follow,
        lsa.Mode,
        lsa.Hollow,
        lsa.equilibrium,
    )


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0", "1.2.0"])
def test_what_a_release_pickled_loads_and_works(release):
    old = pickle.loads((ROOT / f"tests/data/lsa-{release}.pickle").read_bytes())
    mode, z = old["mode"], [0.25, 0.5]
    assert mode.layer == lsa.Layer(conductivity=lsa.Hollow(t_bump=2.2))
    assert np.array(mode.fields(z)) == pytest.approx(np.array(old["fields"]), abs=1e-12)
    assert mode.work(z).cumulative == pytest.approx(old["work"].cumulative, abs=1e-12)
    heavier = dataclasses.replace(mode.layer, gravity=7.5)
    assert abs(lsa.follow(mode, heavier).eigenvalue - lsa.mode(heavier).eigenvalue) < 1e-6
    assert pickle.loads(pickle.dumps(mode)).eigenvalue == mode.eigenvalue
    assert old["table"] == lsa.Table([0.5, 9], [0.01, 0.02])
    assert isinstance(old["error"], lsa.UnresolvedError)
    if release != "1.0.0":
        assert isinstance(old["driving"], lsa.Driving)
        assert old["opacity"].table(1e-3, 1e5) == pytest.approx(1e-8, rel=1e-13)
    if "star" in old:
        envelope = lsa.StellarEnvelope(old["star"])
        assert lsa.mode(envelope).period == pytest.approx(old["star period"], rel=1e-7)
        assert envelope.units == pytest.approx(old["units"], rel=1e-7)
        assert lsa.IonisingGas()(1e-8, 4e4) == pytest.approx(old["thermodynamics"], rel=1e-12)
