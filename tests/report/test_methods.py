"""The methods paragraph says what a run did, and nothing that it did not."""

import html
import json
import re
import shutil
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest

import copuladask as cd
from copuladask.pipeline.steps import output
from copuladask.report import many, page
from tests.report.support import make_cross
from tests.support import ROOT

STORED = ROOT / "tests" / "api" / "stored"


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    """Drawing is most of a report's time, and is tested elsewhere."""
    names = ("cv_curve", "coefficient_path", "held_out")
    monkeypatch.setattr(page, "draw_figures", lambda *_: dict.fromkeys(names, ""))
    monkeypatch.setattr(page, "draw_loci", lambda *_: [])
    monkeypatch.setattr(page, "draw_signals", lambda *_: [])
    monkeypatch.setattr(many, "draw_glance", lambda *_: [])


@pytest.fixture
def table():
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.normal(size=(90, 6)), columns=[*"abcdey"])
    return table.assign(y=table["y"] + table["a"])


def read(path):
    """Give the paragraph, having checked that its citations and the references are the same."""
    text = path.read_text(encoding="utf-8")
    paragraph = html.unescape(re.search(r'<p id="paragraph"[^>]*>([^<]*)</p>', text)[1])
    listed = re.search(r'id="references".*?</div>', text, re.DOTALL)[0]
    cited = re.findall(r"([A-Z]\w+)(?: and [A-Z]\w+| et al\.)? (\d{4})\)", paragraph)
    assert sorted(set(cited)) == re.findall(r"<p>(\w+),.*?\((\d{4})\)", listed)
    return paragraph


@pytest.fixture
def methods(tmp_path):
    def methods(result):
        result.report(tmp_path / "page.html")
        return read(tmp_path / "page.html")

    return methods


def check(paragraph, said, unsaid=()):
    assert [words for words in said if words not in paragraph] == [], paragraph
    assert [words for words in unsaid if words in paragraph] == [], paragraph


def test_a_default_run(table, methods):
    result = cd.fit(table, "y")
    said = [
        "“y” to 5 features in 90 samples",
        "Cai and Zhang 2018",
        "Kendall's tau-b",
        "because no column is heavily tied",
        f"least held-out error in 5-fold cross-validation (λ = {result.model.alpha_:.3g}; ",
        "random seed 0",
        "For every feature, we computed 95% confidence",
        "(Holm 1979), and called significant below 0.05",
        "the features were clustered by correlation".capitalize(),
        "generalised least-squares t-test",
        "computed over the features for each scan (Benjamini and Hochberg 1995)",
        "95% credible sets",
        "called distinct",
        f"at least {cd.CopulaSuSiE().purity}",
        f"used copuladask {cd.__version__} (Python ",
        f"NumPy {np.__version__}",
        f"Dask {version('dask')}",
    ]
    check(
        methods(result),
        said,
        [
            "covariate",
            "censor",
            "total",
            "We left out",
            "responses",
            "allele",
            "heritability",
            "eigenvectors",
        ],
    )


def test_every_choice_shows(table, methods):
    table["y"] = np.where(table["y"] > 0, "ill", "well")
    table.loc[:2, "y"] = None
    table["<b>site</b>"], table["arm"] = [*"pq"] * 45, [*"uvw"] * 30
    options = {"rule": "1se", "folds": 3, "seed": 7, "level": 0.9, "adjust": "by", "drop": ["e"]}
    options |= {"where": {"arm": ["u", "v"]}, "reference": "well", "infer": "selected"}
    options |= {"covariates": ["d", "<b>site</b>"], "correlation": "normal-scores"}
    result = cd.fit(table, "y", signals=False, **options)
    said = [
        "“y” (“ill” against “well”) to 3 features in 58 samples",
        "another 2 samples with no known response",
        "“arm” was “u” or “v”",
        "excluded “e”",
        "adjusted for “d” and “<b>site</b>” (categorical)",
        "normal scores of the ranks",
        "within one standard error",
        "3-fold",
        "seed 7",
        f"the {np.count_nonzero(result.coefficients['lasso'][[*'abc']])} feature",
        "that it selected",
        "90% confidence",
        "over all features and covariates",
        "(Benjamini and Yekutieli 2001), and called significant below 0.1.",
    ]
    check(methods(result), said, ["automatically", "credible", "Holm", "Kendall"])


def test_censored_counts_with_no_tests(table, methods):
    counts = pd.DataFrame(np.random.default_rng(1).poisson(30, (90, 30))).add_prefix("g")
    counts = counts.assign(never=0, months=np.exp(table["y"]), died=[1, 1, 0] * 30)
    options = {"per_total": True, "min_varying": 0.1, "infer": "none", "signal_level": 0.8}
    said = [
        "30 features",
        "at least 10% of the samples",
        "divided by each sample's total",
        "adjusted for the total count",
        "right-censored (60 events)",
        "because the response is censored",
        "No de-biased intervals",
        "80% credible sets",
    ]
    check(methods(cd.fit(counts, "months", event="died", **options)), said, ["Holm", "Bellec"])


def test_many_responses_and_one_of_them(table, methods):
    table = table.assign(y2=table["b"] + table["y"] > 0, y3=1.0, y=table["y"].mask(table.index < 8))
    with pytest.warns(cd.DataWarning, match="Not fitted"):
        results = cd.fit(table, "y*", adjust="bh")
    said = [
        "each of 2 responses to 5 features in 82 to 90 samples",
        "Another 1 response could not be fitted",
        "samples in which it was known",
        "sin(πτ/2) for 1 response, and from the normal scores",
        "Benjamini and Hochberg 1995",
        "adjusted over the 2 responses",
        "sets were not adjusted",
    ]
    check(methods(results), said, ["λ", "because"])
    said = ["in 82 samples", "not adjusted for the 3 responses", "Benjamini and Hochberg"]
    check(methods(results["y"]), said, ["normal scores of the ranks"])


@pytest.mark.filterwarnings("ignore::copuladask.DataWarning")
@pytest.mark.parametrize(("run", "measure"), [("run-v1", "tau-b"), ("run-v1-latent", "tau-a")])
def test_a_run_of_the_first_release_keeps_its_versions(run, measure, methods):
    numba = json.loads((STORED / run / "run.json").read_text())["versions"]["numba"]
    said = ["used copuladask 0.1.0 (", f"Numba {numba}", f"Kendall's {measure}"]
    unsaid = [f"copuladask {cd.__version__}", "automatically", "credible", "Marginal", "background"]
    check(methods(cd.open_run(STORED / run)), said, unsaid)


@pytest.mark.filterwarnings("ignore::copuladask.DataWarning")
def test_revising_a_run_of_the_first_release_names_both(tmp_path):
    shutil.copytree(STORED / "run-v1", tmp_path / "run")
    cd.fit(STORED / "study.csv", "y", adjust="bh", out=tmp_path / "run")
    said = [f"begun with copuladask 0.1, and completed or revised with copuladask {cd.__version__}"]
    check(read(tmp_path / "run" / "report.html"), [*said, "Hochberg"], ["Holm", "credible"])


@pytest.mark.parametrize("response", ["y", ["y", "e"]])
def test_a_later_release_does_not_claim_a_fit_that_it_revised(
    response, table, tmp_path, monkeypatch
):
    cd.fit(table, response, out=tmp_path / "run")
    monkeypatch.setattr(output, "_versions", lambda: {"copuladask": "9.0"})
    cd.fit(table, response, out=tmp_path / "run", level=0.8)
    said = [f"begun with copuladask {cd.__version__} (", "revised with copuladask 9.0.", "80% conf"]
    check(read(tmp_path / "run" / "report.html"), said)


@pytest.mark.parametrize(
    ("background", "said", "unsaid"),
    [
        ("auto", ["left out its own chromosome (Yang", "called distinct"], ["supplied", "cluster"]),
        ("whole", ["including the one being judged"], ["left out its", "distinct", "supplied"]),
        ("given", ["a supplied kinship matrix"], ["left out its", "distinct", "cross-products"]),
        (
            "none",
            ["with no background", "counts by least squares"],
            ["kinship", "mixed", "each scan"],
        ),
    ],
)
def test_each_background_of_genotypes(background, said, unsaid, methods):
    table, places = make_cross(150)
    options = {"background": background}
    if background == "given":
        matrix = np.corrcoef(table.drop(columns="y"))
        options = {"kinship": pd.DataFrame(matrix, table.index, table.index)}
    result = cd.fit(table, "y", annotations=places, infer="none", **options)
    said = [*said, "one copy of the counted allele", "False discovery rates"]
    if background != "none":
        share = "{heritability:.2f} (standard error {heritability_se:.2f})"
        said += ["the heritability", share.format(**result.info["background"]), "mixed-model scan"]
    check(methods(result), said, unsaid)


def test_a_large_study_names_its_approximation_and_close_relatives(table, methods):
    result = cd.fit(table, "y", infer="none")
    result.info["counts"]["samples_used"] = result.info["counts"]["samples"] = 12_000
    check(methods(result), ["up to 200 leading eigenvectors."], ["close relatives"])
    result.info["background"]["related_pairs"] = 1234
    check(methods(result), ["a sparse matrix for 1,234 pairs of close relatives"])
