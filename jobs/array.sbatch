#!/bin/bash
# One run for each value of a key, in DIR/KEY=VALUE. Each requeues itself until it is finished.
#
#     sbatch --array=0-2 array.sbatch CASE DIR conductivity.t_bump=1.7,2.1,2.8 [--set ...]
#
# Task 0 takes the first value. Site settings are in site.sh, beside this file.
#SBATCH --job-name=kappadns-array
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

[[ ${3:-} == ?*=?* ]] ||
    refuse "Usage: sbatch --array=0-N array.sbatch CASE DIR KEY=VALUE,VALUE,... [--set ...]"
key=${3%%=*}
list=${3#*=}
IFS=, read -r -a values <<<"${list//, /,}"
range="--array=0-$((${#values[@]} - 1))"
[[ -n ${SLURM_ARRAY_TASK_ID:-} ]] || refuse "This is a job array. Give sbatch $range."
value=${values[SLURM_ARRAY_TASK_ID]:-}
[[ -n $value ]] || refuse "There is no value number $SLURM_ARRAY_TASK_ID. Give sbatch $range."
((SLURM_ARRAY_TASK_COUNT >= ${#values[@]})) ||
    say "This array covers only some of the values. For all of them, give sbatch $range."

resumable run "$2/$key=${value//\//_}" "$1" "${@:4}" --set "$key=$value"
