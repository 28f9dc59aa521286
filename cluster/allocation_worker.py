"""One task of one-allocation.sbatch: a Dask worker of the task's size."""

import os
import sys

import closing
import network

# The first tasks do nothing, which leaves their cores and memory to the scheduler and the command.
RESERVED_TASKS = 2


def task_memory(cores: int) -> int | str:
    """A task's bytes, whether the job asked for them by CPU or by node."""
    per_core = float(os.environ.get("SLURM_MEM_PER_CPU", 0))
    per_node = float(os.environ.get("SLURM_MEM_PER_NODE", 0))
    megabytes = cores * (per_core or per_node / int(os.environ["SLURM_CPUS_ON_NODE"]))
    return int(megabytes * 2**20) or "auto"


def become_worker(scheduler: str) -> None:
    cores = int(os.environ["SLURM_CPUS_PER_TASK"])
    arguments = [
        *(sys.executable, "-m", "distributed.cli.dask_worker", scheduler),
        *("--interface", network.worker_interface(), *network.NO_DASHBOARD),
        *("--nthreads", str(cores), "--memory-limit", str(task_memory(cores))),
        # A worker that can't reach the scheduler would otherwise try for ever.
        *("--name", os.environ["SLURM_PROCID"], "--death-timeout", "120"),
        *closing.worker_options(),
    ]
    # All workers write to the job's one log.
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "warning")
    os.execv(sys.executable, arguments)


if __name__ == "__main__" and int(os.environ["SLURM_PROCID"]) >= RESERVED_TASKS:
    become_worker(sys.argv[1])
