"""Run a copuladask command on workers that are Slurm jobs. See workers-as-jobs.sbatch."""

import os
import signal
import subprocess
import sys

from dask_jobqueue import SLURMCluster

# Dask serves status pages even with no dashboard; keep them off the network.
STATUS_PAGES = "127.0.0.1:0"


def main():
    # Leaving the `with` block cancels the workers' jobs.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with SLURMCluster(
        job_name="copuladask-worker",
        cores=int(os.environ["WORKER_CORES"]),
        memory=os.environ["WORKER_MEMORY"],
        walltime=os.environ["WORKER_WALLTIME"],
        # The kernels release the GIL, so threads do as well as processes, in less memory.
        processes=1,
        interface=os.environ["INTERFACE"],
        scheduler_options={"dashboard": False, "dashboard_address": STATUS_PAGES},
        worker_extra_args=["--no-dashboard", "--dashboard-address", STATUS_PAGES],
    ) as cluster:
        cluster.scale(jobs=int(os.environ["WORKERS"]))
        # Waiting for the submissions, though not for the queue, shows at once if one is refused.
        cluster.sync(cluster._correct_state)
        command = [sys.executable, "-m", "copuladask", *sys.argv[1:]]
        return subprocess.call([*command, "--scheduler", cluster.scheduler_address])


if __name__ == "__main__":
    sys.exit(main())
