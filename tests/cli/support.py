"""Calling the command in this process, and a small study to call it on."""

import io
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

import numpy as np
import pandas as pd

from copuladask.cli.main import main


@dataclass
class Result:
    code: int
    out: str
    err: str


def call(*arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        code = main(list(map(str, arguments)))
    return Result(code, out.getvalue(), err.getvalue())


def succeed(*arguments):
    result = call(*arguments)
    assert result.code == 0, result.err
    return result


def refusal(*arguments, code=2):
    """Give the one line with which a quiet command fails."""
    result = call(*arguments, "--quiet")
    assert (result.code, result.out) == (code, ""), result.err
    (line,) = result.err.splitlines()
    assert line.startswith("copuladask: error: ")
    return line


def read_result(path, separator="\t"):
    return pd.read_csv(path, sep=separator, index_col=0, dtype={"same_as": str})


def read_tests(path):
    """Give the columns of a run's table that `infer` has too."""
    return read_result(path).loc[:, :"status"]


def stamps(folder, pattern="*"):
    """Give what changes when a file is written again, even with the same bytes."""
    files = (file for file in folder.rglob(pattern) if file.is_file() and file.name != ".lock")
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


def make_study(n=90, p=12, seed=0):
    """Give a table in which y rises with g0 and falls with g1."""
    generator = np.random.default_rng(seed)
    latent = generator.normal(size=(n, p))
    samples = pd.Index([f"s{row}" for row in range(n)], name="sample")
    frame = pd.DataFrame(np.exp(latent), samples, [f"g{column}" for column in range(p)])
    frame["y"] = latent[:, 0] - latent[:, 1] + 0.5 * generator.normal(size=n)
    return frame.round(6)
