"""Run a copuladask command on workers that are Slurm jobs. See workers-as-jobs.sbatch."""

import os
import shlex
import subprocess
import sys
import time
from collections import Counter

import closing
import command
import dask
import network
from dask_jobqueue import SLURMCluster

# This prints the ids of the user's jobs that are waiting or running.
LIST_JOBS = ["squeue", "--noheader", "--all", f"--user={os.getuid()}", "--format=%i"]
# Sites ask that the queue be listed seldom, so the seconds between looks grow to this.
LONGEST_INTERVAL = 60
# One job may meet a bad node. When its replacement fails too, the set-up is the likelier cause.
TRIES = 2


class WorkerJobs:
    """Keeps a number of workers' jobs in the queue."""

    def __init__(self, cluster: SLURMCluster, count: int) -> None:
        self.cluster, self.count = cluster, count
        # For each worker's name, its jobs since one last reached the scheduler.
        self.tries: Counter[str] = Counter()
        self.given_up: set[str] = set()
        self.changed_at = self.looked_at = time.monotonic()
        # `scale` would submit in the background, where a refusal is only logged.
        for _ in range(count):
            cluster.worker_spec.update(cluster.new_worker_spec())
        if refusal := self._submit():
            sys.exit(refusal)
        self.tries.update(list(cluster.workers))

    def tend(self) -> None:
        """Replace the jobs that have ended, and exit if none can start a worker."""
        for name in self._ended():
            job = self.cluster.workers[name].job_id
            if self.tries[name] < TRIES:
                print(f"The worker's job {job} has ended. Submitting another.", file=sys.stderr)
                self.tries[name] += 1
                del self.cluster.workers[name]
                if refusal := self._submit():
                    print(refusal, file=sys.stderr)
            else:
                self.given_up.add(name)
                print(
                    f"{TRIES} jobs in a row ended before their worker reached the scheduler, so "
                    f"job {job} is not replaced. Its log, slurm-{job}.out, says why.",
                    file=sys.stderr,
                )
        if len(self.given_up) == self.count:
            sys.exit("No worker could start.")

    def _submit(self) -> str | None:
        """Submit the jobs that are lacking, and give the refusal if there is one."""
        self.changed_at = time.monotonic()
        try:
            self.cluster.sync(self.cluster._correct_state)
        except RuntimeError as error:
            # The error keeps these alive, and on closing Dask asserts that they are gone.
            self.cluster._created.clear()
            return f"A worker's job was refused: {str(error).rpartition('stderr:')[2].strip()}"
        return None

    def _ended(self) -> list[str]:
        now = time.monotonic()
        connected = {worker.name for worker in list(self.cluster.scheduler.workers.values())}
        for name in connected:
            self.tries[name] = 0
        absent = set(self.cluster.workers) - connected - self.given_up
        if not absent:
            self.changed_at = now
        interval = min((now - self.changed_at) / 4, LONGEST_INTERVAL)
        if not absent or now - self.looked_at < interval:
            return []
        self.looked_at = now
        listing = subprocess.run(LIST_JOBS, capture_output=True, text=True)
        # A controller that is too busy to answer says nothing of the jobs.
        if listing.returncode:
            return []
        queued = {word.partition(".")[0] for word in listing.stdout.split()}
        return sorted(name for name in absent if self.cluster.workers[name].job_id not in queued)


def main() -> int:
    count = int(os.environ["WORKERS"])
    command.prepare(count)
    # Dask would cancel the job that bears a lost worker's name, even if it is the replacement.
    dask.config.set({"distributed.deploy.lost-worker-timeout": "365d"})
    check_interface = f"{shlex.join([sys.executable, network.__file__])} || exit"
    prologue = dask.config.get(f"jobqueue.{SLURMCluster.job_cls.config_name}.job-script-prologue")
    # Leaving the `with` block cancels the workers' jobs.
    with SLURMCluster(
        job_name="copuladask-worker",
        cores=int(os.environ["WORKER_CORES"]),
        memory=os.environ["WORKER_MEMORY"],
        walltime=os.environ["WORKER_WALLTIME"],
        # The kernels release the GIL, so threads do as well as processes, in less memory.
        processes=1,
        interface=os.environ["INTERFACE"],
        job_script_prologue=[*(prologue or ()), check_interface],
        scheduler_options={
            "interface": network.scheduler_interface(),
            "dashboard": False,
            "dashboard_address": network.STATUS_PAGES,
        },
        # These are joined into a shell's line as they are.
        worker_extra_args=[*network.NO_DASHBOARD, *map(shlex.quote, closing.worker_options())],
    ) as cluster:
        return command.run(cluster.scheduler_address, WorkerJobs(cluster, count).tend)


if __name__ == "__main__":
    sys.exit(main())
