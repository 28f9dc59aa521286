"""Quick versions of the statistical studies, each held to its goal within Monte Carlo error."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, linregress, t
from sklearn.linear_model import LassoCV

from benchmarks.studies import (
    background,
    batches,
    censoring,
    classes,
    copies,
    coverage,
    default,
    depth,
    designs,
    genotypes,
    held_out,
    known_answers,
    measures,
    noise,
    paper,
    penalties,
    planting,
    prediction,
    rare,
    scoring,
    signals,
    thresholds,
    ties,
    validation,
)
from benchmarks.studies.__main__ import PAGE
from benchmarks.studies.baselines import FOLDS, LinearLasso, least_squares_intervals
from benchmarks.studies.baselines import penalties as penalty_grid
from benchmarks.studies.data import Design
from benchmarks.studies.planted import VARIANTS
from benchmarks.studies.ranges import condensed
from benchmarks.studies.trials import Runs, mean, ratio
from tests import naive
from tests.support import ROOT, require, slow

runs = Runs()
real_tables = pytest.mark.usefixtures("shared_data")
# The chance that a method which just meets a goal fails its check.
RISK = 0.005
SMALL_SCENES = [
    replace(scene, n=min(scene.n, 400), p=min(scene.p, 1200), r_squared=0.5)
    for scene in signals.SCENES
]


def least(goal, count):
    return binom.ppf(RISK, count, goal) / count


def most(goal, count):
    return binom.isf(RISK, count, goal) / count


def test_errors_match_their_closed_forms():
    assert mean([0, 0, 1, 1]) == pytest.approx((0.5, np.sqrt(1 / 12)))
    assert ratio([2, 4, 6], [1, 2, 3]) == pytest.approx((2, 0))
    assert ratio([1, 3], [2, 2]) == pytest.approx((1, 0.5))


@pytest.mark.parametrize("design", [Design("paper", 150, 50, 10), Design("ar1", 100, 200, 5, 0.5)])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_cheap_baseline_is_lasso_cv(design):
    data = design.draw(100_000)
    X = (data.X - data.X.mean(axis=0)) / data.X.std(axis=0)
    expected = LassoCV(alphas=penalty_grid(X, data.latent_y), cv=FOLDS).fit(X, data.latent_y).coef_
    assert expected.any()
    found = LinearLasso(data.X, data.latent_y).coef
    np.testing.assert_allclose(found * data.X.std(axis=0), expected, atol=2e-3)


def test_the_baseline_intervals_approach_least_squares():
    data = Design("ar1", 20_000, 6, 3, 0.5).draw(100_000)
    X, y = data.latent_X * np.arange(1, 7), data.latent_y
    ones = np.column_stack([X, np.ones(len(y))])
    beta, squares = np.linalg.lstsq(ones, y)[:2]
    half = 1.96 * np.sqrt(squares / len(y) * np.diag(np.linalg.inv(ones.T @ ones)))[:6]
    expected = [beta[:6] - half, beta[:6] + half]
    np.testing.assert_allclose(least_squares_intervals(X, y), expected, atol=1e-5)
    low, high = LinearLasso(X, y).intervals(range(6))
    np.testing.assert_allclose((high - low) / 2, half, rtol=0.02)
    assert (np.abs((high + low) / 2 - beta[:6]) < 0.05 * half).all()


def test_least_squares_on_few_rows_has_the_interval_of_scipy():
    x, y = np.random.default_rng(0).normal(3, 1, (2, 8))
    line = linregress(x, y)
    expected = t.interval(0.95, 6, line.slope, line.stderr)
    np.testing.assert_allclose(least_squares_intervals(x[:, None], y)[:, 0], expected)


def test_adjacent_signals_are_neighbours_and_explain_their_share():
    data = Design("ar1", 20_000, 12, 5, 0.8, adjacent=True).draw(100_000)
    assert np.diff(np.flatnonzero(data.coef)).tolist() == [1] * 4
    assert data.latent_y.var() == pytest.approx(1, abs=0.04)
    assert (data.latent_X @ data.coef).var() == pytest.approx(0.6, abs=0.03)


@pytest.mark.slow
def test_the_copula_lasso_is_near_the_oracle_and_beats_the_raw_lasso():
    found = runs(paper.trial, 0, 50, size=(150, 50, 10))
    relative = ratio(found["copula error"], found["oracle error"])
    assert relative.value <= 1.2 + 2.6 * relative.error
    assert found["copula error"].mean() < found["uniform error"].mean()
    assert (found["best error"] <= found["copula error"] + 1e-9).all()
    assert found["scores error"].mean() < found["uniform error"].mean()
    assert found["copula length"].mean() < found["exact length"].mean()
    assert found["copula covered"].mean() >= least(0.92, 50)
    assert found["uniform covered"].mean() < 0.5


def test_the_default_covers_better_than_the_papers_program():
    found = runs(paper.program_trial, 9, 10, size=(150, 50, 10))
    assert found["paper raised"].any()
    assert found["paper non-zero"].mean() < found["nodewise non-zero"].mean()


@pytest.mark.parametrize(
    "design",
    [
        coverage.SHORT,
        Design("paper", 150, 50, 10),
        slow(Design("block", 200, 200, 8, 0.7)),
        Design("ar1", 200, 100, 5, 0.8, adjacent=True),
    ],
    ids=str,
)
def test_intervals_cover_and_false_discoveries_are_few(design):
    count = 200 // design.s
    found = runs(coverage.trial, 10 + coverage.DESIGNS.index(design), count, design=design)
    zeros = count * (design.p - design.s)
    assert found["non-zero"].mean() >= least(0.92, count * design.s)
    assert least(0.93, zeros) <= found["zero"].mean() <= most(0.98, zeros)
    false = mean(found["false"])
    assert false.value <= 0.13 + 2.6 * false.error
    surplus = mean(found["detected"] - found["foretold"])
    assert -2.6 * surplus.error <= surplus.value <= 0.15 + 2.6 * surplus.error
    if design == coverage.SHORT:
        assert scoring.median_length(found["lengths"]) < 0.32
        assert found["power"].mean() > 0.8


def test_holm_holds_under_noise():
    assert runs(noise.simulated_trial, 30, 30)["any"].mean() <= most(0.08, 30)


@pytest.mark.slow
@real_tables
def test_holm_holds_under_noise_on_real_genes():
    runs(noise.check_remembering, 31, 1, name="riboflavin")
    found = runs(noise.real_trial, 31, 10, name="riboflavin")
    assert found["any"].mean() <= most(0.08, 10)
    assert 0.01 < found["single"].mean() < 0.07


def test_a_noisy_copy_of_a_true_feature_is_seldom_a_discovery():
    found = runs(copies.trial, 92, 8, correlation=0.995).mean()
    assert found["nodewise tested"] == 1
    assert found["nodewise false"] <= most(0.05, 8) < found["paper false"]
    assert found["nodewise others"] <= most(0.07, 80)


@real_tables
@pytest.mark.slow
def test_crime_is_predicted_as_well_as_in_the_paper():
    error = mean(runs(prediction.split_trial, 40, 8, name="crime")["copula"])
    assert error.value <= 1.25 + 2.6 * error.error
    assert set(prediction.PAPER_VARIABLES) <= set(prediction.path_trial(0)["place"])


def test_prediction_intervals_cover_new_rows():
    shares = runs(prediction.interval_trial, 45, 40, design=coverage.SHORT).mean(skipna=False)
    assert shares.between(0.87, 0.94).all(), shares


@pytest.mark.parametrize("kind", [slow("Genotypes"), slow("70% zeros"), "Mixed, binary y, missing"])
@pytest.mark.slow
def test_latent_intervals_cover(kind):
    found = runs(ties.trial, 50, 20, design=ties.design_of(kind, 0.8), ties="latent")
    assert found["non-zero"].mean() >= least(0.9, 100)
    # Needlessly long intervals would cover nearly every zero.
    assert found["zero"].mean() <= most(0.98, 20 * 55)


@pytest.mark.slow
def test_rare_columns_neither_flood_nor_hide():
    assert runs(rare.noise_trial, 70, 20)["any"].mean() <= most(0.08, 20)
    found = runs(rare.signal_trial, 71, 12).mean()
    assert found["selected with"] >= found["selected without"] - 0.5 > 3.5


@real_tables
@pytest.mark.parametrize("name", ["Mice", "American Gut", "Single cells"])
@pytest.mark.slow
def test_real_tied_tables_run_to_a_full_table(name):
    found = runs(genotypes.table_trial, 80, 1, name=name, columns=200).iloc[0]
    assert found["finite"]
    assert found["statuses"]["ok"] > found["shape"][1] / 2
    assert found["selected"] > 0


@real_tables
@pytest.mark.parametrize("name", planting.TIED)
def test_a_planted_table_is_as_described(name):
    X, y, coef = planting.TIED[name].draw(0)
    scores = naive.standard_scores(X)
    assert 200 < X.shape[1] <= 300
    assert np.abs(np.triu(np.corrcoef(scores.T), 1)).max() <= 0.95
    assert ((np.median(X, axis=0) != X).mean(axis=0)[coef != 0] > 0.1).tolist() == [True] * 5
    assert (scores @ coef).var() == pytest.approx(0.5)
    assert (y - scores @ coef).var() == pytest.approx(0.5, abs=0.08)


@pytest.mark.slow
@real_tables
@pytest.mark.parametrize("variant", [slow(name) if VARIANTS[name] else name for name in VARIANTS])
def test_the_default_finds_what_is_planted_on_real_tied_tables(variant):
    first = 100 + 4 * list(VARIANTS).index(variant)
    found = pd.concat(
        runs(scoring.trial, stream, 5, design=replace(design, **VARIANTS[variant]))
        for stream, design in enumerate(planting.TIED.values(), first)
    )
    assert not found["kendall"].any()
    assert found["false"].mean() <= most(0.08, len(found))
    assert found["power"].mean() >= least(0.65, 5 * len(found))
    assert 0.93 < found["zero"].mean() < 0.98


@real_tables
@pytest.mark.parametrize("ties", ["tau-b", "latent"])
@pytest.mark.slow
def test_kendalls_forms_fail_on_real_genotypes_and_say_so(ties):
    found = pd.concat(
        runs(scoring.trial, stream, 5, design=planting.TIED[name], ties=ties)
        for stream, name in enumerate(["HIV", "Mice"], 100)
    )
    assert found["false"].mean() > most(0.08, 10)
    assert found["silent"].sum() <= 1


@real_tables
@pytest.mark.slow
def test_strong_batches_mislead_kendall_and_not_the_default():
    case = {"features": "Communities", "batches": 2}
    default, kendall = (
        runs(batches.trial, 122, 12, **case),
        runs(batches.trial, 122, 4, ties="tau-b", **case),
    )
    assert default["false"].mean() <= most(0.08, 12)
    assert default["power"].mean() >= least(0.65, 60)
    assert kendall["false"].mean() > most(0.08, 4)
    assert kendall["silent"].sum() <= 1


@pytest.mark.parametrize(
    "design",
    [slow(coverage.SHORT), Design("paper", 150, 50, 10), slow(planting.CONTINUOUS["Rat eye"])],
    ids=["ar1", "paper", "rat eye"],
)
def test_every_measure_covers_on_continuous_columns(design, request):
    if isinstance(design, planting.Planted):
        request.getfixturevalue("shared_data")
    count = 100 // design.s
    found = runs(measures.trial, 130 + measures.DESIGNS.index(design), count, design=design)
    for name in measures.MEASURES:
        assert found[f"{name} non-zero"].mean() >= least(0.93, 100)
        assert 0.93 <= found[f"{name} zero"].mean() <= 0.985
        assert found[f"{name} warned"].mean() <= 0.1
    lengths = {name: scoring.median_length(found[f"{name} lengths"]) for name in measures.MEASURES}
    assert lengths["Normal scores"] < lengths["Kendall"]


@pytest.mark.slow
@real_tables
def test_the_default_holds_on_thousands_of_continuous_rows():
    found = pd.concat(
        runs(scoring.trial, stream, 4, design=design)
        for stream, design in enumerate(default.WHOLE, 700)
    )
    assert not found["kendall"].any()
    assert found["false"].mean() <= most(0.08, 16)
    assert found["non-zero"].mean() >= least(0.93, 80)


@real_tables
@pytest.mark.parametrize("table", [*default.CHOICES][:6])
def test_the_default_keeps_kendall_where_the_copula_holds(table):
    count = min(default.CHOICES[table][1], 3)
    assert runs(default.choice_trial, 710, count, table=table)["kendall"].all()


@real_tables
def test_a_nearly_saturated_fit_misses_large_effects():
    power = runs(default.saturation_trial, 731, 4, table="Rat eye", shares=(0.2, 0.8)).mean()
    assert power[0.2] >= 0.5
    assert power[0.8] == 0


@pytest.mark.slow
def test_latent_seldom_warns_where_it_is_sound():
    design = ties.design_of("Mixed, binary y, missing", 0.8)
    assert runs(scoring.trial, 216, 10, design=design, ties="latent")["warned"].sum() <= 1
    assert runs(ties.rare_trial, 219, 10, ties="latent")["warned"].sum() <= 1


@pytest.mark.slow
def test_ties_past_the_threshold_cost_kendall_its_coverage():
    found = runs(thresholds.degree_trial, 163, 8, share=0.2)
    assert found["kendall non-zero"].mean() < least(0.93, 40) <= found["scores non-zero"].mean()


@real_tables
@pytest.mark.slow
def test_the_other_studies_hold_on_real_columns():
    hiv = planting.TIED["HIV"]
    assert runs(noise.tied_trial, 190, 10, design=hiv, cases=0.1)["false"].mean() <= most(0.08, 10)
    assert runs(coverage.planted_trial, 185, 8, design=hiv)["non-zero"].mean() >= least(0.93, 40)
    assert runs(rare.planted_trial, 200, 10, carriers=range(10, 16))["covered"].mean() >= least(
        0.93, 10
    )
    copied = runs(copies.planted_trial, 198, 10, design=copies.PLANTED[1], changed=0.02)
    assert copied["nodewise false"].mean() <= most(0.05, 10)
    assert 0.87 <= runs(prediction.planted_trial, 205, 8, design=hiv)["covered"].mean() <= 0.94


@real_tables
@pytest.mark.slow
def test_the_strongest_marker_for_a_white_coat_is_on_chromosome_7():
    strongest = genotypes.albino_trial(0, features="selected")
    assert [row.chromosome for row in strongest.values()] == ["7"] * 3


def test_the_appendix_has_the_table_of_each_section():
    sources = "".join(path.read_text() for path in (ROOT / "benchmarks/studies").glob("*.py"))
    sections = re.findall(r'yield\s+\(?\s*"([\w-]+)"', sources)
    assert len(sections) > 10
    for name in sections:
        assert f"<!-- {name} -->\n| " in PAGE.read_text()


def test_alike_rows_are_published_as_their_range():
    full = "| Features | Censored | False | Each |\n| --- | --- | --- | --- |\n"
    rows = "| A | 30% | 10.5 ± 0.9 | 1 / 7 |\n| B | 30% | 2.0 ± 1.0 | 3 / 4 |\n"
    rows += "| A | 60% | 9.0 ± 1.1 | 2 / 7 |"
    assert condensed("censoring", full + rows) == full + (
        "| A | 30% or 60% | 9.0–10.5 | 1–2 / 7 |\n| B | 30% or 60% | 2.0 | 3 / 4 |"
    )
    assert condensed("planted", full + rows) == full + rows


@real_tables
@pytest.mark.parametrize("variant", signals.VARIANTS)
def test_sets_hold_the_signals_planted_on_real_tables(variant):
    scenes = [replace(scene, **signals.VARIANTS[variant]) for scene in SMALL_SCENES]
    found = pd.concat([runs(signals.trial, 380, 3, scene=scene) for scene in scenes])
    assert found["true"].sum() / found["sets"].sum() >= least(0.93, found["sets"].sum())
    assert found["found"].mean() >= np.mean([scene.s for scene in scenes]) / 3


@real_tables
@pytest.mark.slow
def test_structure_gives_false_sets_only_without_the_background():
    scenes = [replace(scene, s=0, structure="factor") for scene in SMALL_SCENES]
    shares = [
        np.mean([runs(signals.trial, 381, 5, scene=s, background=b)["sets"] > 0 for s in scenes])
        for b in (True, False)
    ]
    assert shares[0] <= most(0.08, 20) < shares[1]


@real_tables
def test_the_signal_model_predicts_wheat_as_ridge_does():
    found = runs(held_out.own_trial, 382, 3, name="Wheat `yield1`").mean()
    ridge = runs(held_out.ridge_trial, 382, 3, name="Wheat `yield1`").mean()
    assert found["ours"] > ridge["ridge"] - 0.03 > 0.1
    assert 0.85 < found["covered"] < 0.95


@real_tables
@pytest.mark.slow
def test_intervals_of_censored_times_cover_on_simulated_and_skewed_features():
    for design, tied in ((censoring.SIMULATED, True), (censoring.REAL[1], False)):
        found = runs(
            censoring.trial, 440, 15, design=design, censored=0.6, tied=tied, signals=False
        )
        assert found["zero"].mean() >= 0.93
        assert found["non-zero"].mean() >= least(0.93, 75)
        assert found["false"].mean() <= most(0.08, 15)


@real_tables
@pytest.mark.slow
def test_depth_gives_false_findings_only_without_per_total():
    how = {"counts": "American Gut, thinned", "noise": 0.25}
    raw, divided = (runs(depth.trial, 441, 10, per_total=flag, **how) for flag in (False, True))
    assert raw["warned"].all()
    assert divided["false set"].mean() <= most(0.08, 10) < raw["false set"].mean()
    assert divided["false"].mean() <= most(0.08, 10)


@pytest.mark.slow
def test_a_dominant_gene_that_depth_makes_significant_is_warned_of():
    found = runs(depth.trial, 442, 8, per_total=True, counts="Simulated, sparse", noise=0.25)
    assert found["false"].any()
    assert found["warned"][found["false"]].all()


@real_tables
def test_random_labels_of_people_give_findings_only_without_the_group():
    design = designs.Labelled("HMP2")
    found = runs(designs.group_trial, 390, 8, design=design)
    assert (found[list(designs.FALSE)].mean() <= most(0.08, 8)).all()
    assert runs(designs.group_trial, 390, 2, design=design, is_named=False)["tests"].all()


@real_tables
@pytest.mark.parametrize("layout", ["12 donors", slow("pairs"), slow("unequal")])
def test_causes_within_donors_are_found_and_covered(layout):
    found = runs(designs.group_trial, 391, 6, design=designs.Repeated("HMP2", layout, share=0.3))
    assert found["tests"].mean() <= most(0.08, 6)
    assert found["non-zero"].mean() >= least(0.93, 30)
    assert found["power"].mean() >= least(0.45, 30)


@real_tables
def test_batches_on_their_own_scales_cost_no_power():
    design, quick = designs.Batched("Communities"), designs.TESTS_ONLY
    found, plain = (
        runs(designs.batch_trial, 392, 3, design=design, way=way, **quick)
        for way in ("ranked within", "no batch effect")
    )
    assert found["tests"].mean() <= most(0.08, 3)
    assert found["power"].mean() >= plain["power"].mean() - 0.1 > 0


@real_tables
def test_an_incomplete_covariate_is_held_fixed():
    found = runs(designs.covariate_trial, 393, 4, table="Rat eye", n=None, causes=0)
    assert (found[list(designs.FALSE)].mean() <= most(0.08, 4)).all()


@real_tables
def test_the_textbook_mutations_for_azt_are_in_signals():
    assert set(known_answers.AZT) <= set(known_answers.azt_signals("auto")["feature"])


@real_tables
@pytest.mark.slow
def test_forty_causes_in_siblings_are_found():
    found = runs(background.many_trial, 394, 1, cohort=background.Cohort(3000, 40)).iloc[0]
    assert found["true"] / found["sets"] >= least(0.93, found["sets"])
    assert found["found"] >= 34


@real_tables
@pytest.mark.slow
def test_families_inflate_the_marginal_scan_and_not_the_mixed_one():
    found = runs(background.family_trial, 395, 2, cohort=background.Cohort(3000, 20, 0.3, 0.2))
    assert not found["false"].any()
    assert 0.8 < found["mixed"].mean() < 1.2 < found["marginal"].mean()


@real_tables
def test_random_labels_of_people_are_reported_as_unpredictable():
    found = runs(validation.random_trial, 396, 4, table="HMP2")
    for model in validation.MODELS:
        assert abs(found[model, "value"].mean() - 0.5) < 0.08
        assert ((found[model, "ci_low"] < 0.5) & (found[model, "ci_high"] > 0.5)).sum() >= 3


@real_tables
@pytest.mark.slow
def test_the_reported_accuracy_is_that_in_fresh_samples():
    found = runs(validation.fresh_trial, 397, 2, name="HIV `AZT`").mean()
    for model in validation.MODELS:
        assert found[model, "reported"] == pytest.approx(found[model, "fresh"], abs=0.05)


@real_tables
@pytest.mark.parametrize("design", [slow(penalties.DESIGNS[1]), penalties.DESIGNS[2]], ids=str)
@pytest.mark.slow
def test_intervals_cover_after_the_elastic_net_and_the_joint_fit(design):
    joint = runs(penalties.joint_trial, 398, 20, design=design)
    for found in joint, runs(penalties.net_trial, 398, 6, design=design, l1_ratio=0.1):
        assert found["non-zero"].mean() >= least(0.93, 30)
        assert found["zero"].mean() >= 0.93
    assert joint["error"].mean() < 0.85 * joint["lasso error"].mean()


@pytest.mark.slow
@real_tables
def test_cell_types_are_told_apart_as_well_as_by_glmnet():
    require(shutil.which("Rscript"), "R is absent")
    found = runs(classes.trial, 399, 1, name="PBMC").iloc[0]
    assert found["ours", "right"] > found["glmnet", "right"] - 0.03
    assert found["ours", "loss"] < 1.15 * found["glmnet", "loss"]
