"""Installed outside the checkout, into empty environments."""

import json
import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.packaging


def call(*words, cwd, status=0, **variables):
    command, env = list(map(str, words)), os.environ | variables
    done = subprocess.run(
        command, cwd=cwd, env=env, capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def install(folder, *requirements):
    venv.create(folder / "venv", with_pip=True)
    call(folder / "venv/bin/python", "-m", "pip", "install", "-q", *requirements, cwd=folder)
    return folder / "venv/bin"


def main_job(programs, folder, launcher=(), **variables):
    def kappadns(*words, launcher=()):
        return call(*launcher, programs / "kappadns", *words, cwd=folder, **variables).stdout

    linear = json.loads(kappadns("modes", "cepheid", "--json"))["modes"][0]["growth_rate"]
    kappadns("init", "cepheid", "my case.toml", "--set", "time.end=10")
    kappadns("run", "my case.toml", "--out", "my run", launcher=launcher)
    assert json.loads(kappadns("analyse", "my run", "--json"))["growth_rate"] == pytest.approx(
        linear, rel=3e-4
    )
    kappadns("analyse", "my run")
    assert (folder / "my run/report/index.html").exists()
    kappadns("jobs", "my jobs")
    assert sorted(os.listdir(folder / "my jobs")) == sorted(os.listdir(ROOT / "jobs"))
    return json.loads((folder / "my run/summary.json").read_text())


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source distribution, so both are checked."""
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    return next(folder.glob("*.whl"))


def test_the_wheel_runs_serially_with_no_mpi_library(wheel, tmp_path):
    programs = install(tmp_path, wheel)
    assert not (programs / "mpiexec").exists()
    hidden = {"MPI4PY_LIBMPI": str(tmp_path / "absent.so")}  # hides any MPI of the system
    call(programs / "python", "-c", "from mpi4py import MPI", cwd=tmp_path, status=1, **hidden)
    assert main_job(programs, tmp_path, **hidden)["versions"]["mpi"] is None


def test_a_git_url_runs_on_two_ranks(tmp_path):
    programs = install(tmp_path, f"git+{ROOT.as_uri()}", "mpich")
    assert main_job(programs, tmp_path, launcher=(programs / "mpiexec", "-n", 2))["ranks"] == 2


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest versions have no wheels")
def test_the_oldest_declared_versions_work(wheel, tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    bounds = [*project["dependencies"], *project["optional-dependencies"]["mpich"]]
    assert all(re.fullmatch(r"[\w-]+>=[\d.]+", bound) for bound in bounds)
    programs = install(tmp_path, wheel, *(bound.replace(">=", "==") for bound in bounds))
    assert main_job(programs, tmp_path, launcher=(programs / "mpiexec", "-n", 2))["ranks"] == 2
    call(
        programs / "kappadns",
        "survey",
        "cepheid",
        "--vary",
        "conductivity.t_bump=1.7:2.5:4",
        "--out",
        "strip",
        cwd=tmp_path,
    )
