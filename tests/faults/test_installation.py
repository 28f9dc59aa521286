"""Machines where the compiled kernels can't be cached, or where many processes cache at once."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import copuladask
from tests.cli.support import make_study, read_result
from tests.support import COMMAND, require

TAU = "import copuladask as c; print(c.kendall_tau([[1, 1], [1, 2], [2, 2], [2, 3], [3, 3]])[0, 1])"


def test_a_read_only_package_and_home(tmp_path):
    site, home = tmp_path / "site", tmp_path / "home"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(copuladask.__file__).parent, site / "copuladask", ignore=ignore)
    home.mkdir()
    for path in (home, site, *site.rglob("*")):
        path.chmod(0o555)
    bound = []
    if os.geteuid() == 0:
        require(shutil.which("setpriv"), "setpriv is needed to make root obey permissions")
        bound = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    places = ("NUMBA_", "XDG_", "MPL")
    environment = {name: text for name, text in os.environ.items() if not name.startswith(places)}
    # Most of the time of compiling goes on optimising, which is not what is tested here.
    environment |= {"HOME": str(home), "PYTHONPATH": str(site), "NUMBA_OPT": "0"}

    def run(*command):
        return subprocess.run([*bound, *command], env=environment, capture_output=True, text=True)

    attempt = run(sys.executable, "-c", "import copuladask as c; open(c.__file__ + '.new', 'w')")
    assert f"Permission denied: '{site}" in attempt.stderr
    make_study().to_csv("data.csv")
    result = run(*COMMAND, "fit", "data.csv", "--response", "y", "--out", "run", "--quiet")
    assert (result.returncode, result.stderr) == (0, "")
    assert read_result("run/coefficients.tsv").loc["g0", "p_adjusted"] < 1e-4
    assert not [*home.iterdir(), *site.rglob("__pycache__")]


def test_six_processes_on_an_empty_cache(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    options = {"env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}

    def run_at_once(count):
        processes = [subprocess.Popen([sys.executable, "-c", TAU], **options) for _ in range(count)]
        outputs = [process.communicate() for process in processes]
        assert [process.returncode for process in processes] == [0] * count, outputs
        assert [float(out) for out, _ in outputs] == pytest.approx([0.75] * count)
        return b"".join(errors for _, errors in outputs)

    assert b"Compiling" in run_at_once(6)
    assert b"Compiling" not in run_at_once(1)
