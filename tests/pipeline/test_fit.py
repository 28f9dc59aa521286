"""`cd.fit` against the command and against the estimators, for each kind of input."""

import inspect
import json
import pickle
import re
import shutil
import warnings
from pathlib import Path

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray
from distributed import Client
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import copuladask as cd
from copuladask.cli.arguments import parse
from copuladask.engine import ranked
from tests.api.support import assert_same_table
from tests.cli.support import read_result, refusal, stamps, succeed
from tests.pipeline.support import COVARIATES, FLAGS, as_anndata, study

FEATURES, TRAITS = study()
pytestmark = pytest.mark.usefixtures("by_command")


def fit(data="data.csv", phenotypes="traits.csv", **options):
    return cd.fit(data, "y", phenotypes=phenotypes, covariates=COVARIATES, **options)


def backed(view=False):
    padded = FEATURES.assign(other=1.0).iloc[::-1] if view else FEATURES
    as_anndata(padded, matrix=sparse.csr_matrix).write_h5ad("data.h5ad")
    data = anndata.read_h5ad("data.h5ad", backed="r")
    return data[FEATURES.index.tolist(), FEATURES.columns.tolist()] if view else data


def labelled(values=np.asarray):
    coordinates = {"gene": FEATURES.columns.tolist(), "sample": FEATURES.index.tolist()}
    return xarray.DataArray(values(FEATURES.to_numpy().T), coordinates, ("gene", "sample"))


FORMS = {
    "frame": lambda: FEATURES,
    "frame with a column of ids": lambda: FEATURES.reset_index().set_axis(2 * np.arange(90)),
    "frame of genes in rows": lambda: FEATURES.T,
    "nullable frame": lambda: FEATURES.convert_dtypes(),
    "anndata": lambda: as_anndata(FEATURES),
    "sparse anndata": lambda: as_anndata(FEATURES, matrix=sparse.csr_matrix),
    "backed anndata": backed,
    "view of a backed anndata": lambda: backed(view=True),
    "dataarray": labelled,
    "lazy dataarray": lambda: labelled(lambda values: da.from_array(values, (5, 40))),
    "table": lambda: cd.read_table("data.csv"),
}


def test_the_table_is_that_of_the_estimators_on_data_joined_by_hand():
    joined = FEATURES.join(TRAITS, how="inner").loc[FEATURES.index[1:]]
    indicators = {f"site[{site}]": 1.0 * (joined["site"] == site) for site in ("south", "west")}
    X = joined[FEATURES.columns].assign(**indicators, age=joined["age"])
    model = cd.CopulaLassoCV(penalty_factor=X.columns.isin(FEATURES.columns)).fit(X, joined["y"])
    found = fit().coefficients
    assert found.index.tolist() == X.columns.tolist()
    assert_same_table(found, model.infer(X, joined["y"]))
    assert found.query("p_adjusted < 0.001").index.tolist() == ["g0", "g1", "site[west]"]


def test_a_file_gives_the_commands_table_report_and_summary(by_command):
    before = set(Path().iterdir())
    result = fit()
    assert set(Path().iterdir()) == before
    assert_frame_equal(result.coefficients, read_result("run/coefficients.tsv"), check_exact=True)
    assert by_command.out.startswith(f"{result}\n")
    assert str(result) in repr(result)
    fit(out="again")
    for name, each in (("made.html", result), ("opened.html", cd.open_run("run"))):
        each.report(name)
    for report in ("made.html", "opened.html", "again/report.html"):
        assert Path(report).read_bytes() == Path("run/report.html").read_bytes()
    assert Path("again/coefficients.tsv").read_bytes() == Path("run/coefficients.tsv").read_bytes()


@pytest.mark.parametrize("form", FORMS)
def test_an_object_gives_the_commands_table(form):
    result = fit(FORMS[form](), TRAITS)
    assert_frame_equal(result.coefficients, read_result("run/coefficients.tsv"), check_exact=True)
    assert any(line.startswith("Left out 1 sample") for line in result.notes)


@pytest.mark.parametrize("form", ["frame", "anndata"])
def test_an_object_gives_the_commands_report_but_for_the_names_of_the_inputs(form):
    fit(FORMS[form](), TRAITS).report("made.html")

    def plain(path):
        page = re.sub(r"Samples are the rows of .*", "", Path(path).read_text())
        page = re.sub(r"(the )?(DataFrame|AnnData)( of phenotypes)?|(data|traits)\.csv", "", page)
        return page.splitlines()

    assert plain("made.html") == plain("run/report.html")


def test_variables_may_stand_in_the_object_itself():
    traits, expected = TRAITS.reindex(FEATURES.index), read_result("run/coefficients.tsv")
    extra = {name: ("sample", column.to_numpy()) for name, column in traits.items()}
    for data in (
        FEATURES.join(traits),
        as_anndata(FEATURES, traits),
        labelled().assign_coords(extra),
    ):
        assert_same_table(fit(data, None).coefficients, expected)


@pytest.mark.parametrize("validate", ["none", pytest.param("auto", marks=pytest.mark.slow)])
def test_it_runs_on_the_active_client(validate):
    expected = read_result("run/coefficients.tsv")
    expected = expected.drop(columns="selected_share") if validate == "none" else expected
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(**options) as client:
        for form in ("sparse anndata", "backed anndata"):
            before = client.cluster.scheduler.n_tasks
            found = fit(FORMS[form](), TRAITS, validate=validate).coefficients
            assert client.cluster.scheduler.n_tasks > before
            assert_same_table(found, expected)


def test_the_table_is_ranked_once(monkeypatch):
    widths, rank = [], ranked.rank_columns
    monkeypatch.setattr(
        ranked, "rank_columns", lambda x, rows: widths.append(x.shape[1]) or rank(x, rows)
    )
    fit(validate="none")
    assert sum(widths) == 15


def test_each_option_of_the_command_is_a_keyword_with_its_default():
    lines = {cd.fit: "fit D --response y", cd.predict: "predict M D", cd.corr: "corr D"}
    for function, line in lines.items():
        options = vars(parse([*line.split(), "--out", "O"]))
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.default is not parameter.empty and name != "out":
                assert options[name] == ([] if parameter.default == () else parameter.default)


def test_ordered_categories_keep_their_order_and_their_labels():
    order = ["low", "middle", "high"]
    frame = FEATURES.iloc[1:].assign(grade=pd.qcut(FEATURES["g0"], 3, order))
    frame["y"] = pd.qcut(TRAITS["y"], 3, order)
    result = cd.fit(frame, "y", drop="g0")
    assert result.coefficients.loc["grade", "z"] > 3
    expected = result.predict(frame)
    assert set(expected["prediction"]) == set(order)
    reordered = frame.assign(grade=frame["grade"].cat.reorder_categories(order[::-1]))
    for other in reordered, frame.astype({"grade": str}):
        assert_frame_equal(result.predict(other), expected)


def test_a_model_is_whole_in_itself():
    arguments = "data.csv", "--phenotypes", "traits.csv", "--out"
    succeed("predict", "run", *arguments, "expected.tsv")
    expected, joined = read_result("expected.tsv"), FEATURES.join(TRAITS)
    shutil.move("run/model", "copy")
    shutil.rmtree("run")
    succeed("predict", "copy", *arguments, "found.tsv")
    assert Path("found.tsv").read_bytes() == Path("expected.tsv").read_bytes()
    result = fit()
    assert_frame_equal(result.predict(FEATURES, phenotypes=TRAITS), expected)
    cd.convert(as_anndata(FEATURES, TRAITS), "table.zarr")
    for model in cd.load("copy"), pickle.loads(pickle.dumps(result)).model:
        for X in joined, joined.iloc[:, ::-1], cd.read_table("table.zarr"):
            assert_allclose(model.predict(X), expected["prediction"])
        assert_same_table(model.infer(joined.drop(columns="y"), joined["y"]), result.coefficients)
        assert model.score(joined, joined["y"]) > 0.7
        with pytest.raises(cd.InputError, match="did not see: 'east'"):
            model.predict(joined.assign(site="east"))
        with pytest.raises(cd.InputError, match="lacks the covariate 'site'"):
            model.predict(joined.drop(columns="site"))
    # Against the reference level, the west is 2 higher.
    west, north = (model.predict(joined.assign(site=site)) for site in ("west", "north"))
    assert 1.3 < np.median(west - north) < 2.7


def test_a_run_opens_without_its_record_and_outlasts_its_folder():
    expected = fit()
    Path("run/.copuladask.json").unlink()
    opened = cd.open_run("run")
    shutil.rmtree("run")
    assert_frame_equal(opened.coefficients, expected.coefficients)
    assert str(opened) == str(expected)
    assert opened.notes == expected.notes


def test_an_object_resumes_its_folder_and_a_changed_one_is_refused():
    before = stamps(Path("run"), "[a-z]*")
    assert fit(FEATURES, TRAITS, out="run").model.alpha_ == cd.load("run").alpha_
    changed = FEATURES.copy()
    changed.iloc[3, 3] += 1
    with pytest.raises(cd.InputError, match=r"different input.*`overwrite=True`"):
        fit(changed, TRAITS, out="run")
    assert stamps(Path("run"), "[a-z]*") == before


def test_a_doubt_is_raised_once_whether_the_run_is_new_stored_or_opened(shared_data):
    data = pd.read_csv(shared_data / "hiv_mutations.csv.gz", index_col=0)
    options = {"phenotypes": shared_data / "hiv_resistance.csv", "ties": "tau-b", "infer": "none"}
    calls = [lambda: cd.fit(data, "AZT", out="hiv", **options)] * 2 + [lambda: cd.open_run("hiv")]
    for call in calls:
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = call()
        (doubt,) = (str(each.message) for each in caught if each.category is cd.DataWarning)
        assert 'correlation="normal-scores"' in doubt
        assert repr(result).startswith(f"Warning: {doubt}")
    assert (
        "--correlation normal-scores" in json.loads(Path("hiv/run.json").read_text())["warnings"][0]
    )


def test_messages_name_arguments_in_python_and_options_in_the_command():
    FEATURES.join(TRAITS).to_csv("text.csv")
    with pytest.raises(cd.InputError, match=r"with `drop=\['site'\]`") as caught:
        cd.fit("text.csv", "y")
    assert "--" not in str(caught.value)
    line = refusal("fit", "text.csv", "--response", "y", "--out", "new")
    assert "with --drop site" in line
    assert "`" not in line


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"data": FEATURES.to_numpy()}, TypeError, "got ndarray"),
        ({"data": None}, TypeError, "got None"),
        ({"data": "absent.csv"}, FileNotFoundError, "no file or folder absent.csv"),
        ({"data": FEATURES.iloc[:0]}, ValueError, "needs rows"),
        ({"data": FEATURES.reset_index(drop=True)}, ValueError, "never joined by position"),
        ({"data": pd.concat([FEATURES, FEATURES + 1])}, ValueError, "must not repeat"),
        ({"data": FEATURES.assign(day=pd.Timestamp(0))}, ValueError, "text in 'day'"),
        ({"phenotypes": TRAITS.reset_index(drop=True)}, ValueError, "never joined by position"),
        ({"phenotypes": [TRAITS, TRAITS.assign(y=0.5)]}, ValueError, "in both .* which differ"),
        ({"response": np.arange(89)}, TypeError, "a name, a pattern or a list"),
        ({"response": TRAITS["y"]}, TypeError, "a name, a pattern or a list"),
        ({"covariates": TRAITS}, TypeError, "covariates must be a name"),
        ({"infer": True}, ValueError, "infer must be one of"),
        ({"level": 95}, ValueError, "level must be"),
        ({"folds": 1}, ValueError, "folds must be"),
        ({"seed": None}, ValueError, "seed must be"),
        ({"out": ""}, TypeError, "must be a path"),
    ],
)
def test_bad_input_is_an_input_error_of_the_usual_kind(options, kind, message):
    given = {"data": FEATURES, "response": "y", "phenotypes": TRAITS, "out": "new"}
    with pytest.raises(kind, match=message) as caught:
        cd.fit(**given | options)
    assert isinstance(caught.value, cd.InputError)
    assert not Path("new").exists()


def test_a_dry_run_gives_the_commands_plan_and_writes_nothing():
    before = stamps(Path())
    printed = succeed(
        "fit", "data.csv", "--phenotypes", "traits.csv", *FLAGS, "--out", "new", "--dry-run"
    )
    for plan in fit(dry_run=True), fit(FEATURES, TRAITS, out="new", dry_run=True):
        assert plan.splitlines()[0] == printed.out.splitlines()[0]
        assert not plan.finished
    assert "Blocks" in cd.convert(FEATURES, "new", dry_run=True)
    assert stamps(Path()) == before


@pytest.mark.parametrize("form", ["frame", "sparse anndata", "lazy dataarray", "table"])
def test_an_object_converts(form):
    assert cd.convert(FORMS[form](), "table.zarr").finished
    table = cd.read_table("table.zarr")
    assert table.samples.tolist() == FEATURES.index.tolist()
    assert table.features.tolist() == FEATURES.columns.tolist()
    assert np.array_equal(table, FEATURES)
    assert cd.convert(FORMS[form](), "table.zarr").finished
    for other in FEATURES + 1, FEATURES.rename(index={"s0": "t0"}):
        with pytest.raises(cd.InputError, match="different input"):
            cd.convert(other, "table.zarr")
