"""Heritability, the mixed-model scan and the effects of alleles, against explicit matrices."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copuladask as cd
from tests import naive_designs, naive_mixed
from tests.background.support import Cohort, fixed_of, scores, siblings, strict

pytestmark = strict
COHORT, COVARIATES = siblings(), ["sex", "age"]
CLOSE = {"rtol": 1e-4, "atol": 1e-6}


def assert_scan(result, expected, columns=("mixed", "mixed_p")):
    table = result.coefficients.filter(regex=r"^v\d", axis=0)
    assert_allclose(table[columns[0]], expected[0], **CLOSE)
    assert_allclose(table[columns[1]], expected[1], rtol=1e-3)


def with_gaps(cohort):
    is_missing = np.random.default_rng(1).random(cohort.genotypes.shape) < 0.05
    return replace(cohort, genotypes=cohort.genotypes.mask(is_missing))


# With few features, K is decomposed by way of their singular values.
@pytest.mark.parametrize(("each", "covariates"), [(12, []), (24, COVARIATES), (60, COVARIATES)])
def test_heritability_and_the_whole_scan_are_those_of_reml_and_gls(each, covariates):
    cohort = siblings(each=each)
    Z, y = scores(cohort.genotypes), scores(cohort.traits["y"])
    fixed = fixed_of(cohort.traits, covariates)
    result = cohort.fit(covariates=covariates, background="whole")
    share, error = naive_mixed.heritability(y, fixed, naive_mixed.kinship(Z))
    assert 0.3 < share < 0.95
    # Half a step of the grid is at most 0.0126.
    assert result.info["background"] == {
        "kind": "whole",
        "heritability": pytest.approx(share, abs=0.013),
        "heritability_se": pytest.approx(error, rel=0.05),
    }
    assert_scan(result, naive_mixed.scan(Z, Z, y, fixed)[2:])


@pytest.mark.parametrize("cohort", [siblings(each=12), COHORT, with_gaps(siblings(each=60))])
def test_the_left_out_scan_is_gls_without_each_chromosome(cohort):
    Z, y = scores(cohort.genotypes), scores(cohort.traits["y"])
    result, fixed = cohort.fit(covariates=COVARIATES), fixed_of(cohort.traits, COVARIATES)
    assert result.info["background"].items() >= {"kind": "chromosomes", "parts": 5}.items()
    assert_scan(result, naive_mixed.scan(Z, Z, y, fixed, cohort.chromosomes)[2:])
    assert (
        result.coefficients.loc[COVARIATES, ["mixed_p", "beta", "frequency"]].isna().all(axis=None)
    )


def assert_agrees_with_refitting(cohort, response, covariates):
    Z, y = scores(cohort.genotypes), scores(cohort.traits[response])
    fixed = fixed_of(cohort.traits, covariates)
    expected = naive_mixed.scan(Z, Z, y, fixed, cohort.chromosomes, refit=True)[3]
    found = cohort.fit(response, covariates=covariates).coefficients["mixed_p"][: len(expected)]
    correlation, slope = naive_mixed.agreement(found, expected)
    print(f"{response}: correlation {correlation:.4f}, slope {slope:.3f}")
    assert correlation > 0.995
    assert 0.95 < slope < 1.05


def test_the_left_out_scan_is_near_one_that_estimates_the_variances_for_each_chromosome():
    assert_agrees_with_refitting(siblings(60, 12, 20), "y", COVARIATES)


@pytest.mark.slow
@pytest.mark.parametrize("response", ["Biochem.HDL", "Obesity.BMI"])
def test_on_the_mice_too(response, shared_data):
    traits = pd.read_csv(shared_data / "mice_phenotypes.csv", index_col=0)
    traits = traits.dropna(subset=response)[::2].assign(male=lambda t: 1 * (t["GENDER"] == "M"))
    X = cd.read_table(shared_data / "mice_genotypes.csv.gz").to_pandas()
    X = X.loc[traits.index, X.columns[::4]]
    places = pd.read_csv(shared_data / "mice_map.csv.gz", index_col=0, dtype=str).loc[X.columns]
    assert_agrees_with_refitting(Cohort(X, traits[[response, "male"]], places), response, ["male"])


def test_unplaced_variants_are_left_out_together():
    names = COHORT.chromosomes.astype(str).astype(object)
    names[:10], names[30:35], names[100:105] = "0", None, "chr5"
    places = COHORT.places.assign(chromosome=names).drop(index=["v60", "v61"])
    expected = COHORT.chromosomes * ~np.isin(np.arange(120), np.r_[:10, 30:35, 60, 61])
    Z, y = scores(COHORT.genotypes), scores(COHORT.traits["y"])
    result = COHORT.fit(annotations=places)
    assert result.info["background"]["parts"] == 6
    assert_scan(result, naive_mixed.scan(Z, Z, y, fixed_of(COHORT.traits), expected)[2:])
    assert COHORT.fit(annotations=places[:50]).info["background"]["kind"] == "clusters"


def test_on_one_chromosome_the_background_is_whole():
    result = COHORT.fit(annotations=COHORT.places.assign(chromosome=7), signals=True)
    expected = COHORT.fit(background="whole", signals=True)
    assert result.info["background"] == expected.info["background"]
    assert sum("all on one chromosome" in line for line in result.notes) == 1
    columns = ["mixed_p", "beta", "pip"]
    assert_allclose(result.coefficients[columns], expected.coefficients[columns])


def test_features_that_are_not_genotypes_are_parted_by_cluster_and_have_no_alleles():
    result = replace(COHORT, genotypes=COHORT.genotypes + 0.5).fit()
    assert result.info["background"]["kind"] == "clusters"
    assert not {"beta", "beta_se", "frequency"} & set(result.coefficients)


def counts_of(X, batches=None):
    """Give the counts, where a missing one is the mean of its batch."""
    batches = np.zeros(len(X)) if batches is None else batches
    return X.fillna(X.groupby(batches).transform("mean")).to_numpy(float)


@pytest.mark.parametrize("background", ["auto", "whole", "none"])
def test_beta_is_gls_on_the_counts_with_missing_calls_and_responses(background):
    cohort = with_gaps(COHORT)
    cohort.traits = cohort.traits.assign(y=cohort.traits["y"].mask(np.arange(160) % 9 == 0))
    result = cohort.fit(covariates=COVARIATES, background=background)
    traits = cohort.traits.dropna()
    X, y, fixed = (
        cohort.genotypes.loc[traits.index],
        scores(traits["y"]),
        fixed_of(traits, COVARIATES),
    )
    if background == "none":
        expected = naive_mixed.gls(counts_of(X), y, fixed, np.eye(len(y)))
        assert "mixed_p" not in result.coefficients
    else:
        chromosomes = cohort.chromosomes if background == "auto" else None
        expected = naive_mixed.scan(counts_of(X), scores(X), y, fixed, chromosomes)
    assert_scan(result, expected, ("beta", "beta_se"))
    assert_allclose(result.coefficients["frequency"][:120], X.mean() / 2)
    assert_allclose(result.coefficients["n"][:120], X.count())


def test_beta_is_for_one_copy_of_a_dosage():
    noise = np.random.default_rng(0).normal(0, 0.15, COHORT.genotypes.shape)
    X = (COHORT.genotypes + noise).clip(0, 2).round(2)
    lines = [
        "##fileformat=VCFv4.2",
        "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *X.index]),
    ]
    for name, (chromosome, position) in COHORT.places.iterrows():
        lines.append("\t".join(map(str, [chromosome, position, name, *"AG...", "DS", *X[name]])))
    with open("dosages.vcf", "w") as file:
        print(*lines, sep="\n", file=file)
    result = replace(COHORT, genotypes="dosages.vcf").fit(annotations=None)
    y, fixed = scores(COHORT.traits["y"]), fixed_of(COHORT.traits)
    expected = naive_mixed.scan(X.to_numpy(), scores(X), y, fixed, COHORT.chromosomes)
    assert_scan(result, expected, ("beta", "beta_se"))
    assert_allclose(result.coefficients["frequency"], X.mean() / 2, rtol=1e-6)
    assert set(result.coefficients["effect_allele"]) == {"G"}


def test_with_batches_each_has_its_own_scores_and_intercept():
    cohort, plates = with_gaps(COHORT), COHORT.traits["plate"]
    result = cohort.fit(batch="plate", covariates=["age"])
    X, Z, y = (
        counts_of(cohort.genotypes, plates),
        *(scores(each, plates) for each in (cohort.genotypes, cohort.traits["y"])),
    )
    fixed = np.column_stack(
        [naive_designs.indicators(plates), scores(cohort.traits["age"], plates)]
    )
    assert_scan(result, naive_mixed.scan(Z, Z, y, fixed, cohort.chromosomes)[2:])
    assert_scan(result, naive_mixed.scan(X, Z, y, fixed, cohort.chromosomes), ("beta", "beta_se"))


def test_with_groups_beta_is_gls_on_the_whitened_counts(ratios):
    traits = COHORT.traits.assign(y=COHORT.traits["y"] + COHORT.traits["home"])
    result = replace(COHORT, traits=traits).fit(group="family", covariates=COVARIATES)
    assert ratios[-1] > 0.2
    root = naive_designs.inverse_root(naive_designs.covariance(traits["family"], ratios[-1]))
    X, y = root @ COHORT.genotypes.to_numpy(), root @ scores(traits["y"])
    fixed = root @ fixed_of(traits, COVARIATES)
    Z = naive_designs.residuals(root @ scores(COHORT.genotypes), fixed[:, :1])
    Z /= np.sqrt((Z**2).mean(axis=0))
    assert_scan(result, naive_mixed.scan(X, Z, y, fixed, COHORT.chromosomes), ("beta", "beta_se"))
    expected = naive_mixed.scan(Z, Z, y, fixed, COHORT.chromosomes)[2]
    assert_allclose(result.coefficients["mixed"][:120], expected, **CLOSE)


def test_class_means_and_q_values():
    cohort = with_gaps(COHORT)
    cohort.genotypes["v7"], cohort.genotypes["v8"] = 1, 1 * (np.arange(160) < 2)
    cohort.traits = cohort.traits.assign(case=np.where(cohort.traits["case"], "ill", "well"))[3:]
    table = cohort.fit("case", reference="well", covariates=["age"]).coefficients[:120]
    means = cohort.genotypes[3:].groupby(cohort.traits["case"]).mean()
    assert_allclose(table[["mean_0", "mean_1"]].T, means.loc[["well", "ill"]])
    for name in "marginal", "mixed":
        p_value, q_value = table[f"{name}_p"].dropna(), table[f"{name}_q"].dropna()
        assert len(p_value) == 118
        assert_allclose(q_value, stats.false_discovery_control(p_value))


def test_frequencies_are_of_one_copy_only_if_no_variant_has_two():
    X = pd.DataFrame(np.random.default_rng(0).integers(2, size=(160, 400)), COHORT.traits.index)
    haploid = replace(COHORT, genotypes=X.add_prefix("v"))
    assert_allclose(haploid.fit(annotations=None).coefficients["frequency"], X.mean())
    # The variants that a first look takes in have none.
    haploid.genotypes["v80"] = X[80] = X[80] + X[81]
    assert_allclose(haploid.fit(annotations=None).coefficients["frequency"], X.mean() / 2)


def degenerate(name):
    X, traits = COHORT.genotypes, COHORT.traits
    if name == "rare":
        return pd.DataFrame(np.eye(160, 120, dtype=int), X.index, X.columns), traits
    if name == "copies":
        return X.assign(**dict.fromkeys(X, X["v5"])), traits
    if name == "determined":
        return X, traits.assign(y=X["v5"] + 0.0)
    if name == "few samples":
        return X[::16], traits[::16]
    return X[["v5", "v30", "v55"][:name]], traits


@pytest.mark.parametrize("mapped", [True, False])
@pytest.mark.parametrize("name", [1, 2, 3, "rare", "copies", "determined", "few samples"])
def test_degenerate_tables_give_no_crash_and_no_numerical_warning(name, mapped):
    cohort = Cohort(*degenerate(name), COHORT.places if mapped else None)
    result = cohort.fit(signals=True, folds=2)
    table = result.coefficients
    assert table["mixed_p"].dropna().between(0, 1, "right").all()
    assert table["mixed_p"].isna().all() == (name == "rare")
    assert table["pip"].between(0, 1).all()
    assert not np.isinf(table[["beta", "beta_se"]]).any(axis=None)
    assert 0 <= result.info["background"]["heritability"] <= 1
    if name not in ("rare", "copies", "few samples"):
        assert "v5" in set(result.signals["feature"])
    if name == "determined":
        assert result.signals["feature"].tolist() == ["v5"]
