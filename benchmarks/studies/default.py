"""The default on continuous tables: the measure that it takes, its errors, and saturated fits."""

from functools import partial

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.studies.data import Design, own_generator, real_table
from benchmarks.studies.planting import Planted, columns_of, normal_scores
from benchmarks.studies.scoring import NORMAL_SCORES, trial
from benchmarks.studies.trials import mean
from copuladask import CopulaLasso
from copuladask.measures.copula_check import checked_columns, departure
from copuladask.ranks.ranks import rank_columns

WHOLE = [Planted(table, s=s) for table in ("Communities", "TCGA proteins") for s in (5, 20)]
RUNS = 100


def _simulated(n, seed):
    return Design("ar1", n, 200, 5, 0.5).draw(seed).X


def _real(name, seed):
    return real_table(name)[0].to_numpy()


def _rows(name, n, seed):
    whole = columns_of(name)
    return whole[own_generator(seed).permutation(len(whole))[:n]]


# How to draw each table, and its runs.
CHOICES = {
    "Simulated copula, 100 samples": (partial(_simulated, 100), 20),
    "Simulated copula, 5,000 samples": (partial(_simulated, 5000), 20),
    "The paper's crime table": (partial(_real, "crime"), 1),
    "Riboflavin": (partial(_real, "riboflavin"), 1),
    "Eyedata": (partial(_real, "eyedata"), 1),
    "Rat eye": (partial(_real, "rat eye"), 1),
    "NCI-60": (partial(_rows, "NCI-60", None), 1),
    "Communities, 300 samples": (partial(_rows, "Communities", 300), 20),
    "Communities, all": (partial(_rows, "Communities", None), 1),
    "TCGA proteins, 300 samples": (partial(_rows, "TCGA proteins", 300), 20),
    "TCGA proteins, all": (partial(_rows, "TCGA proteins", None), 1),
}


def choice_trial(seed, table):
    X = CHOICES[table][0](seed)
    model = CopulaLasso(1).fit(X, own_generator(seed).standard_normal(len(X)))
    ranks = rank_columns(X)
    checked = ranks[checked_columns(ranks.summary, ranks.levels > 1, len(X))]
    return {"kendall": model.correlation_ == "kendall", "departure": departure(checked)[0]}


def tables(runs):
    rows = []
    for stream, design in enumerate(WHOLE, 700):
        found = runs(trial, stream, RUNS, design=design)
        shares = (mean(found[key]).percent for key in ("false", "non-zero", "zero"))
        rows.append([design, *shares, f"{mean(found['power']):.2f}"])
    header = ["Table (n, p, s)", "False, %", "Non-zero covered, %", "Zero covered, %", "Power"]
    yield "default", markdown_table(header, rows)


def choice_tables(runs):
    rows = []
    for stream, (table, (_, count)) in enumerate(CHOICES.items(), 710):
        found = runs(choice_trial, stream, count, table=table).mean()
        rows.append([table, f"{found['departure']:.2f}", f"{100 * found['kendall']:.0f}"])
    yield "default-choice", markdown_table(["Table", "Departure", "Kendall chosen, %"], rows)


def saturation_trial(seed, table, shares):
    """Find the power for two large effects, at penalties that select about these shares of n."""
    generator, whole = own_generator(seed), columns_of(table)
    X = whole[:, generator.permutation(whole.shape[1])[:400]]
    n, effects = len(X), normal_scores(X[:, :2]) @ [1, -1]
    y = np.sqrt(0.7) * effects / effects.std() + generator.normal(0, np.sqrt(0.3), n)
    models = [CopulaLasso(a, **NORMAL_SCORES).fit(X, y) for a in np.geomspace(0.2, 0.004, 16)]
    selected = np.array([np.count_nonzero(model.coef_) / n for model in models])
    nearest = {share: models[np.abs(selected - share).argmin()] for share in shares}
    return {
        share: (model.infer(X, y, features=[0, 1]).p_adjusted <= 0.05).mean()
        for share, model in nearest.items()
    }


def saturation_tables(runs):
    shares, rows = (0.2, 0.5, 0.6, 0.7, 0.8, 0.9), []
    for stream, table in enumerate(("NCI-60", "Rat eye"), 730):
        found = runs(saturation_trial, stream, 50, table=table, shares=shares)
        rows.append([table, *(f"{found[share].mean():.2f}" for share in shares)])
    yield "saturation", markdown_table(["Selected / n", *map(str, shares)], rows)
