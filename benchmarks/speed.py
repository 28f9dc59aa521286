"""Each job beside its peer in the same run: python -m benchmarks.speed [--quick] [--only GROUP]...

A full run writes the table and plot of docs/benchmarks.md. Use an idle machine.
"""

import argparse
import importlib.util
import json
import shutil
import sys
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import zarr

from benchmarks import harness, jobs
from copuladask.datasets import make_copula_regression
from copuladask.readers import write_table

AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+popcnt,+sse4.2",
}
# Rows, columns, kind of values, and the ratio wanted with and without the AVX-512 popcount.
TAU_JOBS = [
    (100, 8000, "normal", 300, 150),
    (500, 4000, "normal", 200, 60),
    (2000, 1500, "normal", 50, 15),
    (10_000, 400, "normal", 10, 4),
    (100_000, 50, "normal", 3, 3),
    (500, 4000, "tied", 100, 30),
    (20_000, 2000, "genotype", 300, 300),
]


@dataclass
class Row:
    job: str
    peer: str
    ours: str
    theirs: str
    ratio: float
    target: str = ""
    met: bool | None = None
    cores: int = 1
    plotted: bool = False

    def cells(self):
        verdict = {None: "", True: ": met", False: ": **missed**"}[self.met]
        ratio = f"{self.ratio:,.0f}×" if self.ratio >= 10 else f"{self.ratio:.2f}×"
        return [
            self.job,
            self.peer,
            self.cores,
            self.ours,
            self.theirs,
            ratio,
            self.target + verdict,
        ]


def faster(job, peer, ours, theirs, least=None, unit=None, **options):
    """Make a row whose ratio is the peer's cost over ours."""
    unit, ratio = unit or in_seconds, theirs / ours
    goal = ("", None) if least is None else (f"≥ {least:g}×", bool(ratio >= least))
    return Row(job, peer, unit(ours), unit(theirs), ratio, *goal, **options)


def no_dearer(job, peer, ours, theirs, most, **options):
    """Make a row whose ratio is our cost over that of another job of ours."""
    ratio, times = ours / theirs, (in_seconds(ours), in_seconds(theirs))
    return Row(job, peer, *times, ratio, f"≤ {most:g}×", bool(ratio <= most), **options)


def in_seconds(value):
    return f"{value:.3g} s"


def a_pair(value):
    return f"{value * 1e9:,.0f} ns a pair"


def in_gigabytes(value):
    return f"{value / 1e9:.2f} GB"


def require(condition, what):
    if not condition:
        raise SystemExit(f"The answers disagree: {what}.")


class Bench:
    def __init__(self, folder, quick):
        self.folder, self.quick, self.repeats = folder, quick, 1 if quick else 3
        self.has_spawned = False

    def data(self, n, p, kind="normal", informative=5):
        """Write a table for the jobs. It is normal, so that the linear peers' model holds too."""
        n, p = (min(n, 200), min(p, 40)) if self.quick else (n, p)
        margins = "genotype" if kind == "genotype" else "normal"
        data = make_copula_regression(n, p, informative, margins=margins, response="normal")
        self.X, self.y = np.round(data.X, 2) if kind == "tied" else data.X, data.y
        self.truth = data.coef != 0
        np.save(self.folder / "X.npy", self.X)
        np.save(self.folder / "y.npy", self.y)
        return f"{n:,} × {p:,}"

    def python(self, job, columns=None, repeats=None, cores=1, settings=None):
        arguments = job, self.folder, columns or self.X.shape[1], repeats or self.repeats
        # A quick run's time is nearly all start-up, so only its first job gets a process.
        if self.quick and self.has_spawned:
            return jobs.main(*arguments)
        self.has_spawned = True
        return harness.run_json(
            [sys.executable, "-m", "benchmarks.jobs", *arguments], cores, settings
        )

    def r(self, job, columns):
        self.X[:, :columns].T.astype(float).tofile(self.folder / "X.bin")
        self.y.tofile(self.folder / "y.bin")
        arguments = job, self.folder, len(self.X), columns, self.repeats
        seconds = harness.run_json(["Rscript", "benchmarks/peers.R", *arguments])["seconds"]
        return seconds, np.fromfile(self.folder / "r.bin")

    def answer(self, job):
        return np.load(self.folder / f"{job}.npy")


def pairs(columns):
    return columns * (columns - 1) / 2


def tau_matrices(bench):
    has_popcount = harness.cpu_facts()[1]
    for n, p, kind, with_popcount, without in TAU_JOBS[1::5] if bench.quick else TAU_JOBS:
        name = f"τ, {bench.data(n, p, kind)}" + {
            "tied": ", all tied",
            "genotype": ", genotypes",
        }.get(kind, "")
        n, p = bench.X.shape
        # The peer's cost a pair doesn't depend on the width, so it gets a few seconds' worth.
        columns = min(p, max(int((1.2e7 / n) ** 0.5), 20))
        seconds, answer = bench.r("tau", columns)
        theirs = seconds / pairs(columns)
        builds = [("", None, with_popcount if has_popcount else without)]
        if has_popcount and not bench.quick:
            builds.append((", built for AVX2", AVX2, without))
        for label, settings, least in builds:
            repeats = 2 if settings else bench.repeats
            ours = bench.python("tau", repeats=repeats, settings=settings)["seconds"] / pairs(p)
            difference = bench.answer("tau")[:columns, :columns].ravel() - answer
            require(np.abs(difference).max() < 1e-12, name)
            yield faster(
                name + label, "`pcaPP::cor.fk`", ours, theirs, least, a_pair, plotted=not label
            )
            if (with_popcount, kind) == (200, "normal") and not bench.quick:
                rate, peak = (
                    pairs(n) / ours,
                    bench.python("popcount_rate", settings=settings)["rate"],
                )
                speeds = (f"{value / 1e9:,.0f} Gbit/s" for value in (rate, peak))
                peer = "the CPU's XOR and popcount"
                yield Row(name + label, peer, *speeds, rate / peak, "≥ 0.7×", rate / peak >= 0.7)


def python_peers(bench):
    name = f"τ, {bench.data(500, 4000)}"
    ours = bench.python("tau")["seconds"] / pairs(bench.X.shape[1])
    columns = min(bench.X.shape[1], 100)
    for job, module, peer in (
        ("pandas_tau", "pandas", "pandas `DataFrame.corr`"),
        ("scipy_tau", "scipy", "SciPy `kendalltau`"),
        ("latentcor_tau", "latentcor", "`latentcor`"),
    ):
        if installed(module, bench):
            theirs = bench.python(job, columns)["seconds"] / pairs(columns)
            # latentcor gives float32.
            difference = bench.answer(job) - bench.answer("tau")[:columns, :columns]
            require(np.abs(difference).max() < (1e-6 if module == "latentcor" else 1e-12), peer)
            yield faster(name, peer, ours, theirs, unit=a_pair, plotted=True)


def installed(module, bench):
    """Tell whether to run an optional peer; only a quick run may go without."""
    if importlib.util.find_spec(module) is None and not bench.quick:
        raise SystemExit(f"{module} is not installed. Run `make bench`.")
    return importlib.util.find_spec(module) is not None


def fits(bench):
    name = f"`CopulaLassoCV.fit`, {bench.data(500, 20_000, informative=20)}"
    theirs, coefficients = bench.r("lasso", bench.X.shape[1])
    ours = bench.python("fit")["seconds"]
    found = [(answer[bench.truth] != 0).sum() for answer in (bench.answer("fit"), coefficients)]
    require(abs(found[0] - found[1]) <= 4, f"true features found, {found}")
    yield faster(name, "`glmnet::cv.glmnet`", ours, theirs, 1, plotted=True)

    name = f"`CopulaLassoCV.fit`, {bench.data(100, 100)}"
    ours, theirs = (bench.python(job, repeats=10)["seconds"] for job in ("fit", "sklearn_lasso"))
    require(np.corrcoef(bench.answer("fit"), bench.answer("sklearn_lasso"))[0, 1] > 0.9, name)
    yield faster(name, "scikit-learn `LassoCV`", ours, theirs, 1, plotted=True)


def intervals(bench):
    if installed("hidimstat", bench):
        name, peer = (
            f"Fit and all intervals, {bench.data(300, 1000)}",
            "`hidimstat.DesparsifiedLasso`",
        )
        ours, theirs = bench.python("intervals"), bench.python("hidimstat_intervals", repeats=1)
        estimates = bench.answer("intervals"), bench.answer("hidimstat_intervals")
        agreement = np.corrcoef(*estimates)[0, 1]
        require(agreement > 0.7, f"{name}: the estimates correlate at {agreement:.2f}")
        yield faster(name, peer, ours["seconds"], theirs["seconds"], 10, plotted=True)
        yield faster(f"{name}: memory", peer, ours["peak"], theirs["peak"], 10, in_gigabytes)

    name = f"Fit and all intervals, {bench.data(500, 20_000, informative=20)}"
    ours, theirs = (bench.python(job, repeats=1, cores=2) for job in ("intervals", "tau"))
    yield no_dearer(name, "our τ matrix", ours["seconds"], theirs["seconds"], 6, cores=2)
    sizes, ratio = (in_gigabytes(ours["peak"]), "3 GB"), ours["peak"] / 3e9
    yield Row(f"{name}: memory", "the limit", *sizes, ratio, "≤ 1×", ratio <= 1, cores=2)


def command(bench):
    name = f"`copuladask corr` to Zarr, {bench.data(500, 20_000)}, less start-up"
    seconds = []
    # A tiny table gives the start-up, once a first run has warmed the caches.
    for values in [bench.X[:, :64]] * (1 if bench.quick else 2) + [bench.X]:
        table, out = bench.folder / "table.zarr", bench.folder / "tau.zarr"
        labels = (
            [f"{letter}{i}" for i in range(count)]
            for letter, count in zip("sx", values.shape, strict=True)
        )
        write_table(table, values, *labels)
        arguments = "corr", table, "--out", out, "--workers", 2, "--samples", "rows"
        seconds.append(harness.watch_command(arguments, bench.folder / "log")["seconds"])
        stored = zarr.open_group(out, mode="r")["matrix"][:2000, :2000]
        shutil.rmtree(table)
        shutil.rmtree(out)
    theirs = bench.python("tau", repeats=min(bench.repeats, 2), cores=2)["seconds"]
    require(np.array_equal(stored, bench.answer("tau").astype(np.float32)), name)
    name += f" of {seconds[-2]:.1f} s"
    yield no_dearer(name, "our call in memory", seconds[-1] - seconds[-2], theirs, 1.5, cores=2)


def ties(bench):
    name = f"Few-level kernel, {bench.data(20_000, 2000, 'genotype')}"
    ours, theirs = (bench.python(job, repeats=1) for job in ("few_level_kernel", "general_kernel"))
    require(np.array_equal(bench.answer("few_level_kernel"), bench.answer("general_kernel")), name)
    yield faster(name, "our general kernel", ours["seconds"], theirs["seconds"], 30)
    for n, p, kind in ((2000, 6000, "genotype"), (500, 4000, "tied"))[: 1 if bench.quick else 2]:
        shape = f"{bench.data(n, p, kind)}, {'all tied' if kind == 'tied' else 'genotypes'}"
        for what, both in (
            ("Σ̂", ("sigma_latent", "sigma_tau_b")),
            ("Fit and all intervals", ("intervals_latent", "intervals")),
        ):
            times = (bench.python(job, repeats=min(bench.repeats, 2))["seconds"] for job in both)
            yield no_dearer(f"{what} with `latent`, {shape}", "`tau-b`", *times, 2)


def compiling(bench):
    name = f"First fit and intervals after installing, {bench.data(100, 1000)}"
    cache = {} if bench.quick else {"NUMBA_CACHE_DIR": str(bench.folder / "cache")}
    cold, warm = (bench.python("first_intervals", repeats=1, settings=cache) for _ in range(2))
    cold, warm = cold["seconds"], warm["seconds"]
    yield Row(
        name,
        "the next process",
        in_seconds(cold),
        in_seconds(warm),
        cold / warm,
        "< 30 s",
        cold < 30,
    )


GROUPS = {
    group.__name__: group
    for group in (tau_matrices, python_peers, fits, intervals, command, ties, compiling)
}


def plot(rows, path):
    from matplotlib.figure import Figure

    rows = [row for row in rows if row.plotted]
    figure = Figure(figsize=(8.5, 0.36 * len(rows) + 1), layout="constrained")
    ax = figure.subplots()
    labels = [f"{row.job}  ·  {row.peer}".replace("`", "") for row in rows]
    bars = ax.barh(labels, [row.ratio - 1 for row in rows], left=1, color="#2f6f9f")
    ax.bar_label(bars, [row.cells()[5] for row in rows], padding=3, fontsize=9)
    ax.set(xscale="log", xlabel="Times as fast as the peer, one core each")
    ax.set_xlim(min(1, *(row.ratio for row in rows)), 4 * max(row.ratio for row in rows))
    ax.invert_yaxis()
    ax.tick_params(labelsize=9)
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=120)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    parser.add_argument("--only", action="append", choices=list(GROUPS), help="may be repeated")
    options = parser.parse_args()
    print(harness.hardware(), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        # Groups measured earlier on this machine are kept, so that one can be run again alone.
        kept = Path(folder) if options.quick else harness.ROOT / "build" / "speed"
        kept.mkdir(parents=True, exist_ok=True)
        bench = Bench(Path(folder), options.quick)
        for name in options.only or GROUPS:
            rows = []
            for row in GROUPS[name](bench):
                print(" | ".join(map(str, row.cells())), flush=True)
                rows.append(asdict(row))
            (kept / f"{name}.json").write_text(json.dumps(rows))
        files = [kept / f"{name}.json" for name in GROUPS]
        if not all(map(Path.exists, files)):
            return
        rows = [Row(**row) for file in files for row in json.loads(file.read_text())]
        plot(rows, (kept if options.quick else harness.DOCS / "images") / "speed.png")
    header = ["Job", "Beside", "Cores each", "Ours", "Beside's", "Ratio", "Goal"]
    table = harness.markdown_table(header, [row.cells() for row in rows])
    page = None if options.quick else harness.DOCS / "benchmarks.md"
    harness.publish(page, "speed", f"{harness.hardware()}.\n\n{table}")


if __name__ == "__main__":
    main()
