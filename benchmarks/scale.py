"""Tables larger than the workers' memory: python -m benchmarks.scale [--quick] [--only GROUP]...

A full run writes the tables of docs/scale.md. It needs an idle machine and 20 GB in the temporary
folder. Memory is resident memory, summed over all processes ten times a second.
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import zarr
from scipy.stats import kendalltau

from benchmarks import harness, steps
from copuladask.datasets import make_copula_regression

PLANTED = 5
GROUPS = ["features", "rows", "signals", "matrices", "steps"]
HEADER = ["Run", "Workers", "Time", "Peak, all processes", "Peak, a worker", "Restarts", "Result"]


class Runs:
    def __init__(self, folder, quick):
        self.folder, self.quick = folder, quick
        self.table, self.out = folder / "table.zarr", folder / "out"

    def simulate(self, n, p, **design):
        n, p = (n // 5, p // 500) if self.quick else (n, p)
        shutil.rmtree(self.table, ignore_errors=True)
        self.data = make_copula_regression(n, p, PLANTED, out=self.table, **design)
        return f"{n:,} × {p:,} ({1e-9 * self.data.X.values.nbytes:.2g} GB)"

    def run(self, *arguments, workers=2, afresh=True, kill_after=None):
        if afresh:
            shutil.rmtree(self.out, ignore_errors=True)
        command, *options = arguments
        limits = "--workers", workers, "--memory-limit", "1GB"
        line = command, self.table, *options, "--out", self.out, *limits
        facts = harness.watch_command(line, self.folder / "log", kill_after=kill_after)
        if facts["large_graph"]:
            raise SystemExit(f"Dask warned of a large graph in {line}.")
        return {**facts, "workers": workers}

    def fit(self, **options):
        return self.run("fit", "--response", "y", "--infer", "selected", "--no-signals", **options)

    def found(self):
        table = pd.read_csv(self.out / "coefficients.tsv", sep="\t", usecols=["p_adjusted"])
        hits, planted = table["p_adjusted"].to_numpy() < 0.05, self.data.coef != 0
        return f"{hits[planted].sum()} of {PLANTED} planted found, {hits[~planted].sum()} false"

    def corr(self, **options):
        facts = self.run("corr", "--drop", "y", **options)
        if not options.get("kill_after"):
            matrix, X = zarr.open_group(self.out, mode="r")["matrix"], self.data.X.values
            expected = kendalltau(np.asarray(X[:, 1]), np.asarray(X[:, -1])).statistic
            if not matrix[1, -1] == matrix[-1, 1] == np.float32(expected):
                raise SystemExit("The stored matrix differs from SciPy's.")
        return facts


def row(name, facts, result):
    return [
        name,
        facts["workers"],
        f"{facts['seconds']:.0f} s",
        f"{facts['peak'] / 1e9:.2f} GB",
        f"{facts['worker_peak'] / 1e9:.2f} GB",
        max(facts["workers_started"] - facts["workers"], 0),
        result,
    ]


def resumed(run, whole):
    run(kill_after=0.6 * whole["seconds"])
    facts = run(afresh=False)
    share = facts["seconds"] / whole["seconds"]
    return row("The same, resumed after a SIGKILL at 60%", facts, f"{share:.0%} of the whole time")


def tenfold(runs, small, large, resume=False):
    name = f"`fit --infer selected --no-signals`, {runs.simulate(*small)}"
    base = runs.fit()
    yield row(name, base, runs.found())
    if resume:
        yield resumed(runs.fit, base)
    if runs.quick:
        return
    name = f"`fit --infer selected --no-signals`, {runs.simulate(*large)}"
    facts = runs.fit()
    time, memory = (facts[key] / base[key] for key in ("seconds", "worker_peak"))
    growth = f"{time:.1f}× the first row's time, {memory:.2f}× its worker's peak"
    yield row(name, facts, f"{runs.found()}; {growth}")


def features(runs):
    return tenfold(runs, (500, 100_000), (500, 1_000_000), resume=not runs.quick)


def rows(runs):
    return tenfold(runs, (200, 50_000), (2000, 50_000))


def signals(runs):
    for size, margins in ((500, 1_000_000), None), ((20_000, 50_000), "genotype"):
        shape = runs.simulate(*size, margins=margins)
        facts = runs.run("fit", "--response", "y", "--infer", "none")
        seconds = json.loads((runs.out / "run.json").read_text())["times"]["seconds"]
        sets = pd.read_csv(runs.out / "signals.tsv", sep="\t")
        planted = sets["feature"].isin(runs.data.X.features[runs.data.coef != 0])
        false = int((~planted.groupby(sets["signal"]).any()).sum())
        result = (
            f"{planted.sum()} of {PLANTED} planted in a set, {false} false sets; signals "
            f"{seconds['signals']:.0f} s, ranking and Lasso {seconds['fit']:.0f} s"
        )
        yield row(f"`fit --infer none`, {shape}{', genotypes' * bool(margins)}", facts, result)
        if runs.quick:
            return


def matrices(runs):
    if not runs.quick:
        name, facts = f"`corr`, {runs.simulate(200, 40_000)}", runs.corr()
        written = zarr.open_group(runs.out, mode="r")["matrix"].nbytes
        yield row(name, facts, f"{written / 1e9:.1f} GB written")
    name = f"`corr`, {runs.simulate(200, 20_000)}"
    one, two = runs.corr(workers=1), runs.corr()
    yield row(name, one, "")
    yield row(name, two, f"{one['seconds'] / two['seconds']:.2f}× as fast as one worker")
    if not runs.quick:
        yield resumed(runs.corr, two)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    parser.add_argument("--only", action="append", choices=GROUPS)
    options = parser.parse_args()
    page = None if options.quick else harness.DOCS / "scale.md"
    # At tiny sizes, more rows are the same code as more features.
    wanted = options.only or [name for name in GROUPS if name != "rows" or not options.quick]
    print(harness.hardware(), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        runs = Runs(Path(folder), options.quick)
        for group in (features, rows, signals, matrices):
            if group.__name__ in wanted:
                table = harness.markdown_table(HEADER, list(group(runs)))
                harness.publish(page, group.__name__, table)
    if "steps" in wanted:
        harness.publish(page, "hardware", f"{harness.hardware()}.")
        costs = steps.measure(options.quick)
        harness.publish(page, "steps", steps.cost_table(costs))
        harness.publish(page, "projection", steps.projection(costs))


if __name__ == "__main__":
    main()
