"""Two hosts, as network and mount namespaces that share only the input and the output."""

import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest

from tests.cli.support import read_result
from tests.faults.support import eventually
from tests.support import COMMAND, require

ADDRESSES = "10.9.0.1", "10.9.0.2"
SCHEDULER = f"tcp://{ADDRESSES[0]}:8786"
COUNT_TASKS = f"""
from distributed import Client
with Client({SCHEDULER!r}, timeout=60) as client:
    client.wait_for_workers(2, 60)
    print(min(client.run(lambda dask_worker: dask_worker.state.executed_count).values()))
"""


class Host:
    """A machine with a disk of its own at `own`, which is its temporary folder and its scratch."""

    def __init__(self, stack, own):
        self.stack, self.prefix = stack, []
        script = f"ip link set lo up; mount -t tmpfs none {own}; echo; exec sleep 900"
        holder = self.start("unshare", "-nm", "sh", "-ec", script, stdout=subprocess.PIPE)
        holder.stdout.readline()
        self.id, settings = holder.pid, [f"TMPDIR={own}", f"COPULADASK_SCRATCH={own}"]
        self.prefix = ["nsenter", "-t", self.id, "--net", "--mount", "env", "-C", own, *settings]

    def start(self, *command, **options):
        command = list(map(str, [*self.prefix, *command]))
        process = self.stack.enter_context(subprocess.Popen(command, text=True, **options))
        self.stack.callback(process.kill)
        return process

    def run(self, *command):
        process = self.start(*command, stdout=subprocess.PIPE)
        output = process.communicate()[0]
        assert process.returncode == 0
        return output


@pytest.mark.slow
@pytest.mark.parametrize("cut", [0, 15])
def test_two_hosts_equal_one_process(study, tmp_path, cut):
    can = shutil.which("ip") and subprocess.call(["unshare", "-nm", "true"]) == 0
    require(can, "needs root, and iproute2")
    (own := tmp_path / "own").mkdir()
    dask = sys.executable, "-m", "dask"
    with ExitStack() as stack:
        first, second = hosts = Host(stack, own), Host(stack, own)
        first.run(*f"ip link add wire type veth peer name wire netns {second.id}".split())
        for host, address in zip(hosts, ADDRESSES, strict=True):
            host.run("ip", "address", "add", f"{address}/24", "dev", "wire")
            host.run("ip", "link", "set", "wire", "up")
        board = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        first.start(*dask, "scheduler", "--host", ADDRESSES[0], *board)
        for host, address in zip(hosts, ADDRESSES, strict=True):
            host.start(
                *dask, "worker", SCHEDULER, "--host", address, "--no-nanny", "--nthreads", 1, *board
            )
        first.run(sys.executable, "-c", COUNT_TASKS)
        fit = *COMMAND, *study.fit[:-1], tmp_path / "run", "--scheduler", SCHEDULER
        with (log := Path("log")).open("w") as file:
            run = first.start(*fit, stderr=file)
        if cut:
            eventually(lambda: "Selecting features" in log.read_text())
            second.run("ip", "link", "set", "wire", "down")
            time.sleep(cut)
            assert run.poll() is None
            second.run("ip", "link", "set", "wire", "up")
        assert run.wait(300) == 0, log.read_text()
        assert int(first.run(sys.executable, "-c", COUNT_TASKS)) > 0
    found = read_result(tmp_path / "run/coefficients.tsv")
    pd.testing.assert_frame_equal(found, study.table, atol=1e-6)
