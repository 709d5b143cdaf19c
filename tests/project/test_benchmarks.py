"""The benchmarks run and report. How fast is not a test's business."""

import json
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "name",
    [
        "speed",
        "throughput",
        "scaling",
        "pair",
        "model",
        "accuracy",
        "survey",
        "cycle",
        "analyse",
        "turbulence",
        "star",
    ],
)
def test_a_benchmark_writes_its_record_and_plot(python, tmp_path, name):
    result = python(BENCHMARKS / f"{name}.py", "--quick", "--out", tmp_path)
    assert json.loads((tmp_path / f"{name}.json").read_text())["machine"]["versions"]["numba"]
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert ("Pencil Code was skipped" in result.stdout) == (name in ("speed", "accuracy"))


def test_scaling_fails_below_the_efficiency_asked_for(python, tmp_path):
    words = ("--quick", "--ranks", 1, "--min-efficiency", 1.5, "--out", tmp_path)
    assert "below" in python(BENCHMARKS / "scaling.py", *words, status=1).stderr


def peer(folder, precision):
    """Like the Pencil Code, it needs the folders that its own scripts would have made."""
    files = {
        "src/cparam.local": "nxgrid=1, nygrid=1, nzgrid=32",
        "src/start.x": f"#!/bin/sh\necho 7 7 38 5 1 0 {precision} > data/dim.dat",
        "src/run.x": "#!/bin/sh -e\ntouch data/allprocs/signals/RUN\n"
        "echo 0 0 0 0.001 > data/time_series.dat\n"
        "echo 'Wall clock time/timestep/meshpoint [microsec] = 1'",
        "start.in": "ampluu=1, ampl_lnTT(2)=1",
        "run.in": "nt=1, it1=1, isave=1, dsnap=1, cdt=1",
    }
    (folder / "src").mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    return folder


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_peer_is_timed_by_its_own_clock_and_its_precision_is_known(python, tmp_path, precision):
    code = "import pathlib, pencil_code; print(*pencil_code.run(pathlib.Path({!r}), 1)[::6])"
    result = python("-c", code.format(str(peer(tmp_path, precision[0].upper()))), cwd=BENCHMARKS)
    assert result.stdout.split() == ["1000.0", precision]
