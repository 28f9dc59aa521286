# What both Slurm scripts share. Load modules or activate an environment here.

: "${INTERFACE:?must name the network that joins the nodes, such as ib0. See: ip -brief address}"
export INTERFACE
PYTHON=${PYTHON:-python3}
MAX_REQUEUES=${MAX_REQUEUES:-20}
# A node's own /tmp won't do: every worker must see the scratch folder.
export COPULADASK_SCRATCH=${COPULADASK_SCRATCH:-$PWD}
export COPULADASK_PROGRESS=${COPULADASK_PROGRESS:-1}

restarts=${SLURM_RESTART_COUNT:-0}

requeue() {
    if ((restarts < MAX_REQUEUES)); then
        echo "The time limit is near: requeueing job $SLURM_JOB_ID, which will resume." >&2
        scontrol requeue "$SLURM_JOB_ID" || echo "Slurm refused. Submit again to resume." >&2
    else
        echo "Requeued $restarts times already (MAX_REQUEUES). Submit again to resume." >&2
    fi
}

# Run a command to its end and give its status, requeueing the job when Slurm sends USR1.
run_resumably() {
    local command=() argument child status
    for argument in "$@"; do
        # A requeued job that started afresh would never finish.
        if ((restarts == 0)) || [[ $argument != --overwrite ]]; then
            command+=("$argument")
        fi
    done
    trap requeue USR1
    # Slurm sends TERM to the command too. Stay, so that it has time to release its workers.
    trap : TERM
    # Bash runs traps during `wait`, but not during a command in the foreground.
    "${command[@]}" &
    child=$!
    while kill -0 "$child" 2>/dev/null; do
        wait "$child" || true
    done
    wait "$child" && status=0 || status=$?
    return "$status"
}
