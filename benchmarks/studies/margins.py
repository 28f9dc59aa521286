"""Does the exact pass miss a feature, when it skips those that seem far from entering?"""

from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.studies.data import Design, own_generator
from benchmarks.studies.planting import columns_of, is_common, plant
from copuladask import CopulaLassoCV
from copuladask.methods.lasso import screening

STREAM, FITS = 900, 50
MEASURES = {
    "Kendall": {"correlation": "kendall"},
    "Kendall, latent": {"ties": "latent"},
    "Normal scores": {"correlation": "normal-scores"},
    "Spearman": {"correlation": "spearman"},
}


def at_random(X, generator):
    return generator.random(X.shape) < 0.01


def by_batch(X, generator):
    """Leave a third of the features unmeasured in the samples that are highest in the first."""
    return np.outer(X[:, 0] > np.quantile(X[:, 0], 0.8), generator.random(X.shape[1]) < 1 / 3)


def when_low(X, generator):
    """Lose up to the lowest 30% of each feature, as a detection limit does."""
    return X.argsort(axis=0).argsort(axis=0) < 0.3 * len(X) * generator.random(X.shape[1])


@dataclass(frozen=True)
class Real:
    """Some rows and neighbouring columns of a table, near copies and all, with eight causes."""

    table: str
    n: int
    p: int
    holes: object = None

    def draw(self, seed):
        generator, whole = own_generator(seed), columns_of(self.table)
        start = generator.integers(max(whole.shape[1] - self.p, 0) + 1)
        X = whole[generator.permutation(len(whole))[: self.n], start : start + self.p].astype(float)
        data = plant(X, generator.choice(np.flatnonzero(is_common(X)), 8, replace=False), generator)
        if self.holes:
            X[self.holes(X, generator)] = np.nan
        return data

    def __str__(self):
        holes = f", missing {self.holes.__name__.replace('_', ' ')}" if self.holes else ""
        return f"{self.table} ({self.n}, {min(self.p, columns_of(self.table).shape[1])}){holes}"


CASES = [
    ("Kendall", Design("ar1", 300, 5000, 10)),
    ("Kendall", Design("ar1", 200, 5000, 5, 0.9, adjacent=True)),
    ("Kendall", Design("factor", 200, 5000, 10)),
    ("Kendall", Design("block", 1000, 1000, 10)),
    ("Kendall", Design("ar1", 200, 5000, 5, response="binary")),
    ("Kendall", Real("NCI-60", 59, 5000)),
    ("Kendall", Real("Rat eye", 120, 5000)),
    ("Kendall", Real("Rat eye", 120, 2000, by_batch)),
    ("Kendall", Real("NCI-60", 59, 3000, when_low)),
    ("Kendall", Real("Mice", 400, 5000)),
    ("Kendall", Real("Mice", 1800, 1000)),
    ("Kendall", Real("PBMC", 400, 765)),
    ("Kendall", Real("PBMC", 400, 765, by_batch)),
    ("Kendall", Real("Rat eye", 120, 1000)),
    ("Normal scores", Real("Mice", 600, 5000, at_random)),
    ("Normal scores", Real("Mice", 600, 2000, by_batch)),
    ("Normal scores", Real("PBMC", 700, 765, at_random)),
    ("Normal scores", Real("PBMC", 700, 765, by_batch)),
    ("Normal scores", Real("Rat eye", 120, 3000, when_low)),
    ("Spearman", Real("Rat eye", 120, 3000, at_random)),
    ("Kendall, latent", Real("Mice", 300, 1000)),
]


def trial(seed, design, measure):
    """Fit, and beside each pass that skips features, make the one that skips none."""
    found = {"checks": 0, "skipped": 0, "missed": 0, "nearest": 0.0}
    skipping = screening.near_gradients

    def watched(block, used, model, segments, *rest):
        for segment, sizes in zip(
            segments, skipping(block, used, model, segments, *rest), strict=True
        ):
            if len(segment.alphas):
                exact = np.abs(used.gradients(block.ranks, [segment.on(model)])[0])
                penalties = block.open_penalties(segment.known)
                ratios = (exact / segment.alphas).max(axis=1) / penalties
                skipped = np.isfinite(penalties) & ~sizes.any(axis=1) & exact.any(axis=1)
                found["checks"] += np.isfinite(penalties).sum()
                found["skipped"] += skipped.sum()
                found["missed"] += (ratios[skipped] > 1).sum()
                found["nearest"] = max(found["nearest"], ratios[skipped].max(initial=0))
            yield sizes

    data = design.draw(seed)
    with patch.object(screening, "near_gradients", watched):
        CopulaLassoCV(**MEASURES[measure]).fit(data.X, data.y)
    return found


def tables(runs):
    rows = []
    for stream, (measure, design) in enumerate(CASES, STREAM):
        found = runs(trial, stream, FITS, design=design, measure=measure)
        name = f"{design}{', binary' * (getattr(design, 'response', '') == 'binary')}"
        skipped = f"{100 * found.skipped.sum() / max(found.checks.sum(), 1):.0f}"
        rows.append(
            [name, measure, len(found), skipped, f"{found.nearest.max():.2f}", found.missed.sum()]
        )
    header = ["Tables", "Measure", "Fits", "Skipped, %", "Nearest skipped", "Missed"]
    yield "margins", markdown_table(header, rows)
