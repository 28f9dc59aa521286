"""A study whose variables lie in several tables, and were typed by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import copuladask as cd
from copuladask.cli.main import main


def test_two_tables_fit_and_predict_as_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, ids = np.random.default_rng(0), pd.Index([f"s{i}" for i in range(30)], name="sample")
    data = pd.DataFrame(rng.normal(size=(30, 3)), ids, list("abc")).assign(flat=1)
    traits = pd.DataFrame({"sex": ["F", "M"] * 15, "y": data["a"] + np.tile([0, 2], 15)})
    typed = traits[["sex"]].copy()
    typed.iloc[:3, 0] = ["f", "m", "f"]
    options = {"covariates": "sex", "signals": False, "infer": "none"}
    plain = cd.fit(data, "y", phenotypes=traits, **options)
    assert "1 feature left out of the model: constant ('flat')." in plain.notes
    with pytest.warns(cd.DataWarning, match="'f' as 'F'"):
        result = cd.fit(data, "y", phenotypes=[traits["y"], typed[::-1]], out="run", **options)
    assert_array_equal(result.coefficients["estimate"], plain.coefficients["estimate"])

    for name, table in {"data": data, "y": traits["y"], "sex": typed}.items():
        table.to_csv(f"{name}.csv")
    command = "predict run data.csv --phenotypes sex.csv --phenotypes y.csv --out new.tsv --quiet"
    assert main(command.split()) == 0
    found = pd.read_csv("new.tsv", sep="\t", index_col=0).iloc[:, 0]
    assert found.to_numpy() == pytest.approx(
        plain.predict(data, phenotypes=traits).iloc[:, 0], 1e-4
    )
