"""Reading the launcher from the environment. tests/cluster meets the real ones."""

import os
import subprocess
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kappadns.parallel import launcher

STEP = {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "2", "SLURM_STEP_ID": "0"}
WHEEL = "MPICH Version: 5.0.2\nMPICH configure: --with-device=ch4:ucx,ofi"


def only(variables):
    return mock.patch.dict(os.environ, variables, clear=True)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, None),
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0", "SLURM_JOB_ID": "7"}, None),
        (STEP, (1, 2)),
        (STEP | {"PMIX_RANK": "1"}, (1, 2)),
        (STEP | {"PMI_RANK": "5", "PMI_SIZE": "8", "MPI_LOCALRANKID": "1"}, (5, 8)),
        (STEP | {"OMPI_COMM_WORLD_RANK": "5", "OMPI_COMM_WORLD_SIZE": "8"}, (5, 8)),
        ({"PMIX_RANK": "3"}, (3, None)),
        ({"MPT_MPI_RANK": "3"}, (3, None)),
        (STEP | {"KAPPADNS_SERIAL": "1"}, None),
        (STEP | {"KAPPADNS_SERIAL": "0"}, (1, 2)),
        ({"PMI_RANK": "1", "PMI_SIZE": "2", "PMI_FD": "999"}, None),
    ],
)
def test_the_innermost_launcher_counts(variables, expected):
    with only(variables):
        launch = launcher.detect()
        assert (launch and launch[1:]) == expected
        assert launcher.is_first() == (expected is None)


@given(
    st.dictionaries(
        st.sampled_from([*STEP, "PMI_RANK", "PMI_SIZE", "PMIX_RANK", "SLURM_TASK_PID"]),
        st.text("012-x ²", max_size=3),
    )
)
def test_no_environment_breaks_detection(variables):
    with only(variables):
        launch = launcher.detect()
    assert launch is None or launch.rank >= 0


def test_a_batch_script_is_not_the_step_that_submitted_it(tmp_path):
    (script := tmp_path / "slurm_script").write_text("echo; read line")
    with subprocess.Popen(["sh", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as shell:
        shell.stdout.readline()
        with only(STEP | {"SLURM_TASK_PID": str(shell.pid)}):
            assert launcher.detect() is None
    with only(STEP | {"SLURM_TASK_PID": str(os.getpid())}):
        assert launcher.detect().tasks == 2


@pytest.mark.parametrize(
    ("library", "plugins", "variables", "aborts"),
    [
        (WHEEL, [], {"PMIX_RANK": "0"}, True),
        (WHEEL, [], {"PMIX_RANK": "0", "PMI_FD": "5"}, False),
        (WHEEL + " --with-pmix=/usr", [], {"PMIX_RANK": "0"}, False),
        ("Intel(R) MPI Library 2021", [], {"PMIX_RANK": "0"}, False),
        ("Open MPI v4.1.4", ["ext3x"], STEP, True),
        ("Open MPI v4.1.4", ["ext3x"], STEP | {"PMIX_RANK": "1"}, False),
        ("Open MPI v4.1.4", ["ext3x", "s2"], STEP, False),
        ("Open MPI v5.0.3", [], STEP, False),
    ],
)
def test_only_a_pair_that_must_abort_is_refused_early(
    tmp_path, library, plugins, variables, aborts
):
    (tmp_path / "openmpi").mkdir()
    for plugin in plugins:
        (tmp_path / f"openmpi/mca_pmix_{plugin}.so").touch()
    with only(variables):
        assert launcher.would_abort(library, tmp_path / "libmpi.so.40") == aborts


def test_tasks_that_mpi_cannot_join_write_nothing(cli, tmp_path):
    variables = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2"}
    result = cli("init", "cepheid", tmp_path / "case.toml", env=variables, status=2)
    assert "Start them with `srun --mpi=" in result.stderr
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("library", "advice"),
    [
        ("MPI VERSION    : CRAY MPICH version 8.1.25.17 (ANL base 3.4a2)", "--mpi=cray_shasta"),
        ("Intel(R) MPI Library 2021.9 for Linux* OS", "I_MPI_PMI_LIBRARY"),
        ("HPE MPT 2.25", "mpiexec_mpt"),
    ],
)
def test_each_vendors_library_gets_its_own_advice(library, advice):
    assert advice in launcher.suited_to(library)
