"""The elastic net and the block-structured Lasso, by scikit-learn's and by their conditions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kendalltau
from sklearn.linear_model import ElasticNet, MultiTaskElasticNet, MultiTaskLasso

import copuladask as cd
from benchmarks.studies.planting import normal_scores

SCORES = {"correlation": "normal-scores"}
EXACT = {"fit_intercept": False, "tol": 1e-13, "max_iter": 100_000}


def responses(n=120, p=40, count=3, seed=0):
    generator = np.random.default_rng(seed)
    X = generator.normal(size=(n, p))
    X[:, 1:] += 0.7 * X[:, :-1]
    Y = X[:, [2, 3, 20]] @ generator.normal(size=(3, count)) + generator.normal(size=(n, count))
    return np.exp(X), Y**3


def kendall_sigma(columns):
    taus = [[kendalltau(a, b).statistic for b in columns.T] for a in columns.T]
    return np.sin(np.pi / 2 * np.array(taus))


@pytest.mark.parametrize("p", [40, 700])
@pytest.mark.parametrize("l1_ratio", [0.9, 0.5, 0.1])
def test_the_elastic_net_is_scikit_learns(p, l1_ratio):
    X, Y = responses(p=p)
    # Duplicate columns share their effect, where the Lasso takes the first.
    best = np.abs(normal_scores(X).T @ normal_scores(Y[:, 0])).argmax()
    X[:, 5] = X[:, best] ** 2
    alpha = 0.08 / l1_ratio
    found = cd.CopulaLasso(alpha, l1_ratio=l1_ratio, **SCORES).fit(X, Y[:, 0]).coef_
    expected = ElasticNet(alpha, l1_ratio=l1_ratio, **EXACT)
    assert_allclose(found, expected.fit(normal_scores(X), normal_scores(Y[:, 0])).coef_, atol=1e-7)
    assert found[5] == pytest.approx(found[best])
    assert found[5] != 0


@pytest.mark.parametrize("p", [40, 700])
@pytest.mark.parametrize("l1_ratio", [1, 0.5])
def test_the_joint_fit_is_scikit_learns(p, l1_ratio):
    X, Y = responses(p=p)
    alpha = 0.15 / l1_ratio
    found = cd.CopulaMultiTaskLassoCV(alphas=[alpha], l1_ratio=l1_ratio, **SCORES).fit(X, Y).coef_
    peer = MultiTaskElasticNet(alpha, l1_ratio=l1_ratio, **EXACT)
    peer = MultiTaskLasso(alpha, **EXACT) if l1_ratio == 1 else peer
    assert_allclose(found, peer.fit(normal_scores(X), normal_scores(Y)).coef_, atol=1e-7)
    assert 3 <= found.any(axis=0).sum() < p


@pytest.mark.parametrize(("count", "l1_ratio"), [(1, 0.4), (3, 1), (3, 0.4)])
def test_kendalls_fits_meet_their_optimality_conditions(count, l1_ratio, monkeypatch):
    monkeypatch.setattr("copuladask.methods.lasso.working_set._FEW_FEATURES", 5)
    X, Y = responses(50, 30, count)
    alpha, factors = 0.15 / l1_ratio, np.append([0, 2], np.ones(28))
    options = {"l1_ratio": l1_ratio, "correlation": "kendall", "penalty_factor": factors}
    B = cd.CopulaMultiTaskLassoCV(alphas=[alpha], **options).fit(X, Y).coef_.T
    sigma = kendall_sigma(np.hstack([Y, X]))
    gradient = sigma[count:, :count] - sigma[count:, count:] @ B
    lengths, limits = np.linalg.norm(B, axis=1), alpha * l1_ratio * factors
    used = lengths > 0
    pull = limits / np.where(used, lengths, 1) + alpha * (1 - l1_ratio) * factors
    assert_allclose(gradient[used], (pull[:, None] * B)[used], atol=1e-8)
    assert (np.linalg.norm(gradient[~used], axis=1) <= limits[~used]).all()
    assert used[0]
    assert not used.all()


def test_cross_validation_scores_the_mean_error_of_the_responses():
    X, Y = responses()
    folds = [(np.arange(60), np.arange(60, 120)), (np.arange(60, 120), np.arange(60))]
    model = cd.CopulaMultiTaskLassoCV(alphas=[0.3, 0.2], cv=folds, **SCORES).fit(X, Y)
    expected = [
        np.mean(
            [
                (
                    MultiTaskLasso(alpha, **EXACT)
                    .fit(normal_scores(X[train]), normal_scores(Y[train]))
                    .predict(normal_scores(X)[test])
                    - normal_scores(Y)[test]
                )
                ** 2
                for train, test in folds
            ]
        )
        for alpha in (0.3, 0.2)
    ]
    assert_allclose(model.cv_loss_, expected, atol=1e-3)


@pytest.mark.parametrize("value", [0, -0.1, 1.5, "half", None])
def test_an_l1_ratio_outside_its_range_is_refused(value):
    with pytest.raises(cd.InputError, match="l1_ratio must be above 0 and at most 1"):
        cd.CopulaLassoCV(l1_ratio=value).fit(*(side[:, :1] for side in responses()))


def test_an_elastic_net_keeps_its_tests_when_saved(tmp_path):
    X, y = (side[:, :n] for side, n in zip(responses(), (40, 1), strict=True))
    model = cd.CopulaLassoCV(l1_ratio=0.2).fit(X, y[:, 0])
    model.save(tmp_path)
    assert cd.load(tmp_path).l1_ratio == 0.2
    assert cd.load(tmp_path).infer(X, y[:, 0]).equals(model.infer(X, y[:, 0]))


def test_an_elastic_net_of_more_features_than_samples_still_tests():
    X, Y = responses(60, 200)
    model = cd.CopulaLasso(0.5, l1_ratio=0.05, **SCORES).fit(X, Y[:, 0])
    assert np.count_nonzero(model.coef_) > 60
    assert (model.infer(X, Y[:, 0])["status"] == "ok").all()


def test_a_joint_model_is_saved_pickled_and_predicted_whole(tmp_path):
    X, Y = responses()
    X, Y = pd.DataFrame(X).add_prefix("g"), pd.DataFrame(Y, columns=["a", "b", "c"])
    Y["c"] = np.where(Y["c"] > 0, "up", "down")
    model = cd.CopulaMultiTaskLassoCV().fit(X, Y)
    model.save(tmp_path)
    for copy in cd.load(tmp_path), pickle.loads(pickle.dumps(model)):
        assert isinstance(copy, cd.CopulaMultiTaskLassoCV)
        assert_array_equal(copy.predict(X), model.predict(X))
        assert copy.estimators_[1].infer(X, Y["b"]).equals(model.estimators_[1].infer(X, Y["b"]))
    table = cd.predict(tmp_path, X)
    for at, name in enumerate(Y):
        assert table.loc[name, "prediction"].tolist() == model.predict(X)[:, at].tolist()


def test_responses_that_lack_different_rows_are_refused():
    X, Y = responses()
    Y[0, 1] = np.nan
    with pytest.raises(cd.InputError, match="missing in the same rows"):
        cd.CopulaMultiTaskLassoCV().fit(X, Y)
