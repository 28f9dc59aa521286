"""Raw counts whose depths vary, and a response that follows the depth."""

from functools import cache

import numpy as np
import pandas as pd

import copuladask as cd
from benchmarks.harness import markdown_table
from benchmarks.studies.data import FOLDER, own_generator
from benchmarks.studies.planting import is_common, normal_scores
from benchmarks.studies.trials import mean

_WARNINGS = ("look like raw counts", "through depth alone")


@cache
def _gut():
    return pd.read_csv(FOLDER / "amgut.csv", index_col="sample").to_numpy()


def _simulated(generator, depths, typical):
    """Draw negative binomial counts of 200 genes, whose means differ a thousandfold."""
    means = typical * np.exp(generator.normal(0, 1.7, 200))
    return generator.poisson(np.outer(depths, means) * generator.gamma(4, 0.25, (len(depths), 200)))


def _thinned(generator, depths):
    """Keep a share of each real sample's reads, so that the deepest have as many as any can."""
    counts = _gut()
    totals = counts.sum(axis=1)
    return generator.binomial(counts, (depths / depths.max() * totals.min() / totals)[:, None])


COUNTS = {
    "Simulated, deep": (200, lambda generator, depths: _simulated(generator, depths, 50)),
    "Simulated, sparse": (300, lambda generator, depths: _simulated(generator, depths, 0.2)),
    "American Gut, thinned": (289, _thinned),
}


def draw(seed, counts, noise=1.0, planted=0):
    """The response is the log of the depth and some noise, plus any planted shares."""
    (n, make), generator = COUNTS[counts], own_generator(seed)
    logs = generator.uniform(0, np.log(10), n)
    X = make(generator, np.exp(logs))
    y = (logs - logs.mean()) / logs.std() + noise * generator.standard_normal(n)
    causes = generator.choice(np.flatnonzero(is_common(X)), planted, replace=False)
    y += 0.6 * normal_scores(X[:, causes] / X.sum(axis=1, keepdims=True)).sum(axis=1)
    return pd.DataFrame(X).add_prefix("x").assign(y=y), [f"x{at}" for at in causes]


def trial(seed, per_total, **how):
    table, causes = draw(seed, **how)
    result = cd.fit(table, "y", per_total=per_total, validate="none")
    rows = result.coefficients.loc[table.columns[:-1]]
    found, signals = rows.index[rows.p_adjusted <= 0.05], result.signals
    return {
        "false": not found.isin(causes).all(),
        "false set": not signals["feature"].isin(causes).groupby(signals["signal"]).any().all(),
        "by itself": (rows.marginal_p.drop(causes) * len(rows) <= 0.05).any(),
        "power": found.isin(causes).sum() / max(len(causes), 1),
        "warned": any(word in line for line in result.notes for word in _WARNINGS),
    }


def tables(runs):
    rows = []
    cases = [(counts, noise) for noise in (1.0, 0.25) for counts in COUNTS]
    for stream, (counts, noise) in enumerate(cases, 430):
        how = {"counts": counts, "noise": noise}
        raw = runs(trial, stream, 50, per_total=False, **how)
        null = runs(trial, stream, 200, per_total=True, **how)
        planted = runs(trial, stream + 20, 50, per_total=True, planted=3, **how)
        false = mean(null["false"])
        rows.append(
            [
                counts,
                f"{1 / (1 + noise**2):.0%}",
                "; ".join(
                    f"{100 * raw[name].mean():.0f}" for name in ("false", "false set", "warned")
                ),
                false.percent,
                f"{100 * (null['false'] & ~null['warned']).mean():.1f}",
                *(f"{100 * null[name].mean():.1f}" for name in ("false set", "by itself")),
                f"{planted['power'].mean():.2f}",
            ]
        )
    header = ["Counts", "Depth explains", "Raw: false; any set; warned, %"]
    header += ["Per total: false, %", "Silent, %", "Any set, %", "Any by itself, %"]
    yield "depth", markdown_table([*header, "Power"], rows)
