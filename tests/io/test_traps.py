"""Files that say what they mean in their own way, or that hide a trap."""

import shlex
import subprocess

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import rankdata

import copuladask as cd
from copuladask.io import load_study
from copuladask.study.missing_codes import suspected_codes
from tests.cli.support import make_study, read_result, refusal, succeed
from tests.io.support import assert_holds, refused, said
from tests.support import require

QUICKLY = {"validate": "none", "signals": False, "background": "none", "infer": "selected"}


def assert_same_fit(one, other):
    assert one.info["counts"]["samples_used"] == other.info["counts"]["samples_used"]
    assert one.coefficients["lasso"].any()
    assert_allclose(*(each.coefficients[["lasso", "marginal"]] for each in (one, other)), atol=1e-9)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*np.linspace(18, 40, 50), -999], [-999]),
        ([*np.linspace(-3, 3, 50), -9999], [-9999]),
        ([*np.linspace(-3, 3, 50), -9, -9], [-9]),
        ([1, 2] * 20 + [-9], [-9]),
        ([*range(2, 80), -1, -1, -1, -3], [-3, -1]),
        ([0, 1] * 20 + [-3] * 3, [-3]),
        ([*range(40, 70), 999], [999]),
        ([1, 2] * 20 + [7, 9, 9], [7, 9]),
        ([*np.linspace(0.1, 9, 50), -1, -1, -1], [-1]),
        # These are what they seem.
        ([*np.linspace(-40, -2, 50)], []),
        ([*range(-11, 0)] * 5, []),
        ([*range(-3, 30)] * 5, []),
        ([-6, -5, *range(1, 400, 7)] * 5, []),
        ([-1, 1] * 20, []),
        ([-1, 0, 1] * 20, []),
        ([-2, 0, 2] * 20, []),
        ([*np.linspace(18, 40, 50), 4312.5], []),
        ([*np.linspace(18, 40, 50), -312.5], []),
        ([*range(60, 100)] * 3, []),
        ([*range(1, 10)] * 5, []),
    ],
)
def test_only_a_code_that_stands_apart_is_suspected(values, codes):
    assert suspected_codes(np.array(values, float)) == codes


@pytest.mark.parametrize(("code", "ending"), [(-999, "csv"), (-999, "parquet"), ("n.d.", "csv")])
def test_a_code_is_named_and_then_read_as_missing_in_new_samples_too(code, ending, tmp_path):
    clean, path = make_study(), tmp_path / f"coded.{ending}"
    clean.iloc[:4, 0] = clean.iloc[4:7, -1] = np.nan
    getattr(clean.astype(object).fillna(code).infer_objects(), f"to_{ending}")(path)
    if code == -999:
        with pytest.warns(cd.DataWarning, match=r"'y', 'g0' .* `missing_values=\[-999\]`"):
            cd.fit(path, "y", **QUICKLY)
    else:
        assert "--missing-value n.d." in refusal(
            "fit", path, "--response", "y", "--out", tmp_path / "x"
        )
    expected = cd.fit(clean, "y", **QUICKLY)
    assert_same_fit(
        cd.fit(path, "y", missing_values=code, out=tmp_path / "run", **QUICKLY), expected
    )
    assert_allclose(cd.predict(tmp_path / "run", path), expected.predict(clean))
    model, features = cd.load(tmp_path / "run"), clean.drop(columns="y")
    assert model.coef_[0] != 0
    coded = features.astype(object).fillna(code).infer_objects()
    for new in [
        coded,
        *([cd.Table(coded.to_numpy(), coded.index, coded.columns)] if code == -999 else []),
    ]:
        assert_allclose(model.predict(new), expected.model.predict(features))
    succeed("convert", path, tmp_path / "z", "--missing-value", code)
    assert_holds(cd.read_table(tmp_path / "z"), clean)


@pytest.mark.parametrize("code", [-1, 9])
def test_a_code_among_genotypes_in_a_plain_table(code, tmp_path):
    random = np.random.default_rng(0)
    clean = pd.DataFrame(random.binomial(2, 0.3, (90, 20))).add_prefix("rs")
    y = clean["rs0"] + random.normal(size=90)
    clean = clean.mask(random.random(clean.shape) < 0.03)
    clean.fillna(code).assign(y=y).to_csv(path := tmp_path / "g.csv", index=False)
    arguments = "fit", path, "--response", "y", "--validate", "none", "--no-signals", "--out"
    assert f"--missing-value {code}" in succeed(*arguments, tmp_path / "a").err
    assert "Warning" not in succeed(*arguments, tmp_path / "b", "--missing-value", code).err
    assert read_result(tmp_path / "b/coefficients.tsv")["n"].tolist() == clean.count().tolist()


@pytest.mark.parametrize(
    ("low", "high", "separator"),
    [
        ("< 0,5", ">=3", ";"),
        ("<LOD", ">ULOQ", ","),
        ("BDL", "OOR >", "\t"),
        ("≤5e-1", "> 3.0", ","),
    ],
)
@pytest.mark.parametrize("turn", [False, True])
def test_values_beyond_limits_are_tied_at_the_ends(low, high, separator, turn, write):
    values = np.array([[0.1, 0.5, 0.2, 1.5, 3, 9, 7, 2.25], [1, 0.3, 2.5, 4, 0.2, 1.5, 2, 1]]).T
    cells = pd.DataFrame(values, list("abcdefgh"), ["y", "g"]).astype(str)
    cells = cells.replace(r"\.", "," if separator == ";" else ".", regex=True)
    cells = cells.mask(values < 0.5, low).mask(values > 3, high)
    study = load_study(write((cells.T if turn else cells).to_csv(sep=separator)), response="y")
    expected = rankdata(np.select([values < 0.5, values > 3], [0, 9], values), axis=0)
    assert_array_equal(rankdata(np.c_[study.response, study.table.values], axis=0), expected)
    assert "limit of detection" in said(study.notes)


def test_limits_in_a_frame_and_bands_and_several_limits(write):
    frame = pd.DataFrame({"y": ["<1", "1", "2.5", None], "age": ["<50", ">=50"] * 2, "g": range(4)})
    for data in (frame, write(frame.to_csv(index=False))):
        study = load_study(data, response="y", covariates=["age"])
        assert_array_equal(study.response.rank(), [1, 2, 3, np.nan])
        assert study.covariates["age"].tolist() == ["<50", ">=50"] * 2
    with pytest.warns(cd.DataWarning, match="several limits"):
        cd.read_table(write("id,g\na,<1\nb,<2\nc,1.5\n"))


def test_repeated_rows_are_one_if_they_agree(write):
    data = write("id,g\na,1\nb,2\nc,3\nb,2\n")
    rows = "patient,y,drug,age\na,'--,x,1\na,5,z,1\nb,6,x,2\nb,6,z,3\nc,7,x,4\n"
    study = load_study(data, response="y", phenotypes=write(rows, "p.csv"))
    assert study.response.to_dict() == {"a": 5, "b": 6, "c": 7}
    with refused("repeats 'b', with different values of 'age'"):
        load_study(data, response="age", phenotypes=write(rows, "p.csv"))
    with refused("repeats 'b' .* its own id.*--group"):
        cd.read_table(write("id,g\na,1\nb,2\nb,3\n"))


@pytest.mark.parametrize("linked_by", ["table", "annotations"])
def test_samples_link_to_their_patients(linked_by):
    features = make_study()
    patients = features.pop("y").iloc[::2].set_axis([f"d{i}" for i in range(45)])
    links = pd.DataFrame({"donor_id": patients.index.repeat(2)}, features.index)
    tables, data = [patients.rename_axis("Donor").iloc[::-1].reset_index(), links], features
    if linked_by == "annotations":
        data = anndata.AnnData(features, obs=tables.pop())
    with pytest.warns(cd.DataWarning, match="90 samples share a patient.*group='Donor'"):
        study = load_study(data, response="y", phenotypes=tables)
    assert_array_equal(study.response, patients.repeat(2))
    result = cd.fit(data, "y", phenotypes=tables, group="Donor", **QUICKLY)
    assert result.info["counts"]["samples_used"] == 45


def test_normal_tissue_does_not_get_its_patients_response(write):
    ids = ["TCGA.AA.0001.01A.11R", "TCGA.AA.0001.11A.01R", "TCGA.AA.0002.06A.11R"]
    data = write(f"gene,{','.join(ids)}\nTP53,1,2,3\n")
    patients = write("barcode,y\nTCGA-AA-0001,5\nTCGA-AA-0002,6\n", "p.csv")
    with pytest.warns(cd.DataWarning, match="1 sample of normal tissue"):
        study = load_study(data, response="y", phenotypes=patients)
    assert list(study.table.samples) == ids[::2]
    with pytest.warns(cd.DataWarning, match="1 sample of normal tissue"):
        load_study(data, response="y", phenotypes=pd.DataFrame({"y": [5, 5, 6]}, ids))
    tissues = pd.DataFrame({"tissue": ["T", "N", "T"]}, ids)
    both = load_study(data, response="tissue", covariates=["y"], phenotypes=[patients, tissues])
    assert list(both.table.samples) == ids


def test_the_living_take_their_time_from_follow_up_or_stop_the_run():
    clean, ends = make_study(), np.random.default_rng(1).normal(0.5, 1, 90)
    clean["dead"] = (y := clean.pop("y")) < ends
    time = np.exp(np.minimum(y, ends))
    split = clean.assign(death_days_to=time.where(clean["dead"]))
    with refused(r"missing for (\d+) of the \1 censored"):
        cd.fit(split, "death_days_to", event="dead", **QUICKLY)
    split["last_contact_days_to"] = time.where(~clean["dead"], time / 2)
    expected = cd.fit(clean.assign(time=time), "time", event="dead", **QUICKLY)
    assert_same_fit(cd.fit(split, "death_days_to", event="dead", **QUICKLY), expected)


KEPT = pd.DataFrame({"A": [1, 2], "B": [3, 4]}, ["S1", "S2"])
EXTRAS = {
    "repeated p-values": "ID_REF,S1,Detection Pval,S2,Detection Pval\nA,1,0,2,0\nB,3,0,4,0\n",
    "through R": "probe,S1,Detection.Pval,S2,Detection.Pval.1\nA,1,0,2,0\nB,3,0,4,0\n",
    "prefixes": "TargetID,S1,Detection-S1,BEAD_STDEV-S1,S2,Detection-S2,Avg_NBEADS-S2\n"
    "A,1,0,0,2,0,0\nB,3,0,0,4,0,0\n",
    "HUMAnN 4": "# Gene Family HUMAnN v4.0.0 Adjusted CPMs,S1,S2\nREADS_UNMAPPED,9,9\nA,1,2\n"
    "A|s__X.t__SGB1,1,1\nA|unclassified,0,1\nB,3,4\n",
    "pathways": "# Pathway\tS1\tS2\nA\t1\t2\nB\t3\t4\nB|g__X.s__Y\t3\t4\n",
    "MetaPhlAn 3": "clade_name,S1,S2\nUNKNOWN,9,9\nA,1,2\nB,3,4\n",
    "MetaPhlAn 2": "ID,S1,S2\n#SampleID,Metaphlan2_Analysis,Metaphlan2_Analysis\nA,1,2\nB,3,4\n",
    "sums": "gene,S1,S2\nA,1,2\nB,3,4\nSum,4,6\nMean,2,3\n",
}


@pytest.mark.parametrize("name", EXTRAS)
def test_what_is_no_measurement_is_left_out_with_a_note(name, write):
    side = "columns" if name in ("prefixes", "MetaPhlAn 2") else "auto"
    assert_holds(table := cd.read_table(write(EXTRAS[name]), samples=side), KEPT)
    assert "Left out" in said(table.notes) or "Passed over" in said(table.notes)


def test_a_lineage_is_no_stratum(write):
    table = cd.read_table(write("clade_name,S1,S2\nk__B,1,2\nk__B|g__X,3,4\n"))
    assert table.shape == (2, 2)


@pytest.mark.parametrize(
    ("start", "channels", "sums"),
    [("Reporter intensity corrected", "01", ["0", "1"]), ("Intensity", "LH", ["L", "H", "A"])],
)
def test_maxquants_sums_are_no_samples(start, channels, sums):
    samples = [f"{channel} {name}" for channel in channels for name in "AB"]
    table = pd.DataFrame(1.0, ["P1", "P2"], [f"{start} {name}" for name in (*sums, *samples)])
    study = load_study(table.rename_axis("Protein IDs").reset_index(), response="P1")
    assert list(study.table.samples) == samples
    assert "sums of others" in said(study.notes)


@pytest.mark.parametrize("least", [0, 0.01])
def test_each_type_of_feature_has_its_own_total(least, tmp_path):
    random = np.random.default_rng(0)
    y = random.normal(size=300)
    genes, tags = random.poisson(20, (300, 40)), random.poisson(500 * np.exp(y)[:, None], (300, 3))
    genes[:, 0] = random.poisson(20 * np.exp(random.normal(size=300) / 4))
    types = pd.DataFrame({"feature_types": ["Antibody Capture"] * 3 + ["Gene Expression"] * 40})
    cells = pd.DataFrame({"y": y + random.normal(size=300)}).rename(index="c{}".format)
    data = anndata.AnnData(np.c_[tags, genes], cells, types.rename(index="f{}".format))
    options = QUICKLY | {"per_total": True, "min_varying": least}
    result = cd.fit(data, "y", out=tmp_path / "run", **options)
    by_hand = pd.DataFrame(
        np.hstack([each / each.sum(axis=1, keepdims=True) for each in (tags, genes)]),
        data.obs_names,
        data.var_names,
    ).assign(a=genes.sum(axis=1), b=tags.sum(axis=1), y=cells["y"])
    expected = cd.fit(by_hand, "y", covariates=["a", "b"], **QUICKLY)
    assert_same_fit(result, expected)
    assert (result.coefficients["marginal_q"].iloc[3:43] > 0.05).all()
    cd.convert(data, tmp_path / "z")
    assert_allclose(cd.predict(tmp_path / "run", tmp_path / "z"), expected.predict(by_hand))
    assert_allclose(result.model.predict(data.to_df()), expected.predict(by_hand)["prediction"])


def test_unordered_categories_of_numbers_are_indicators():
    features = make_study()
    cells = features[["y"]].assign(site=pd.Categorical(np.arange(90) % 3))
    data = anndata.AnnData(features.drop(columns="y"), obs=cells)
    found = cd.fit(data, "y", covariates="site", **QUICKLY).coefficients.index
    assert found[-2:].tolist() == ["site[1]", "site[2]"]


def test_covariates_that_say_the_same_are_named():
    table = make_study().assign(age=np.arange(90.0) + 20, case=np.arange(90) % 4 < 2)
    with refused("'square' ranks the samples as 'age' does. Only ranks are used"):
        cd.fit(table.assign(square=table["age"] ** 2), "y", covariates=["age", "square"])
    with refused("'plate' is wholly confounded"):
        cd.fit(table.assign(plate=np.arange(90) % 4), "case", covariates="age", categorical="plate")


def test_evenly_spaced_ids_in_parquet(frame, tmp_path):
    frame = frame.set_axis(pd.RangeIndex(1, 13, name="eid"))
    frame.to_parquet(tmp_path / "x.parquet")
    assert_holds(cd.read_table(tmp_path / "x.parquet"), pd.read_parquet(tmp_path / "x.parquet"))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.psam", "#IID\tSEX\tsite\na\t1\tX\nb\t0\tNONE\nc\t2\tY\n"),
        ("p.sample", "ID sex site\n0 D D\na 1 X\nb 0 NA\nc 2 Y\n"),
        ("p.txt", "ID_1,ID_2,missing,sex,site\n0,0,0,C,D\nf,a,0,1,X\nf,b,0,-9,-9\nf,c,0,2,Y\n"),
        (
            "p.tsv",
            "sample-id\tsex\tsite\n#q2:types\tnumeric\tcategorical\n"
            "#q2:missing\tINSDC:missing\tINSDC:missing\n"
            "a\t1\tX\nb\tnot collected\trestricted access\nc\t2\tY\n",
        ),
    ],
)
def test_a_formats_own_codes_are_missing(name, text, write):
    data, phenotypes = write("id,g,h\na,1,1\nb,2,1\nc,3,2\n"), write(text, name)
    study = load_study(data, response="g", covariates=["sex", "site"], phenotypes=phenotypes)
    assert study.covariates.isna().to_numpy().tolist() == [[False] * 2, [True] * 2, [False] * 2]


@pytest.mark.parametrize(
    ("name", "content", "command"),
    [
        ("x.bcf", b"", "bcftools view -Oz -o table.vcf.gz"),
        ("renamed", b"BCF\2\2\0", "bcftools view"),
        ("x.RData", b"", "load"),
        ("x.qza", b"PK\3\4", "qiime tools export"),
        ("x.ped", b"f a 0 0 1 2 A G\n", "plink --file"),
        ("x.dta", b"<stata_dta>", "read_stata"),
    ],
)
def test_a_known_format_is_named_with_its_command(name, content, command, write):
    with refused(f"which is not read. Convert it: .*{command}"):
        cd.read_table(write(content, name))


def test_the_command_for_an_rds_file_works(tmp_path):
    require(subprocess.call(["sh", "-c", "command -v Rscript"]) == 0, "needs R")
    saving = "saveRDS(data.frame(A=1:2, B=3:4, row.names=c('S1','S2')), 'my x.rds')"
    subprocess.run(["Rscript", "-e", saving], cwd=tmp_path, check=True)
    line = refusal("convert", tmp_path / "my x.rds", tmp_path / "z")
    subprocess.run(shlex.split(line.partition("Convert it: ")[2]), cwd=tmp_path, check=True)
    assert_holds(cd.read_table(tmp_path / "table.csv"), KEPT)


@pytest.mark.parametrize("header", ["# Pathway", "#gene"])
def test_a_stray_word_under_a_commented_header_is_reported(header, write):
    with refused("line 2, column 3 .* is not a number"):
        cd.read_table(write(f"{header},a,b,c\nA,1.5,x,2.5\nB,1.5,2,3\nC,1,2,3\n"))
