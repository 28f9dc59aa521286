"""The cost of each step on one core, and what follows from it for tables too large to run here."""

import dask.array as da
import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.jobs import best_of
from copuladask.engine import transpose
from copuladask.engine.runner import Runner, one_blas_thread
from copuladask.fitting.scores import HeldDesign
from copuladask.messages import size_text
from copuladask.stats import nodewise, screening
from copuladask.stats.debias import Debiaser
from copuladask.stats.measures import as_name, measure_named
from copuladask.stats.ranks import rank_columns

# Rows, the columns that are measured, and whether the values are genotypes.
TABLES = [(250, 8192, False), (1000, 2048, False), (4000, 512, False), (20_000, 512, True)]
BIOBANK = (500_000, 128, True)
SELECTED = 100
STEPS = {
    "transpose": "Transposing through disk, a feature",
    "rank": "Ranking, a feature",
    "screen": "One screening pass, a feature",
    "exact": f"One exact pass with {SELECTED} selected, a feature",
    "influence": f"W with {SELECTED} selected, a feature",
    "scores": "Normal scores, a feature",
    "direction": "Directions, a coordinate and feature",
    "tile": "Σ̂, a pair of features",
}
CORES = 128


def measure(quick):
    """Give {(rows, genotypes): {step: seconds}}."""
    tables = [(n // 10, 128, few) for n, _, few in TABLES[1::2]] if quick else [*TABLES, BIOBANK]
    with one_blas_thread():
        return {(n, few): _costs(n, p, few) for n, p, few in tables}


def _costs(n, p, few):
    rng = np.random.default_rng(0)
    kendall = measure_named(as_name(ties="latent" if few else "tau-b"))
    X = rng.integers(0, 3, (n, p), np.int8) if few else rng.normal(size=(n, p))
    ranks = rank_columns(X)
    model, side = ranks[: SELECTED + 1], min(p // 2, 1024, max(2**19 // n, 128))
    steps = np.full((SELECTED + 1, 3), 0.01)
    probes = [screening.Probe(None, np.arange(0), np.arange(SELECTED + 1), steps, np.ones(3))] * 6
    residual = screening.residuals(kendall, model, np.ones(len(model)), probes)
    block = screening.Block(ranks, 0, np.ones(p), np.ones(p))
    debiaser = Debiaser(model, np.arange(1, SELECTED + 1), steps[1:, 0], kendall, np.ones(p))
    design = HeldDesign([ranks], np.array([0, p]), np.ones(p))
    coordinates = np.arange(min(p, 512, 2**24 // n))

    def through_disk():
        chunked = da.from_array(X, chunks=(-(-n // 8), -1), name=False)
        with transpose.through_disk(Runner(1), chunked, "") as stripes:
            stripes.read()

    def rank():
        ranked = rank_columns(X)
        return ranked.identities(), kendall.noise_scale(ranked)

    jobs = {
        "transpose": (through_disk, p),
        "rank": (rank, p),
        "screen": (lambda: screening.screen(block, kendall, probes, residual, 128, 0.9), p),
        "exact": (lambda: kendall.sigma(ranks[:], model), p),
        "influence": (lambda: debiaser.influence(ranks[:side], np.arange(side)), side),
        "scores": (lambda: nodewise.whole_scores(ranks), p),
        "direction": (lambda: nodewise.directions(design, coordinates), p * len(coordinates)),
        "tile": (lambda: kendall.sigma(ranks[:side], ranks[side : 2 * side]), side * side),
    }
    return {step: best_of(2, job)[0] / units for step, (job, units) in jobs.items()}


def duration(seconds):
    units = (("days", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3), ("µs", 1e-6))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("ns", 1e-9))
    return f"{float(f'{seconds / size:.2g}'):g} {name}"


def cost_table(costs):
    header = ["Step", *(f"n = {n:,}{', genotypes' * few}" for n, few in costs)]
    rows = [
        [title, *(duration(table[step]) for table in costs.values())]
        for step, title in STEPS.items()
    ]
    return markdown_table(header, rows)


def projection(costs):
    """Multiply out the costs. The counts of passes are those of the measured fits, rounded up."""
    continuous = next((key for key in costs if key[0] == 1000), next(iter(costs)))
    columns = []
    for (n, few), p in ((continuous, 1_000_000), (list(costs)[-1], 100_000)):
        cost = costs[n, few]
        prepare = p * (cost["transpose"] + cost["rank"])
        # Two exact passes over a path with twice the selected features, and the folds' share.
        fit = prepare + p * (12 * cost["screen"] + 6 * cost["exact"])
        # Each batch of coordinates reads the whole table in each of about four rounds.
        batch = min(512, 9e9 / (24 * 80 * n))
        coordinate = p * (cost["direction"] + 4 * cost["scores"] / batch)
        selected = SELECTED * (coordinate + 20 * cost["influence"])
        everything = p * (coordinate + cost["influence"])
        matrix = prepare + p * p / 2 * cost["tile"]
        times = [
            f"{duration(seconds)}; {duration(seconds / min(CORES, tasks))}"
            for seconds, tasks in (
                (fit, CORES),
                (selected, SELECTED / batch + 1),
                (everything, CORES),
                (matrix, CORES),
            )
        ]
        values, ranks = n * p * (1 if few else 8), n * p * (0.25 if few else 2)
        sizes = map(size_text, (values, ranks, 8 * (n + SELECTED) * p, 4 * p * p))
        columns.append([f"{n:,} × {p:,}{', genotypes' * few}", *times, *sizes])
    titles = [
        f"Projected: on one core; on {CORES}",
        "Cross-validated fit",
        f"Intervals for {SELECTED} selected features",
        "Intervals for every feature",
        "The whole matrix",
        "Scratch disk, while transposing",
        "Ranks on disk",
        "W on disk, for every feature's interval",
        "The matrix on disk",
    ]
    header, *rows = zip(titles, *columns, strict=True)
    return markdown_table(header, rows)
