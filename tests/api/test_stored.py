"""Outputs of format version 1, which every later release must open. Never write them again.

They were made from `stored/data.csv`, a simulated table, by `save` of a
``CopulaLassoCV(alphas=[0.4, 0.2, 0.1], cv=FOLDS, penalty_factor=FACTORS)`` and by `kendall_tau`.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import zarr
from numpy.testing import assert_allclose

import copuladask as cd
from tests import naive
from tests.api.support import assert_valid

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
