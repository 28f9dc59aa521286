"""A new step needs only its class and its place in the list; and what results offer."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import copuladask as cd
from copuladask.pipeline import steps
from copuladask.pipeline.step import TableStep
from copuladask.pipeline.steps.lasso import LASSO
from copuladask.pipeline.steps.many import steps_of_many
from copuladask.report import many, page
from tests.cli.support import make_study

TABLE = make_study().assign(z=lambda table: np.log(table["g2"]))
SCAN_COLUMNS = ["n", "marginal_q", "mixed", "mixed_p", "mixed_q"]
QUICK = {"signals": False, "infer": "selected", "validate": "none"}


class Sizes(TableStep):
    name, part, needs, index, text = "sizes", "sizes.tsv", (LASSO,), ("feature",), ("feature",)

    def fingerprint(self, inputs):
        return inputs.described.to_csv()

    def run(self, run):
        model = run[LASSO]
        return pd.DataFrame({"size": np.abs(model.coef)}, model.names.rename("feature"))

    def columns(self, product, run):
        return {"size": product["size"].to_numpy()}

    def facts(self, product, run):
        return {"counts": {"sizes": len(product)}}

    def sentences(self, info, fits):
        return ["Sizes were absolute values."]


@pytest.fixture(autouse=True)
def _quickly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ("cv_curve", "coefficient_path", "held_out")
    monkeypatch.setattr(page, "draw_figures", lambda *_: dict.fromkeys(names, ""))
    monkeypatch.setattr(page, "draw_signals", lambda *_: [])
    monkeypatch.setattr(many, "draw_glance", lambda *_: [])


@pytest.fixture
def _with_sizes(monkeypatch):
    one = (steps.ONE[0], Sizes(), *steps.ONE[1:])
    monkeypatch.setattr(steps, "ONE", one)
    monkeypatch.setattr(steps, "MANY", steps_of_many(one))


@pytest.mark.usefixtures("_with_sizes")
@pytest.mark.parametrize("response", ["y", ["y", "z"]])
def test_a_new_table_is_written_read_restored_described_and_owned(response, monkeypatch):
    made = cd.fit(TABLE, response, out="run", **QUICK)
    assert made.coefficients.columns[-2:].tolist() == ["mixed_q", "size"]
    assert "Sizes were absolute values." in Path("run/report.html").read_text()
    sizes = made._table("sizes.tsv")
    assert_frame_equal(cd.open_run("run")._table("sizes.tsv"), sizes)
    one = made if response == "y" else made["y"]
    assert one._table("sizes.tsv")["size"].tolist() == np.abs(one.model.coef_).tolist()
    assert one.info["counts"]["sizes"] == one.model.n_features_in_
    assert sizes.index.names == (["feature"] if one is made else ["response", "feature"])

    Path("run/sizes.tsv").unlink()
    assert "sizes.tsv: missing or changed" in cd.status("run")
    monkeypatch.setattr(LASSO, "run", lambda _: pytest.fail("The Lasso was fitted again."))
    assert_frame_equal(cd.fit(TABLE, response, out="run", **QUICK)._table("sizes.tsv"), sizes)
    assert cd.status("run").finished

    cd.kendall_tau(TABLE, out="run", overwrite=True)
    assert not Path("run/sizes.tsv").exists()


@pytest.mark.usefixtures("_with_sizes")
@pytest.mark.parametrize("response", ["y", ["y", "z"]])
def test_a_step_whose_fingerprint_changes_runs_again(response, monkeypatch):
    cd.fit(TABLE, response, out="run", **QUICK)
    original = Sizes.run
    monkeypatch.setattr(Sizes, "run", lambda *arguments: original(*arguments) * 0 + 7.0)
    assert (cd.fit(TABLE, response, out="run", **QUICK).coefficients["size"] != 7).all()
    genes = pd.DataFrame({"symbol": ["A"]}, ["g1"])
    again = cd.fit(TABLE, response, out="run", annotations=genes, **QUICK)
    assert again.coefficients.columns[-7:].tolist() == ["symbol", *SCAN_COLUMNS, "size"]
    assert (again.coefficients["size"] == 7).all()


@pytest.mark.filterwarnings("ignore::copuladask.DataWarning")
@pytest.mark.parametrize("response", ["y", ["y", "flat"]])
def test_a_result_has_the_runs_facts_and_warnings(response):
    result = cd.fit(TABLE.assign(flat=1), response, out="run")
    assert type(result) is (cd.Result if response == "y" else cd.MultiResult)
    assert result.info == json.loads(Path("run/run.json").read_text())
    if response != "y":
        refusal = "For 'flat': Not fitted. The response is constant: every value is 1."
        assert refusal in result.warnings
        assert f"Warning: {refusal}" in result.notes
    assert not [text for text in result.warnings if text.startswith("Read ")]
    one = pickle.loads(pickle.dumps(result if response == "y" else result["y"]))
    assert type(one.signal_model) is cd.CopulaSuSiE
    assert_frame_equal(one.signal_model.signals_, one.signals)
    assert one._table("sizes.tsv") is None


@pytest.mark.parametrize("response", ["y", ["y", "z"]])
def test_a_finished_run_is_answered_without_numpy(response):
    TABLE.to_csv("data.csv")
    assert cd.fit("data.csv", "y", **QUICK).signal_model is None
    cd.fit("data.csv", response, out="run")
    code = (
        f"import sys, copuladask as cd; print(cd.fit('data.csv', {response!r}, out='run'))\n"
        + "assert cd.status('run').finished\n" * (response == "y")
        + "assert not {'numpy', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
