import os
import subprocess
import sys
import warnings

import pytest

from copuladask import __version__
from copuladask.cli import terminal
from copuladask.cli.arguments import parse
from tests.cli.support import make_study, succeed
from tests.support import COMMAND, run_command

FIT = ("fit", "data.csv", "--response", "y", "--out", "run")


@pytest.mark.parametrize("arguments", [("--help",), ("fit", "--help"), FIT])
def test_help_and_a_finished_fit_load_no_heavy_library(fitted, arguments):
    # The copy of the data has new times, which this notes.
    succeed(*FIT)
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"numpy", "pandas", "dask", "numba", "sklearn"}


def test_version():
    assert succeed("--version").out == f"copuladask {__version__}\n"


@pytest.mark.parametrize(("text", "size"), [("1GB", 1e9), ("1.5 GiB", 1.5 * 2**30), ("2e9", 2e9)])
def test_sizes(text, size):
    assert parse([*FIT, "--memory-limit", text]).memory_limit == size


def test_an_ascii_terminal_gets_escapes(here):
    make_study().rename(columns={"g0": "基因"}).to_csv("data.csv")
    succeed(*FIT)
    result = run_command(*FIT, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert result.returncode == 0
    assert "\\u57fa\\u56e0" in result.stdout


def test_a_closed_pipe_is_no_error(fitted):
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run([*COMMAND, "status", "run"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (0, b"")


def test_a_warning_is_one_line_once_even_when_quiet(capsys):
    with terminal.printing_messages(quiet=True):
        warnings.simplefilter("always")
        for _ in range(2):
            warnings.warn("Look\n  here.", stacklevel=1)
    assert capsys.readouterr().err == "Warning: Look here.\n"
