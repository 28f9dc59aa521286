"""Real tables, whose columns are strongly correlated, and tall sparse ones like single cells."""

import json

import numpy as np
import pandas as pd

from benchmarks import gemma, tables
from benchmarks.speed.bench import Row, in_gigabytes, require
from benchmarks.speed.fits import GLMNET, PRODUCT, SUSIE
from benchmarks.studies.data import FOLDER, real_table

CELL_STEPS = {
    "read": "reading",
    "fit": "ranking and the Lasso",
    "signals": "background and signals",
    "infer": "intervals and scans",
    "report": "the report",
}


def yeast():
    markers = pd.read_csv(FOLDER / "yeast_markers.csv.gz", index_col=0)
    y = pd.read_csv(FOLDER / "yeast_traits.csv", index_col=0)["Cadmium_Chloride"].dropna()
    chromosomes = pd.factorize(pd.read_csv(FOLDER / "yeast_map.csv.gz")["chromosome"])[0]
    return markers.loc[y.index].to_numpy(np.int8), y.to_numpy(), chromosomes


def rat_eye():
    X, y = real_table("rat eye")
    return X.to_numpy(), y, None


TABLES = {"mice": gemma.hdl, "yeast": yeast, "rat eye": rat_eye}


def real(bench):
    for title, read in TABLES.items():
        X, y, chromosomes = read()
        shape = f"{title}, {bench.real(X, y, chromosomes)}"
        their_signals = None if chromosomes is None else bench.r("susie")
        for build, settings in bench.builds.items():
            jobs = "infer:auto", "product"
            ours, theirs = (bench.python(job, settings=settings) for job in jobs)
            yield Row(f"Every interval, {shape}{build}", PRODUCT, ours.seconds, theirs.seconds)
            require(np.isfinite(ours.answer).any(), f"{title}: no feature has an interval")
            low, high = ours.answer.reshape(2, -1)
            # Few features have any effect, and of markers, those with a duplicate have no interval.
            is_sound = (low < high).mean() > 0.25 and ((low > 0) | (high < 0)).mean() < 0.1
            require(bench.quick or is_sound, f"{title}: intervals are missing, or exclude 0")
            if their_signals:
                ours = bench.python("signals_by_chromosome", settings=settings)
                yield Row(f"Signals, {shape}{build}", SUSIE, ours.seconds, their_signals.seconds)
                # The models differ by the background, but their strongest signals must be linked.
                is_found = bench.quick or _are_linked(bench.X, ours.answer, their_signals.answer)
                require(is_found, f"{title}: susieR's likeliest feature is near none of ours")


def _are_linked(X, ours, theirs):
    r = np.corrcoef(X[:, [theirs.argmax(), *np.flatnonzero(ours > 0.1)]].T)[0, 1:]
    return np.abs(r).max(initial=0) > 0.5


def command(bench):
    X, y, chromosomes = gemma.hdl()
    rows, columns = (slice(200), slice(None, None, 100)) if bench.quick else (slice(None),) * 2
    prefix, out, traits = bench.folder / "mice", bench.folder / "run", bench.folder / "y.csv"
    gemma.write_bed(prefix, X[rows, columns], y[rows], chromosomes[columns])
    pd.DataFrame({"y": y[rows]}).add_prefix("s", axis=0).to_csv(traits, index_label="sample")
    line = ["fit", prefix.with_suffix(".bed"), "--phenotypes", traits, "--response", "y"]
    if not bench.has("gemma"):
        return
    repeats = range(min(bench.repeats, 2))
    theirs = min(gemma.gemma(bench.folder, "-bfile", prefix)[0] for _ in repeats)
    for title, options in ("default command", []), ("same with `--infer selected`", ["selected"]):
        arguments = [*line, *["--infer"] * bool(options), *options, "--out", out, "--overwrite"]
        for build, settings in bench.builds.items():
            ours = min(bench.command(arguments, settings)["seconds"] for _ in repeats)
            yield Row(f"The {title}, mice{build}", "GEMMA's kinship and one scan", ours, theirs)


def cells(bench):
    table, out, seconds = bench.folder / "cells.h5ad", bench.folder / "run", []
    line = ["fit", table, "--response", "y", "--per-total", "--out", out]
    genes, sizes = (40, (200, 400)) if bench.quick else (2000, (5000, 50_000))

    def run(*options):
        peak = bench.command([*line, *options, "--overwrite"])["peak"]
        return json.loads((out / "run.json").read_text())["times"]["seconds"], peak

    for n in sizes:
        shares, y, causes = tables.write_cells(table, n, genes)
        # The first run of each kind and size compiles its kernels.
        for _ in range(min(bench.repeats, 2)):
            alone, peak = run("--infer", "none", "--no-signals", "--background", "none")
            steps = run()[0]
        seconds.append(steps)
    ours = pd.read_csv(out / "coefficients.tsv", sep="\t")["lasso"][:genes].to_numpy()
    shape = f"{sizes[1]:,} × {genes:,}"
    shares.data.tofile(bench.folder / "X.bin")
    np.concatenate([shares.indptr, shares.indices], dtype=np.int32).tofile(bench.folder / "at.bin")
    theirs = bench.run_r("sparse_lasso", y, genes)
    found = [np.count_nonzero(side[causes]) for side in (ours, theirs.answer)]
    require(bench.quick or min(found) > 0.8 * len(causes), f"cells: {found} causes found")
    peer = f"{GLMNET} on the sparse matrix"
    yield Row(f"Ranking and the Lasso, {shape}", peer, alone["fit"], theirs.seconds)
    yield Row(f"That command, {shape}: memory", peer, peak, theirs.peak, in_gigabytes)
    for step, title in CELL_STEPS.items():
        name = f"The default run, {shape}: {title}"
        yield Row(name, f"ours on {sizes[0]:,} cells", seconds[1][step], seconds[0][step])
