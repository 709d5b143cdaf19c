# ============================== SITE SETTINGS ==============================
# Everything that depends on your cluster is in this file, which every template reads.

# Modules and environment.
# module load openmpi
# export KAPPADNS_CACHE_DIR="$SCRATCH/kappadns-cache"

# The checkout of kappadns. Only scaling.sbatch needs one.
checkout="$(dirname "${BASH_SOURCE[0]}")/.."

# The Python that has kappadns installed.
python="$checkout/.venv/bin/python"

# What starts the ranks; `-n RANKS` is added. Use --mpi=pmi2 for MPICH and MVAPICH, --mpi=pmix
# for Open MPI, and --mpi=cray_shasta for Cray MPICH. Intel MPI needs --mpi=pmi2 and
# I_MPI_PMI_LIBRARY. The library's own (mpiexec) works too. See docs/guides/clusters.md.
launcher=(srun --mpi=pmi2 --kill-on-bad-exit)

# Seconds before the job's limit at which to stop; a short job keeps a quarter of its time.
margin=120

# The most times that one job requeues itself, even if it is making progress.
most_requeues=100

# sbatch reads these as you submit, so `source` this file first, or give -A and -p to sbatch.
# export SBATCH_ACCOUNT=my-project
# export SBATCH_PARTITION=compute
# ===========================================================================
