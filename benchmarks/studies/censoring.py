"""Censored times, on simulated and on real features."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

import copuladask as cd
from benchmarks.harness import markdown_table
from benchmarks.studies.data import Design
from benchmarks.studies.planting import Planted, normal_scores
from benchmarks.studies.trials import covers, mean

SIMULATED = Design("ar1", 300, 200, 5, 0.5)
REAL = [
    Planted("Mice", 500, 200),
    Planted("HIV", 600),
    Planted("PBMC", 400, 200),
    Planted("Rat eye", p=200),
]
# As follow-up in whole months over two years has.
TIED_TIMES = 24


def draw(seed, design, censored, tied=False, driver=None):
    """Give a table, and the truth. Follow-up may depend on a "cause" or a "bystander"."""
    data, generator = design.draw(seed), np.random.default_rng([seed, 4])
    latent, n = getattr(data, "latent_y", data.y), len(data.y)
    follow_up = generator.standard_normal(n)
    if driver:
        column = generator.choice(np.flatnonzero((data.coef != 0) == (driver == "cause")))
        follow_up = np.sqrt(0.5) * (follow_up + normal_scores(data.X[:, [column]])[:, 0])
    follow_up -= np.sqrt(2) * ndtri(censored)
    times = np.minimum(latent, follow_up)
    if tied:
        times = np.searchsorted(np.quantile(times, np.linspace(0, 1, TIED_TIMES + 1)[1:]), times)
    else:
        times = np.exp(times)
    table = pd.DataFrame(data.X).add_prefix("x")
    return table.assign(time=times, seen=latent <= follow_up), data.coef


def trial(seed, design, signals=True, **how):
    table, coef = draw(seed, design, **how)
    result = cd.fit(table, "time", event="seen", signals=signals, validate="none")
    rows, real = result.coefficients, coef != 0
    found, covered = (rows.p_adjusted <= 0.05).to_numpy(), covers(rows.ci_low, rows.ci_high, coef)
    sets = result.signals["feature"].isin(rows.index[real]).groupby(result.signals["signal"]).any()
    return {
        "zero": covered[~real & rows.p_value.notna()].mean(),
        "non-zero": covered[real].mean(),
        "false": found[~real].any(),
        "power": found[real].mean(),
        "sets": len(sets),
        "true sets": sets.sum(),
        "warned": any("Censoring depends" in line for line in result.notes),
    }


def _cells(found):
    sets = f"{100 * found['true sets'].sum() / max(found['sets'].sum(), 1):.1f}"
    shares = [mean(found[name]).percent for name in ("zero", "non-zero", "false")]
    return [*shares, f"{found['power'].mean():.2f}", sets, f"{100 * found['warned'].mean():.0f}"]


_HEADER = [
    "Zero covered, %",
    "Non-zero covered, %",
    "False, %",
    "Power",
    "True sets, %",
    "Warned, %",
]


def tables(runs):
    cases = [(SIMULATED, share, tied) for tied in (False, True) for share in (0.3, 0.6)]
    for turn, design in enumerate(REAL):
        cases += [(design, 0.3, turn % 2 == 1), (design, 0.6, turn % 2 == 0)]
    rows = []
    for stream, (design, censored, tied) in enumerate(cases, 400):
        found = runs(trial, stream, 200, design=design, censored=censored, tied=tied)
        rows.append([design, f"{censored:.0%}{', tied' * tied}", *_cells(found)])
    yield "censoring", markdown_table(["Features", "Censored", *_HEADER], rows)


def dependent_tables(runs):
    cases = [(SIMULATED, 0.3, "cause"), (SIMULATED, 0.6, "cause"), (SIMULATED, 0.6, "bystander")]
    rows = []
    for stream, (design, censored, driver) in enumerate([*cases, (REAL[0], 0.6, "cause")], 420):
        found = runs(trial, stream, 100, design=design, censored=censored, driver=driver)
        rows.append([design, f"{censored:.0%}, by a {driver}", *_cells(found)])
    yield "censoring-dependent", markdown_table(["Features", "Censored", *_HEADER], rows)
