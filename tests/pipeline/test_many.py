"""Many responses in one run."""

import json
import pickle
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from pandas.testing import assert_frame_equal

import copuladask as cd
from copuladask.engine import ranked
from copuladask.methods.background import model as background
from copuladask.methods.debias import directions
from copuladask.pipeline.steps import spreading
from copuladask.pipeline.steps.lasso import Lasso
from copuladask.pipeline.steps.responses import Responses
from tests.cli.support import make_study, read_result, refusal, stamps, succeed

GOOD = ["y", "z", "holed", "holed too", "sick"]
BAD = {"flat": "constant", "tissue": "of its own", "slip": "'oops'", "empty": "missing for every"}
# Many responses are validated only on request.
ALIKE = {"validate": "none"}
FIT = ["fit", "data.csv", "--phenotypes", "traits.csv", "--response", "*", "--covariate", "site"]
FIT += ["--annotations", "genes.csv", "--out", "run"]


def study():
    features, generator = make_study(), np.random.default_rng(1)
    features.iloc[generator.integers(90, size=8), 3] = np.nan
    y, z = features.pop("y"), np.log(features["g2"]) + 0.5 * generator.normal(size=90)
    site = generator.choice(["north", "south", "west"], 90)
    traits = {
        "y": y,
        "flat": 1,
        "z": z,
        # These lack a level of the covariate, and so have other columns.
        "holed": (z - y).mask(site == "north"),
        "tissue": generator.choice(["liver", "lung", "skin"], 90),
        "holed too": (z + y).mask(site == "north"),
        "sick": np.where(y > 0, "yes", "no"),
        "slip": ["oops", *y.iloc[1:]],
        "empty": np.nan,
        "site": site,
    }
    return features, pd.DataFrame(traits, features.index)


FEATURES, TRAITS = study()


@pytest.fixture(scope="module")
def _run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        FEATURES.to_csv("data.csv")
        TRAITS.to_csv("traits.csv")
        Path("genes.csv").write_text("id,symbol\n" + "".join(f"g{k},G{k}\n" for k in range(9)))
        return folder, succeed(*FIT)


@pytest.fixture
def run(_run, tmp_path, monkeypatch):
    shutil.copytree(_run[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return _run[1]


@pytest.fixture
def results(run):
    with pytest.warns(cd.DataWarning, match="Not fitted"):
        return cd.open_run("run")


def counting(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)

    def counted(*arguments):
        calls.append(arguments)
        return function(*arguments)

    counted.__name__ = name
    monkeypatch.setattr(owner, name, counted)
    return calls


@pytest.mark.parametrize("name", GOOD)
def test_each_response_is_as_in_its_own_run(name, results):
    own = cd.fit(
        "data.csv",
        name,
        phenotypes="traits.csv",
        covariates="site",
        annotations="genes.csv",
        **ALIKE,
    )
    assert_frame_equal(results[name].coefficients, own.coefficients, check_exact=True)
    assert_frame_equal(results[name].signals, own.signals, check_exact=True)
    assert str(results[name]) == str(own)
    new = FEATURES.join(TRAITS["site"]).query("site != 'north'")
    for model in ("lasso", "signals"):
        assert_frame_equal(results[name].predict(new, model=model), own.predict(new, model=model))


def test_the_summary_adjusts_across_responses_and_gives_each_refusal(run, results):
    summary = read_result("run/summary.tsv")
    assert list(summary.reset_index())[:10] == [
        *("response", "status", "samples", "selected", "significant", "signals", "top_feature"),
        *("held_out", "p_value", "p_adjusted"),
    ]
    assert list(summary.index) == list(TRAITS)[:-1]
    assert all(cause in summary.loc[name, "status"] for name, cause in BAD.items())
    good = summary[summary["status"] == "ok"].sort_values("p_value")
    assert sorted(good.index) == sorted(results) == sorted(GOOD)
    holm = np.maximum.accumulate(good["p_value"] * [5, 4, 3, 2, 1]).clip(upper=1)
    np.testing.assert_allclose(good["p_adjusted"], holm)
    genes = results["z"].coefficients.loc[FEATURES.columns]
    assert good.loc["z", "p_value"] == genes["p_adjusted"].min()
    assert good.loc["z", ["top_feature", "top_symbol", "samples"]].tolist() == ["g2", "G2", 90]
    assert good.loc["holed", "samples"] == (TRAITS["site"] != "north").sum()
    assert "Holm adjustment over the 5 responses" in " ".join(run.out.split())
    assert "G2 (g2)" in run.out
    with pytest.raises(cd.InputError, match="constant"):
        results["flat"]


def test_the_files_hold_every_table_and_its_best_rows(results):
    whole = pd.read_parquet("run/coefficients.parquet").set_index(["response", "feature"])
    assert_frame_equal(whole.loc["sick"], results["sick"].coefficients)
    means = ["mean_0", "mean_1"]
    assert whole.loc["holed", means].isna().all(axis=None)
    assert_frame_equal(whole.loc["holed"].drop(columns=means), results["holed"].coefficients)
    worth = whole.query("lasso != 0 or signal > 0 or p_value < 0.001")
    assert 0 < len(worth) < len(whole)
    assert_frame_equal(results.coefficients, worth)
    assert Path("run/signals.tsv").read_text().startswith("response\tsignal\tfeature\t")
    mine = results.signals.query("response == 'y'").drop(columns="response")
    assert_frame_equal(mine, results["y"].signals)
    assert len(stamps(Path("run"))) == 8


@pytest.mark.filterwarnings("ignore::copuladask.DataWarning")
def test_in_memory_gives_the_same_and_writes_nothing(results):
    before = stamps(Path())
    made = cd.fit(
        FEATURES, "*", phenotypes="traits.csv", covariates="site", annotations="genes.csv"
    )
    made = pickle.loads(pickle.dumps(made))
    assert stamps(Path()) == before
    for table in ("summary", "coefficients", "signals"):
        assert_frame_equal(getattr(made, table), getattr(results, table))
    assert_frame_equal(made["sick"].coefficients, results["sick"].coefficients)
    assert repr(made) == repr(results)


def test_predict_gives_a_row_for_each_response_and_sample(results):
    FEATURES.join(TRAITS["site"]).to_csv("new.csv")
    shutil.copytree("run/model", "copy")
    said = succeed("predict", "copy", "new.csv", "--out", "p.tsv").err
    assert "For 'holed', 'holed too': There are no predictions" in said
    table = pd.read_csv("p.tsv", sep="\t", index_col=["response", "sample"])
    assert list(table.index) == [(name, sample) for name in GOOD for sample in FEATURES.index]
    own = results["z"].predict("new.csv")["prediction"]
    assert own.min() < 0
    np.testing.assert_allclose(table.loc["z", "prediction"].astype(float), own)
    assert set(table.loc["sick", "prediction"]) == {"yes", "no"}
    assert table["probability"].notna().groupby("response").sum().to_dict()["sick"] == 90
    succeed("predict", "run", "new.csv", "--out", "p.tsv", "--model", "signals")
    with pytest.raises(cd.InputError, match="many responses"):
        cd.load("run")


def test_responses_among_the_data_are_no_features_and_a_name_wins_over_a_pattern():
    data = FEATURES.assign(**{"y1": TRAITS["y"], "y2": TRAITS["y"] ** 3, "y[1]": TRAITS["z"]})
    options = {"signals": False, "infer": "selected"}
    many = cd.fit(data.T.rename_axis("gene"), "y?", **options)
    own = cd.fit(data, "y1", drop="y2", **options, **ALIKE)
    assert list(many) == ["y1", "y2"]
    assert_frame_equal(many["y1"].coefficients, own.coefficients)
    assert list(many.signals) == ["response", *own.signals]
    assert "y1" in cd.fit(data, "y[1]", **options).coefficients.index
    for asked in (["y1"], "y*1"):
        assert list(cd.fit(data, asked, **options).summary.index) == ["y1"]
    assert list(cd.fit(FEATURES, "[yz]", phenotypes=TRAITS, drop="z", **options)) == ["y"]


def test_the_table_is_ranked_once_and_rows_in_common_share_their_work(monkeypatch):
    calls = [
        counting(monkeypatch, *place)
        for place in (
            (ranked, "_rank"),
            (directions, "find"),
            *((background, name) for name in ("features_basis", "kinship_in", "parts_of")),
        )
    ]
    cd.fit(FEATURES, GOOD[:4], phenotypes=TRAITS, correlation="normal-scores")
    assert list(map(len, calls)) == [1, 2, 2, 2, 2]


@pytest.mark.slow
@pytest.mark.parametrize("on_disk", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_cluster_and_blocks_on_disk_give_the_same(on_disk, tmp_path, monkeypatch):
    options = {"phenotypes": TRAITS, "covariates": "site", "signals": False}
    expected = cd.fit(FEATURES, GOOD[:4], **options).coefficients
    monkeypatch.setattr(ranked, "_needs_disk", lambda *_, **__: on_disk)
    monkeypatch.setattr(ranked, "block_width", lambda *_: 5)
    lazy = cd.Table(da.from_array(FEATURES.to_numpy(), (40, 7)), FEATURES.index, FEATURES.columns)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        dask.config.set(temporary_directory=tmp_path),
        Client(n_workers=2, processes=False, **local),
    ):
        found = cd.fit(lazy, GOOD[:4], out=tmp_path / "run", **options).coefficients
    assert_frame_equal(found, expected, rtol=1e-7)


def test_whole_responses_on_workers_give_the_same_and_resume(tmp_path, monkeypatch):
    options = {"phenotypes": TRAITS, "covariates": "site"}
    lazy = cd.Table(da.from_array(FEATURES.to_numpy(), (40, 7)), FEATURES.index, FEATURES.columns)
    monkeypatch.setattr(spreading, "_FEWEST_EACH", 1)
    monkeypatch.setattr(spreading, "_LARGEST_BATCH", 2)
    adopted, adopt = [], Responses._adopt

    def stop_once(responses, batch):
        adopt(responses, batch)
        adopted.extend(name for name, _ in batch.outcomes)
        if len(adopted) == len(batch.outcomes):
            raise KeyboardInterrupt

    monkeypatch.setattr(Responses, "_adopt", stop_once)
    with pytest.warns(cd.DataWarning, match="Not fitted"):
        expected = cd.fit(FEATURES, "*", **options)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with dask.config.set(temporary_directory=tmp_path), Client(n_workers=2, **local):
        with pytest.raises(KeyboardInterrupt):
            cd.fit(lazy, "*", out=tmp_path / "run", **options)
        with pytest.warns(cd.DataWarning, match="Not fitted"):
            cd.fit(lazy, "*", out=tmp_path / "run", **options)
    found = cd.open_run(tmp_path / "run")
    assert sorted(adopted) == sorted(GOOD)
    assert_frame_equal(found.summary, expected.summary, rtol=1e-7)
    for name in GOOD:
        assert_frame_equal(found[name].coefficients, expected[name].coefficients, rtol=1e-7)
        assert found[name].warnings == expected[name].warnings
    new = FEATURES.join(TRAITS["site"]).query("site != 'north'")
    assert_frame_equal(found.predict(new), expected.predict(new), rtol=1e-7)


def test_a_new_adjustment_and_level_need_no_refit(results, monkeypatch):
    model, fits = stamps(Path("run/model")), counting(monkeypatch, Lasso, "run")
    assert "no refit" in succeed(*FIT, "--adjust", "bh", "--level", "0.8").err
    assert (fits, stamps(Path("run/model"))) == ([], model)
    assert "Benjamini-Hochberg" in Path("run/report.html").read_text()
    options = {"covariates": "site", "annotations": "genes.csv", "adjust": "bh", "level": 0.8}
    own = cd.fit("data.csv", "z", phenotypes="traits.csv", **options, **ALIKE)
    with pytest.warns(cd.DataWarning, match="Not fitted"):
        again = cd.open_run("run")["z"]
    assert_frame_equal(again.coefficients, own.coefficients, check_exact=True)
    assert str(again) == str(own)


def test_a_finished_run_is_answered_restored_or_refused(run, monkeypatch):
    fits, table = counting(monkeypatch, Lasso, "run"), Path("run/summary.tsv").read_bytes()
    assert succeed(*FIT).out == run.out
    Path("run/summary.tsv").write_text("edited")
    assert "summary.tsv: missing or changed" in succeed("status", "run").out
    assert "Restoring summary.tsv" in succeed(*FIT).err
    assert (fits, Path("run/summary.tsv").read_bytes()) == ([], table)
    TRAITS.assign(z=TRAITS["z"].shift()).to_csv("traits.csv")
    assert "different input" in refusal(*FIT)


@pytest.mark.parametrize("file", ["model/responses.sqlite", "coefficients.parquet"])
@pytest.mark.slow
def test_what_only_a_fit_can_restore_is_fitted_again(file, run):
    table = Path("run/coefficients.tsv").read_bytes()
    Path("run", file).write_bytes(Path("run", file).read_bytes()[:5000])
    assert succeed(*FIT).out == run.out
    assert Path("run/coefficients.tsv").read_bytes() == table


def test_models_of_a_newer_version_are_refused(run):
    with closing(sqlite3.connect("run/model/responses.sqlite")) as models, models:
        (index,) = models.execute("SELECT content FROM pieces WHERE name = 'index'").fetchone()
        newer = json.dumps(json.loads(index) | {"version": 99})
        models.execute("UPDATE pieces SET content = ? WHERE name = 'index'", [newer])
    assert "Upgrade" in refusal("predict", "run/model", "data.csv", "--out", "p.tsv")


def test_a_result_does_not_read_a_folder_that_was_written_again(tmp_path):
    options = {"phenotypes": TRAITS, "signals": False, "infer": "none", "out": tmp_path / "run"}
    grade = pd.qcut(TRAITS["y"], 3, ["low", "middle", "high"])
    first = cd.fit(FEATURES.assign(grade=grade), ["z", "grade"], **options)
    turned = FEATURES.assign(grade=grade.cat.reorder_categories(["high", "middle", "low"]))
    with pytest.raises(cd.InputError, match="different input"):
        cd.fit(turned, ["z", "grade"], **options)
    assert first["z"].coefficients["lasso"].idxmax() == "g2"
    cd.fit(turned, ["grade", "z"], overwrite=True, **options)
    with pytest.raises(cd.InputError, match="written again"):
        first["z"]


def test_responses_in_different_files_keep_their_own_samples_and_varying_features():
    data = FEATURES.assign(late=np.arange(90) > 55)
    tables = [TRAITS[["y"]], TRAITS[["z"]][:60]]
    options = {"signals": False, "infer": "selected", "min_varying": 0.1, **ALIKE}
    with pytest.warns(cd.DataWarning, match="Many samples have no match"):
        many = cd.fit(data, ["y", "z"], phenotypes=tables, **options)
    assert_frame_equal(
        many["y"].coefficients, cd.fit(data, "y", phenotypes=tables[0], **options).coefficients
    )
    own = cd.fit(data[:60], "z", phenotypes=tables[1], **options).coefficients
    assert_frame_equal(many["z"].coefficients, own)
    assert set(many["y"].coefficients.index) - set(own.index) == {"late"}


def test_a_dry_run_counts_the_responses(run):
    assert "Responses: 5, in 2 groups" in succeed(*FIT[:-1], "other", "--dry-run").out
    assert not Path("other").exists()


@pytest.mark.parametrize(
    ("response", "cause"),
    [
        ("drug_*", "'drug_\\*' is in neither"),
        (["y", "zz"], "Did you mean 'z'"),
        (["flat", "empty"], "None of the 2 responses"),
        ([], "at least one"),
        (["y", "Y"], "named twice"),
    ],
)
def test_what_is_wrong_with_all_is_an_error(response, cause):
    with pytest.raises(cd.InputError, match=cause):
        cd.fit(FEATURES, response, phenotypes=TRAITS)


def test_proteins_find_probes_of_their_own_genes(shared_data):
    probes = pd.read_csv(shared_data / "nci60_probes.csv.gz")
    genes = pd.read_csv(shared_data / "nci60_genes.csv.gz", index_col=0)
    names = ["GSTP1", "MSN", "KRT8"]
    kept = probes["symbol"].isin(names) | (probes.index % 40 == 0)
    traits = shared_data / "nci60_proteins.csv"
    found = cd.fit(genes.loc[:, kept.to_numpy()], names, phenotypes=traits, annotations=probes)
    assert found.summary["top_symbol"].tolist() == names
