"""A true feature beside a noisy copy of it, which has no effect of its own."""

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.studies.data import Design, own_generator
from benchmarks.studies.trials import covers, mean
from copuladask import CopulaLassoCV

DESIGN = Design("ar1", 150, 30, 3, 0.5, margins="normal")
CORRELATIONS = (0.9, 0.98, 0.995, 0.99999)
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
    X = np.column_stack([data.X, correlation * data.X[:, original] + blur])
    others = generator.choice(np.delete(np.arange(DESIGN.p), original), 10, replace=False)
    features = np.r_[original, DESIGN.p, others]
    model, truth, row = CopulaLassoCV().fit(X, data.y), np.append(data.coef, 0)[features], {}
    for method in METHODS:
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
