"""What a whole process costs beyond its arithmetic: importing, compiling and writing."""

import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import zarr

from benchmarks import harness
from benchmarks.speed.bench import Row, require
from benchmarks.studies.data import FOLDER
from copuladask.io import write_table

IMPORTS = "import sklearn.linear_model, pandas, matplotlib.pyplot"


def startup(bench):
    out, table = bench.folder / "run", FOLDER / "eyedata.csv"
    command = "-m", "copuladask", "fit", table, "--response", "TRIM32", "--out", out
    for build, settings in bench.builds.items():
        times = []
        # The sides take turns, so that a change in the machine's speed falls on both.
        for _ in range(1 if bench.quick else 6):
            shutil.rmtree(out, ignore_errors=True)
            times.append([_seconds(line, settings) for line in (command, ("-c", IMPORTS))])
        p_values = pd.read_csv(out / "coefficients.tsv", sep="\t")["p_value"]
        is_whole = p_values.count() == 200 and (out / "report.html").exists()
        require(is_whole, "the command left out a p-value of eyedata, or its report")
        name = f"The whole command on `eyedata.csv`, warm{build}"
        yield Row(name, f"`{IMPORTS}`", *np.min(times, axis=0))

    name = f"First fit and intervals after installing, {bench.data(100, 1000)}"
    cache = {} if bench.quick else {"NUMBA_CACHE_DIR": str(bench.folder / "cache")}
    cold, warm = (bench.python("first_intervals", repeats=1, settings=cache) for _ in range(2))
    require(np.array_equal(cold.answer, warm.answer), name)
    yield Row(name, "our next process", cold.seconds, warm.seconds)
    if not bench.quick:
        yield from _first_fits(bench.folder)


def _first_fits(folder):
    """Time the README's fit with nothing compiled, and again, beside the last release's."""
    study, times = folder / "study", []
    _seconds(("-m", "copuladask", "example", study), None)
    command = ["-m", "copuladask", "fit", study / "counts.csv", "--per-total", "--overwrite"]
    command += ["--response", "response", "--phenotypes", study / "phenotypes.csv"]
    command += ["--covariate", "age", "--covariate", "batch"]
    command += ["--annotations", study / "annotations.csv"]
    for turn in range(3):
        for side, settings in enumerate([{}, harness.last_release(folder)]):
            cache = {**settings, "NUMBA_CACHE_DIR": str(folder / f"cache-{turn}-{side}")}
            line = [*command, "--out", folder / f"run-{side}"]
            times.append([_seconds(line, cache) for _ in range(2)])
    first, later = np.reshape(times, (3, 2, 2)).min(axis=0).T
    yield Row("The README's fit, with nothing compiled", "release 0.2", *first)
    yield Row("The README's fit, the next time", "release 0.2", *later)


def _seconds(arguments, settings):
    began = time.perf_counter()
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    process = harness.start([sys.executable, *arguments], 1, settings, **streams)
    output = process.communicate()[0]
    if process.returncode:
        raise RuntimeError(f"python {' '.join(map(str, arguments))} failed:\n{output[-3000:]}")
    return time.perf_counter() - began


def writing(bench):
    name = f"`copuladask corr` to Zarr, {bench.data(500, 10_000)}, less start-up"
    table, out, seconds = bench.folder / "table.zarr", bench.folder / "tau.zarr", []
    # A tiny table gives the start-up, once a first run has warmed the caches.
    for values in [bench.X[:, :64]] * (0 if bench.quick else 2) + [bench.X]:
        labels = (
            [f"{letter}{i}" for i in range(count)]
            for letter, count in zip("sx", values.shape, strict=True)
        )
        write_table(table, values, *labels)
        # Starting workers would be most of a quick run, and other tests do that.
        workers = () if bench.quick else ("--workers", 2)
        arguments = "corr", table, "--out", out, *workers, "--samples", "rows"
        seconds.append(harness.watch_command(arguments, bench.folder / "log")["seconds"])
        stored = zarr.open_group(out, mode="r")["matrix"][:2000, :2000]
        shutil.rmtree(table)
        shutil.rmtree(out)
    theirs = bench.python("tau", repeats=min(bench.repeats, 2), cores=2)
    require(np.array_equal(stored, theirs.answer.astype(np.float32)), name)
    start = 0 if bench.quick else seconds[-2]
    name += f" of {start:.1f} s"
    yield Row(name, "our call in memory", seconds[-1] - start, theirs.seconds)
