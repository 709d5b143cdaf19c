"""What the environment says about the launcher that started this process."""

from __future__ import annotations

import os
from typing import NamedTuple


class Launch(NamedTuple):
    name: str
    rank: int
    tasks: int | None  # PMIx does not publish the count


# Innermost first: mpiexec inside an allocation also inherits the variables of a job step.
# SLURM_NTASKS is no evidence, since a plain command in a batch script sees it too.
_VARIABLES = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's mpiexec or srun --mpi=pmi2)", "PMI_RANK", "PMI_SIZE"),
    ("MVAPICH's mpirun_rsh", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("Cray's mpiexec", "PALS_RANKID", None),
    ("aprun", "ALPS_APP_PE", None),
    ("a PMIx launcher", "PMIX_RANK", None),
    ("a PMI launcher", "PMI_RANK", None),
    ("a PMI launcher", "PMI_ID", None),
)


def detect() -> Launch | None:
    """The launcher, or None for a plain serial command."""
    if _in_interactive_shell_step():
        return None
    for name, rank, tasks in _VARIABLES:
        if rank in os.environ and (tasks is None or tasks in os.environ):
            return Launch(name, int(os.environ[rank]), int(os.environ[tasks]) if tasks else None)
    return None


def _in_interactive_shell_step() -> bool:
    """Whether this was typed at the shell of `srun --pty`, which runs task 0 alone."""
    mpiexec = any(name in os.environ for name in ("OMPI_COMM_WORLD_RANK", "MPI_LOCALRANKID"))
    if mpiexec or "SLURM_PTY_PORT" not in os.environ:
        return False
    # An srun typed at that shell inherits the variable, but its tasks have no terminal.
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def is_first() -> bool:
    """Whether this process speaks for all, even when MPI could not start."""
    launch = detect()
    return launch is None or launch.rank == 0
