"""Coverage, length and false discoveries on continuous data."""

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.studies.baselines import LinearLasso
from benchmarks.studies.data import Design
from benchmarks.studies.planting import CONTINUOUS, TIED
from benchmarks.studies.scoring import median_length
from benchmarks.studies.trials import STREAM_LENGTH, covers, mean, ratio
from copuladask import CopulaLassoCV, power

SHORT = Design("ar1", 200, 100, 5, 0.5)
DESIGNS = [
    Design("paper", 150, 50, 10),
    Design("paper", 300, 100, 20),
    Design("paper", 400, 200, 20),
    SHORT,
    Design("ar1", 100, 200, 5, 0.5),
    Design("ar1", 100, 500, 5, 0.5),
    Design("block", 200, 200, 8, 0.7),
    Design("factor", 200, 500, 8),
    Design("gene-like", 100, 500, 5),
    Design("ar1", 200, 100, 5, 0.8),
    Design("ar1", 150, 300, 5, 0.9),
    Design("block", 200, 200, 8, 0.9),
    Design("ar1", 50, 100, 4, 0.5),
    Design("ar1", 1000, 50, 8, 0.5),
    Design("ar1", 300, 1000, 20, 0.5),
    Design("ar1", 200, 100, 5, 0.5, adjacent=True),
    Design("ar1", 200, 100, 5, 0.8, adjacent=True),
]
POWER_DESIGNS = [DESIGNS[at] for at in (0, 3, 5, 6, 8)]
POWERS = {"detected": "Detected, %", "foretold": "`power` with `n_samples`", "limit": "Without"}
INTERVALS = 2000
COMPARED_RUNS = 100


def score(table, coef):
    """Sum up one table whose p-values are adjusted by Benjamini–Hochberg."""
    real, found = coef != 0, (table.p_adjusted <= 0.1).to_numpy()
    covered = covers(table.ci_low, table.ci_high, coef)
    return {
        "non-zero": covered[real].mean(),
        "zero": covered[~real].mean(),
        "lengths": (table.ci_high - table.ci_low).to_numpy(),
        "false": found[~real].sum() / max(found.sum(), 1),
        "power": found[real].mean(),
    }


def trial(seed, design):
    data = design.draw(seed)
    table = CopulaLassoCV().fit(data.X, data.y).infer(data.X, data.y, adjust="bh")
    compared = seed % STREAM_LENGTH < COMPARED_RUNS
    linear = _linear_score(data, seed) if compared else {}
    return score(table, data.coef) | _power_score(table, data.coef, design.n) | linear


def _power_score(table, coef, n):
    """Set the share of true features that pass Bonferroni at 5% beside what `power` foretells."""
    alpha, real = 0.05 / len(coef), table[coef != 0]
    question = coef[coef != 0], real.std_error, alpha
    return {
        "detected": (real.p_value <= alpha).mean(),
        "foretold": np.nan_to_num(power(*question, n_samples=n)).mean(),
        "limit": np.nan_to_num(power(*question)).mean(),
    }


def _linear_score(data, seed):
    # The linear intervals are slow, so ten features at random stand for all.
    sample = np.random.default_rng([seed, 2]).choice(len(data.coef), 10, replace=False)
    features = np.r_[sample, np.flatnonzero(data.coef)]
    low, high = LinearLasso(data.latent_X, data.latent_y).intervals(features)
    covered, null = covers(low, high, data.coef[features]), data.coef[features] == 0
    return {
        "linear non-zero": covered[10:].mean(),
        "linear zeros covered": covered[null].sum(),
        "linear zeros": null.sum(),
        "linear lengths": (high - low)[:10],
    }


def tables(runs):
    intervals, powers = [], []
    for stream, design in enumerate(DESIGNS, 10):
        found = runs(trial, stream, -(-INTERVALS // design.s), design=design)
        real, null, false = (mean(found[key]) for key in ("non-zero", "zero", "false"))
        length = median_length(found["lengths"])
        compared = found[:COMPARED_RUNS]
        intervals.append(
            [
                design,
                len(found),
                real.percent,
                null.percent,
                f"{length:.3f}",
                false.percent,
                mean(found["power"]).percent,
                mean(compared["linear non-zero"]).percent,
                ratio(compared["linear zeros covered"], compared["linear zeros"]).percent,
                f"{median_length(compared['linear lengths']):.3f}",
            ]
        )
        if design in POWER_DESIGNS:
            powers.append([design, *(mean(found[key]).percent for key in POWERS)])
    header = ["Design (n, p, s)", "Runs", "Non-zero, %", "Zero, %", "Median length"]
    header += ["FDR, %", "Power at that FDR, %"]
    linear = ["Latent Lasso: non-zero, %", "zero, %", "length"]
    yield "coverage", markdown_table([*header, *linear], intervals)
    yield "power", markdown_table(["Design (n, p, s)", *POWERS.values()], powers)


def planted_trial(seed, design):
    data = design.draw(seed)
    model = CopulaLassoCV().fit(data.X, data.y)
    table = model.infer(data.X, data.y, adjust="bh")
    # Real tables have columns too rare to test. None has a signal, and here none counts.
    kept = (table.status != "too-sparse").to_numpy()
    row = score(table[kept], data.coef[kept]) | _power_score(table, data.coef, len(data.y))
    return row | {"kendall": model.correlation_ == "kendall"}


def real_tables(runs):
    rows = []
    for stream, design in enumerate([*CONTINUOUS.values(), *TIED.values()], 180):
        found = runs(planted_trial, stream, 100, design=design)
        keys = "non-zero", "zero", "false", "detected", "foretold"
        share = f"{100 * found['kendall'].mean():.0f}"
        rows.append([design, share, *(mean(found[key]).percent for key in keys)])
    header = ["Table (n, p, s)", "Kendall chosen, %", "Non-zero, %", "Zero, %", "FDR, %"]
    yield "coverage-real", markdown_table([*header, "Detected, %", "`power`, %"], rows)
