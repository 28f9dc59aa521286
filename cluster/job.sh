# What both Slurm scripts share. Load modules or activate an environment here.

: "${INTERFACE:?must name the network that joins the nodes, such as ib0. See: ip -brief address}"
export INTERFACE
PYTHON=${PYTHON:-python3}
MAX_REQUEUES=${MAX_REQUEUES:-20}
# A node's own /tmp won't do: every worker must see the scratch folder.
export COPULADASK_SCRATCH=${COPULADASK_SCRATCH:-$PWD}
export COPULADASK_PROGRESS=${COPULADASK_PROGRESS:-1}

restarts=${SLURM_RESTART_COUNT:-0}
# The plain id of one task of an array is also the id of the whole array.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
job=${job:-${SLURM_JOB_ID:-$$}}
# How the output stood before this job, kept from one attempt to the next.
before=.copuladask-job-$job

requeue() {
    if ((restarts < MAX_REQUEUES)); then
        echo "The time limit is near: requeueing job $job, which will resume." >&2
        scontrol requeue "$job" || echo "Slurm refused. Submit again to resume." >&2
    else
        echo "Requeued $restarts times already (MAX_REQUEUES). Submit again to resume." >&2
    fi
}

# Print when each output among the arguments last had its record written.
record_times() {
    local path
    for path in "$@"; do
        path=${path#--out=}
        path=${path#file://}
        date --reference="${path/#\~\//$HOME/}/.copuladask.json" +%s.%N 2>/dev/null || true
    done
}

# Succeed if an earlier attempt of this job has started the output afresh.
has_overwritten() {
    if ((restarts > 0)) && [[ -e $before ]]; then
        [[ $(record_times "$@") != "$(<"$before")" ]]
    else
        record_times "$@" >"$before"
        return 1
    fi
}

# Run a command to its end and give its status, requeueing the job when Slurm sends USR1.
run_resumably() {
    local command=() argument child status is_stopped=0
    for argument in "$@"; do
        # A job that started afresh at every attempt would never finish.
        if [[ $argument != --overwrite ]] || ! has_overwritten "$@"; then
            command+=("$argument")
        fi
    done
    trap requeue USR1
    # Bash runs traps during `wait`, but not during a command in the foreground.
    "${command[@]}" &
    child=$!
    # Stay, so that the command has time to clean up and to release its workers.
    trap 'is_stopped=1; kill -TERM "$child" 2>/dev/null || true' TERM
    while kill -0 "$child" 2>/dev/null; do
        wait "$child" || true
    done
    wait "$child" && status=0 || status=$?
    # A job that was stopped may come back.
    ((is_stopped || status > 128)) || rm -f "$before"
    return "$status"
}
