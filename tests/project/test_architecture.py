"""Imports run one way."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# From the bottom of the table in docs/architecture.md to its top.
LAYERS = """files process parallel case storage solver analysis running survey shooting figures
    report paper api cli""".split()  # noqa: SIM905


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def offenders(folder, banned, allowed=()):
    sources = sorted((ROOT / folder).rglob("*.py"))
    assert sources
    return {
        str(path.relative_to(ROOT))
        for path in sources
        for name in imports(path)
        if name.startswith(banned) and not name.startswith(allowed)
    }


@pytest.mark.parametrize("layer", LAYERS[:-2])
def test_a_layer_imports_nothing_above_it(layer):
    above = tuple(f"kappadns.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :])
    assert not offenders(f"kappadns/{layer}", above)


def test_the_top_holds_only_the_interface_and_the_layers():
    top = ROOT / "kappadns"
    assert {path.parent.name for path in top.glob("*/__init__.py")} | {"api"} == set(LAYERS)
    modules = {path.stem for path in top.glob("*.py")}
    assert modules == {"__init__", "__main__", "_version", "api", "errors"}


def test_lsa_needs_only_numpy_and_scipy():
    assert not offenders("lsa", ("kappadns", "numba", "matplotlib", "h5py", "mpi4py", "pydantic"))


def test_kernels_import_only_kernels():
    banned, allowed = ("kappadns", "lsa", "mpi4py", "h5py"), "kappadns.solver.kernels"
    assert not offenders("kappadns/solver/kernels", banned, (allowed, "lsa.arrays"))


def test_one_folder_talks_to_mpi():
    assert {Path(name).parent.name for name in offenders("kappadns", "mpi4py")} == {"parallel"}


@pytest.mark.parametrize("layer", ["analysis", "figures", "report"])
def test_reading_a_run_does_not_need_the_solver(layer):
    assert not offenders(f"kappadns/{layer}", ("kappadns.solver", "kappadns.running", "numba"))
