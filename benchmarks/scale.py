"""Tables larger than the workers' memory: python -m benchmarks.scale [--quick] [--only GROUP]...

Each group rewrites its table in docs/appendix/benchmarks.md. It needs an idle machine and 20 GB
in the temporary folder. Memory is resident memory, summed over all processes ten times a second.
"""

import argparse
import json
import shutil
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import zarr
from scipy.stats import kendalltau

from benchmarks import harness
from benchmarks.tables import PLANTED, write_genotypes
from copuladask.datasets import make_copula_regression
from copuladask.io import write_table

HEADER = ["Run", "Workers", "Time", "Peak, all processes", "Peak, a worker", "Restarts", "Result"]
STEPS = {
    "read": "opening",
    "fit": "ranking and Lasso",
    "signals": "signals",
    "infer": "intervals",
    "report": "report",
}
_CHUNK_VALUES = 8_000_000


def names(letter, count):
    return [f"{letter}{number}" for number in range(1, count + 1)]


class Runs:
    def __init__(self, folder, quick):
        self.folder, self.quick = folder, quick
        self.inputs, self.out = folder / "inputs", folder / "out"

    def continuous(self, n, p, dtype=np.float64):
        n, p = self._begin("table.zarr", n, p)
        data = make_copula_regression(n, p, PLANTED, chunks=(max(_CHUNK_VALUES // p, 1), -1))
        write_table(self.table, data.X.astype(dtype), names("s", n), names("x", p))
        return self._finish(data.y, data.coef, n * p * np.dtype(dtype).itemsize)

    def genotypes(self, n, p):
        n, p = self._begin("table.bed", n, p)
        return self._finish(*write_genotypes(self.table, n, p), self.table.stat().st_size)

    def _begin(self, file, n, p):
        shutil.rmtree(self.inputs, ignore_errors=True)
        self.inputs.mkdir()
        self.table = self.inputs / file
        return (200, 40) if self.quick else (n, p)

    def _finish(self, y, coef, size):
        samples = pd.Index(names("s", len(y)), name="sample")
        pd.DataFrame({"y": y}, samples).to_csv(self.inputs / "y.csv")
        self.planted = [f"x{column + 1}" for column in np.flatnonzero(coef)]
        return f"{len(y):,} × {len(coef):,} ({size / 1e9:.2g} GB)"

    def run(self, command, *options, workers=2, memory="1GB", afresh=True, **watching):
        if afresh:
            shutil.rmtree(self.out, ignore_errors=True)
        limits = "--workers", workers, "--memory-limit", memory
        line = command, self.table, *options, "--out", self.out, *limits
        facts = harness.watch_command(line, self.folder / "log", **watching)
        if facts["large_graph"]:
            raise SystemExit(f"Dask warned of a large graph in {line}.")
        self.latest = {**facts, "workers": workers}
        return self.latest

    def fit(self, *options, **how):
        return self.run(
            "fit", "--phenotypes", self.inputs / "y.csv", "--response", "y", *options, **how
        )

    def findings(self):
        """Say what the last fit found, and how long each of its steps took."""
        columns = ["feature", "p_adjusted"]
        table = pd.read_csv(self.out / "coefficients.tsv", sep="\t", usecols=columns)
        hits = table["feature"][table["p_adjusted"] < 0.05].isin(self.planted)
        parts = [f"{hits.sum()} of {PLANTED} planted found, {(~hits).sum()} false"]
        seconds = json.loads((self.out / "run.json").read_text())["times"]["seconds"]
        if "signals" in seconds:
            sets = pd.read_csv(self.out / "signals.tsv", sep="\t")
            planted = sets["feature"].isin(self.planted)
            false = (~planted.groupby(sets["signal"]).any()).sum()
            parts.append(f"{planted.sum()} of {PLANTED} planted in a set, {false} false sets")
        steps = (
            f"{title} {seconds[step]:.0f} s" for step, title in STEPS.items() if step in seconds
        )
        return "; ".join([*parts, ", ".join(steps)])

    def corr(self, **how):
        facts = self.run("corr", **how)
        if not how.get("kill_after"):
            matrix = zarr.open_group(self.out, mode="r")["matrix"]
            X = zarr.open_group(self.table, mode="r")["X"]
            expected = kendalltau(X[:, 1], X[:, -1]).statistic
            if not matrix[1, -1] == matrix[-1, 1] == np.float32(expected):
                raise SystemExit("The stored matrix differs from SciPy's.")
        return facts


def row(name, facts, result):
    return [
        name,
        facts["workers"],
        f"{facts['seconds']:.0f} s",
        f"{facts['peak'] / 1e9:.2f} GB",
        # Release 0.2 forks its workers, which then can't be told from the driver.
        f"{facts['worker_peak'] / 1e9:.2f} GB" if facts["worker_peak"] else "–",
        max(facts["workers_started"] - facts["workers"], 0),
        result,
    ]


def resumed(run, whole):
    run(kill_after=0.6 * whole["seconds"])
    facts = run(afresh=False)
    share = facts["seconds"] / whole["seconds"]
    return row("The same, resumed after a SIGKILL at 60%", facts, f"{share:.0%} of the whole time")


def tenfold(runs, write, n, p, options, memory, resume=False):
    """Fit a tenth of the width, and then all of it."""
    fit = partial(runs.fit, *options.split(), memory=memory)
    name, base = f"`fit {options}`, {write(n, p // 10)}", fit()
    yield row(name, base, runs.findings())
    if runs.quick:
        return
    if resume:
        yield resumed(fit, base)
    name, facts = f"`fit {options}`, {write(n, p)}", fit()
    slower, larger = (facts[key] / base[key] for key in ("seconds", "worker_peak"))
    growth = f"{slower:.1f}× the first row's time, {larger:.2f}× its worker's peak"
    yield row(name, facts, f"{runs.findings()}; {growth}")


def kendall(runs):
    write = partial(runs.continuous, dtype=np.float32)
    options = "--correlation kendall --infer selected --no-signals"
    return tenfold(runs, write, 5000, 100_000, options, "2GB")


def genotypes(runs):
    yield from tenfold(runs, runs.genotypes, 20_000, 200_000, "--infer selected", "2GB")
    if not runs.quick:
        ours, release = runs.latest["seconds"], harness.last_release(runs.folder)
        facts = runs.fit("--infer", "selected", memory="2GB", settings=release)
        share = f"this release takes {ours / facts['seconds']:.2f} of its time"
        yield row("The same by release 0.2", facts, f"{runs.findings()}; {share}")


def features(runs):
    # By default only the narrower table would have outer folds.
    options = "--infer selected --validate none"
    return tenfold(runs, runs.continuous, 500, 1_000_000, options, "1GB", resume=True)


def matrices(runs):
    name = f"`corr`, {runs.continuous(200, 20_000)}"
    one, two = runs.corr(workers=1), runs.corr()
    yield row(name, one, "")
    yield row(name, two, f"{two['seconds'] / one['seconds']:.2f} of one worker's time")
    if not runs.quick:
        yield resumed(runs.corr, two)


GROUPS = {group.__name__: group for group in (kendall, genotypes, features, matrices)}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    parser.add_argument("--only", action="append", choices=list(GROUPS), help="may be repeated")
    options = parser.parse_args()
    page = None if options.quick else harness.BENCHMARKS_PAGE
    with tempfile.TemporaryDirectory() as folder:
        runs = Runs(Path(folder), options.quick)
        for name in options.only or GROUPS:
            began, rows = time.perf_counter(), []
            for cells in GROUPS[name](runs):
                print(*cells, sep=" | ", flush=True)
                rows.append(cells)
            print(f"{name} took {time.perf_counter() - began:.0f} s.", flush=True)
            table = harness.markdown_table(HEADER, rows)
            harness.publish(page, f"scale-{name}", harness.with_hardware(page, table))


if __name__ == "__main__":
    main()
