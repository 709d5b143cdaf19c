# What the templates share. There is nothing to edit here: the settings are in site.sh.

# Loading modules can be slow, so listen first. TERM means scancel, the time limit or preemption.
warned= ending=
trap 'warned=1' USR1
trap 'ending=1' TERM

source "$(dirname "${BASH_SOURCE[0]}")/site.sh"
unset "${!SQUEUE_@}"  # they would filter this job out of the answers
set -u  # only now, since module systems read unset variables

# One task of an array has the whole array's plain number, which would requeue them all.
job=$SLURM_JOB_ID
[[ -z ${SLURM_ARRAY_TASK_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
most_idle=3

say() { echo "kappadns job $job: $*" >&2; }
refuse() { say "$*"; exit 2; }

command -v "$python" >/dev/null ||
    refuse "There is no Python at $python. Set python in $(dirname "${BASH_SOURCE[0]}")/site.sh."

# Prints the sum of a list such as 64(x3),32.
allocated_tasks() {
    local item items total=0
    IFS=, read -r -a items <<<"${SLURM_TASKS_PER_NODE:-1}"
    for item in "${items[@]}"; do
        [[ $item =~ ^([0-9]+)(\(x([0-9]+)\))?$ ]] &&
            total=$((total + BASH_REMATCH[1] * ${BASH_REMATCH[3]:-1}))
    done
    echo $((total > 0 ? total : 1))
}

# A request by node need not set SLURM_NTASKS. A job that asked for nothing gets one rank, even
# where it is given a whole node.
if [[ -n ${SLURM_NTASKS:-} ]]; then
    ranks=$SLURM_NTASKS
elif [[ -n ${SLURM_NTASKS_PER_NODE:-} ]]; then
    ranks=$((SLURM_NTASKS_PER_NODE * ${SLURM_JOB_NUM_NODES:-${SLURM_NNODES:-1}}))
elif [[ -n ${!SLURM_NTASKS_PER_*} ]] || ((${SLURM_JOB_NUM_NODES:-1} > 1)); then
    ranks=$(allocated_tasks)
else
    ranks=1
fi

# One field of this job's record, given squeue's option for it. A busy controller may not answer.
ask_slurm() {
    local pause answer
    for pause in 2 10 0; do
        answer=$(squeue --noheader --jobs="$job" "$1") && [[ -n $answer ]] && echo "$answer" && return
        sleep "$pause"
    done
    return 1
}

# Whether SLURM has chosen this job for preemption, and it is living on its grace time.
preempted() { [[ $(squeue --noheader --jobs="$job" --Format=PreemptTime) == *[0-9]* ]]; }

# Prints the --walltime for what is left of this job, or nothing if it has no limit.
walltime() {
    local left part
    if ! left=$(ask_slurm --format=%L); then
        if [[ ${SLURM_JOB_END_TIME:-} =~ ^[0-9]+$ ]]; then
            left=$((SLURM_JOB_END_TIME - $(date +%s)))
        else
            say "SLURM does not say how long the job has. It will not requeue at its limit."
            return
        fi
    elif [[ $left =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
        part=("${BASH_REMATCH[@]}")
        left=$((((10#0${part[2]} * 24 + 10#0${part[4]}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
    else
        return 0
    fi
    left=$((left - (margin < left / 4 ? margin : left / 4)))
    echo $((left > 0 ? left : 1))
}

# Prints how much is safely done in directory $2: a run's steps, or a survey's points.
progress() {
    local newest
    if [[ $1 == survey ]]; then
        cat -- "$2/points.jsonl" "$2"/order-*/points.jsonl 2>/dev/null | wc -l
    else
        newest=$(printf '%s\n' "$2"/checkpoints/step-*.ckpt | tail -n 1)
        [[ $newest =~ step-([0-9]+)\.ckpt$ ]] && echo $((10#${BASH_REMATCH[1]})) || echo 0
    fi
}

# Runs a command to its end, whatever signals come. Sets `status`, and `reason` if it stopped early.
supervise() {
    local scratch copier pipe child
    scratch=$(mktemp -d) && mkfifo "$scratch/pipe" || exit 1
    (trap '' TERM USR1; exec tee "$scratch/log" <"$scratch/pipe" >&2) &
    copier=$!
    exec {pipe}>"$scratch/pipe"
    "$@" 2>&"$pipe" {pipe}>&- &
    child=$!
    exec {pipe}>&-
    # Every launcher forwards USR1. None is sent TERM, which makes srun kill its ranks at once.
    trap 'warned=1; kill -USR1 "$child" 2>/dev/null' USR1
    # Under proctrack/cgroup, scancel reaches this shell but not the ranks of an mpiexec.
    trap 'ending=1; kill -USR1 "$child" 2>/dev/null' TERM
    [[ -z $warned$ending ]] || kill -USR1 "$child"
    # A trapped signal ends `wait` early; the last one reports the child's own status.
    while kill -0 "$child" 2>/dev/null; do wait "$child"; done
    wait "$child"
    status=$?
    while kill -0 "$copier" 2>/dev/null; do wait "$copier"; done
    trap 'warned=1' USR1
    trap 'ending=1' TERM
    # The status does not say who asked for the stop, and a launcher may put its own in its place.
    reason=$(sed -n 's/.*Stopped early (\([^)]*\)).*/\1/p' "$scratch/log" | tail -n 1)
    [[ -z $reason ]] || status=75
    rm -r "$scratch"
}

# resumable COMMAND DIR [ARGUMENT ...]: runs `kappadns COMMAND`, requeues if time ran out, and exits.
resumable() {
    local command=$1 out=$2 status reason seconds before
    shift 2
    seconds=$(walltime)
    before=$(progress "$command" "$out")
    say "Attempt $((${SLURM_RESTART_COUNT:-0} + 1)) starts at $(date)."
    ((ranks > 1 || $(allocated_tasks) == 1)) ||
        say "It uses one rank, of room for $(allocated_tasks). Give sbatch -n for more."
    [[ -z $ending ]] || exit 75
    # The user's arguments come last, so that a --walltime among them wins.
    supervise "${launcher[@]}" -n "$ranks" "$python" -m kappadns "$command" --out="$out" \
        ${seconds:+--walltime="$seconds"} "$@"

    # USR1 during start-up ends the ranks before they listen, and before they write.
    local usr1
    usr1=$(kill -l USR1)
    if [[ -z $reason ]] && ((status != 0 && status != 2)) &&
        [[ -n $warned || $status == "$usr1" || $status == $((128 + usr1)) ]]; then
        reason=SIGUSR1 status=75
    fi
    # However short its time, a run may take one step before it sees the clock.
    local least=1
    [[ $command != survey ]] || least=0
    if ((status != 0 && status != 2)) && [[ $reason != "STOP file" ]] &&
        [[ -n $reason$ending || $status != 1 ]] && preempted; then
        # Before SLURM 24.05, a job that exits in its grace time counts as ended.
        say "Preempted."
        ending= status=75
        requeue "$out" 1
    elif [[ $reason == "wall time" || $reason == SIGUSR1 ]]; then
        requeue "$out" $(($(progress "$command" "$out") - before > least))
    else
        rm -f -- "$out/.idle-$job"
    fi
    exit "$status"
}

# requeue DIR ADVANCED: returns only if the job is not to run again.
requeue() {
    local out=$1 record=$1/.idle-$job idle=0
    (($2)) || idle=$(($(cat -- "$record" 2>/dev/null || echo 0) + 1))
    rm -f -- "$record"
    if [[ -e $out/STOP ]]; then
        rm -f -- "$out/STOP"
        say "Not requeued: there was a STOP file."
    elif [[ -n $ending || $(ask_slurm --format=%T || echo RUNNING) != RUNNING ]]; then
        say "Not requeued: SLURM is ending this job."
    elif ((idle >= most_idle)); then
        say "Not requeued: $idle attempts in a row made no progress. Ask for more time."
    elif ((${SLURM_RESTART_COUNT:-0} >= most_requeues)); then
        say "Not requeued: most_requeues ($most_requeues) is reached. Submit it again to go on."
    elif ((idle)) && ! { mkdir -p -- "$out" && echo "$idle" >"$record"; }; then
        say "Not requeued: $out cannot be written."
    else
        say "Requeueing."
        scontrol requeue "$job" && exit 75
        say "SLURM refused to requeue the job. Submit it again to go on."
    fi
}
