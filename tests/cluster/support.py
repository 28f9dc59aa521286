"""Submitting to the local Slurm, and watching its jobs."""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress

import psutil

from tests.support import ROOT

SCRIPTS = ROOT / "cluster"
ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT"}


class Slurm:
    """The Slurm configured in `folder`, with jobs that run in `work`."""

    def __init__(self, folder, work):
        self.folder, self.work = folder, work
        # The tests may themselves be in a job of some other Slurm.
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_"))
        }
        self.environment = inherited | {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "CLUSTER_SCRIPTS": str(SCRIPTS),
            "PYTHON": sys.executable,
            "INTERFACE": "lo",
            "WORKERS": "2",
            "WORKER_CORES": "1",
            "WORKER_MEMORY": "2GB",
        }

    def call(self, *command):
        return subprocess.check_output(
            list(map(str, command)), cwd=self.work, env=self.environment, text=True
        ).strip()

    def submit(self, style, *arguments, options=()):
        size = ["--ntasks=4", "--cpus-per-task=1"] if style == "one-allocation" else []
        script = SCRIPTS / f"{style}.sbatch"
        return self.call("sbatch", "--parsable", *size, *options, script, *arguments)

    def field(self, job, name):
        return re.search(rf"\b{name}=(\S+)", self.call("scontrol", "show", "job", job))[1]

    def log(self, job="*"):
        return "\n".join(path.read_text() for path in sorted(self.work.glob(f"slurm-{job}.out")))

    def wait_until(self, condition, interval=0.2):
        deadline = time.monotonic() + 240
        while not condition():
            assert time.monotonic() < deadline, self.log()
            time.sleep(interval)

    def wait_until_idle(self):
        self.wait_until(lambda: not self.call("squeue", "--noheader"))

    def finish(self, job):
        """Wait for a job and for any that it submitted, and give its exit status."""
        self.wait_until(lambda: self.field(job, "JobState") in ENDED)
        self.wait_until_idle()
        return self.field(job, "ExitCode")

    def job_processes(self):
        """Give every process of the running jobs."""
        steps = re.findall(r"^(\d+) ", self.call("scontrol", "listpids"), re.MULTILINE)
        for pid in steps:
            with suppress(psutil.NoSuchProcess):
                yield psutil.Process(int(pid))

    def listening_addresses(self):
        daemons = [psutil.Process(int(pid.read_text())) for pid in self.folder.glob("*.pid")]
        found = set()
        for process in (*daemons, *self.job_processes()):
            with suppress(psutil.NoSuchProcess):
                found |= {c.laddr for c in process.net_connections() if c.status == "LISTEN"}
        return found
