"""Real processes, stopped in every way that a cluster stops them."""

import ctypes
import os
import random
import resource
import signal
import subprocess
import time

import psutil
import pytest

from kappadns import load_case, open_run, run

ENDLESS = {"time.end": 1e6, "output.snapshots": 0, "output.checkpoints": 0, "output.profiles": 5}


def wait_for(condition, process):
    deadline = time.monotonic() + 200
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline, process.communicate()
        time.sleep(0.0005)


def family(process):
    return [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]


def kill(members):
    for member in members:
        try:
            member.kill()
        except psutil.NoSuchProcess:
            continue
    for member in members:
        try:
            while member.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.001)
        except psutil.NoSuchProcess:
            continue


@pytest.fixture
def start(python_command):
    """start(out, changes, ranks): a running `kappadns run`, which is killed after the test."""
    processes = []

    def launch(out, changes, ranks=1):
        settings = [f"--set={key}={value}" for key, value in changes.items()]
        command = python_command(
            "-m", "kappadns", "run", "cepheid", "--out", out, *settings, ranks=ranks
        )
        pipes = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen(command, start_new_session=True, **pipes))
        return processes[-1]

    yield launch
    for process in processes:
        if process.poll() is None:
            kill(family(process))
        process.communicate()


def last_rank(process):
    return max(member.pid for member in family(process) if "kappadns" in member.cmdline())


@pytest.mark.parametrize(
    ("ranks", "target", "reason"),
    [
        (1, "launcher", "SIGINT"),
        (1, "launcher", "SIGTERM"),
        (2, "one rank", "SIGTERM"),
        (2, "one rank", "SIGUSR1"),
        (2, "one rank", "SIGINT"),
        (2, None, "STOP file"),
    ],
)
def test_a_request_stops_every_rank_resumably(start, small, tmp_path, ranks, target, reason):
    process = start(tmp_path, small | ENDLESS, ranks)
    wait_for((tmp_path / "summary.json").exists, process)
    if target is None:
        (tmp_path / "STOP").touch()
    else:
        os.kill(process.pid if target == "launcher" else last_rank(process), signal.Signals[reason])
    assert process.wait(100) == 75
    summary = open_run(tmp_path).summary()
    assert (summary["status"], summary["reason"]) == ("stopped", reason)
    assert max((tmp_path / "checkpoints").iterdir()).stem.endswith(str(summary["steps"]))
    assert not (tmp_path / "STOP").exists()


def test_wall_time_stops_and_the_log_is_plain(cli, small, tmp_path):
    result = cli(
        "run",
        "cepheid",
        "--out",
        tmp_path,
        "--walltime=1s",
        set=small | ENDLESS,
        ranks=2,
        status=75,
    )
    assert open_run(tmp_path).summary()["reason"] == "wall time"
    assert "|" not in result.stderr


def test_a_second_process_is_refused_and_readers_are_not(start, cli, small, tmp_path):
    process = start(tmp_path, small | ENDLESS | {"output.checkpoints": 50})
    wait_for(lambda: any(tmp_path.glob("profiles/*.h5")), process)
    result = cli("run", "cepheid", "--out", tmp_path, set=small | ENDLESS, status=2)
    assert f"in use by process {process.pid}" in result.stderr
    live = open_run(tmp_path)
    assert live.summary()["status"] == "running"
    assert live.series()["t"][-1] >= 50 and live.profiles("T")["t"][-1] >= 50


@pytest.mark.parametrize("kills", [4, pytest.param(20, marks=pytest.mark.slow)])
def test_kills_lose_nothing(start, cli, small, assert_same_run, tmp_path, kills):
    often = {"output.snapshots": 0.2, "output.checkpoints": 0.1}
    changes = small | often | {"grid.nx": 32, "grid.nz": 64, "time.end": 60}
    chance, out, during_writes = random.Random(1), tmp_path / "killed", 0
    for attempt in range(kills):
        process = start(out, changes, ranks=2)
        for line in process.stderr:
            if "points on 2 ranks" in line:
                break
        members, saved = family(process), set(out.glob("checkpoints/*.ckpt"))
        if attempt % 4 > 1:  # or, on a busy machine, every kill could come before any progress
            wait_for(lambda: len(set(out.glob("checkpoints/*.ckpt")) - saved) > 1, process)  # noqa: B023
        time.sleep(chance.uniform(0, 0.03))
        if attempt % 2:
            folder = out / chance.choice(["checkpoints", "snapshots", "profiles"])
            wait_for(lambda: any(folder.glob(".*.partial")), process)  # noqa: B023
        kill(members[::-1])
        assert process.wait() != 0
        during_writes += any(out.glob("*/.*.partial"))
    assert during_writes >= kills // 20
    end = {"time.end": round(open_run(out).series()["t"][-1] + 1)}
    for directory in (out, tmp_path / "unbroken"):
        cli("run", "cepheid", "--out", directory, set=changes | end, ranks=2)
    assert_same_run(tmp_path / "unbroken", out)
    assert open_run(out).summary()["writers"] == "all"
    names = [
        [path.name for path in tmp_path.glob(f"{name}/snapshots/*")]
        for name in ("killed", "unbroken")
    ]
    assert sorted(names[0]) == sorted(names[1])
    assert not any(out.glob("*/.*.partial"))


@pytest.mark.parametrize(
    ("largest_file", "changes"),
    [
        (20_000, {}),  # a checkpoint fails
        (33_000, {}),  # an HDF5 file fails
        (80_000, {"time.end": 10}),  # series.csv fails in mid-row
    ],
)
def test_a_full_disk_is_explained_and_resumable(
    cli, small, assert_same_run, tmp_path, largest_file, changes
):
    case = load_case("cepheid", small | changes)
    run(case, tmp_path / "unbroken", quiet=True)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))

    result = cli(
        "run",
        "cepheid",
        "--out",
        tmp_path / "full",
        set=small | changes,
        status=1,
        preexec_fn=limit,
    )
    assert "Free some space" in result.stderr
    run(case, tmp_path / "full", quiet=True)
    assert_same_run(tmp_path / "unbroken", tmp_path / "full")


def test_a_failed_write_releases_the_other_ranks(start, small, tmp_path):
    process = start(tmp_path, small | ENDLESS | {"output.snapshots": 20}, ranks=2)
    wait_for((tmp_path / "summary.json").exists, process)
    (tmp_path / "snapshots").rename(tmp_path / "moved")
    assert process.wait(100) == 1
    assert process.stderr.read().count("Cannot write the run") == 1


@pytest.mark.slow
def test_memory_stays_flat_over_ten_times_the_usual_length(tmp_path):
    resident = []
    # Past 500, so that every sample follows a checkpoint, which writes the profiles that wait.
    case = load_case("cepheid", {"time.end": 501})

    def sample(_):
        ctypes.CDLL(None).malloc_trim(0)  # or glibc keeps what those profiles freed, by chance
        resident.append(psutil.Process().memory_info().rss)

    run(case, tmp_path, callback=sample, every=50)
    assert len(resident) == 10
    assert max(resident) - resident[0] < 5e6
