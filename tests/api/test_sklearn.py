import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from copuladask import CopulaLasso, CopulaLassoClassifierCV, CopulaLassoCV, CopulaMultiTaskLassoCV
from tests.api.support import every_measure, named, regression

X, y = regression(120, 10)
X = named(X)
both = pytest.mark.parametrize("estimator", [CopulaLasso, CopulaLassoCV])
# No check is expected to fail. This one skips itself.
SKIPPED = {"check_array_api_input": "it runs only where SCIPY_ARRAY_API is set"}


@both
@every_measure
def test_scikit_learns_own_checks_pass(estimator, measure):
    assert_checks_pass(estimator(**measure))


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [CopulaLassoClassifierCV, CopulaMultiTaskLassoCV])
def test_they_pass_for_several_classes_or_responses(estimator):
    assert_checks_pass(estimator(alphas=10))


def assert_checks_pass(model):
    results = check_estimator(model, on_skip=None, on_fail=None)
    assert len(results) > 40
    left = {
        result["check_name"]: result["exception"]
        for result in results
        if result["status"] != "passed"
        and (result["status"] != "skipped" or result["check_name"] not in SKIPPED)
    }
    assert not left


@both
def test_scaling_in_a_pipeline_changes_nothing(estimator):
    pipeline = make_pipeline(StandardScaler(), estimator()).set_output(transform="pandas")
    assert_allclose(pipeline.fit(X, y).predict(X), estimator().fit(X, y).predict(X))
    assert_array_equal(pipeline[-1].feature_names_in_, X.columns)
    assert_allclose(pipeline.fit(X, y > 0).predict_proba(X).sum(axis=1), 1)


def test_a_grid_search_finds_the_useful_penalty():
    search = GridSearchCV(CopulaLasso(), {"alpha": [2, 0.05, 0.5]}, error_score="raise").fit(X, y)
    assert search.best_params_ == {"alpha": 0.05}
    search = GridSearchCV(CopulaLassoCV(), {"rule": ["min", "1se"]}, cv=2, error_score="raise")
    assert search.fit(X, y).best_score_ > 0.6


@pytest.mark.parametrize("model", [CopulaLasso(0.02), CopulaLassoCV()], ids=str)
def test_select_from_model_keeps_the_non_zero_features(model):
    pipeline = make_pipeline(SelectFromModel(model), LinearRegression()).fit(X, y)
    selected = X.columns[clone(model).fit(X, y).coef_ != 0]
    assert 2 < len(selected) < 10
    assert_array_equal(pipeline[0].get_feature_names_out(), selected)


def test_pickle_keeps_a_fit_and_clone_drops_it():
    model = CopulaLassoCV(cv=KFold(3), penalty_factor=np.arange(10)).fit(X, y)
    copy = pickle.loads(pickle.dumps(model))
    assert_array_equal(copy.coef_path_, model.coef_path_)
    assert copy.infer(X, y).equals(model.infer(X, y))
    assert not hasattr(clone(model), "coef_path_")
    assert_array_equal(clone(model).fit(X, y).predict(X), copy.predict(X))


def test_settings_changed_after_a_fit_wait_for_the_next_fit():
    model = CopulaLasso().fit(X.round(), y)
    expected = model.infer(X.round(), y)
    assert model.set_params(ties="latent", alpha=3).infer(X.round(), y).equals(expected)
    assert not hasattr(model.fit(X.to_numpy(), y), "feature_names_in_")
