"""Columns of pandas' own types rank as their values or their declared order say."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import copuladask as cd
from tests import naive
from tests.api.support import assert_same_table, regression, with_holes

STAGES = ["low", "medium", "high"]
DOSES = [100, 5, 20]


@pytest.fixture(scope="module")
def data():
    """A frame of many types, the same as plain numbers, and a response that needs every column."""
    X = regression(120, 8)[0]
    y = X.sum(axis=1)
    X[:, 1:3], X[:, 3:5] = np.round(3 * X[:, 1:3]), X[:, 3:5] > 0
    X[:, 5:7] = np.digitize(X[:, 5:7], [-0.5, 0.5])
    X[:, [0, 1, 2, 3, 5, 6]] = with_holes(X[:, [0, 1, 2, 3, 5, 6]])
    codes = np.nan_to_num(X, nan=-1).astype(int)
    frame = pd.DataFrame(
        {
            "float": pd.array(X[:, 0], "Float64"),
            "integer": pd.array(X[:, 1], "Int8"),
            "arrow": pd.array(X[:, 2], "Int64").astype("int64[pyarrow]"),
            "nullable": pd.array(X[:, 3], "boolean"),
            "bool": X[:, 4] > 0,
            "stage": pd.Categorical.from_codes(codes[:, 5], STAGES, ordered=True),
            "dose": pd.Categorical.from_codes(codes[:, 6], DOSES, ordered=True),
            "object": X[:, 7].astype(object),
        }
    )
    return frame, X, y


@pytest.fixture(params=["fitted", "loaded"])
def model(request, data, tmp_path):
    model = cd.CopulaLasso(0.05).fit(data[0], data[2])
    assert model.coef_.all()
    model.save(tmp_path)
    return cd.load(tmp_path) if request.param == "loaded" else model


def test_tau_follows_values_and_declared_orders(data):
    assert_allclose(cd.kendall_tau(data[0]), naive.tau(data[1]), atol=1e-12)


def test_a_model_equals_that_of_the_plain_numbers(data, model):
    frame, X, y = data
    before, plain = frame.copy(), cd.CopulaLasso(0.05).fit(X, y)
    assert_array_equal(model.coef_, plain.coef_)
    assert_array_equal(model.predict(frame), plain.predict(X))
    assert_same_table(model.infer(frame, y), plain.infer(X, y))
    pd.testing.assert_frame_equal(frame, before)


def test_categories_are_matched_by_value_at_prediction(data, model):
    frame, expected = data[0], model.predict(data[0])
    for changes in (
        {"stage": frame["stage"].astype(object), "dose": frame["dose"].astype(float)},
        {"stage": frame["stage"].cat.reorder_categories(sorted(STAGES))},
        {"integer": frame["integer"].astype("category")},
    ):
        assert_array_equal(model.predict(frame.assign(**changes)), expected)
    with pytest.raises(ValueError, match=r"'stage' has values that .* not seen: 'top'"):
        model.predict(frame.assign(stage="top"))


def test_an_array_gives_categories_by_value_and_never_as_codes(data):
    frame, y = data[0][["float", "dose"]], data[2]
    model = cd.CopulaLasso(0.05).fit(frame, y)
    assert_array_equal(model.predict(frame.astype(float).to_numpy()), model.predict(frame))
    with pytest.raises(ValueError, match="'dose' has values that the model has not seen"):
        model.predict(data[1][:, [0, 6]])


@pytest.mark.parametrize("dtype", ["int64", "Int64", object])
def test_large_integers_beside_other_types_keep_their_order(dtype):
    frame = pd.DataFrame({"id": pd.array(2**60 + np.arange(9), dtype), "x": np.arange(9) / 2})
    assert cd.kendall_tau(frame).loc["id", "x"] == 1


@pytest.mark.parametrize("fill", [0, np.nan, 1])
def test_a_sparse_frame_keeps_its_fill_value(data, fill):
    frame = pd.DataFrame(data[1]).astype(pd.SparseDtype(float, fill))
    assert_allclose(cd.kendall_tau(frame), naive.tau(data[1]), atol=1e-12)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pd.Categorical(["b", "a", "c"]), "'odd'.*no order.*get_dummies"),
        (pd.date_range("2020", periods=3), "'odd'.*real numbers"),
        (pd.array(["1", "2", None], "string"), "'odd'.*the text '1'"),
    ],
)
def test_a_column_without_an_order_is_named(column, message):
    with pytest.raises(ValueError, match=message):
        cd.kendall_tau(pd.DataFrame({"x": [1, 2, 3], "odd": column}))
