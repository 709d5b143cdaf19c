"""The solver on 64-bit ARM: Debian's Python and PyPI's wheels for it, under qemu-user."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import kappadns

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.aarch64
# Strong enough for shocks, on a grid that fills no vector evenly.
CASE = {"grid.nx": 11, "grid.nz": 43, "initial.amplitude": 0.3, "initial.noise": 0.05}
SCRIPT = """
import platform, sys, numpy, kappadns
simulation = kappadns.Simulation(kappadns.load_case("cepheid", {case}))
simulation.advance(1.0)
numpy.save(sys.argv[1], simulation.fields()[3:])
print(platform.machine())
"""


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def emulated(tmp_path_factory):
    """Unpacked in a folder of its own: the machine's packages are left as they are."""
    folder = tmp_path_factory.mktemp("arm")
    for part in ("lists/partial", "archives/partial"):
        (folder / part).mkdir(parents=True)
    (folder / "status").touch()
    options = {"APT::Architecture": "arm64", "APT::Architectures": "arm64", "Dir::Cache": folder}
    options |= {"Dir::State": folder, "Dir::State::status": folder / "status"}
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in options.items())]
    call(*apt, "update")
    call(*apt, "install", "--download-only", "--no-install-recommends", "python3", "libstdc++6")
    root, site = folder / "root", folder / "site"
    for package in (folder / "archives").glob("*.deb"):
        call("dpkg-deb", "--extract", package, root)
    python = ["qemu-aarch64", "-cpu", "neoverse-n1", "-L", root, root / "usr/bin/python3"]
    version = (root / "usr/bin/python3").resolve().name.removeprefix("python")
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    platforms = [f"--platform=manylinux{tag}_aarch64" for tag in ("_2_28", "_2_27", "2014")]
    pip = [sys.executable, "-m", "pip", "install", "-q", "--only-binary=:all:", *platforms]
    call(*pip, "--python-version", version, "--target", site, *wanted)
    own = {"PYTHONPATH": f"{site}:{ROOT}", "KAPPADNS_CACHE_DIR": str(folder / "cache")}
    return lambda *words: call(*python, *words, env=os.environ | own)


def test_a_run_gives_the_fields_of_this_machine(emulated, tmp_path):
    assert emulated("-c", SCRIPT.format(case=CASE), tmp_path / "arm.npy") == "aarch64\n"
    simulation = kappadns.Simulation(kappadns.load_case("cepheid", CASE))
    simulation.advance(1.0)
    difference = np.abs(np.load(tmp_path / "arm.npy") - simulation.fields()[3:]).max()
    print(f"The fields differ by {difference:.1e}.")
    assert difference < 1e-9
