import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal, assert_equal
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold

import copuladask as cd
from copuladask import CopulaLasso, CopulaLassoCV
from tests.api.support import named, regression, with_holes, with_ties

X, y = regression(80, 6)
X = with_holes(with_ties(X))


@pytest.fixture
def folder(tmp_path):
    CopulaLasso().fit(named(X), y).save(tmp_path / "model")
    return tmp_path / "model"


def public(model):
    names = [name for name in dir(model) if name.endswith("_") and not name.startswith("_")]
    return {name: getattr(model, name) for name in names}


@pytest.mark.parametrize(
    ("model", "response"),
    [
        (CopulaLasso(np.float32(0.125)), y),
        (CopulaLasso(9), y),
        (CopulaLassoCV(correlation="spearman"), y),
        (CopulaLassoCV(correlation="kendall"), y),
        (CopulaLasso(ties="latent", penalty_factor=[0, 1, 1, 2, 1, 1]), y > 0),
        (CopulaLassoCV(rule="1se", alphas=np.array([0.3, 0.1])), np.where(y > 2, np.nan, y)),
        (CopulaLassoCV(ties="latent"), np.where(y > 0, "病例", "control")),
        (CopulaLassoCV(cv=KFold(3)), pd.cut(y, 3, labels=["low", "mid", "high"])),
    ],
)
def test_a_loaded_model_is_the_same_model(model, response, tmp_path):
    frame = named(X)
    model.fit(frame, response).save(tmp_path / "first")
    cd.load(tmp_path / "first").save(tmp_path / "second")
    loaded = cd.load(str(tmp_path / "second"))
    assert type(loaded) is type(model)
    assert "coef_" in public(model)
    assert_equal(public(loaded), public(model))
    assert_array_equal(loaded.predict(frame), model.predict(frame))
    assert_array_equal(loaded.predict_interval(frame), model.predict_interval(frame))
    assert loaded.score(frame, response) == model.score(frame, response)
    assert loaded.infer(frame, response).equals(model.infer(frame, response))
    assert_array_equal(loaded.fit(frame, response).coef_, model.coef_)


@pytest.mark.parametrize(
    "names",
    [
        ["<b>", "=1", "a\nb", "基因", "", "NA"],
        [60, 50, 40, 30, 20, 10],
        pd.date_range("2020", periods=6),
        pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]]),
    ],
    ids=["text", "integers", "dates", "levels"],
)
def test_names_of_any_type_still_match_after_loading(names, tmp_path):
    frame, quartile = pd.DataFrame(X, columns=names), pd.qcut(y, 4)
    model = CopulaLasso().fit(frame, quartile)
    model.save(tmp_path)
    loaded = cd.load(tmp_path)
    assert loaded.score(frame.iloc[:, ::-1], quartile) == model.score(X, quartile)
    assert loaded.infer(frame, quartile).equals(model.infer(frame, quartile))


def test_saving_replaces_a_model_and_nothing_else(folder):
    model = CopulaLasso(0.3).fit(X, y)
    model.save(folder)
    assert cd.load(folder).alpha_ == 0.3
    assert len(list(folder.iterdir())) == 2
    notes = folder.parent / "notes.txt"
    notes.write_text("mine")
    for path in notes, folder.parent:
        with pytest.raises(ValueError, match="left alone"):
            model.save(path)
    with pytest.raises(NotFittedError):
        CopulaLasso().save(folder)
    assert notes.read_text() == "mine"
    assert_array_equal(cd.load(folder).coef_, model.coef_)


def edit(folder, **changes):
    header = folder / "model.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | changes))


def test_a_newer_version_is_neither_read_nor_replaced(folder):
    edit(folder, version=99)
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        cd.load(folder)
    with pytest.raises(ValueError, match="version 99"):
        CopulaLasso().fit(X, y).save(folder)


@pytest.mark.parametrize(
    "changes", [{"names": list("abcdef")}, {"ties": "latent"}, {"arrays": None}], ids=str
)
def test_a_changed_header_is_detected(folder, changes):
    edit(folder)
    assert cd.load(folder).n_features_in_ == 6
    edit(folder, **changes)
    with pytest.raises(ValueError, match="damaged"):
        cd.load(folder)


@pytest.mark.parametrize("pattern", ["*.npz", "model.json"])
@pytest.mark.parametrize("harm", ["flip", "cut", "remove"])
def test_a_damaged_file_is_detected(folder, pattern, harm):
    (file,) = folder.glob(pattern)
    content = bytearray(file.read_bytes())
    content[-150] ^= harm == "flip"
    file.write_bytes(content[:-20] if harm == "cut" else content)
    if harm == "remove":
        file.unlink()
    with pytest.raises(ValueError, match=r"damaged|no readable model\.json"):
        cd.load(folder)


def test_a_missing_model_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        cd.load(tmp_path / "absent")
