"""Files that every rank writes a part of."""

import zlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kappadns import InputError, load_case, open_run, run
from kappadns.storage import checksums, writers

SCRIPT = """
import errno, sys
import kappadns
from mpi4py import MPI
from kappadns.storage import streaming, writers
rank, write_at, written = MPI.COMM_WORLD.rank, streaming.write_at, []
streaming.write_at = lambda *given: written.append(1) or write_at(*given)
keys = {"grid.nx": 20, "grid.nz": 45, "initial.noise": 1e-3, "time.end": 0.2}
def simulate(name, **changes):
    written.clear()
    return kappadns.run(kappadns.load_case("cepheid", keys | changes), name, quiet=True).summary()

assert simulate("all")["writers"] == "all" and written
real, writers.file_system = writers.file_system, lambda _: "nfs4"
assert simulate("nfs")["writers"] == "first" and bool(written) == (rank == 0)
writers.file_system = real
if rank == 1:  # a disk of its own, which the others do not see
    writers.write_at = lambda *_: None
assert simulate("apart")["writers"] == "first"
writers.write_at = write_at

def full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")
if rank == 2:
    streaming.write_at = full
try:
    simulate("all", **{"time.end": 0.4})
except kappadns.RunError as error:
    print("No space" in str(error))
"""


@given(st.lists(st.binary(max_size=300), max_size=6))
def test_checksums_of_parts_combine_to_zlibs_of_the_whole(parts):
    combined = checksums.combine((zlib.crc32(part), len(part)) for part in parts)
    assert combined == zlib.crc32(b"".join(parts))


def test_either_way_of_writing_gives_the_serial_bytes_and_a_failure_leaves_none(python, tmp_path):
    two_nodes = {"MPIR_CVAR_NUM_CLIQUES": "2"}
    result = python("-c", SCRIPT, ranks=3, cwd=tmp_path, env=two_nodes, timeout=200)
    assert result.stdout.count("True") == 3
    case = load_case(tmp_path / "nfs")
    serial = run(case, tmp_path / "serial", quiet=True)
    for name in ("all", "nfs", "apart"):
        folder = tmp_path / name
        ours, theirs = open_run(folder).snapshot_files(), serial.snapshot_files()
        assert [path.read_bytes() for path in ours] == [path.read_bytes() for path in theirs]
        newest, same = (max(d.glob("checkpoints/*")).read_bytes() for d in (folder, serial.path))
        assert newest.partition(b"\n")[2][:-4] == same.partition(b"\n")[2][:-4]
        assert zlib.crc32(newest[:-4]).to_bytes(4, "little") == newest[-4:]
        assert not list(folder.rglob("*.partial"))


def test_the_innermost_mount_names_the_file_system(monkeypatch):
    mounts = b"a / ext4 rw\nb /my\\040runs nfs4 rw\nc /my\\040runs/fast lustre rw\n"
    monkeypatch.setattr(Path, "read_bytes", lambda _: mounts)
    places = ("/my runs/a", "/my runs/fast/a", "/my runs2")
    assert [writers.file_system(Path(place)) for place in places] == ["nfs4", "lustre", "ext4"]


def test_an_unknown_choice_is_refused_before_anything_is_written(monkeypatch, tmp_path):
    monkeypatch.setenv("KAPPADNS_WRITERS", "some")
    with pytest.raises(InputError, match="all or first"):
        run(load_case(), tmp_path / "run")
    assert not any(tmp_path.iterdir())
