# Sourced by the job scripts: run hss-solve with a checkpoint, and requeue near the time limit.
#
#   srun_options=(...); solve CONFIG [options of hss-solve]
#
# HSS_MAX_RESTARTS  how often the job may be requeued (10)
# HSS_GRACE         seconds that the ranks get after the signal; less than in --signal (240)

solve() {
    local config=${1:?usage: sbatch SCRIPT CONFIG [options of hss-solve]}
    local step="" deadline="" cancelled="" status
    shift

    trap warn_ranks USR1
    trap 'cancelled=yes' TERM  # Slurm sends this one to the ranks too; wait while they write
    # In the background, since bash runs no trap while a foreground command lasts. Some
    # releases of srun do not inherit --cpus-per-task. A requeued job keeps its id, and jobs that
    # share a config do not share the checkpoint's folder.
    srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit "${srun_options[@]}" \
        hss-solve "$config" --default-checkpoint "checkpoint-$SLURM_JOB_ID" "$@" &
    step=$!
    while kill -0 "$step" 2>/dev/null; do
        # On SIGTERM srun kills the ranks, which leaves time to requeue.
        if [[ -n $deadline ]] && ((SECONDS > deadline)); then kill -TERM "$step"; fi
        sleep 1
    done
    wait "$step"
    status=$?

    # 75: stopped at a checkpoint. Above 128: killed, with only work since the last one to lose.
    if [[ -z $cancelled ]] && { ((status == 75)) || [[ -n $deadline && $status -gt 128 ]]; }; then
        requeue
    fi
    return "$status"
}

warn_ranks() {
    echo "The time limit is near."
    deadline=$((SECONDS + ${HSS_GRACE:-240}))
    kill -USR1 "$step"  # srun passes it on
}

requeue() {
    # One task of an array has the id of the array itself, which would requeue them all.
    local job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
    if ((${SLURM_RESTART_COUNT:-0} < ${HSS_MAX_RESTARTS:-10})); then
        echo "Requeueing job $job."
        scontrol requeue "$job"
    else
        echo "Not requeued after ${SLURM_RESTART_COUNT:-0} restarts. To go on, submit again" \
            "with a longer --time and the same checkpoint.path." >&2
    fi
}
