"""Imports run one way."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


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


LAYERS = ("case", "storage", "solver", "analysis", "figures", "report", "paper", "cli")


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_nothing_above_it(layer):
    above = tuple(f"kappadns.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :])
    file_basics = ("kappadns.storage.atomic", "kappadns.storage.version")
    assert not offenders(f"kappadns/{layer}", above, allowed=file_basics)


def test_lsa_needs_only_numpy_and_scipy():
    assert not offenders("lsa", ("kappadns", "numba", "matplotlib", "h5py", "mpi4py", "pydantic"))


def test_kernels_import_only_kernels():
    banned = ("kappadns", "lsa", "mpi4py", "h5py")
    assert not offenders("kappadns/solver/kernels", banned, allowed="kappadns.solver.kernels")


def test_one_module_talks_to_mpi():
    assert offenders("kappadns", "mpi4py") == {"kappadns/parallel.py"}


@pytest.mark.parametrize("layer", ["analysis", "figures", "report"])
def test_reading_a_run_does_not_need_the_solver(layer):
    assert not offenders(f"kappadns/{layer}", ("kappadns.solver", "kappadns.runner", "numba"))
