"""Choosing samples, classes and features; counts; annotations; and revising a finished run."""

import shutil
import warnings
from pathlib import Path

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

import copuladask as cd
from copuladask.methods import prepared
from copuladask.report import page
from tests.cli.support import read_result, refusal, stamps, succeed
from tests.pipeline.support import COVARIATES, FLAGS, study
from tests.support import ROOT

FEATURES, TRAITS = study()
TRAITS = TRAITS.assign(
    batch=np.resize([1, 2, 3], 89), part=np.resize(["Brain, cortex", "Liver"], 89), kept=True
)
QUICK = {"signals": False, "infer": "selected", "validate": "none"}
FIT = ["fit", "data.csv", "--phenotypes", "traits.csv", *FLAGS, "--out", "run"]


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ({"site": "west"}, "site == 'west'"),
        ({"site": ["WEST", "north"], "batch": {1, 2.0}}, "site != 'south' and batch < 3"),
        ({"part": ["Brain", " cortex"], "kept": True}, "part != 'Liver'"),
    ],
)
def test_where_gives_the_run_of_that_subset(where, query):
    expected = cd.fit(FEATURES, "y", phenotypes=TRAITS.query(query), **QUICK).coefficients
    found = cd.fit(FEATURES, "y", phenotypes=TRAITS, where=where, **QUICK)
    assert_frame_equal(found.coefficients, expected)
    together = FEATURES.join(TRAITS[["y", *where]])
    assert_frame_equal(cd.fit(together, "y", where=where, **QUICK).coefficients, expected)


def test_where_compares_two_of_several_classes(by_command):
    fit = ["fit", "data.csv", "--phenotypes", "traits.csv", "--response", "site", "--out", "new"]
    line = refusal(*fit, "--reference", "north")
    assert all(f"'{name}' ({n})" in line for name, n in TRAITS["site"].value_counts().items())
    first, second = "south", "north"
    size = TRAITS["site"].isin([first, second]).sum()
    said = succeed(
        *fit, "--where", f"site={first}", "--where", f"site={second}", "--reference", second
    )
    assert f"{size} samples" in said.out
    assert f"'{second}' = 0, '{first}' = 1" in said.err
    assert "Did you mean 'west'" in refusal(*fit[:-1], "other", "--where", "site=wset")
    assert "tissue=liver" in refusal(*fit, "--where", "site")


@pytest.mark.parametrize("classes", [("case", "control"), (1, 2), (False, True)])
def test_the_reference_is_coded_0(classes):
    table = FEATURES.assign(sick=np.where(FEATURES["g0"] > FEATURES["g1"], *classes[::-1]))
    usual = cd.fit(table, "sick", **QUICK)
    turned = cd.fit(table, "sick", reference=classes[1], **QUICK)
    assert usual.coefficients.loc["g0", "z"] > 3
    assert turned.coefficients.loc["g0", "z"] < -3
    assert turned.model.classes_.tolist() == list(classes[::-1])
    assert (turned.predict(table)["prediction"].to_numpy() == table["sick"]).mean() > 0.8
    with pytest.raises(cd.InputError, match="one of a response's two classes"):
        cd.fit(table, "sick", reference="healthy")


def counts(n=80, spread=10):
    generator = np.random.default_rng(0)
    depth, activity = spread ** generator.random(n), generator.gamma(3, size=(n, 24))
    values = generator.poisson(depth[:, None] * activity * np.geomspace(10, 0.002, 24))
    ids = pd.Index([f"s{row}" for row in range(n)], object)
    table = pd.DataFrame(values, ids, pd.Index([f"g{k}" for k in range(24)], object))
    return table, pd.DataFrame({"y": np.log(activity[:, 1] * depth), "reads": 3 * depth}, ids)


COUNTS, COUNTED = counts()


def test_shares_and_rare_features_are_as_if_prepared_by_hand(tmp_path):
    totals = COUNTS.sum(axis=1)
    varying = COUNTS.apply(lambda column: (column != column.mode()[0]).mean()) >= 0.2
    assert 5 < varying.sum() < 22
    by_hand = COUNTS.loc[:, varying].div(totals, axis=0).assign(**{"total counts": totals})
    expected = cd.fit(by_hand, "y", phenotypes=COUNTED, covariates="total counts")
    lazy = cd.Table(da.from_array(COUNTS.to_numpy(), (30, 10)), COUNTS.index, COUNTS.columns)
    found = cd.fit(lazy, "y", phenotypes=COUNTED, per_total=True, min_varying=0.2)
    assert_frame_equal(found.coefficients, expected.coefficients)
    for model in ("lasso", "signals"):
        assert_frame_equal(found.predict(lazy, model=model), expected.predict(by_hand, model=model))
    found.model.save(tmp_path / "model")
    model, new = cd.load(tmp_path / "model"), COUNTS.iloc[:9, ::-1].assign(other=1e6)
    np.testing.assert_allclose(model.predict(new), expected.model.predict(by_hand[:9]))
    assert_frame_equal(model.infer(lazy, COUNTED["y"]), expected.model.infer(by_hand, COUNTED["y"]))
    with pytest.raises(cd.InputError, match=r"lacks.*'g23'"):
        model.predict(COUNTS.drop(columns="g23"))
    with pytest.warns(cd.DataWarning, match=r"lacks.*'g23'.*The totals leave them out"):
        found.predict(COUNTS.drop(columns="g23"))


def test_samples_with_no_counts_are_named_and_negative_values_refused():
    with pytest.warns(cd.DataWarning, match="no counts, and are left out: 's0'"):
        found = cd.fit(
            COUNTS.mul(COUNTS.index != "s0", axis=0), "y", phenotypes=COUNTED, per_total=True
        )
    assert "79 samples" in str(found)
    for new, doubt in (
        (COUNTS.mul(COUNTS.index != "s5", axis=0), "no counts, and get a guess: 's5'"),
        (COUNTS.assign(g23=COUNTS["g23"].mask(COUNTS.index == "s5")), "too high in 1 sample: 's5'"),
        (np.log1p(COUNTS), "logarithms"),
    ):
        with pytest.warns(cd.DataWarning, match=doubt):
            found.predict(new)
    with pytest.raises(cd.InputError, match="negative"):
        cd.fit(COUNTS - 1, "y", phenotypes=COUNTED, per_total=True)
    with pytest.raises(cd.InputError, match="leaves no feature"):
        cd.fit(COUNTS, "y", phenotypes=COUNTED, per_total=True, min_varying=0.999)


@pytest.mark.parametrize(
    ("table", "options", "is_warned"),
    [
        (COUNTS, {}, True),
        (COUNTS.iloc[:, ::-1], {"min_varying": 0.1}, True),
        (COUNTS.assign(g3=COUNTS["g3"] + 0.5, score=-0.25), {}, True),
        (COUNTS, {"per_total": True}, False),
        (COUNTS, {"covariates": "reads"}, False),
        (np.log1p(COUNTS), {}, False),
        (COUNTS.clip(upper=2), {}, False),
        (COUNTS.iloc[:, 10:].clip(upper=1).add_prefix("m").join(COUNTS.clip(upper=1)), {}, False),
        (COUNTS % 5 + 100, {}, False),
    ],
)
def test_raw_counts_are_warned_of_unless_depth_is_allowed_for(table, options, is_warned):
    with warnings.catch_warnings(action="ignore"):
        notes = cd.fit(table, "y", phenotypes=COUNTED, **options, **QUICK).notes
    assert any("look like raw counts" in line for line in notes) == is_warned


@pytest.mark.filterwarnings("ignore::copuladask.DataWarning")
@pytest.mark.parametrize("form", ["memory", "h5ad", "backed", "zarr"])
def test_a_layer_is_read_and_predict_remembers_it(form, tmp_path):
    genes = pd.DataFrame(
        {"gene_symbols": COUNTS.columns.str.upper().astype(object)}, COUNTS.columns
    )
    whole = anndata.AnnData(sparse.csr_matrix(COUNTS.to_numpy()), COUNTED, genes)
    data = whole[:, :20].copy()
    data.raw, data.layers["counts"], data.X = whole, data.X.copy(), -data.X
    if form != "memory":
        path = tmp_path / ("cells.zarr" if form == "zarr" else "cells.h5ad")
        with warnings.catch_warnings(action="ignore"):
            (data.write_zarr if form == "zarr" else data.write_h5ad)(path)
        data = anndata.read_h5ad(path, backed="r") if form == "backed" else path
    for layer, table in (("counts", COUNTS.iloc[:, :20]), ("raw", COUNTS)):
        found = cd.fit(data, "y", layer=layer, **QUICK)
        expected = cd.fit(table, "y", phenotypes=COUNTED, **QUICK)
        assert found.coefficients.pop("symbol").tolist() == list(table.columns.str.upper())
        assert_frame_equal(found.coefficients, expected.coefficients)
        for new in (data, table):
            assert_frame_equal(found.predict(new), expected.predict(table))
    with pytest.raises(cd.InputError, match="Choose among 'X', 'raw', 'counts'"):
        cd.fit(data, "y", layer="spliced")
    with pytest.raises(cd.InputError, match="only an AnnData has layers"):
        cd.fit(COUNTS, "y", phenotypes=COUNTED, layer="counts")


def test_formats_carry_their_annotations_and_convert_keeps_them(shared_data, tmp_path):
    folder = shared_data / "formats"
    variants = pd.read_csv(folder / "plink_arabidopsis_chr1.bim", sep=r"\s+", header=None)
    cd.convert(folder / "plink_arabidopsis_chr1.bed", tmp_path / "table.zarr")
    places = cd.read_table(tmp_path / "table.zarr").take(slice(5, 9)).feature_annotations
    assert places.to_numpy().tolist() == [["1", *row] for row in variants.iloc[5:9, 3:].to_numpy()]
    with warnings.catch_warnings(action="ignore"):
        genes = cd.read_table(folder / "featurecounts_hbr_uhr.txt.gz").feature_annotations
        cells = cd.read_table(folder / "pbmc68k_reduced.h5ad", layer="raw")
    assert "22" in set(genes["chromosome"].str.removeprefix("chr"))
    assert genes["position"].notna().all()
    assert np.asarray(cells).min() == 0
    (tmp_path / "a.gct").write_text(
        "#1.2\n2\t2\nName\tDescription\ta\tb\nE1\tTP53\t1\t2\nE2\tna\t3\t4\n"
    )
    symbols = cd.read_table(tmp_path / "a.gct").feature_annotations["symbol"]
    assert symbols.fillna("").to_dict() == {"E1": "TP53", "E2": ""}


@pytest.mark.parametrize("written", ["3,405,855", "3.405.855", "3 405 855", "3.4 Mb"])
def test_a_position_that_is_no_plain_number_is_named(written, tmp_path):
    known = pd.DataFrame({"chromosome": "1", "position": ["7", written, None]}, list("abc"))
    anndata.AnnData(np.eye(3), var=known).write_h5ad(tmp_path / "a.h5ad")
    with pytest.warns(cd.DataWarning, match=f"Left out 1 position .* '{written}'"):
        table = cd.read_table(tmp_path / "a.h5ad")
    assert table.feature_annotations["position"].fillna(-1).tolist() == [7, -1, -1]


def test_a_file_of_annotations_is_joined_by_name():
    table = FEATURES.rename(columns={"g0": "ENSG01.7", "g1": "rs12_A"})
    known = pd.DataFrame(
        [("=X", "chrX", 5, "rs12"), ("TP53", "17", 7, "ENSG01"), ("p53", "1", 1, "ENSG01")],
        columns=["Gene name", "#CHROM", "Start", "stable"],
    )
    with pytest.warns(cd.DataWarning, match="annotates 2 of 12 features"):
        found = cd.fit(table, "y", phenotypes=TRAITS, annotations=known)
    expected = [["TP53/p53", "17", 7], ["=X", "chrX", 5]]
    assert found.coefficients.loc[:, "symbol":"position"].iloc[:2].to_numpy().tolist() == expected
    assert sorted(found.signals["symbol"]) == ["=X", "TP53/p53"]
    assert "TP53/p53 (ENSG01.7)" in str(found)
    with pytest.raises(cd.InputError, match="any of the features' names"):
        cd.fit(FEATURES, "y", phenotypes=TRAITS, annotations=known)
    with pytest.raises(cd.InputError, match="a column headed one of"):
        cd.fit(table, "y", phenotypes=TRAITS, annotations=known[["stable"]].assign(kind="gene"))


def test_annotations_are_never_joined_by_row_numbers(tmp_path):
    table, probes = FEATURES.set_axis(range(1, 13), axis="columns"), np.arange(12, 0, -1)
    known = pd.DataFrame({"probe": probes, "symbol": [f"S{k}" for k in probes]}, range(1, 13))
    known.to_csv(tmp_path / "known.csv")
    found = cd.fit(table, "y", phenotypes=TRAITS, annotations=tmp_path / "known.csv", **QUICK)
    assert found.coefficients["symbol"].tolist() == [f"S{k}" for k in range(1, 13)]
    with pytest.raises(cd.InputError, match="on different rows"):
        cd.fit(table, "y", phenotypes=TRAITS, annotations=known.assign(old=np.roll(probes, 1)))


def test_numbers_with_a_limit_of_detection_are_not_called_classes():
    y = TRAITS["y"].astype(str).mask(TRAITS["y"] < TRAITS["y"].quantile(0.6), "<LOD")
    tied = TRAITS["y"].mask(y == "<LOD", TRAITS["y"].min())
    found, expected = (cd.fit(FEATURES, "y", phenotypes=each, **QUICK) for each in (y, tied))
    assert found.coefficients["lasso"].equals(expected.coefficients["lasso"])


@pytest.fixture
def no_refit(monkeypatch):
    def forbid():
        monkeypatch.setattr(prepared, "prepare", lambda *_: pytest.fail("The table was ranked."))

    return forbid


def test_a_new_level_adjustment_or_annotation_rewrites_a_run(by_command, no_refit):
    Path("genes.csv").write_text("id,symbol\n" + "".join(f"g{k},G{k}\n" for k in range(12)))
    changes = {"adjust": "by", "level": 0.99, "annotations": "genes.csv"}
    expected = cd.fit("data.csv", "y", phenotypes="traits.csv", covariates=COVARIATES, **changes)
    models, first = stamps(Path("run/model")), Path("run/coefficients.tsv").read_bytes()
    no_refit()
    flags = [word for name, value in changes.items() for word in (f"--{name}", value)]
    assert succeed(*FIT, *flags).out.startswith(str(expected))
    assert_frame_equal(cd.open_run("run").coefficients, expected.coefficients, check_exact=True)
    assert read_result("run/signals.tsv")["symbol"].tolist() == expected.signals["symbol"].tolist()
    assert all(text in Path("run/report.html").read_text() for text in ("Yekutieli", "G0 (g0)"))
    assert "finished already" in succeed(*FIT, *flags).err
    assert succeed(*FIT).out == by_command.out
    assert (Path("run/coefficients.tsv").read_bytes(), stamps(Path("run/model"))) == (first, models)
    assert "seed was 0 and is now 1." in refusal(*FIT, "--adjust", "bh", "--seed", "1")


def test_a_revision_that_was_stopped_goes_on(by_command, no_refit, monkeypatch):
    no_refit()
    with monkeypatch.context() as patch:
        patch.setattr(page, "write_report", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cd.fit(
                "data.csv",
                "y",
                phenotypes="traits.csv",
                covariates=COVARIATES,
                level=0.5,
                out="run",
            )
    succeed(*FIT, "--level", "0.5")
    assert "50% low" in Path("run/report.html").read_text()


def test_a_run_of_the_first_release_is_revised_too(tmp_path, monkeypatch, no_refit):
    stored = ROOT / "tests/api/stored"
    shutil.copytree(stored / "run-v1-untied", tmp_path / "run")
    monkeypatch.chdir(tmp_path)
    before, about = read_result("run/coefficients.tsv"), cd.open_run("run").info
    no_refit()
    data, settings = stored / Path(about["input"]["data"]).name, about["settings"]
    options = {name: settings[name] for name in ("response", "covariates", "drop")}
    after = cd.fit(data, **options, level=0.5, out="run").coefficients
    assert list(after) == list(before)
    np.testing.assert_array_equal(after["estimate"], before["estimate"])
    assert (after["ci_high"] < before["ci_high"]).all()
