"""A fitted model is whole: its transforms, its pickle, and what a refit leaves of it."""

import io
import pickle
import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import copuladask as cd
from copuladask.engine import runner

pytestmark = pytest.mark.filterwarnings("ignore::copuladask.DataWarning")

RNG = np.random.default_rng(0)
DEPTH = RNG.uniform(1, 6, (80, 1))
COUNTS = pd.DataFrame(RNG.poisson(DEPTH * RNG.gamma(4, 10, (80, 8))), columns=[*"abcdefgh"])
TOTALS = COUNTS.sum(axis=1)
SHARES = COUNTS.div(TOTALS, axis=0)
Y = SHARES["a"] + RNG.normal(0, 0.01, 80)


@pytest.fixture(scope="module")
def counted():
    return cd.fit(COUNTS.assign(y=Y), "y", per_total=True, infer="none", signals=False).model


@pytest.mark.parametrize("column", [TOTALS, 1, 0])
@pytest.mark.parametrize("as_table", [False, True])
def test_counts_are_divided_whatever_else_the_table_has(counted, column, as_table):
    X = COUNTS.assign(**{"total counts": column})
    X = cd.Table(X.to_numpy(), X.index.map(str), X.columns) if as_table else X
    assert_array_equal(counted.predict(X), counted.predict(COUNTS))
    assert np.corrcoef(counted.predict(X), Y)[0, 1] > 0.9


def test_shares_with_their_totals_are_still_accepted(counted):
    X = SHARES.assign(**{"total counts": TOTALS})
    assert_array_equal(counted.predict(X), counted.predict(COUNTS))
    assert_array_equal(counted.predict(X.loc[:, counted.coef_ != 0]), counted.predict(COUNTS))


def test_the_function_and_the_method_predict_alike(counted):
    assert_array_equal(cd.predict(counted, COUNTS)["prediction"], counted.predict(COUNTS))


def test_a_refit_forgets_everything():
    table = SHARES.assign(days=Y.rank(), dead=[1, 1, 1, 0] * 20)
    model = cd.fit(table, "days", event="dead", infer="none", signals=False).model
    assert model.cv_events_.sum() == 60
    X = SHARES.to_numpy()
    assert vars(model.fit(X, Y)).keys() == vars(cd.CopulaLassoCV().fit(X, Y)).keys()
    assert not hasattr(model, "cv_events_")
    assert cd.plots.held_out(model, Figure().subplots()).get_xlabel() == "Observed"


@pytest.mark.parametrize("name", ["CopulaLasso", "CopulaLassoCV", "CopulaSuSiE"])
def test_a_pickle_names_only_the_public_class(name):
    named = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    X = SHARES.set_axis(pd.date_range("2020", periods=8), axis="columns")
    model = getattr(cd, name)().fit(X, Y)
    copy = Watching(io.BytesIO(pickle.dumps(model))).load()
    assert {each for each in named if "copuladask" in each} == {f"copuladask.{name}"}
    assert_array_equal(copy.predict(X), model.predict(X))
    assert copy._model.names.equals(X.columns)


def test_a_pickle_of_a_newer_format_is_refused(counted):
    state = counted.__getstate__()
    state["_stored"][0]["version"] += 1
    with pytest.raises(cd.InputError, match="pickle"):
        cd.CopulaLassoCV().__setstate__(state)


def test_a_saved_model_predicts_without_scikit_learn(counted, tmp_path):
    counted.save(tmp_path / "model")
    COUNTS.to_csv(tmp_path / "new.csv", index=False)
    code = "import sys, copuladask as cd; cd.predict('model', 'new.csv'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert "copuladask.model.fitted" in modules
    assert "sklearn" not in modules


def test_the_totals_of_lazy_counts_have_a_bar_of_their_own(counted, monkeypatch):
    labels, progress = [], runner.progress
    monkeypatch.setattr(runner, "progress", lambda *args: labels.append(args[0]) or progress(*args))
    lazy = da.from_array(COUNTS.to_numpy(), chunks=(40, 4))
    counted.predict(cd.Table(lazy, COUNTS.index.map(str), COUNTS.columns))
    assert labels[0] == "Adding up each sample's counts"
