"""The default inference, against a dense and literal reading of docs/method.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.studies.planting import columns_of
from copuladask import CopulaLasso
from copuladask.engine.ranked import rank_table
from copuladask.engine.raw import RawTable
from copuladask.engine.runner import Runner
from copuladask.measures import NORMAL_SCORES, TAU_B, measure_named
from copuladask.methods.debias import design, nodewise, tall
from copuladask.ranks.ranks import rank_columns
from tests import naive
from tests.api.support import regression, with_ties

N, P = 90, 24
CASES = ["kendall", "kendall tied", "normal-scores", "normal-scores tied", "spearman tied"]


@pytest.fixture(scope="module", params=CASES)
def case(request):
    """Give the package's table and directions, G, and the naive row for a feature and a u."""
    X, y = regression(N, P, seed=2)
    X += 0.6 * X[:, 5:6]
    correlation, *tied = request.param.split()
    X = with_ties(X) if tied else X
    model, found = CopulaLasso(0.07 if tied else 0.04, correlation=correlation).fit(X, y), []
    with pytest.MonkeyPatch.context() as patch:
        directions = nodewise.directions
        patch.setattr(nodewise, "directions", lambda *a: found.extend(us := directions(*a)) or us)
        table = model.infer(X, y)
    U = np.zeros((P, P))
    for u in found:
        U[u.support[0], u.support] = u.values

    Z, beta = np.column_stack([y, X]), model.coef_
    assert 3 < np.count_nonzero(beta) < P
    if correlation == "kendall":
        whole, W, floor = naive.sigma(Z), naive.influence(Z, np.r_[1, -beta]), 0.8
    else:
        whole, floor = naive.product_moment(Z, correlation), 1
        W = naive.product_moment_influence(Z, np.r_[1, -beta], correlation)
    G = np.corrcoef(naive.normal_scores(X).T)
    return table, U, G, lambda i, u: naive.nodewise_row(i, u, beta, whole, W, G, floor)


def test_given_its_directions_the_table_is_the_naive_one(case):
    table, U, _, naive_row = case
    estimate, error, z = np.transpose([naive_row(i, u) for i, u in enumerate(U)])
    assert_allclose(table["estimate"], estimate, atol=1e-9)
    # The floor comes from scores that were rounded to twelve bits.
    assert_allclose(table["std_error"], error, rtol=1e-3)
    assert_allclose(table["p_value"], 2 * stats.norm.sf(np.abs(z)), rtol=0.02)
    for end in "ci_low", "ci_high":
        t = (estimate - table[end]) / error
        assert_allclose(np.abs(t) / np.sqrt(1 + 1.5 * t**2 / N), stats.norm.isf(0.025), rtol=1e-3)


def test_with_exact_directions_the_naive_table_differs_by_a_fraction_of_an_error(case):
    table, U, G, naive_row = case
    exact = np.array([naive.nodewise_direction(G, i, N) for i in range(P)])
    assert np.abs(exact - np.eye(P)).sum(axis=1).min() > 0.3
    assert_allclose(U, exact, atol=0.06)
    estimate, error, _ = np.transpose([naive_row(i, u) for i, u in enumerate(exact)])
    assert (np.abs(table["estimate"] - estimate) < 0.15 * error).all()
    assert_allclose(table["std_error"], error, rtol=0.05)


@pytest.mark.parametrize("missing", [0, 0.05])
def test_genotypes_summed_by_level_give_the_directions_of_their_scores(missing, monkeypatch):
    monkeypatch.setattr("copuladask.ranks.products._WORTH_PACKING", 0)
    X, generator = regression(400, 600, seed=4)[0], np.random.default_rng(0)
    X = np.digitize(X + np.roll(X, 1, axis=1), [0.5, 2]).astype(float)
    X[generator.random(X.shape) < missing], X[:, 7] = np.nan, 0
    weights, wanted = generator.uniform(1, 2, 600), np.arange(0, 600, 50)
    weights[7] = np.inf
    table = [rank_columns(X[:, :250]), rank_columns(X[:, 250:])], np.array([0, 250, 600]), weights
    scored, score = [], design.whole_scores
    expected = nodewise.directions(design.HeldDesign(*table), wanted)
    monkeypatch.setattr(design, "whole_scores", lambda r: scored.append(len(r)) or score(r))
    found = nodewise.directions(design.StreamedDesign(*table), wanted)
    assert 0 < max(scored) < 250, "no block is scored whole"
    for u, v in zip(found, expected, strict=True):
        assert len(u.support) > 1
        assert u.support.tolist() == v.support.tolist()
        assert u.values.tolist() == v.values.tolist()


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize("table", ["Mice", "Rat eye"])
@pytest.mark.parametrize("costly", [0, np.inf])
def test_directions_on_real_columns_nearly_meet_the_kkt_conditions(table, costly, monkeypatch):
    monkeypatch.setattr(nodewise, "_COSTLY", costly)
    X = columns_of(table)[:, :2500]
    held = design.HeldDesign([rank_columns(X)], np.array([0, 2500]), np.ones(2500))
    scores = stats.zscore(naive.normal_scores(X)) / np.sqrt(len(X))
    worst = []
    for u in nodewise.directions(held, np.arange(0, 2500, 25)):
        gradients = np.abs(scores[:, u.support] @ u.values @ scores)
        worst.append(np.delete(gradients, u.support[0]).max() / u.penalty)
    assert 0.99 < np.median(worst) < 1.06
    assert max(worst) < 1.25


def tall_table():
    X = regression(400, 60, seed=3)[0]
    X += 0.8 * np.roll(X, 1, axis=1)
    X[:, 7], X[:, 9], X[:, 20:30] = 0, -X[:, 8], X[:, 20:30] > 0.5
    return X


def test_short_scores_correlate_as_normal_scores_do_however_the_table_is_cut(monkeypatch):
    monkeypatch.setattr(nodewise, "_COSTLY", 0)
    X, found = tall_table(), []
    for threads, width in (1, 60), (3, 7):
        with rank_table(Runner(threads), RawTable([X]), width=width) as table:
            found.append(tall.short_scores(table))
    assert found[0].shape == (60, 60)
    assert np.array_equal(*found)
    assert not found[0][7].any(), "a constant has no scores"
    short = np.delete(found[0], 7, axis=0).astype(float)
    short /= np.linalg.norm(short, axis=1, keepdims=True)
    expected = np.corrcoef(naive.normal_scores(np.delete(X, 7, axis=1)).T)
    assert_allclose(short @ short.T, expected, atol=1e-3)


def test_a_tall_tables_short_scores_give_the_tests_of_its_own(monkeypatch):
    monkeypatch.setattr(nodewise, "_COSTLY", 0)
    X = tall_table()
    y = X[:, 3] - X[:, 40] + 2 * np.random.default_rng(0).normal(size=len(X))
    model, widths = CopulaLasso(0.05, correlation="normal-scores").fit(X, y), []
    lengths_of = design.lengths_of
    monkeypatch.setattr(design, "lengths_of", lambda s: widths.append(s.shape[1]) or lengths_of(s))
    short, contrast = model.infer(X, y), model.contrast(X, y, {3: 1})
    assert set(widths) == {60}
    monkeypatch.setattr(tall, "_MOST_FEATURES", 0)
    whole = model.infer(X, y)
    assert widths[-1] == 400
    assert short["status"].tolist() == whole["status"].tolist()
    assert_allclose(short["z"], whole["z"], atol=0.1)
    assert_allclose(contrast["estimate"], short["estimate"].iloc[3], atol=1e-9)


@pytest.mark.parametrize(("name", "n"), [(TAU_B, 70), (NORMAL_SCORES, 70), (NORMAL_SCORES, 5000)])
def test_each_supports_own_correlations_equal_the_naive_ones(name, n):
    X = regression(n, 40)[0].round(2)
    measure = measure_named(name)
    groups = [np.array([5, 1]), np.arange(39, 2, -1), np.array([7]), np.array([5, 9, 30])]
    whole = naive.sigma(X) if name == TAU_B else naive.product_moment(X, "normal-scores")
    expected = np.concatenate([whole[group[0], group] for group in groups])
    assert_allclose(measure.paired_sigma(rank_columns(X), groups), expected, atol=1e-9)
