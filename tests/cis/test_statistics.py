"""The numbers of `cis`, against least squares, explicit mixed models and plain permutations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import copuladask as cd
from benchmarks.studies import cis as studies
from copuladask.methods.cis import windows
from tests import naive_mixed
from tests.cis.support import fixed_of, least_squares, make_study, scores_of
from tests.support import slow

TESTS = ["slope", "slope_se", "pval_nominal"]


def test_every_pair_is_least_squares_with_ties_and_missing_values(study):
    random = np.random.default_rng(1)
    study.genotypes = study.genotypes.mask(random.random(study.genotypes.shape) < 0.03)
    study.values["G1"] = study.values["G1"].round()
    study.values.iloc[:20, 2:4] = np.nan
    result = study.cis(signals=False)
    for gene in study.genes.index[:7]:
        values, pairs = study.values[gene].dropna(), result.pairs(gene)
        counts = study.genotypes.loc[values.index, study.near(gene)]
        assert pairs["variant_id"].tolist() == counts.columns.tolist()
        expected = least_squares(scores_of(values), counts, study.covariates.loc[values.index])
        assert_allclose(pairs[TESTS], expected, rtol=1e-8)
        assert_allclose(pairs["af"], counts.mean() / 2)
        minor = counts.apply(lambda x: x if x.mean() <= 1 else 2 - x)
        assert pairs["ma_count"].tolist() == minor.sum().tolist()
        assert pairs["ma_samples"].tolist() == (minor > 0).sum().tolist()
        distances = study.variants["pos"][counts.columns] - study.genes["start"][gene]
        assert pairs["start_distance"].tolist() == distances.tolist()
        best, row = pairs.loc[pairs["pval_nominal"].idxmin()], result.genes.loc[gene]
        assert row[["variant_id", *TESTS]].tolist() == best[["variant_id", *TESTS]].tolist()
        assert (row["num_var"], row["samples"]) == (len(pairs), len(values))


def test_the_geuvadis_files_are_read_as_they_are_and_give_least_squares(shared_data):
    variants, genes, covariates = studies.geuvadis()
    gene = "ENSG00000215270.3"
    result = cd.cis(variants, studies.FILES[1], covariates=studies.FILES[2], region="22:1-16200000")
    pairs = result.pairs(gene)
    assert len(pairs) == 1496, "as QTLtools counts them"
    counts = variants.take(pairs["variant_id"][::30]).to_pandas()
    expected = least_squares(scores_of(genes[gene]), counts, covariates.loc[counts.index])
    assert_allclose(pairs[TESTS][::30], expected, rtol=1e-7)


def test_a_genes_p_value_is_that_of_many_plain_permutations(study):
    study.values["G1"] = study.values["G1"] * (study.values["G1"].rank(pct=True) > 0.9)
    study.values = study.values.apply(np.random.default_rng(2).permutation)
    genes, fixed = study.cis(signals=False).genes, np.linalg.qr(fixed_of(study.covariates))[0]

    def unit(vectors):
        left = vectors - fixed @ (fixed.T @ vectors)
        return left / np.linalg.norm(left, axis=0)

    for gene, values in study.values.items():
        y, x = scores_of(values), unit(study.genotypes[study.near(gene)].to_numpy())
        shuffled = np.random.default_rng(0).permuted(np.tile(y, (5000, 1)), axis=1).T
        largest = np.abs(x.T @ unit(np.c_[y, shuffled])).max(axis=0)
        expected = (largest[1:] >= largest[0]).mean()
        assert genes["pval_beta"][gene] == pytest.approx(expected, abs=0.05, rel=0)


def test_q_values_are_storeys_and_the_threshold_parts_the_genes(result):
    genes = result.genes
    nulls = min(1, (1 + (genes["pval_beta"] > 0.5).sum()) / (0.5 * len(genes)))
    assert_allclose(genes["qval"], nulls * stats.false_discovery_control(genes["pval_beta"]))
    is_found = genes["qval"] <= 0.05
    assert set(genes.index[is_found]) >= {"G0", "G3", "G6", "G9"}
    assert is_found.equals(genes["pval_nominal"] < genes["pval_nominal_threshold"])


@pytest.mark.parametrize("parts", ["group", "kinship", "both"])
def test_with_donors_or_kinship_a_pair_is_generalised_least_squares(parts):
    study, random = make_study(n=90, count=3), np.random.default_rng(3)
    donor, family = np.arange(90) // 2, np.arange(90) // 6
    same, related = 1.0 * (donor[:, None] == donor), (np.eye(90) + (family[:, None] == family)) / 2
    study.values *= np.exp(random.normal(size=(45, 3))[donor] + random.normal(size=(15, 3))[family])
    options, fixed, ids = {}, fixed_of(study.covariates), study.values.index
    if parts != "kinship":
        options |= {"group": "who", "covariates": study.covariates.assign(who=donor)}
    if parts != "group":
        options["kinship"] = pd.DataFrame(related, ids, ids)
    result = study.cis(**options)
    shares = {"group": [1], "kinship": [0], "both": np.linspace(0, 1, 5)}[parts]
    related = related / (related.diagonal().mean() - related.mean())
    away = np.eye(90) - fixed @ np.linalg.pinv(fixed)
    matrices = [share * same + (1 - share) * related for share in shares]
    matrices = [K * (90 - fixed.shape[1]) / np.trace(away @ K) for K in matrices]
    for gene, values in study.values.iloc[:, :1].items():
        y = scores_of(values)
        tried = [
            naive_mixed.covariance(K, naive_mixed.reml_share(y, fixed, K, True)) for K in matrices
        ]
        V = min(tried, key=lambda V: naive_mixed.deviance(y, fixed, V))
        expected = naive_mixed.gls(study.genotypes[study.near(gene)].to_numpy(), y, fixed, V)
        assert_allclose(result.pairs(gene)[TESTS], expected[[0, 1, 3]].T, rtol=1e-5)


def test_signals_hold_the_causes_and_their_bayes_factors_give_their_probabilities(study, result):
    for gene in ("G0", "G3", "G6", "G9"):
        members = result.signals.query("phenotype_id == @gene and signal == 1").set_index(
            "variant_id"
        )
        assert (members["start_distance"] == 0).any()
        factors = result.log_bayes_factors(gene)
        assert factors.columns.tolist() == study.near(gene).tolist()
        assert len(factors) == result.genes["signals"][gene]
        expected = pd.Series(softmax(factors.loc[1]), factors.columns)[members.index]
        assert_allclose(members["probability"], expected, atol=2e-3)
    empty = result.genes.query("signals == 0").index[0]
    assert result.log_bayes_factors(empty).shape == (0, len(study.near(empty)))


def test_two_causes_are_two_signals_with_their_slopes():
    study = make_study(n=600, count=2)
    noise = np.random.default_rng(0).normal(size=600)
    study.values["G0"] = y = 0.7 * study.genotypes["rs2"] - 0.5 * study.genotypes["rs22"] + noise
    best = study.cis().signals.query("phenotype_id == 'G0'").drop_duplicates("signal")
    assert sorted(best["variant_id"]) == ["rs2", "rs22"]
    design = np.c_[study.genotypes[best["variant_id"]], fixed_of(study.covariates)]
    assert_allclose(best["estimate"], np.linalg.lstsq(design, scores_of(y))[0][:2], rtol=0.05)


def test_the_stretches_and_the_scale_of_the_genes_change_nothing(study, result, monkeypatch):
    monkeypatch.setattr(windows, "_MOST_GENES", 2)
    study.values = np.log(study.values)
    study.genotypes = study.genotypes.sample(frac=1, random_state=0).sample(
        frac=1, axis=1, random_state=0
    )
    other = study.cis()
    pd.testing.assert_frame_equal(other.genes, result.genes, rtol=2e-3)
    pd.testing.assert_frame_equal(other.signals, result.signals)
    for gene in ("G3", "G9"):
        pd.testing.assert_frame_equal(other.pairs(gene), result.pairs(gene))
        pd.testing.assert_frame_equal(other.log_bayes_factors(gene), result.log_bayes_factors(gene))


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize(
    ("trial", "options"),
    [
        (studies.permuted, {"kind": "real"}),
        slow(studies.permuted, {"kind": 0.02}),
        (studies.related, {"design": "siblings"}),
        slow(studies.related, {"design": "donors"}),
        slow(studies.related, {"design": "both"}),
    ],
)
def test_null_genes_have_uniform_p_values(trial, options):
    p = trial(7, count=250, window=50_000, **options)["p"].dropna()
    assert stats.kstest(p, "uniform").pvalue > 0.01
    assert (p < 0.05).sum() <= stats.binom.isf(0.005, len(p), 0.05)


@pytest.mark.usefixtures("shared_data")
@pytest.mark.slow
def test_siblings_give_false_genes_without_their_kinship_and_true_ones_with_it():
    options = {"design": "siblings", "count": 50, "window": 50_000}
    assert (studies.related(7, allowed=False, **options)["p"] < 0.05).mean() > 0.15
    assert (studies.related(7, cause=0.1, **options)["p"] < 0.05).mean() > 0.7


@pytest.mark.slow
@pytest.mark.usefixtures("shared_data")
def test_sets_in_real_windows_hold_planted_causes():
    found = studies.planted(7, causes=2, count=50, window=200_000)
    assert found["true"] >= stats.binom.ppf(0.005, found["sets"], 0.95)
    assert found["found"] > 0.6 * found["causes"]
