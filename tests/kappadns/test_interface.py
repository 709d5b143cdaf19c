"""The public surface. Names may be added to these lists, never removed."""

import os
import pty
import subprocess

import numpy as np
import pytest

import kappadns
from kappadns.cli import main
from kappadns.cli.options import duration


def test_public_names():
    names = """Case Cycle Fields Fields3D InputError NoCycleError Run RunError Simulation
        __version__ analysis cycle load_case modes open_run plot polytrope run"""
    assert dir(kappadns) == names.split()
    assert all(getattr(kappadns, name) for name in names.split())


def test_stepping_by_hand_follows_a_run(small, tmp_path):
    case, times = kappadns.load_case("cepheid", small), []
    result = kappadns.run(case, tmp_path, callback=lambda s: times.append(s.t), every=0.2)
    assert times == pytest.approx([0.2, 0.4, 0.6, 0.8, 1.0])
    simulation = kappadns.Simulation(case)
    simulation.step(7)
    assert simulation.steps == 7
    simulation.advance(1.0)
    np.testing.assert_array_equal(simulation.fields()[3:], result.snapshot()[3:])
    with pytest.raises(kappadns.InputError, match="later time"):
        simulation.advance(0.5)


def test_modes_of_a_case():
    (fundamental,) = kappadns.modes(kappadns.load_case("hot"), count=1)
    assert fundamental.growth_rate == pytest.approx(-0.0294624, abs=2e-7)  # as Dedalus 3.0.5


def test_init_writes_a_case_and_never_overwrites(tmp_path, capsys):
    path = tmp_path / "a folder" / "my case.toml"
    assert main(["init", "convective", str(path), "--set=grid.nx=64"]) == 0
    assert kappadns.load_case(path) == kappadns.load_case("convective", {"grid.nx": 64})
    assert main(["init", "cold", str(path)]) == 2 and "exists" in capsys.readouterr().err


@pytest.mark.parametrize(
    "words", [["--help"], ["run", "--help"], ["analyse", "-h"], ["paper", "-h"]]
)
def test_help_imports_nothing_heavy(python, words):
    imports = python("-X", "importtime", "-m", "kappadns", *words).stderr
    assert not any(name in imports for name in ("numpy", "numba", "matplotlib", "pydantic"))


def test_one_thread_unless_the_user_says_otherwise(python):
    script = """
import os, sys
for name in [name for name in os.environ if name.endswith("_THREADS")]:
    del os.environ[name]
os.environ.update(word.split("=") for word in sys.argv[1:])
from kappadns.cli import main
main(["run"])
print(os.environ["OPENBLAS_NUM_THREADS"], os.environ["NUMBA_NUM_THREADS"])
"""
    assert python("-c", script).stdout.split() == ["1", "1"]
    assert python("-c", script, "OMP_NUM_THREADS=4", "NUMBA_NUM_THREADS=2").stdout.split() == [
        "4",
        "2",
    ]


def test_a_terminal_gets_a_bar_even_under_mpiexec(python_command, tmp_path):
    words = ("-m", "kappadns", "run", "cepheid", "--set=time.end=0.2", "--out", tmp_path)
    screen, terminal = pty.openpty()
    subprocess.run(
        python_command(*words, ranks=2), stdin=subprocess.DEVNULL, stderr=terminal, check=True
    )
    assert "0.2/0.2 |" in os.read(screen, 10000).decode()
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        ("1.5h", 5400),
        ("30m", 1800),
        ("02:30", 150),
        ("1:00:00", 3600),
        ("2-00:00:01", 172801),
    ],
)
def test_wall_times(text, seconds):
    assert duration(text) == seconds
