"""Each job beside its peer in the same run: python -m benchmarks.speed [--quick] [--only GROUP]...

Each group rewrites its table in docs/appendix/benchmarks.md, and the plot. Use an idle machine.
"""

import argparse
import tempfile
import time
from fractions import Fraction
from pathlib import Path

from benchmarks import harness
from benchmarks.speed import commands, fits, matrices, real
from benchmarks.speed.bench import HEADER, Bench, DisagreementError

GROUPS = {
    group.__name__: group
    for group in (
        *(real.real, real.command, real.cells),
        *(fits.fits, fits.tall, fits.genotypes, fits.signals, fits.intervals, fits.debiased_peer),
        *(commands.startup, commands.writing, matrices.tau, matrices.ties),
    )
}
PLOTTED = (
    "GEMMA",
    "glmnet",
    "adelie",
    "LassoCV",
    "susieR",
    "hidimstat",
    "pcaPP",
    "corr`",
    "SciPy",
    "latentcor",
)


def plot(text, path):
    """Draw the tables' rows that have a peer. It reads them back, so groups may be run apart."""
    from matplotlib.figure import Figure

    rows = [line.strip("| ").split(" | ") for line in text.splitlines() if line.startswith("| ")]
    speeds = {
        f"{job}  ·  {peer}".replace("`", ""): 1 / float(Fraction(ratio.replace(",", "")))
        for job, peer, *_, ratio in (row for row in rows if len(row) == len(HEADER))
        if any(name in peer for name in PLOTTED) and not job.endswith(("AVX2", "memory"))
    }
    if not speeds:
        return
    figure = Figure(figsize=(9.5, 0.32 * len(speeds) + 1), layout="constrained")
    ax = figure.subplots()
    bars = ax.barh(list(speeds), [speed - 1 for speed in speeds.values()], left=1, color="#2f6f9f")
    labels = [f"{speed:,.{0 if speed >= 10 else 1}f}×" for speed in speeds.values()]
    ax.bar_label(bars, labels, padding=3, fontsize=9)
    ax.set(xscale="log", xlabel="Times as fast as the peer, one core each")
    ax.set_xlim(min(1, min(speeds.values()) / 3), 4 * max(speeds.values()))
    ax.invert_yaxis()
    ax.tick_params(labelsize=9)
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=120)


def measure(group, bench):
    began, rows = time.perf_counter(), []
    for row in group(bench):
        rows.append(row.cells())
        print(*row.cells(), sep=" | ", flush=True)
    print(f"{group.__name__} took {time.perf_counter() - began:.0f} s.", flush=True)
    return harness.markdown_table(HEADER, rows)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    parser.add_argument("--only", action="append", choices=list(GROUPS), help="may be repeated")
    parser.add_argument("--adelie", metavar="PYTHON", help="an interpreter that has adelie")
    options = parser.parse_args()
    page, tables, failures = None if options.quick else harness.BENCHMARKS_PAGE, [], []
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.quick, options.adelie)
        # At tiny sizes, a tall table is the same job as a wide one.
        for name in options.only or [key for key in GROUPS if key != "tall" or not options.quick]:
            try:
                tables.append(measure(GROUPS[name], bench))
            except DisagreementError as error:
                failures.append(f"The answers disagree, so {name} is not published: {error}.")
                print(failures[-1], flush=True)
                continue
            harness.publish(page, name, harness.with_hardware(page, tables[-1]))
            if page:
                plot(page.read_text(), harness.DOCS / "images" / "speed.png")
        if not page:
            plot("\n".join(tables), Path(folder) / "speed.png")
    if failures:
        raise SystemExit("\n".join(failures))


if __name__ == "__main__":
    main()
