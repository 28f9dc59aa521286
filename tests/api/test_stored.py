"""Outputs of format version 1, which every later release must open. Never write them again.

They were made from `stored/data.csv`, a simulated table, by `save` of a
``CopulaLassoCV(alphas=[0.4, 0.2, 0.1], cv=FOLDS, penalty_factor=FACTORS)`` and by `kendall_tau`.
The others are from `stored/study.csv` and `sites.csv`, also simulated, with a `CopulaLasso(0.1)`
or the command.
"""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr
from numpy.testing import assert_allclose
from sklearn.base import clone

import copuladask as cd
from tests import naive
from tests.api.support import assert_matches_stored, assert_same_table, assert_valid
from tests.cli.support import read_result, stamps

STORED = Path(__file__).parent / "stored"
X = pd.read_csv(STORED / "data.csv", float_precision="round_trip")
y = X.pop("y").to_numpy()
FOLDS, FACTORS = 3, np.array([1, 0, 1, 2, 1])


def test_a_model_of_version_1_opens():
    model = cd.load(STORED / "model-v1")
    assert isinstance(model, cd.CopulaLassoCV)
    assert model.cv == FOLDS
    assert model.penalty_factor.tolist() == FACTORS.tolist()
    assert model.feature_names_in_.tolist() == X.columns.tolist()
    assert model.alphas_.tolist() == [0.4, 0.2, 0.1]
    sigma = naive.sigma(np.column_stack([y, X]))
    for alpha, beta in [*zip(model.alphas_, model.coef_path_.T, strict=True), (0.1, model.coef_)]:
        assert naive.kkt_violation(sigma[1:, 1:], sigma[0, 1:], beta, alpha * FACTORS) < 1e-8
    index = naive.normal_scores(X.to_numpy()) @ model.coef_
    expected = np.interp(index, np.sort(naive.normal_scores(y)), np.sort(y))
    assert_allclose(model.predict(X.iloc[:, ::-1]), expected)
    low, high = model.predict_interval(X).T
    assert ((low <= y) & (y <= high)).mean() >= 0.85
    assert (model.correlation_, model.ties) == ("kendall", "tau-b")
    with pytest.warns(cd.DataWarning, match="doubtful.*normal-scores"):
        assert_valid(model.infer(X, y))


def test_a_matrix_store_of_version_1_opens_and_counts_as_finished(tmp_path):
    path, expected = (
        shutil.copytree(STORED / "tau-v1.zarr", tmp_path / "s"),
        naive.tau(X.to_numpy()),
    )
    group = zarr.open_group(path, mode="r")
    assert group.attrs["format_version"] == 1
    assert group["feature"][:].tolist() == X.columns.tolist()
    assert_allclose(group["matrix"][:], expected, atol=1e-7)
    tile = path / "matrix" / "c" / "0" / "0"
    before = tile.stat().st_ino
    assert_allclose(cd.kendall_tau(X, out=path), expected, atol=1e-7)
    assert tile.stat().st_ino == before


STUDY = pd.read_csv(STORED / "study.csv", index_col=0)
TRAIT = STUDY.pop("y")


@pytest.mark.parametrize(("run", "ties"), [("run-v1", "tau-b"), ("run-v1-latent", "latent")])
def test_a_tied_model_of_version_1_keeps_its_measure_when_saved_again(run, ties, tmp_path):
    cd.load(STORED / run).save(tmp_path)
    model, expected = cd.load(tmp_path), read_result(STORED / run / "coefficients.tsv")
    assert (model.correlation_, model.ties) == ("kendall", ties)
    with pytest.warns(cd.DataWarning, match="doubtful"):
        assert_matches_stored(model.infer(STUDY, TRAIT), expected)
    assert_matches_stored(clone(model).fit(STUDY, TRAIT).infer(STUDY, TRAIT), expected)


@pytest.mark.filterwarnings("error::copuladask.DataWarning")
def test_without_heavy_ties_the_default_gives_the_numbers_of_version_1():
    genes = STUDY.filter(like="gene")
    for model in cd.CopulaLassoCV().fit(genes, TRAIT), cd.load(STORED / "run-v1-untied"):
        expected = read_result(STORED / "run-v1-untied" / "coefficients.tsv")
        assert_matches_stored(model.infer(genes, TRAIT), expected)


def test_intervals_of_version_1_count_as_finished_and_are_called_doubtful(tmp_path):
    path = shutil.copytree(STORED / "intervals-v1", tmp_path / "intervals")
    before, model = stamps(path), cd.CopulaLasso(0.1, correlation="kendall").fit(STUDY, TRAIT)
    with pytest.warns(cd.DataWarning, match="doubtful.*normal-scores.*overwrite=True"):
        found = model.infer(STUDY, TRAIT, out=path)
    assert_matches_stored(model.infer(STUDY, TRAIT), found)
    with pytest.raises(ValueError, match=r"other settings.*overwrite"):
        cd.CopulaLasso(0.1).fit(STUDY, TRAIT).infer(STUDY, TRAIT, out=path)
    assert stamps(path) == before


@pytest.mark.parametrize(("name", "settings"), [("sine", {}), ("latent", {"ties": "latent"})])
def test_a_latent_matrix_of_version_1_keeps_its_measure(name, settings, tmp_path):
    path = shutil.copytree(STORED / f"{name}-v1.zarr", tmp_path / "s")
    found = cd.latent_correlation(STUDY, out=path, **settings)
    before = stamps(path)
    assert_allclose(found, zarr.open_group(STORED / f"{name}-v1.zarr", mode="r")["matrix"][:])
    assert_allclose(found, cd.latent_correlation(STUDY, **settings), atol=1e-7)
    with pytest.raises(ValueError, match="other settings"):
        cd.latent_correlation(STUDY, correlation="normal-scores", out=path)
    assert stamps(path) == before


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_an_estimator_pickled_by_release_0_1_still_works():
    model = pickle.loads((STORED / "estimator-0.1.pickle").read_bytes())
    values, trait = STUDY.to_numpy(), TRAIT.to_numpy()
    assert model.correlation_ == "kendall"
    assert_allclose(model.predict(values), clone(model).fit(values, trait).predict(values))
    with pytest.warns(cd.DataWarning, match="doubtful"):
        table = model.infer(values, trait)
    assert_matches_stored(table, read_result(STORED / "intervals-v1" / "coefficients.tsv"))


def test_a_table_of_version_1_opens_counts_as_finished_and_can_be_replaced(tmp_path):
    path = shutil.copytree(STORED / "table-v1.zarr", tmp_path / "table.zarr")
    table = cd.read_table(path)
    assert table.samples.tolist() == STUDY.index.tolist()
    assert table.features.tolist() == [*STUDY.columns, "y"]
    assert_allclose(table, STUDY.assign(y=TRAIT))
    before = stamps(path, "[0-9a-z]*")
    assert cd.convert(STORED / "study.csv", path).finished
    assert stamps(path, "[0-9a-z]*") == before
    cd.corr(STUDY, path, overwrite=True)
    assert not any((path / name).exists() for name in ("X", "sample", "annotations", "sizes.json"))


@pytest.mark.parametrize("run", ["run-v1", "run-v1-latent", "run-v1-untied", "run-v1-sites"])
def test_a_run_of_version_1_opens_whole(run, tmp_path):
    result = cd.open_run(STORED / run)
    assert_same_table(result.coefficients, read_result(STORED / run / "coefficients.tsv"))
    assert result.notes == json.loads((STORED / run / "run.json").read_text())["notes"]
    assert str(result).startswith("Response y: ")
    result.report(tmp_path / "report.html")
    assert "gene0" in (tmp_path / "report.html").read_text()


def test_a_run_of_version_1_gives_its_model_the_levels_of_its_covariates(tmp_path):
    run, sites = STORED / "run-v1-sites", pd.read_csv(STORED / "sites.csv", index_col=0)
    expected = read_result(STORED / "predictions-v1.tsv")
    assert_allclose(cd.open_run(run).predict(STUDY, phenotypes=sites), expected)
    cd.load(run / "model").save(tmp_path)
    assert_allclose(cd.load(tmp_path).predict(STUDY.join(sites)), expected["prediction"])
