#!/bin/bash
# Strong and weak scaling on 1, 2, 4, ... ranks, up to the job's. Needs a checkout of kappadns.
#
#     sbatch -n RANKS scaling.sbatch DIR [--nx N --ny N --nz N] [--min-efficiency 0.7] [--quick]
#
# Add --ranks 8 16 32 for other counts. Site settings are in site.sh, beside this file.
#SBATCH --job-name=kappadns-scaling
#SBATCH --time=01:00:00
#SBATCH --exclusive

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

(($# >= 1)) || refuse "Usage: sbatch scaling.sbatch DIR [--nx N --ny N --nz N] [...]"
[[ -f $checkout/benchmarks/scaling.py ]] ||
    refuse "This needs benchmarks/scaling.py. Set checkout in site.sh to a checkout of kappadns."

ranks=${SLURM_NTASKS:-$(allocated_tasks)}
counts=()
for ((count = 1; count < ranks; count *= 2)); do counts+=("$count"); done
exec "$python" "$checkout/benchmarks/scaling.py" --ranks "${counts[@]}" "$ranks" \
    --launcher "$(printf '%q ' "${launcher[@]}")-n {ranks}" --out="$1" "${@:2}"
