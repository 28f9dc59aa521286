"""The check of the copula, against SciPy, and the choice that follows from it."""

import json
import logging
from itertools import combinations

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copuladask as cd
from copuladask.measures.copula_check import checked_columns, departure, fits_copula
from copuladask.ranks.ranks import rank_columns

REASON = "do not vary together in the way that Kendall's tau assumes"


def mixture(n, p, seed=0):
    """Two groups of samples, in which the features go together in different ways."""
    generator = np.random.default_rng(seed)
    factor, is_rare = generator.normal(size=(n, 1)), generator.random((n, 1)) < 0.1
    return np.where(
        is_rare, 4 * generator.normal(size=(n, p)), factor + generator.normal(size=(n, p))
    )


def chosen(X, **settings):
    y = np.random.default_rng(1).normal(size=X.shape[0])
    return cd.CopulaLasso(0.5, **settings).fit(X, y).correlation_


@pytest.mark.parametrize("missing", [0, 0.3])
def test_the_departure_equals_scipys(missing):
    X = mixture(200, 6).round(1)
    X[np.random.default_rng(2).random(X.shape) < missing] = np.nan
    ranks = stats.rankdata(X, axis=0, nan_policy="omit")
    scores, squares = stats.norm.ppf(ranks / (np.isfinite(X).sum(axis=0) + 1)), []
    for pair in combinations(range(6), 2):
        a, b = scores[np.isfinite(X[:, pair]).all(axis=1)][:, pair].T
        difference = np.sin(np.pi / 2 * stats.kendalltau(a, b)[0]) - stats.pearsonr(a, b)[0]
        squares.append(len(a) * difference**2 / (np.pi**2 / 9 - 1))
    assert departure(rank_columns(X)) == pytest.approx((np.sqrt(np.mean(squares)), 15))


@pytest.mark.parametrize("missing", [0, 0.4])
def test_independent_columns_depart_by_one(missing):
    generator = np.random.default_rng(0)
    X = generator.normal(size=(3000, 40))
    X[generator.random(X.shape) < missing] = np.nan
    assert departure(rank_columns(X))[0] == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("p", [1, 2, 3, 5, 10])
def test_a_few_features_of_a_true_copula_seldom_fail_by_chance(p):
    tables = np.random.default_rng(p).normal(size=(200, 300, p))
    assert sum(not fits_copula(rank_columns(X)) for X in tables) <= 2


def test_features_that_share_no_rows_are_no_evidence():
    X = mixture(100, 2)
    X[:50, 0] = X[50:, 1] = np.nan
    assert departure(rank_columns(X)) == (0, 0)


@pytest.mark.parametrize(("n", "count"), [(100, 128), (10_000, 40), (10**8, 8)])
def test_the_columns_are_few_and_spread_over_the_table(n, count):
    summary = np.tile([n, n, n * (n - 1) // 2, 1, 0], (5000, 1))
    summary[::2, 2] //= 2
    positions = checked_columns(summary, np.arange(5000) >= 1000, n)
    assert len(set(positions)) == count
    assert (positions % 2).all()
    assert np.histogram(positions, 4, (1000, 5000))[0].tolist() == [count // 4] * 4


def test_the_choice_does_not_depend_on_order_direction_or_chunks():
    X, generator = mixture(600, 30), np.random.default_rng(3)
    turned = (X * generator.choice([-1, 1], 30))[generator.permutation(600)]
    turned = turned[:, generator.permutation(30)]
    assert departure(rank_columns(turned)) == pytest.approx(departure(rank_columns(X)))
    assert {chosen(each) for each in (X, turned, da.from_array(X, (250, 7)))} == {"normal-scores"}
    assert chosen(X, correlation="kendall") == "kendall"


def test_covariates_take_no_part():
    X = np.hstack([mixture(600, 20), np.random.default_rng(4).normal(size=(600, 10))])
    assert chosen(X) == "normal-scores"
    assert chosen(X, penalty_factor=np.repeat([0, 1], [20, 10])) == "kendall"


def test_a_matrix_follows_the_check_unless_it_is_stored_with_kendalls_tau(tmp_path):
    X = mixture(600, 10)
    kendall = np.asarray(cd.latent_correlation(X, out=tmp_path))
    scores = np.corrcoef(stats.norm.ppf(stats.rankdata(X, axis=0) / 601).T)
    assert_allclose(cd.latent_correlation(X, correlation="auto"), scores, atol=1e-12)
    assert_allclose(cd.latent_correlation(X, correlation="auto", out=tmp_path), kendall)
    redone = cd.latent_correlation(X, correlation="auto", out=tmp_path, overwrite=True)
    assert_allclose(redone, scores, atol=1e-6)


def study():
    table = pd.DataFrame(mixture(600, 12)).add_prefix("g")
    noise = np.random.default_rng(5).normal(size=(2, 600))
    return table.assign(y1=table["g0"] + noise[0], y2=table["g1"] + noise[1])


def test_the_reason_is_in_the_plan_the_summary_and_the_report(tmp_path):
    asked = {"data": study(), "response": "y1", "drop": "y2"}
    assert REASON in str(cd.fit(**asked, dry_run=True))
    assert REASON in " ".join(str(cd.fit(**asked, out=tmp_path)).split())
    page = " ".join((tmp_path / "report.html").read_text(encoding="utf-8").split())
    assert "chosen automatically, before any fit, because the features do not vary" in page


class Interrupter(logging.Handler):
    def emit(self, record):
        if record.getMessage().startswith(("Selecting features", "Fitting 2 responses")):
            raise KeyboardInterrupt


@pytest.mark.filterwarnings("ignore::copuladask.DataWarning")
@pytest.mark.parametrize("response", ["y1", ["y1", "y2"]])
@pytest.mark.parametrize(("is_old", "expected"), [(False, "normal-scores"), (True, "kendall")])
def test_a_run_that_release_0_2_began_keeps_its_measure(
    response, is_old, expected, tmp_path, caplog, monkeypatch
):
    asked = {"data": study(), "response": response, "signals": False, "out": tmp_path}
    with monkeypatch.context() as patch, caplog.at_level(logging.DEBUG, "copuladask"):
        patch.setattr(logging.getLogger("copuladask"), "handlers", [Interrupter()])
        with pytest.raises(KeyboardInterrupt):
            cd.fit(**asked)
    if is_old:
        record = json.loads((path := tmp_path / ".copuladask.json").read_text())
        record["version"] = 2
        del record["settings"]["background"], record["settings"]["validate"]
        path.write_text(json.dumps(record))
    result = cd.fit(**asked)
    assert (result if response == "y1" else result["y2"]).model.correlation_ == expected
