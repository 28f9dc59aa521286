"""Run a copuladask command on the tasks of one Slurm allocation. See one-allocation.sbatch.

The scheduler and the command run in the job's script, and only the workers under `srun`. So the
job lasts as long as the command and has its status, whatever becomes of a worker.
"""

import logging
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import command
import network
from allocation_worker import RESERVED_TASKS
from distributed import LocalCluster

# The seconds to wait for the first worker, and then for each further one.
FIRST_WORKER, NEXT_WORKER = 600, 30


def start_workers(scheduler: str) -> subprocess.Popen:
    # Some versions of srun don't inherit --cpus-per-task. A site's defaults for the other two
    # may end every task when one ends.
    options = [f"--cpus-per-task={os.environ['SLURM_CPUS_PER_TASK']}"]
    options += ["--kill-on-bad-exit=0", "--wait=0"]
    worker = Path(__file__).with_name("allocation_worker.py")
    return subprocess.Popen(["srun", *options, sys.executable, worker, scheduler])


def require_running(workers: subprocess.Popen) -> None:
    if workers.poll() is not None:
        sys.exit("Every worker has ended. The lines above say why.")


def wait_for(workers: subprocess.Popen, count: int, cluster: LocalCluster) -> None:
    """Let the workers arrive, since the command sizes its blocks by those that it finds."""
    arrived, deadline = 0, time.monotonic() + FIRST_WORKER
    while arrived < count and time.monotonic() < deadline:
        require_running(workers)
        time.sleep(0.1)
        if len(cluster.scheduler.workers) > arrived:
            arrived, deadline = len(cluster.scheduler.workers), time.monotonic() + NEXT_WORKER
    if arrived < count:
        print(f"Only {arrived} of {count} workers have started.", file=sys.stderr)


def stop(workers: subprocess.Popen, cluster: LocalCluster) -> None:
    # Workers that are still there when the scheduler ends fill the log with tracebacks.
    if cluster.scheduler.workers:
        message = {"op": "terminate", "reason": "command-finished"}
        # A nanny that closes may not answer, which the scheduler would log as an error.
        logging.getLogger("distributed.scheduler").disabled = True
        with suppress(TimeoutError, subprocess.TimeoutExpired):
            broadcast = cluster.scheduler.broadcast
            cluster.sync(broadcast, msg=message, nanny=True, on_error="ignore", callback_timeout=10)
            workers.wait(timeout=10)
    workers.terminate()


def main() -> int:
    count = int(os.environ["SLURM_NTASKS"]) - RESERVED_TASKS
    command.prepare(count)
    with LocalCluster(
        n_workers=0,
        interface=network.scheduler_interface(),
        dashboard_address=network.STATUS_PAGES,
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        workers = start_workers(cluster.scheduler_address)
        try:
            wait_for(workers, count, cluster)
            return command.run(cluster.scheduler_address, lambda: require_running(workers))
        finally:
            stop(workers, cluster)


if __name__ == "__main__":
    sys.exit(main())
