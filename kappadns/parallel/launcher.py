"""What the environment says about the launcher that started this process."""

from __future__ import annotations

import os
from pathlib import Path
from typing import NamedTuple


class Launch(NamedTuple):
    name: str
    rank: int
    tasks: int | None  # PMIx does not publish the count


# Innermost first: mpiexec inside an allocation also inherits the variables of a job step.
# SLURM_NTASKS is no evidence, since a plain command in a batch script sees it too.
_VARIABLES = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MPICH's mpiexec or srun --mpi=pmi2", "PMI_RANK", "PMI_SIZE"),
    ("MVAPICH's mpirun_rsh", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("Cray's mpiexec", "PALS_RANKID", None),
    ("aprun", "ALPS_APP_PE", None),
    ("a PMIx launcher", "PMIX_RANK", None),
    ("a PMI launcher", "PMI_RANK", None),
    ("a PMI launcher", "PMI_ID", None),
)
_NEVER_FROM_SRUN = ("OMPI_COMM_WORLD_RANK", "MPI_LOCALRANKID", "MV2_COMM_WORLD_RANK")


def detect() -> Launch | None:
    """The launcher, or None for a plain serial command."""
    if _inherits_a_step():
        return None
    for name, rank, tasks in _VARIABLES:
        if _is_set(rank) and (tasks is None or _is_set(tasks)):
            return Launch(name, int(os.environ[rank]), int(os.environ[tasks]) if tasks else None)
    return None


def _is_set(name: str) -> bool:
    return os.environ.get(name, "").isdecimal()


def _inherits_a_step() -> bool:
    """Whether a job step's variables are here although srun did not start this command."""
    if not _is_set("SLURM_STEP_NUM_TASKS") or any(map(_is_set, _NEVER_FROM_SRUN)):
        return False
    return _typed_at_a_step_shell() or _in_batch_script()


def _typed_at_a_step_shell() -> bool:
    """`srun --pty` gives task 0 a terminal. A task itself leads its session; its commands don't."""
    if "SLURM_PTY_PORT" not in os.environ or os.getsid(0) == os.getpid():
        return False
    # An srun typed at that shell inherits the variable, but its tasks have no terminal.
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def _in_batch_script() -> bool:
    """A job submitted from inside a step carries that step's variables with it."""
    try:
        task = Path(f"/proc/{os.environ['SLURM_TASK_PID']}/cmdline").read_bytes()
    except (KeyError, OSError):
        return False
    return any(word.endswith(b"/slurm_script") for word in task.split(b"\0")[:3])


def is_first() -> bool:
    """Whether this process speaks for all, even when MPI could not start."""
    launch = detect()
    return launch is None or launch.rank == 0


def would_abort(description: str, path: Path | None) -> bool:
    """Whether this MPI library would end the process as it starts, with no remedy given.

    Sites build MPI in many ways, so this names only what is certain. Other mismatches show once
    MPI has started, as a world of one rank.
    """
    has_pmix = "PMIX_RANK" in os.environ
    if description.startswith("MPICH Version") and has_pmix:
        has_pmi = "PMI_FD" in os.environ or "PMI_PORT" in os.environ
        # The description includes the options of the build.
        return not (has_pmi or "pmix" in description or "slurm" in description)
    if description.startswith("Open MPI") and not has_pmix and "SLURM_STEP_ID" in os.environ:
        # Before version 5, it can have plug-ins for the older interfaces of SLURM and Cray.
        files = path.parent.glob("openmpi/**/mca_pmix_*.so") if path else ()
        plugins = {file.stem.removeprefix("mca_pmix_") for file in files}
        return bool(plugins) and plugins.isdisjoint({"s1", "s2", "cray"})
    return False


def suited_to(description: str) -> str:
    """The launchers to suggest for the MPI library that describes itself so."""
    if description.startswith("Open MPI"):
        return "`srun --mpi=pmix` or Open MPI's mpiexec"
    return "`srun --mpi=pmi2` or this library's own mpiexec"
