"""One model on the same people, in files that name, count and strand their variants otherwise."""

import logging
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import copuladask as cd
from tests.support import require

N, P = 240, 30
GENERATOR = np.random.default_rng(0)
# Half of the variants have the commoner allele as ALT, which PLINK 1.9 then does not count.
COPIES = GENERATOR.binomial(2, np.where(np.arange(P) % 2, 0.7, 0.3), (N, P))
IDS = [f"s{row}" for row in range(N)]
TRAIT = pd.Series(
    COPIES[:, :10] @ np.resize([1, 1, -1], 10) + GENERATOR.normal(size=N), IDS, name="y"
)
VARIANTS = pd.DataFrame(
    {
        "chromosome": 1 + np.arange(P) // 10,
        "position": 100 * np.arange(1, P + 1),
        "id": [f"rs{1000 + j}" for j in range(P)],
        # The first is ambiguous.
        "ref": np.resize([*"AACGT"], P),
        "alt": np.resize([*"TGTAC"], P),
    }
)
COMPLEMENTS = dict(zip("ACGT", "TGCA", strict=True))


def write_vcf(path, variants=VARIANTS, copies=COPIES):
    lines = ["##fileformat=VCFv4.2", '##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
    lines += [f"##contig=<ID={name}>" for name in variants["chromosome"].unique()]
    lines.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *IDS]))
    for j, row in variants.iterrows():
        calls = np.array(["0/0", "0/1", "1/1"])[copies[:, j]]
        lines.append("\t".join([*map(str, row), ".", ".", ".", "GT", *calls]))
    Path(path).write_text("\n".join(lines) + "\n")
    return path


def plink(program, *arguments):
    require(shutil.which(program), f"{program} is absent")
    subprocess.run([program, *arguments, "--memory", "640"], check=True, capture_output=True)


def on_other_strand(variants):
    return variants.assign(
        ref=variants["ref"].map(COMPLEMENTS), alt=variants["alt"].map(COMPLEMENTS)
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("variants")
    cd.fit(write_vcf(folder / "a.vcf"), "y", phenotypes=TRAIT, validate="none", out=folder / "run")
    return folder / "run"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    write_vcf("a.vcf")
    caplog.set_level(logging.INFO, "copuladask")


@pytest.mark.parametrize(
    ("program", "options", "file"),
    [
        ("plink1.9", ["--make-bed"], "b.bed"),
        ("plink1.9", ["--recode", "A"], "b.raw"),
        ("plink1.9", ["--recode", "A", "include-alt"], "b.raw"),
        ("plink1.9", ["--recode", "A-transpose"], "b.traw"),
        ("plink2", ["--make-pgen"], "b.pgen"),
        ("plink2", ["--make-bed"], "b.bed"),
        ("plink2", ["--export", "A-transpose"], "b.traw"),
        ("plink2", ["--export", "A"], "b.raw"),
        ("plink2", ["--set-all-var-ids", "@:#", "--make-pgen"], "b.pgen"),
    ],
)
def test_the_same_people_get_the_same_predictions_from_any_file(run, program, options, file):
    plink(program, "--vcf", "a.vcf", "--const-fid", "0", *options, "--out", "b")
    for model in ("lasso", "signals"):
        expected, found = (cd.predict(run, each, model=model) for each in ("a.vcf", file))
        assert_allclose(found, expected, atol=1e-9)
    assert_allclose(
        cd.load(run).predict(cd.read_table(file)), cd.predict(run, "a.vcf")["prediction"]
    )


@pytest.mark.parametrize("source", ["a.vcf", "b.raw"])
def test_plink_scores_the_weights_as_the_models_predict(source):
    plink(
        "plink2", "--vcf", "a.vcf", "--const-fid", "0", "--export", "A", "--make-pgen", "--out", "b"
    )
    result = cd.fit(source, "y", phenotypes=TRAIT, validate="none", out="run")
    assert (
        Path("run/weights.tsv").read_text().startswith("feature\teffect_allele\tlasso\tsignals\n")
    )
    plink(
        "plink2",
        "--pfile",
        "b",
        "--score",
        "run/weights.tsv",
        "header-read",
        "cols=scoresums",
        "--score-col-nums",
        "3,4",
    )
    scores = pd.read_csv("plink2.sscore", sep="\t")
    for name, model in {"lasso": result._lasso, "signals": result._signals}.items():
        index = model.index(model.locate(cd.read_table(source)))[:, 0]
        assert np.corrcoef(scores[f"{name}_SUM"], index)[0, 1] > 0.995
        assert np.polyfit(scores[f"{name}_SUM"], index, 1)[0] == pytest.approx(1, abs=0.03)


def test_every_count_is_reported(run, caplog):
    changed, copies = VARIANTS.copy(), COPIES.copy()
    changed.loc[[1, 2], ["ref", "alt"]] = VARIANTS.loc[[1, 2], ["alt", "ref"]].to_numpy()
    copies[:, [1, 2]] = 2 - copies[:, [1, 2]]
    changed.loc[[2, 3, 4], "id"] = "."
    changed["chromosome"] = "chr" + changed["chromosome"].astype(str)
    found = cd.predict(run, write_vcf("b.vcf", changed, copies), model="signals")
    assert "27 by id and 3 by position. Of those, 2 counted the other allele" in caplog.text
    assert "6 variants, such as A/T or C/G" in caplog.text
    assert_frame_equal(found, cd.predict(run, "a.vcf", model="signals"))


def test_a_file_on_the_other_strand_takes_its_ambiguous_variants_with_it(run, caplog):
    found = cd.predict(run, write_vcf("b.vcf", on_other_strand(VARIANTS)))
    assert "taken to be on the other strand" in caplog.text
    assert_frame_equal(found, cd.predict(run, "a.vcf"))


def blanked(run, columns):
    table = pd.DataFrame(COPIES, IDS, VARIANTS["id"]).astype(float)
    table.iloc[:, columns] = np.nan
    return cd.predict(run, table)


def test_on_mixed_strands_the_ambiguous_variants_are_absent(run, caplog):
    mixed = pd.concat([on_other_strand(VARIANTS[:15]), VARIANTS[15:]])
    with pytest.warns(cd.DataWarning, match="counts as missing values"):
        found = cd.predict(run, write_vcf("b.vcf", mixed))
    assert "on both strands" in caplog.text
    assert_frame_equal(found, blanked(run, slice(0, None, 5)))


@pytest.mark.filterwarnings("ignore:.*counts as missing values")
def test_a_variant_with_other_alleles_or_none_is_a_missing_value(run):
    changed = VARIANTS.drop(7)
    changed.loc[1, "alt"] = "C"
    with pytest.warns(cd.DataWarning, match="other alleles than the model for 1 variant.*rs1001"):
        found = cd.predict(run, write_vcf("b.vcf", changed))
    assert_frame_equal(found, blanked(run, [1, 7]))


def test_too_much_absent_weight_is_refused_with_no_unrelated_suggestion(run):
    with pytest.raises(cd.InputError, match=r"\d+% of the model's weight.*at most 50%") as caught:
        cd.predict(run, write_vcf("b.vcf", VARIANTS[8:]))
    assert "Did you mean" not in str(caught.value)


def test_places_of_another_build_match_nothing(run):
    # Each position is now that of the variant five on, which has the same alleles.
    moved = VARIANTS.assign(position=VARIANTS["position"] + 500)
    moved.loc[1, "id"] = "other"
    with pytest.warns(cd.DataWarning):
        found = cd.predict(run, write_vcf("b.vcf", moved.drop(6)))
    assert_frame_equal(found, blanked(run, [1, 6]))


@pytest.mark.slow
def test_a_model_without_alleles_says_so_and_gets_them_from_annotations():
    table = pd.DataFrame(COPIES, IDS, VARIANTS["id"])
    options = {"phenotypes": TRAIT, "validate": "none", "background": "whole"}
    swapped = write_vcf(
        "b.vcf", VARIANTS.rename(columns={"ref": "alt", "alt": "ref"})[VARIANTS.columns], 2 - COPIES
    )
    known = VARIANTS.rename(columns={"alt": "effect_allele", "ref": "other_allele"})
    for out, response in {"one": "y", "many": ["y"]}.items():
        cd.fit(table, response, out=out, **options)
        with pytest.warns(cd.DataWarning, match="The model has no alleles"):
            cd.predict(out, swapped)
        cd.fit(table, response, out=out, annotations=known, **options)
        assert cd.status(out).finished
        for model in ("lasso", "signals"):
            assert_frame_equal(*(cd.predict(out, each, model=model) for each in (swapped, table)))
    one, many = (pd.read_csv(f"{out}/weights.tsv", sep="\t") for out in ("one", "many"))
    assert_frame_equal(many.rename(columns=lambda name: name.removesuffix("[y]")), one)
    assert one["effect_allele"].tolist() == VARIANTS["alt"].tolist()


def test_an_estimator_keeps_the_alleles_of_a_table():
    model = cd.CopulaLassoCV().fit(cd.read_table("a.vcf"), TRAIT)
    other = write_vcf(
        "b.vcf", VARIANTS.assign(ref=VARIANTS["alt"], alt=VARIANTS["ref"]), 2 - COPIES
    )
    assert_allclose(model.predict(cd.read_table(other)), model.predict(COPIES))


def test_names_with_one_allele_are_matched_on_either_strand():
    def named(alleles):
        return pd.DataFrame(COPIES, IDS, VARIANTS["id"] + "_" + alleles)

    run = cd.fit(named(VARIANTS["alt"]), "y", phenotypes=TRAIT, validate="none", signals=False)
    expected = run.predict(named(VARIANTS["alt"]))
    for other in named(VARIANTS["alt"].map(COMPLEMENTS)), 2 - named(VARIANTS["ref"]):
        assert_frame_equal(run.predict(other), expected)


def test_an_id_with_both_alleles_is_not_taken_to_name_the_counted_one():
    ids = [f"chr1_{row.position}_{row.ref}_{row.alt}" for row in VARIANTS.itertuples()]
    table = pd.DataFrame(COPIES, IDS, ids)
    run = cd.fit(table, "y", phenotypes=TRAIT, validate="none", out="run")
    assert pd.read_csv("run/weights.tsv", sep="\t")["feature"].tolist() == ids
    with warnings.catch_warnings(action="ignore"):
        found = run.predict(table.rename(columns={"chr1_200_A_G": "chr1_200_A_T"}))
    assert_frame_equal(found, run.predict(table.assign(chr1_200_A_G=np.nan)))


def test_an_estimator_without_alleles_says_so():
    model = cd.CopulaLassoCV().fit(pd.DataFrame(COPIES, IDS, VARIANTS["id"]), TRAIT)
    with pytest.warns(cd.DataWarning, match="The model has no alleles"):
        model.predict(cd.read_table("a.vcf"))
