"""Run a copuladask command on the tasks of one Slurm allocation. See one-allocation.sbatch."""

import os
import subprocess
import sys
from pathlib import Path

from dask_jobqueue.slurm import SLURMRunner
from distributed import Client

# Dask serves status pages even with no dashboard; keep them off the network.
LISTENING = {
    "interface": os.environ["INTERFACE"],
    "dashboard": False,
    "dashboard_address": "127.0.0.1:0",
}


def task_memory(cores):
    """Give a task's bytes, whether the job asked for them by CPU or by node."""
    per_core = float(os.environ.get("SLURM_MEM_PER_CPU", 0))
    per_node = float(os.environ.get("SLURM_MEM_PER_NODE", 0))
    megabytes = cores * (per_core or per_node / int(os.environ["SLURM_CPUS_ON_NODE"]))
    return int(megabytes * 2**20) or "auto"


def main():
    cores = int(os.environ["SLURM_CPUS_PER_TASK"])
    # A requeued job keeps its id, and must not find the address of its last scheduler.
    attempt = f"{os.environ['SLURM_JOB_ID']}-{os.environ.get('SLURM_RESTART_COUNT', 0)}"
    scheduler_file = Path(f"scheduler-{attempt}.json")
    # Only the task that runs the command gets past this; the others serve until it ends.
    runner = SLURMRunner(
        scheduler_file=str(scheduler_file),
        scheduler_options={**LISTENING, "port": 0},
        # A nanny restarts a worker that dies.
        worker_class="distributed.Nanny",
        worker_options={**LISTENING, "nthreads": cores, "memory_limit": task_memory(cores)},
    )
    with runner, Client(runner.scheduler_address) as client:
        client.wait_for_workers(runner.n_workers, timeout=600)
        scheduler_file.unlink()
        command = [sys.executable, "-m", "copuladask", *sys.argv[1:]]
        status = subprocess.call([*command, "--scheduler", runner.scheduler_address])
        # Workers that are still there when the scheduler ends fill the log with tracebacks.
        stop = {"op": "terminate", "reason": "command-finished"}
        client.sync(client.scheduler.broadcast, msg=stop, nanny=True, on_error="ignore")
        return status


if __name__ == "__main__":
    sys.exit(main())
