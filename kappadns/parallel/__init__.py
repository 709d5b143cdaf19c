"""Several processes at once: MPI, its launchers, threads and locks."""
