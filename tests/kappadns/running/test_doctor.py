"""`kappadns doctor` on healthy and broken installations."""

import errno
import fcntl
import sys

import pytest

from kappadns import InputError
from kappadns.files import atomic
from kappadns.parallel import library
from kappadns.parallel.ranks import World
from kappadns.running import doctor


@pytest.fixture
def examine(monkeypatch, tmp_path):
    """The findings on a machine with no MPI library, which keeps MPI out of this process."""

    def no_library():
        raise InputError("No MPI library loads.")

    monkeypatch.setattr(library, "load", no_library)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("KAPPADNS_CACHE_DIR", str(tmp_path / "cache"))
    return lambda: {finding.subject: finding for finding in doctor.examine(tmp_path, World())}


def failing(number):
    def fail(*_):
        raise OSError(number, "failed")

    return fail


def test_two_ranks_report_once_and_leave_nothing(cli, tmp_path):
    report = cli("doctor", tmp_path, ranks=2).stdout
    for words in (
        "libmpi",
        "2 ranks on 1 node",
        "can write, sync and rename",
        "flock keeps",
        "its own part",
    ):
        assert sum(words in line for line in report.splitlines() if line.startswith("ok")) == 1
    assert not any(tmp_path.iterdir())


def test_a_module_that_the_wheel_shadows_is_named(cli, tmp_path):
    (module_file := tmp_path / "libmpi.so.40").touch()
    (mpiexec := tmp_path / "mpiexec").write_text("#!/bin/sh\necho 'mpiexec (Open MPI) 5.0.3'")
    mpiexec.chmod(0o755)
    module = {"LD_LIBRARY_PATH": str(tmp_path), "PATH": str(tmp_path)}
    report = cli("doctor", tmp_path, env=module | {"MPI4PY_LIBMPI": f"{sys.prefix}/lib"}).stdout
    assert (
        f"shadows this system's MPI ({module_file})" in report and "pip uninstall mpich" in report
    )
    assert f"{mpiexec} belongs to another MPI library" in report


def test_a_missing_library_is_a_warning(cli, tmp_path):
    report = cli("doctor", tmp_path, env={"MPI4PY_LIBMPI": str(tmp_path / "absent.so")}).stdout
    assert "Only serial runs will work" in report and "pip install mpich" in report


def test_an_empty_cache_and_an_unusable_one(examine, monkeypatch, tmp_path):
    assert examine()["cache"].verdict == "ok" and "is empty" in examine()["cache"].text
    (tmp_path / "file").touch()
    monkeypatch.setenv("KAPPADNS_CACHE_DIR", str(tmp_path / "file"))
    assert examine()["cache"].verdict == "warning"


@pytest.mark.parametrize("flock", [failing(errno.ENOSYS), lambda *_: None], ids=["none", "sham"])
def test_a_file_system_without_locks(examine, monkeypatch, flock):
    monkeypatch.setattr(fcntl, "flock", flock)
    assert examine()["locks"].verdict == "warning"


def test_a_file_system_on_which_no_run_could_lock(examine, monkeypatch):
    monkeypatch.setattr(doctor.locking, "_read", failing(errno.EACCES))
    assert examine()["locks"].verdict == "FAILED"


def test_a_full_disk_fails_and_leaves_no_probe(examine, monkeypatch, tmp_path):
    monkeypatch.setattr(atomic, "sync", failing(errno.ENOSPC))
    finding = examine()["file system"]
    assert finding.verdict == "FAILED" and "No space left" in finding.text
    assert not list(tmp_path.glob(".*"))


def test_a_missing_directory_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="is not a directory"):
        doctor.examine(tmp_path / "absent", World())
