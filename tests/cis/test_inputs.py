"""What `cis` reads, what it passes over with a status, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

import copuladask as cd
from tests.cis.support import WINDOW, scores_of
from tests.cli.support import refusal, succeed

SAME = ["num_var", "variant_id", "start_distance", "af", "slope", "pval_beta", "signals"]


def assert_same_genes(found, expected):
    pd.testing.assert_frame_equal(found.genes[SAME], expected.genes[SAME], rtol=1e-4)


def test_a_vcf_for_each_chromosome_a_bed_and_covariates_in_rows(study, result, tmp_path):
    printed = succeed(*study.write(tmp_path), "--out", tmp_path / "run")
    assert_same_genes(opened := cd.open_run(tmp_path / "run"), result)
    assert set(opened.genes["effect_allele"]) == {"G"}
    assert f"{(result.genes['qval'] <= 0.05).sum()} of 12 genes have" in printed.out
    header = (tmp_path / "run" / "genes.tsv").read_text().split("\n")[0].split("\t")
    assert " ".join(header[:12]) == (
        "phenotype_id num_var variant_id start_distance af pval_nominal slope slope_se pval_beta "
        "qval pval_nominal_threshold signals"
    )
    assert len(pd.read_parquet(tmp_path / "run" / "pairs.parquet")) == result.genes["num_var"].sum()


def test_plain_tables_with_samples_in_their_columns(study, result, tmp_path):
    tables = {"x": study.genotypes.T.rename_axis("name"), "y": study.values.T.rename_axis("id")}
    tables |= {"genes": study.genes, "variants": study.variants, "known": study.covariates}
    for name, table in tables.items():
        table.rename(index=lambda text: text.replace("rs", "m")).to_csv(tmp_path / f"{name}.csv")
    x, y, *places, known = (tmp_path / f"{name}.csv" for name in tables)
    found = cd.cis(x, y, annotations=places, covariates=known, window=WINDOW)
    pd.testing.assert_series_equal(found.genes["slope"], result.genes["slope"])
    assert cd.cis(x, y, annotations=places, window=WINDOW).genes["samples"].eq(150).all()


def test_genes_that_cannot_be_tested_get_a_status_and_stop_nothing(study):
    study.genotypes[study.near("G11", 0)] = 1
    study.values["G1"] = 7.0
    study.values.iloc[8:, 2] = np.nan
    study.values["G4"] = np.nan
    study.genes.loc["G5", ["start", "end"]] = 10**8
    study.genes = study.genes.drop("G7").astype({"chr": str})
    study.genes.loc["G8", "chr"] = "Y"
    study.covariates["copy"] = scores_of(study.values["G10"])
    result = study.cis(window=0)
    assert result.genes["status"].sort_index(
        key=lambda names: names.str[1:].astype(int)
    ).tolist() == [
        *("ok", "constant", "too-few-samples", "ok", "too-few-samples", "no-variants", "ok"),
        *("no-position", "no-variants", "ok", "determined", "no-variants"),
    ]
    untested = result.genes.query("status != 'ok'")
    assert untested[["pval_beta", "qval", "variant_id"]].isna().all(axis=None)
    assert result.pairs("G1").empty
    assert result.pairs("G9")["start_distance"].tolist() == [0, 1000, 2000, 3000]
    assert "3 no-variants" in " ".join(str(result).split())


def test_a_least_frequency_and_a_region(study):
    result = study.cis(min_frequency=0.3, region="chr10", signals=False)
    assert result.genes.index.tolist() == study.genes.query("chr == 10").index.tolist()
    frequency = study.genotypes[study.near("G9")].mean() / 2
    assert (
        result.pairs("G9")["variant_id"].tolist()
        == frequency.index[frequency.between(0.3, 0.7)].tolist()
    )
    assert result.signals.empty
    with pytest.raises(cd.InputError, match="signals=False"):
        result.log_bayes_factors("G9")


def test_samples_of_one_donor_find_their_genotypes_by_the_group(study):
    visits = [
        study.values.rename(index=lambda name, k=k: f"{name}-v{k}") * (1 + k / 9) for k in (1, 2)
    ]
    study.values = pd.concat(visits)
    donors = pd.DataFrame({"donor": study.values.index.str.split("-").str[0]}, study.values.index)
    with pytest.raises(cd.InputError, match="give that variable as `group`"):
        study.cis(covariates=None)
    result = study.cis(covariates=donors, group="donor")
    assert (result.info["counts"]["samples_used"], result.info["counts"]["groups"]) == (300, 150)
    assert result.genes["start_distance"]["G3"] == 0


def test_samples_without_genotypes_or_a_covariate_are_left_out_and_counted(study):
    study.genotypes, study.covariates = study.genotypes[20:], study.covariates[:-3]
    with pytest.warns(cd.DataWarning, match="20 of 147 samples with no genotypes"):
        result = study.cis(signals=False)
    assert result.genes["samples"].eq(127).all()


def test_plinks_number_for_x_is_met(study):
    study.variants["chr"] = study.variants["chr"].replace(10, 23)
    study.genes["chr"] = study.genes["chr"].map({2: "chr2", 10: "chrX"})
    assert study.cis(signals=False).genes["status"].eq("ok").all()


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"genotypes": lambda s: s.genotypes * 7}, {}, "genotypes come first"),
        ({"genes": lambda s: s.genes.assign(chr=5)}, {}, "one build of the genome"),
        ({"values": lambda s: s.values * 0}, {}, "No gene can be tested.*12 constant"),
        ({"values": lambda s: s.values[:12]}, {}, "needs at least 14 samples"),
        ({"covariates": lambda s: s.covariates.assign(a=np.inf)}, {}, "'a' has an infinite"),
        ({}, {"covariates": None, "group": "donor"}, "variable of `covariates`"),
        ({}, {"group": "sex"}, "at least 10 donors"),
        ({}, {"min_frequency": 5}, "from 0 to 0.5"),
        ({}, {"window": -1}, "window must be"),
        ({}, {"region": "3"}, "No gene lies in"),
    ],
)
@pytest.mark.filterwarnings("ignore::copuladask.DataWarning")
def test_bad_input_is_refused_with_its_cause(study, change, options, words):
    vars(study).update({name: make(study) for name, make in change.items()})
    with pytest.raises(cd.InputError, match=words):
        study.cis(**options)


def test_genes_with_no_places_and_an_unknown_gene_are_refused(study, result, tmp_path):
    study.write(tmp_path)
    study.values.to_csv(tmp_path / "plain.csv")
    files = tmp_path / "chr2.vcf", "--phenotypes", tmp_path / "plain.csv", "--out", tmp_path / "run"
    assert "Give them with --annotations" in refusal("cis", *files)
    assert not (tmp_path / "run").exists()
    with pytest.raises(cd.InputError, match=r"no gene 'G1x'\. Did you mean 'G1'"):
        result.pairs("G1x")
