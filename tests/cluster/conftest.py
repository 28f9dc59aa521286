import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.cluster.support import SCRIPTS, Slurm
from tests.support import require


@pytest.fixture(scope="session")
def slurm_folder():
    path = f"{os.environ['PATH']}:/usr/sbin"
    for program in ("munged", "slurmctld", "slurmd", "sbatch"):
        require(shutil.which(program, path=path), f"Slurm is absent: there is no {program}")
    require(os.geteuid() == 0, "a local Slurm needs root")
    script = SCRIPTS / "local-slurm.sh"
    # Sockets need a shorter path than pytest's folders have.
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        subprocess.run([script, "start", folder], check=True)
        try:
            daemons = [psutil.Process(int(pid.read_text())) for pid in Path(folder).glob("*.pid")]
            yield Path(folder)
        finally:
            subprocess.run([script, "stop", folder], check=True)
        assert not [d for d in daemons if d.is_running() and d.status() != psutil.STATUS_ZOMBIE]


@pytest.fixture
def slurm(slurm_folder, tmp_path):
    slurm = Slurm(slurm_folder, tmp_path)
    yield slurm
    slurm.call("scancel", "--partition=local")
    slurm.wait_until_idle()
