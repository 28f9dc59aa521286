"""What a held result and a run's folder give to `predict`, `report` and `status`."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import copuladask as cd
from copuladask.engine import runner
from tests.cli.support import make_study, refusal, succeed

TABLE = make_study().assign(z=lambda table: np.log(table["g2"]))
QUICK = {"signals": False, "infer": "selected", "validate": "none"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_no_use_of_a_result_reads_a_folder_that_was_written_again():
    held = [cd.fit(TABLE, ["y", "z"], out="run", **QUICK), cd.open_run("run")]
    cd.fit(TABLE, ["z", "y"], out="run", overwrite=True, **QUICK)
    for result in held:
        with pytest.raises(cd.InputError, match="written again"):
            result.report("page.html")
        with pytest.raises(cd.InputError, match="written again"):
            cd.predict(result, TABLE)


@pytest.mark.parametrize("model", ["lasso", "signals"])
def test_predict_takes_the_result_of_one_response(model):
    result = cd.fit(TABLE, "y", infer="none")
    assert_frame_equal(cd.predict(result, TABLE, model=model), result.predict(TABLE, model=model))


def test_a_share_may_have_an_exponent():
    TABLE.to_csv("data.csv")
    fit = "fit", "data.csv", "--response", "y", "--out", "run", "--dry-run"
    succeed(*fit, "--min-varying", "1e-3", "--level", "9.5E-1", "--signal-level", ".9")
    assert "between 0 and 1" in refusal(*fit, "--min-varying", "1e3")


def test_the_short_table_has_every_significant_feature():
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.normal(size=(150, 4)), columns=[*"abcd"])
    noise = generator.normal(size=(150, 12))
    table = table.join(pd.DataFrame(noise + 0.2 * table[["a"]].to_numpy()).add_prefix("y"))
    results = cd.fit(table, "y*", signals=False, rule="1se", level=0.8)
    whole = pd.concat({name: results[name].coefficients for name in results})
    found = whole[whole["p_adjusted"] < 0.2]
    assert ((found["p_value"] > 0.001) & (found["lasso"] == 0)).any()
    assert len(found) == results.summary["significant"].sum()
    assert found.index.isin(results.coefficients.index).all()


def test_the_status_of_an_unfinished_run_names_its_pass_as_its_progress_bar_did(monkeypatch):
    each = runner.Runner.each

    def stop_at_the_scan(self, function, *rest, **options):
        if function.__module__.endswith((".scan", ".marginal")):
            raise KeyboardInterrupt
        return each(self, function, *rest, **options)

    monkeypatch.setattr(runner.Runner, "each", stop_at_the_scan)
    with pytest.raises(KeyboardInterrupt):
        cd.fit(TABLE, "y", out="run", **QUICK)
    assert "Latest pass (Testing one by one): 0 of" in cd.status("run")
