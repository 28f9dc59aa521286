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
# Workers start after this job, so with its time limit they last as long as it does.
WORKER_WALLTIME=${WORKER_WALLTIME:-$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %l)}
export WORKER_WALLTIME
# Workers may wait long in the queue.
export COPULADASK_WORKER_TIMEOUT=${COPULADASK_WORKER_TIMEOUT:-86400}

run_resumably "$PYTHON" "$scripts/workers_as_jobs.py" "$@"
