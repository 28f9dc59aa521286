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

# Every kernel is cached by the same code, so a small one shows as much as a whole fit.
LEVEL_SIZES = """
import sys, numpy as np
from copuladask.kernels.ranking import level_sizes
level_sizes(np.array([[2, 0, 1, 2, 0, 2]], sys.argv[1]), sizes := np.zeros(3, np.int64))
print(*sizes)
"""


@pytest.fixture
def run_read_only(tmp_path):
    """Run a command on a copy of the package, where neither that nor the home can be written."""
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
    yield run
    assert not [*home.iterdir(), *site.rglob("__pycache__")]


def test_a_kernel_compiles_with_a_read_only_package_and_home(run_read_only):
    result = run_read_only(sys.executable, "-c", LEVEL_SIZES, "int8")
    assert (result.returncode, result.stdout, result.stderr) == (0, "2 1 3\n", "")


@pytest.mark.slow
def test_a_fit_with_a_read_only_package_and_home(run_read_only):
    make_study().to_csv("data.csv")
    result = run_read_only(
        *COMMAND, "fit", "data.csv", "--response", "y", "--out", "run", "--quiet"
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert read_result("run/coefficients.tsv").loc["g0", "p_adjusted"] < 1e-4


@pytest.mark.slow
def test_six_processes_on_an_empty_cache(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    options = {"env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}

    def run_at_once(types):
        command = sys.executable, "-c", LEVEL_SIZES
        processes = [subprocess.Popen([*command, name], **options) for name in types]
        outputs = [process.communicate() for process in processes]
        assert [process.returncode for process in processes] == [0] * len(types), outputs
        assert [out for out, _ in outputs] == [b"2 1 3\n"] * len(types)
        return b"".join(errors for _, errors in outputs)

    # Processes race both to write one entry and to add different ones.
    assert b"Compiling" in run_at_once(["int8", "int16"] * 3)
    assert b"Compiling" not in run_at_once(["int8", "int16"])
