"""The elastic net and the joint fit: their errors, and their de-biased intervals."""

import numpy as np

import copuladask as cd
from benchmarks.harness import markdown_table
from benchmarks.studies.data import Design, own_generator
from benchmarks.studies.planting import Planted, normal_scores, plant
from benchmarks.studies.scoring import outcome
from benchmarks.studies.trials import covers, mean, ratio

RUNS, RESPONSES = 100, 5
DESIGNS = [
    Design("ar1", 200, 200, 5, 0.5),
    Design("ar1", 200, 200, 5, 0.8, adjacent=True),
    Planted("Rat eye", p=200),
    Planted("Mice", 600, 200),
    Planted("PBMC", 400, 200, 20),
]


def net_trial(seed, design, l1_ratio):
    return outcome(design.draw(seed), l1_ratio=l1_ratio)


def joint_trial(seed, design):
    """Plant responses that share their causes, with signs of their own and correlated noise."""
    data, generator = design.draw(seed), np.random.default_rng([seed, 2])
    each = [plant(data.X, np.flatnonzero(data.coef), generator) for _ in range(RESPONSES)]
    coef = np.array([one.coef for one in each])
    fitted = normal_scores(data.X) @ coef.T
    noise = np.column_stack([one.y for one in each]) - fitted
    shared = own_generator(seed + 1).normal(0, noise.std(), (len(noise), 1))
    Y = fitted + np.sqrt(0.7) * noise + np.sqrt(0.3) * shared
    model, real = cd.CopulaMultiTaskLassoCV().fit(data.X, Y), coef[0] != 0
    # One response's tests stand for all, which are alike.
    table = model.estimators_[0].infer(data.X, Y[:, 0])
    covered, found = covers(table.ci_low, table.ci_high, coef[0]), table.p_adjusted <= 0.05
    alone = cd.CopulaLassoCV().fit(data.X, Y[:, 0])
    return {
        "false": found[~real].any(),
        "power": found[real].mean(),
        "non-zero": covered[real].mean(),
        "zero": covered[~real & table.p_value.notna()].mean(),
        "error": np.linalg.norm(model.coef_[0] - coef[0]),
        "lasso error": np.linalg.norm(alone.coef_ - coef[0]),
        "lasso power": (alone.infer(data.X, Y[:, 0]).p_adjusted[real] <= 0.05).mean(),
    }


def _cells(found):
    percents = (f"{100 * found[key].mean():.1f}" for key in ("non-zero", "zero", "false"))
    return [*percents, f"{mean(found['power']).value:.2f}"]


def tables(runs):
    header = ["Design (n, p, s)", "Non-zero, %", "Zero, %", "False, %", "Power"]
    rows = []
    for stream, design in enumerate(DESIGNS, 870):
        each = [
            _cells(runs(net_trial, stream, RUNS, design=design, l1_ratio=r)) for r in (0.5, 0.1)
        ]
        rows.append([design, *map(" / ".join, zip(*each, strict=True))])
    yield "elastic-net", markdown_table(header, rows)
    rows = []
    for stream, design in enumerate(DESIGNS, 880):
        found = runs(joint_trial, stream, RUNS, design=design)
        error = ratio(found["error"], found["lasso error"])
        rows.append([design, *_cells(found), f"{found['lasso power'].mean():.2f}", f"{error:.2f}"])
    yield "joint", markdown_table([*header, "Power alone", "Error / that alone"], rows)
