"""A true feature beside a noisy copy of it, which has no effect of its own."""

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.studies.data import Design, own_generator
from benchmarks.studies.planting import Planted
from benchmarks.studies.trials import covers, mean
from copuladask import CopulaLassoCV

DESIGN = Design("ar1", 150, 30, 3, 0.5, margins="normal")
CORRELATIONS = (0.9, 0.98, 0.995, 0.99999)
PLANTED = (Planted("Rat eye", p=30, s=3), Planted("Mice", p=30, s=3))
METHODS = ("nodewise", "paper")
COLUMNS = {
    "tested": "Copy tested, %",
    "original": "Interval misses: the original, %",
    "copy": "the copy, %",
    "others": "ten others, %",
    "false": "Holm finds the copy, %",
}


def trial(seed, correlation):
    data, generator = DESIGN.draw(seed), own_generator(seed)
    original = np.flatnonzero(data.coef)[0]
    blur = np.sqrt(1 - correlation**2) * generator.standard_normal(DESIGN.n)
    return _judge(data, original, correlation * data.X[:, original] + blur, generator, METHODS)


def planted_trial(seed, design, changed):
    """Copy a real column, and give a share of its rows the values of others."""
    data, generator = design.draw(seed), np.random.default_rng([seed, 3])
    original = np.flatnonzero(data.coef)[0]
    copy = data.X[:, original].copy()
    rows = generator.permutation(len(copy))[: round(changed * len(copy))]
    copy[rows] = generator.choice(copy, len(rows))
    return _judge(data, original, copy, generator, METHODS[:1])


def _judge(data, original, copy, generator, methods):
    X, p = np.column_stack([data.X, copy]), len(data.coef)
    others = generator.choice(np.delete(np.arange(p), original), 10, replace=False)
    features = np.r_[original, p, others]
    model, truth, row = CopulaLassoCV().fit(X, data.y), np.append(data.coef, 0)[features], {}
    for method in methods:
        table = model.infer(X, data.y, features=features, method=method)
        tested = table.p_value.notna().to_numpy()
        missed = tested & ~covers(table.ci_low, table.ci_high, truth)
        found = tested[1], *missed[:2], missed[2:].mean(), table.p_adjusted.iloc[1] <= 0.05
        row |= {f"{method} {key}": value for key, value in zip(COLUMNS, found, strict=True)}
    return row


def tables(runs):
    results = {
        correlation: runs(trial, stream, 400, correlation=correlation)
        for stream, correlation in enumerate(CORRELATIONS, 90)
    }
    rows = [
        [f'`"{method}"`', correlation, *(mean(found[f"{method} {key}"]).percent for key in COLUMNS)]
        for method in METHODS
        for correlation, found in results.items()
    ]
    yield "copies", markdown_table(["`method`", "Correlation", *COLUMNS.values()], rows)


def real_tables(runs):
    cases, rows = [(design, changed) for design in PLANTED for changed in (0.1, 0.02)], []
    for stream, (design, changed) in enumerate(cases, 195):
        found = runs(planted_trial, stream, 200, design=design, changed=changed)
        shares = (mean(found[f"nodewise {key}"]).percent for key in COLUMNS)
        rows.append([design, f"{changed:.0%}", *shares])
    yield (
        "copies-real",
        markdown_table(["Table (n, p, s)", "Rows changed", *COLUMNS.values()], rows),
    )
