"""Real MPI ranks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kappadns import load_case, open_run, run
from kappadns.solver.routes import split


@pytest.mark.parametrize(
    ("ranks", "changes"),
    [
        (2, {"grid.nx": 47, "grid.nz": 128}),  # uneven shares, and padded rows
        (2, {"grid.nx": 6, "time.diffusion": "explicit", "time.end": 1e-3}),
        pytest.param(
            3,
            {"grid.nx": 40, "layer.bottom": "gradient", "time.diffusion": "adi-split"},
            marks=pytest.mark.slow,
        ),
        (5, {"grid.nx": 17, "grid.nz": 30}),  # three columns, and a rank with no rows
    ],
)
@pytest.mark.parametrize("shared", ["1", "0"], ids=["one node", "messages"])
def test_results_do_not_depend_on_the_ranks(
    cli, small, assert_same_run, tmp_path, ranks, changes, shared
):
    case = small | {"time.end": 0.1} | changes
    run(load_case("cepheid", case), tmp_path / "one", quiet=True)
    cli(
        "run",
        "cepheid",
        "--out",
        tmp_path / "many",
        set=case,
        ranks=ranks,
        env={"KAPPADNS_SHARED_MEMORY": shared},
    )
    assert open_run(tmp_path / "many").summary()["ranks"] == ranks
    assert_same_run(tmp_path / "one", tmp_path / "many", tolerance=1e-13)
    one, many = (open_run(tmp_path / name).snapshot() for name in ("one", "many"))
    assert np.ptp(one.uz, axis=0).max() > 1e-5
    np.testing.assert_array_equal(one[3:], many[3:])


@given(count=st.integers(0, 200), ranks=st.integers(1, 40))
def test_shares_cover_everything_evenly(count, ranks):
    shares = split(count, ranks)
    assert [i for share in shares for i in share] == list(range(count))
    assert np.ptp([len(share) for share in shares]) <= 1


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"grid.nx": 5}, "Use at most 1"),
        ({"grid.nxx": 8}, "Did you mean 'grid.nx'"),
        ({"layer.flux": -1}, "greater than 0"),
        ({"initial.amplitude": 50}, "Lower initial.amplitude"),
        ({"grid.nx": 10**6, "grid.nz": 10**6}, "GiB of memory"),
    ],
)
def test_bad_input_is_reported_once_before_anything_is_written(cli, tmp_path, changes, advice):
    result = cli("run", "cepheid", "--out", tmp_path / "run", set=changes, ranks=2, status=2)
    assert result.stderr.count(advice) == 1
    assert not any(tmp_path.iterdir())


def test_an_error_on_one_rank_ends_them_all(python, tmp_path):
    script = """
import sys, kappadns
case = kappadns.load_case("cepheid", {"grid.nz": 33, "initial.amplitude": 0})
kappadns.run(case, sys.argv[1], callback=lambda simulation: simulation.fields().x[0] > 0 and 1 / 0)
"""
    result = python("-c", script, tmp_path, ranks=2, status=None, timeout=200)
    assert result.returncode not in (0, 2, 75)
    assert "ZeroDivisionError" in result.stderr


def test_the_python_interface_gives_each_rank_its_slab(python):
    script = """
import kappadns
from mpi4py import MPI
simulation = kappadns.Simulation(kappadns.load_case("cepheid", {"grid.nx": 7, "grid.nz": 33}))
simulation.step(3)
shapes = MPI.COMM_WORLD.gather(simulation.fields().T.shape)
assert shapes in (None, [(4, 33), (3, 33)]) and simulation.steps == 3
"""
    assert python("-c", script, ranks=2).returncode == 0


def test_simulations_that_take_turns_do_not_disturb_each_other(python):
    script = """
import kappadns
keys = {"grid.nz": 33, "initial.amplitude": 0, "initial.noise": 1e-3, "output.profiles": 1e-9}
cases = (kappadns.load_case("cepheid", keys | {"grid.nx": nx}) for nx in (30, 30, 50, 9))
first, twin, larger, smaller = map(kappadns.Simulation, cases)
first.step(20)
for _ in range(20):
    for simulation in (larger, twin, smaller):
        simulation.step()
assert (first.fields().uz == twin.fields().uz).all()
"""
    assert python("-c", script, ranks=2).returncode == 0


def test_a_serial_run_loads_no_mpi(python, tmp_path):
    script = """
import sys
from kappadns.cli import main
sys.modules["mpi4py"] = None
sys.exit(main(["run", "cepheid", "--set", "time.end=0.1", "--out", sys.argv[1]]))
"""
    python("-c", script, tmp_path)
    assert open_run(tmp_path).summary()["versions"]["mpi"] is None
