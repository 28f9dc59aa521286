"""False discoveries when the response is pure noise."""

from contextlib import ExitStack
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.harness import markdown_table
from benchmarks.studies import scoring
from benchmarks.studies.data import Design, own_generator, real_table
from benchmarks.studies.planting import TIED
from benchmarks.studies.trials import mean
from copuladask import CopulaLassoCV
from copuladask.methods.prepared import prepare
from copuladask.model import intervals
from copuladask.model.fitting import LassoCVOptions, fit_lasso
from copuladask.study.response import as_problem

SIMULATED = Design("ar1", 100, 500, 0, 0.5)
_STACK = ExitStack()


@cache
def _prepared(name):
    """Rank a table, and find its directions, once in each process."""
    X = real_table(name)[0].to_numpy()
    problem = as_problem(X, np.arange(len(X)), None)[0]
    return _STACK.enter_context(prepare(problem, whole=True, is_shared=True))


def _shared_table(name, seed):
    X, table = real_table(name)[0].to_numpy(), _prepared(name)
    problem, _ = as_problem(X, own_generator(seed).standard_normal(len(X)), None)
    state = fit_lasso(table, problem, LassoCVOptions())
    asked = intervals.Request(np.arange(X.shape[1]), 0.95, "nodewise", "holm", {})
    return intervals.label(state, asked, intervals.infer_all(state, problem, asked, table)[0])


def _table(X, seed):
    y = own_generator(seed).standard_normal(len(X))
    return CopulaLassoCV().fit(X, y).infer(X, y)


def score(table):
    tested = table.dropna(subset="p_value")
    return {"any": (tested.p_adjusted <= 0.05).any(), "single": (tested.p_value <= 0.05).mean()}


def simulated_trial(seed):
    return score(_table(SIMULATED.draw(seed).X, seed))


def real_trial(seed, name):
    return score(_shared_table(name, seed))


def check_remembering(seed, name):
    """Require that directions kept from another response change nothing."""
    X = real_table(name)[0].to_numpy()
    _shared_table(name, seed + 1)
    remembered = _shared_table(name, seed)
    pd.testing.assert_frame_equal(remembered, _table(X, seed), check_exact=True)
    return {}


def tables(runs):
    results = {"AR(1) 0.5, 100 × 500": runs(simulated_trial, 30, 400)}
    for stream, name in enumerate(("riboflavin", "rat eye"), 31):
        runs(check_remembering, stream, 1, name=name)
        n, p = real_table(name)[0].shape
        results[f"{name.capitalize()}, {n} × {p:,}"] = runs(real_trial, stream, 400, name=name)
    rows = [
        [
            name,
            f"{found['any'].sum()} of {len(found)}",
            mean(found["any"]).percent,
            mean(found["single"]).percent,
        ]
        for name, found in results.items()
    ]
    header = ["Features", "Runs with a discovery", "%", "Unadjusted p ≤ 0.05, %"]
    yield "noise", markdown_table(header, rows)


def tied_trial(seed, design, cases=None):
    """Analyse noise, or its largest values as a share of cases."""
    data = replace(design, s=0).draw(seed)
    if cases:
        data = data._replace(y=data.y > np.quantile(data.y, 1 - cases))
    return scoring.outcome(data)


def real_tables(runs):
    rows = [
        [
            name,
            *(
                mean(runs(tied_trial, stream, 150, design=design, cases=cases)["false"]).percent
                for cases in (None, 0.1)
            ),
        ]
        for stream, (name, design) in enumerate(TIED.items(), 190)
    ]
    header = ["Features", "False, normal response, %", "False, one case in ten, %"]
    yield "noise-tied", markdown_table(header, rows)
