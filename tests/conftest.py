"""Ways to run the product as a user does."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from kappadns.parallel.threads import limit_threads

limit_threads()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def _launch(ranks):
    if ranks == 1:
        return []
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    mpiexec = os.environ.get("KAPPADNS_TEST_MPIEXEC") or shutil.which("mpiexec", path=path)
    return [*mpiexec.split(), "-n", str(ranks)]


@pytest.fixture(scope="session")
def python_command():
    """python_command(*words, ranks=1): the argument list, for subprocess.Popen."""
    return lambda *words, ranks=1: [*_launch(ranks), sys.executable, *map(str, words)]


@pytest.fixture(scope="session")
def python(python_command):
    """python(*words, ranks=1, status=0, env={}): run Python, and check its exit status."""

    def run(*words, ranks=1, status=0, env=None, timeout=600, **options):
        result = subprocess.run(
            python_command(*words, ranks=ranks),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            env=os.environ | (env or {}),
            timeout=timeout,
            **options,
        )
        assert status in (None, result.returncode), result.stdout + result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def cli(python):
    """cli("run", "cepheid", "--out", path, set={"time.end": 1}, ranks=2, status=0)."""

    def run(*words, set=None, **options):
        changes = [f"--set={key}={value}" for key, value in (set or {}).items()]
        result = python("-m", "kappadns", *words, *changes, **options)
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return run
