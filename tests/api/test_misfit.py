"""A fit that can't be trusted says so, and a sound one is quiet."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

import copuladask as cd
from copuladask import CopulaLasso, CopulaLassoCV, DataWarning
from copuladask.kernels import descent
from copuladask.methods import misfit
from copuladask.methods.lasso.path import Path
from copuladask.ranks.ranks import rank_columns
from tests import naive
from tests.api.support import every_measure, regression, with_ties

REMEDY = 'correlation="normal-scores"'


@pytest.fixture(scope="module")
def hiv(shared_data):
    X = pd.read_csv(shared_data / "hiv_mutations.csv.gz", index_col=0)
    return X, pd.read_csv(shared_data / "hiv_resistance.csv", index_col=0)["AZT"]


def said(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [str(each.message) for each in caught if each.category is DataWarning]


@pytest.mark.parametrize("settings", [{"correlation": "kendall"}, {"ties": "latent"}])
def test_kendall_on_mutations_warns_in_the_fit_and_in_every_later_use(hiv, settings, tmp_path):
    model = CopulaLassoCV(**settings)
    (of_fit,) = said(lambda: model.fit(*hiv))
    model.save(tmp_path / "model")
    for _ in "made", "reused":
        again, of_findings = said(
            lambda: cd.load(tmp_path / "model").infer(*hiv, out=tmp_path / "t")
        )
        assert again == of_fit
        assert REMEDY in of_fit
        assert REMEDY in of_findings
        assert "'RT41L'" in of_findings


def test_a_fixed_penalty_is_checked_too(hiv):
    (text,) = said(lambda: CopulaLasso(0.4, ties="latent").fit(*hiv))
    assert "contradict each other" in text


def test_the_remedy_is_quiet(hiv):
    assert not said(lambda: CopulaLassoCV(correlation="normal-scores").fit(*hiv).infer(*hiv))


@pytest.mark.parametrize(
    ("file", "response"),
    [("crime_pa.csv", "FemalePctDiv"), ("eyedata.csv", "TRIM32"), ("riboflavin.csv.gz", "y")],
)
def test_real_continuous_tables_keep_kendall_and_are_quiet(shared_data, file, response):
    table, model = cd.read_table(shared_data / file), CopulaLassoCV()
    X, y = table.drop(response), table[response]
    assert not said(lambda: model.fit(X, y).infer(X, y, features="selected"))
    assert model.correlation_ == "kendall"


@every_measure
@pytest.mark.parametrize("noise", [0.05, 0.7, 100])
def test_a_gaussian_copula_is_quiet(measure, noise):
    X, y = regression(100, 400, noise=noise)
    assert not said(lambda: CopulaLassoCV(**measure).fit(X, y).infer(X, y, features="selected"))


@pytest.mark.parametrize("correlation", ["kendall", "normal-scores"])
def test_a_fold_whose_solver_stalls_is_warned_of(correlation, monkeypatch):
    solve, descend = Path.solve, descent.descend

    def stalling(path, alphas):
        hopeless = path.rows is not None and 0 not in path.rows and len(path.solutions) > 3
        monkeypatch.setattr(
            descent, "descend", (lambda *_: descent.STALLED) if hopeless else descend
        )
        solve(path, alphas)

    monkeypatch.setattr(Path, "solve", stalling)
    with pytest.warns() as caught:
        model = CopulaLassoCV(correlation=correlation).fit(*regression())
    assert len(model.alphas_) > 10
    texts = {each.category: str(each.message) for each in caught}
    assert "in 1 fold" in texts[ConvergenceWarning]
    assert (DataWarning in texts) == (correlation == "kendall")


def test_the_confirming_statistic_is_the_t_of_least_squares():
    X, y = regression(60, 5)
    Z = np.column_stack([y, with_ties(X)])
    scores = naive.normal_scores(Z)
    design = np.column_stack([scores[:, 1:], np.ones(60)])
    beta, (squares,), *_ = np.linalg.lstsq(design, scores[:, 0])
    expected = beta / np.sqrt(squares / 54 * np.diag(np.linalg.inv(design.T @ design)))
    np.testing.assert_allclose(misfit.least_squares_t(rank_columns(Z)), expected[:5])
