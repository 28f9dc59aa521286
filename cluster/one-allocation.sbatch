#!/usr/bin/env bash
# Run a copuladask command inside one allocation:
#
#   INTERFACE=ib0 sbatch --ntasks=22 cluster/one-allocation.sbatch corr table.zarr --out tau.zarr
#
# Two tasks' cores are left to the scheduler and the command, and each of the others is a worker.
#SBATCH --job-name=copuladask
#SBATCH --ntasks=6
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=4G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@180
#SBATCH --open-mode=append
set -euo pipefail
# Slurm runs a copy of this file, so its companions are found from where it was submitted.
scripts=${CLUSTER_SCRIPTS:-cluster}
source "$scripts/job.sh"

if ((SLURM_NTASKS < 3)); then
    echo "--ntasks must be at least 3 (scheduler, command and a worker); got $SLURM_NTASKS." >&2
    exit 2
fi

run_resumably "$PYTHON" "$scripts/one_allocation.py" "$@"
