"""The three measures side by side on continuous columns, where all estimate the same β."""

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.studies import coverage
from benchmarks.studies.baselines import LinearLasso
from benchmarks.studies.planting import CONTINUOUS, Data, normal_scores
from benchmarks.studies.scoring import KENDALL, NORMAL_SCORES, SPEARMAN, median_length, outcome
from benchmarks.studies.trials import ratio

MEASURES = {"Kendall": KENDALL, "Normal scores": NORMAL_SCORES, "Spearman": SPEARMAN}
DESIGNS = [*coverage.DESIGNS, *CONTINUOUS.values()]
INTERVALS = 1000


def trial(seed, design):
    data = design.draw(seed)
    latent = (
        (normal_scores(data.X), data.y)
        if isinstance(data, Data)
        else (data.latent_X, data.latent_y)
    )
    row = {"oracle": np.linalg.norm(LinearLasso(*latent).coef - data.coef)}
    for name, settings in MEASURES.items():
        row |= {f"{name} {key}": value for key, value in outcome(data, **settings).items()}
    return row


def _row(design, found):
    def each(key, show):
        return " / ".join(show(found[f"{name} {key}"]) for name in MEASURES)

    def percent(values):
        return f"{100 * values.mean():.1f}"

    return [
        design,
        each("non-zero", percent),
        each("zero", percent),
        each("lengths", lambda lengths: f"{median_length(lengths):.2f}"),
        each("error", lambda errors: f"{ratio(errors, found['oracle']).value:.2f}"),
        each("false", lambda values: f"{100 * values.mean():.0f}"),
        percent(found["Kendall warned"]),
    ]


def tables(runs):
    rows = [
        _row(design, runs(trial, stream, -(-INTERVALS // design.s), design=design))
        for stream, design in enumerate(DESIGNS, 130)
    ]
    header = ["Design (n, p, s)", "Non-zero, %", "Zero, %", "Median length"]
    yield (
        "measures",
        markdown_table([*header, "Error / oracle's", "False, %", "Kendall warns, %"], rows),
    )
