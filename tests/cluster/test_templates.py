"""The job templates, written by `kappadns jobs` and submitted to a real SLURM."""

import csv
import json

import pytest

from kappadns import load_case

pytestmark = pytest.mark.slurm

OVER = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")
ENDLESS = ("run.sbatch", "cepheid", "my runs/a", "--set", "time.end=1e6")


class Project:
    """A user's folder, with spaces in every path."""

    def __init__(self, slurm, folder):
        self.slurm, self.folder, self.out = slurm, folder, folder / "my runs/a"
        folder.mkdir()
        slurm.run("kappadns", "jobs", "my jobs", cwd=folder)

    def configure(self, lines):
        with open(self.folder / "my jobs/site.sh", "a") as site:
            print(lines, file=site)

    def submit(self, template, *words, options=("-n", 2)):
        command = ("sbatch", "--parsable", *options, f"my jobs/{template}", *words)
        self.job = self.slurm.run(*command, cwd=self.folder).strip()

    def log(self):
        return "".join(file.read_text() for file in sorted(self.folder.glob("slurm-*.out")))

    def wait_for(self, condition):
        self.slurm.wait_for(condition, self.log)

    def wait_for_steps(self):
        self.wait_for((self.out / "summary.json").exists)

    def outcome(self, task=""):
        """The job's last state, and how often it was requeued."""
        job = self.job + task
        self.wait_for(lambda: self.slurm.job(job, "State") in OVER)
        return self.slurm.job(job, "State"), int(self.slurm.job(job, "RestartCnt"))

    def summary(self):
        return json.loads((self.out / "summary.json").read_text())


@pytest.fixture
def project(slurm, tmp_path):
    return Project(slurm, tmp_path / "a project")


def test_a_run_requeues_before_its_limit_and_ends_like_an_unbroken_one(slurm, project):
    case, text = project.folder / "my case.toml", "[initial]\nnoise = 1e-4\n[time]\nend = {}\n"
    case.write_text(text.format(1e6))
    # SLURM's shortest limit is a minute. The first attempt sleeps through most of it, and the
    # second waits for an end time that suits the speed of this machine.
    project.configure(
        "if [[ -z $SLURM_RESTART_COUNT ]]; then sleep 35; else until [[ -e go ]]; do sleep 0.1; "
        "done; fi"
    )
    project.submit("run.sbatch", case.name, "my runs/a", options=["--time=1", "-n", 2])
    project.wait_for(lambda: "Requeueing" in project.log() or "Not requeued" in project.log())
    first = project.summary()
    assert first["reason"] == "wall time" and first["steps"] > 1
    case.write_text(text.format(first["t"] + 0.5))
    (project.folder / "go").touch()

    assert project.outcome() == ("COMPLETED", 1), project.log()
    assert "Starting" in project.log() and "Resuming" in project.log()
    unbroken = project.folder / "unbroken"
    slurm.run("srun", "--mpi=pmi2", "-n", 2, "kappadns", "run", case, "--out", unbroken)
    assert (project.out / "series.csv").read_bytes() == (unbroken / "series.csv").read_bytes()


def test_usr1_during_start_up_requeues_and_loses_nothing(slurm, project):
    # Ranks that are slow to start on the first attempt, as on a busy shared disk.
    slow = project.folder / "slow"
    slow.write_text('#!/bin/bash\n((SLURM_RESTART_COUNT)) && exec "$@"\ntouch up\nexec sleep 200\n')
    slow.chmod(0o755)
    project.configure('launch() { exec srun --mpi=pmi2 "$1" "$2" ./slow "${@:3}"; }')
    project.configure("launcher=(launch)")
    project.submit("run.sbatch", "cepheid", "my runs/a", "--set", "time.end=0.1")
    project.wait_for((project.folder / "up").exists)
    slurm.run("scancel", "--signal=USR1", project.job)
    assert project.outcome() == ("COMPLETED", 1), project.log()
    assert project.summary()["status"] == "finished"


@pytest.mark.parametrize(
    "site",
    [
        "",
        "launcher=(mpiexec)",
        "launcher=(mpiexec.openmpi); export MPI4PY_LIBMPI=libmpi.so.40",
    ],
    ids=["srun", "MPICH", "Open MPI"],
)
def test_usr1_to_the_batch_shell_checkpoints_and_requeues(slurm, project, site):
    project.configure(site)
    project.submit(*ENDLESS)
    project.wait_for_steps()
    slurm.run("scancel", "--batch", "--signal=USR1", project.job)
    project.wait_for(lambda: slurm.job(project.job, "RestartCnt") == "1")
    assert "Stopped early (SIGUSR1)" in project.log()


def test_a_stop_file_ends_the_job(project):
    project.submit(*ENDLESS)
    project.wait_for_steps()
    (project.out / "STOP").touch()
    assert project.outcome() == ("FAILED", 0), project.log()
    assert project.summary()["reason"] == "STOP file"


def test_scancel_checkpoints_and_ends_the_job(slurm, project):
    project.submit(*ENDLESS)
    project.wait_for_steps()
    slurm.run("scancel", project.job)
    assert project.outcome() == ("CANCELLED", 0), project.log()
    assert project.summary()["reason"] == "SIGTERM", project.log()


def test_scancel_reaches_the_ranks_of_an_mpiexec(slurm, project):
    if slurm.tracking != "cgroup":
        pytest.skip("this machine has no writable freezer cgroup; test_jobs.py has the mock")
    project.configure("launcher=(mpiexec -launcher fork)")
    project.submit(*ENDLESS)
    project.wait_for_steps()
    slurm.run("scancel", project.job)
    assert project.outcome() == ("CANCELLED", 0), project.log()
    assert project.summary()["status"] == "stopped", project.log()


def test_a_job_that_is_preempted_with_a_grace_time_comes_back(slurm, project):
    project.submit(*ENDLESS)
    project.wait_for_steps()
    slurm.run("sbatch", "--partition=urgent", "-n", 8, "--output=/dev/null", "--wrap=true")
    project.wait_for(lambda: "Resuming" in project.log())
    assert "Stopped early (SIGTERM)" in project.log() and "Preempted" in project.log()


@pytest.mark.parametrize(("options", "ranks"), [(("-N", 1, "--ntasks-per-node=3"), 3), ((), 1)])
def test_a_request_by_node_gets_its_ranks_whatever_squeue_is_told(slurm, project, options, ranks):
    filters = "--export=ALL,SQUEUE_STATES=PD,SQUEUE_PARTITION=urgent,SQUEUE_FORMAT2=JobID"
    words = ("run.sbatch", "cepheid", "my runs/a", "--set=time.end=0.02")
    project.submit(*words, options=(*options, filters))
    assert project.outcome() == ("COMPLETED", 0), project.log()
    assert project.summary()["ranks"] == ranks and "does not say" not in project.log()


def test_an_array_requeues_only_the_task_that_ran_out_of_time(project):
    # The last task has the number of the whole array.
    project.configure(
        '((SLURM_ARRAY_TASK_ID == 0 || SLURM_RESTART_COUNT)) || set -- "$@" --walltime=0.01'
    )
    values = "conductivity.t_bump=1.7,2.8"
    project.submit(
        "array.sbatch", "cepheid", "my runs", values, "--set=time.end=0.1", options=["--array=0-1"]
    )
    project.wait_for(lambda: not project.slurm.run("squeue", "-h"))
    assert [project.outcome(task) for task in ("_0", "_1")] == [("COMPLETED", 0), ("COMPLETED", 1)]
    for value in (1.7, 2.8):
        case = load_case(project.folder / f"my runs/conductivity.t_bump={value}/case.toml")
        assert (case.conductivity.t_bump, case.time.end) == (value, 0.1)


def test_a_survey_finds_the_instability_strip(project):
    project.submit("survey.sbatch", "cepheid", "my runs/a", "--vary=conductivity.t_bump=2.1:2.8:4")
    assert project.outcome() == ("COMPLETED", 0), project.log()
    with open(project.out / "survey.csv") as table:
        growth = [float(row["growth_rate"]) for row in csv.DictReader(table)]
    # Gastine & Dintrans (2008): a hollow at 2.1 is unstable, and one at 2.8 is not.
    assert len(growth) == 4 and growth[0] > 0 > growth[-1]


def test_a_scaling_study_covers_the_allocation(project):
    project.submit("scaling.sbatch", "my runs/a", "--quick")
    assert project.outcome() == ("COMPLETED", 0), project.log()
    assert "strong, 2 ranks" in project.log() and "weak, 2 ranks" in project.log()
    assert any(project.out.iterdir())
