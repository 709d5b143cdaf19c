#!/bin/bash
# One run, which checkpoints before the job's limit and requeues itself until it is finished.
#
#     sbatch [-n RANKS | -N NODES ...] [-t TIME] run.sbatch CASE DIR [--set SECTION.KEY=VALUE ...]
#
# Site settings are in site.sh, beside this file.
#SBATCH --job-name=kappadns-run
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# SLURM runs a copy of this file, so ask where the original is. The answer may list the arguments.
unset "${!SQUEUE_@}"
for pause in 0 2 10 30; do
    sleep "$pause"
    script=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o | head -n 1)
    [[ -z $script ]] || break
done
[[ -n $script ]] || { echo "squeue does not answer. Submit the job again." >&2; exit 75; }
source "$(dirname "${script%" $*"}")/common.sh" ||
    { echo "Keep this file in one folder with common.sh and site.sh." >&2; exit 2; }

(($# >= 2)) || refuse "Usage: sbatch run.sbatch CASE DIR [--set SECTION.KEY=VALUE ...]"
resumable run "$2" "$1" "${@:3}"
