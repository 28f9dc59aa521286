"""Extreme values and shapes, and reports from several threads."""

from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import copuladask as cd
from copuladask.engine import raw
from tests.cli.support import make_study


@pytest.mark.parametrize("kind", ["infinite", "huge"])
def test_an_extreme_response_is_fitted_drawn_and_predicted(kind):
    table = make_study()
    y = table["y"]
    extreme = y.mask(y == y.min(), -np.inf) if kind == "infinite" else y / y.abs().max() * 1.7e308
    result = cd.fit(table.assign(y=extreme), "y", validate="none", out="run")
    assert set(result.signals["feature"]) == {"g0", "g1"}
    for model in ("lasso", "signals"):
        predicted = result.predict(table, model=model)
        assert np.isfinite(predicted).all(axis=None)
        assert predicted["prediction"].corr(y, "spearman") > 0.8


@pytest.mark.slow
def test_reports_from_two_threads_leave_matplotlibs_settings(tmp_path):
    result, before = cd.fit(make_study(), "y", validate="none"), mpl.rcParams.copy()
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(result.report, [tmp_path / f"{k}.html" for k in range(4)]))
    assert mpl.rcParams.copy() == before


@pytest.mark.parametrize("shape", [(1900, 55), (1900, 150), (6000, 80)])
def test_the_mixed_scan_of_a_narrow_table_does_not_echo_strong_causes(shape):
    random = np.random.default_rng(3)
    X = pd.DataFrame(random.normal(size=shape)).add_prefix("g")
    table = X.assign(y=0.6 * X.iloc[:, :5].sum(axis=1) + random.normal(size=len(X)))
    options = {"validate": "none", "infer": "none", "signals": False}
    found = cd.fit(table, "y", correlation="normal-scores", **options).coefficients["mixed_p"]
    assert found[:5].max() < 1e-20
    assert found[5:].min() > 1e-4
    assert (found[5:] < 0.05).mean() < 0.15


@pytest.mark.parametrize("shape", [(500, 1_000_000), (1_000_000, 500), (40, 300)])
def test_comparing_the_workers_inputs_touches_few_whole_rows_or_columns(shape):
    patches = []

    class Store:
        def __getitem__(self, index):
            patches.append(np.broadcast_to(0.0, shape)[index])
            return patches[-1]

    raw._probe(Store(), shape)
    for rows, columns in (patch.shape for patch in patches):
        assert rows * columns >= 128
        assert max(rows * shape[1], columns * shape[0]) <= 2**21
