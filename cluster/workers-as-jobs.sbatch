#!/usr/bin/env bash
# Run a copuladask command in a small job that submits each worker as a job of its own:
#
#   INTERFACE=ib0 WORKERS=20 sbatch cluster/workers-as-jobs.sbatch corr table.zarr --out tau.zarr
#
# These resources are for the scheduler and the command; the workers' are below.
#SBATCH --job-name=copuladask
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@180
#SBATCH --open-mode=append
set -euo pipefail
# Slurm runs a copy of this file, so its companions are found from where it was submitted.
scripts=${CLUSTER_SCRIPTS:-cluster}
source "$scripts/job.sh"

export WORKERS=${WORKERS:-4}
export WORKER_CORES=${WORKER_CORES:-4}
export WORKER_MEMORY=${WORKER_MEMORY:-16GB}
time_limit=$(squeue --noheader --jobs "$job" --format %l)
# Workers start after this job, so with its time limit they last as long as it does.
export WORKER_WALLTIME=${WORKER_WALLTIME:-$time_limit}
# Workers may wait long in the queue, but a job that waited to its end would requeue to wait again.
patience=86400
if [[ $time_limit =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):[0-9]+$ ]]; then
    minutes=$(((10#0${BASH_REMATCH[2]} * 24 + 10#0${BASH_REMATCH[4]}) * 60 + 10#${BASH_REMATCH[5]}))
    # Half of the time before the signal to requeue.
    patience=$((minutes > 3 ? (minutes - 3) * 30 : 30))
fi
export COPULADASK_WORKER_TIMEOUT=${COPULADASK_WORKER_TIMEOUT:-$patience}

run_resumably "$PYTHON" "$scripts/workers_as_jobs.py" "$@"
