"""The report, as headless Chromium shows it."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score

import copuladask as cd
from tests.cli.support import make_study
from tests.report.support import (
    AWKWARD_NAMES,
    image_text,
    images,
    make_model,
    make_table,
    without_p_values,
    write,
)

MODEL_IMAGES = {"cv_curve", "coefficient_path", "held_out"}
ALL_IMAGES = MODEL_IMAGES | {"forest", "tests_volcano"}
SCRIPT = AWKWARD_NAMES[0]


def column(page, place=0):
    return page.locator(f"tbody td:nth-child({place + 1})").all_text_contents()


def test_report_of_a_real_fit(show):
    data = cd.datasets.make_copula_regression(150, 40, 3)
    model = cd.CopulaLassoCV().fit(data.X, data.y)
    page = show(model.infer(data.X, data.y), model._model)
    assert images(page) == ALL_IMAGES
    found = {int(name.removeprefix("x")) for name in column(page)[:3]}
    assert found == set(np.flatnonzero(data.coef))


def test_summary_gives_the_counts_and_the_held_out_score(show):
    table = make_table()
    model = make_model(table)
    page = show(table, model, level=0.9, adjust="bh", notes=["Dropped 2 rows."])
    score = spearmanr(model.held_out.observed, model.held_out.predicted).statistic
    found = str((table["p_adjusted"] < 0.1).sum())
    assert page.locator(".cards b").all_text_contents() == [found, "20", f"{score:.2f}"]
    assert "Benjamini–Hochberg-adjusted p\xa0<\xa00.1)" in page.inner_text("#summary")
    assert "90% low" in page.inner_text("thead")
    assert "5 folds, rule min, seed 7" in page.inner_text("#facts")
    assert page.inner_text("#notes") == "Dropped 2 rows."
    assert images(page) == ALL_IMAGES
    assert page.locator("#cut").count() == 0


def test_binary_response_is_scored_by_auc(show):
    table = make_table()
    model = make_model(table, binary=True)
    page = show(table, model)
    auc = roc_auc_score(model.held_out.observed, model.held_out.predicted)
    assert page.locator(".cards b").last.inner_text() == f"{auc:.2f}"
    assert "$case_$ rather than <b>control" in page.inner_text("#meaning")


def test_table_sorts_searches_and_pages(show):
    table = make_table()
    table.loc["gene5", "estimate":"status"] = [*[np.nan] * 7, "collinear"]
    page = show(table)
    by_p_value = list(table.sort_values("p_value").index)
    assert column(page) == by_p_value[:25]
    page.click("#next")
    assert column(page) == by_p_value[25:50]
    assert page.inner_text("#count") == "26–50 of 300"

    for ascending in (True, False):
        page.click("th:has-text('Estimate')")
        expected = table["estimate"].sort_values(ascending=ascending)[:25]
        assert list(map(float, column(page, 2))) == pytest.approx(list(expected), rel=0.01)
    page.click("th:has-text('p-value')")
    assert column(page)[:19] == by_p_value[:19]

    page.click("th:has-text('Feature')")
    page.fill("#search", " GENE29")
    assert column(page) == ["gene29", *(f"gene{number}" for number in range(290, 300))]
    page.fill("#search", "collinear")
    assert column(page) == ["gene5"]
    page.fill("#search", ".*")
    assert (column(page), page.inner_text("#count")) == ([], "No match")
    page.fill("#search", "")
    page.check("#selected")
    assert column(page) == list(table.index[:20])
    assert page.is_disabled("#next")


@pytest.mark.filterwarnings("error::UserWarning")
def test_awkward_names_stay_text(show, monkeypatch):
    # As on a cluster with no Chinese font.
    monkeypatch.setattr(font_manager, "get_font_names", lambda: ["DejaVu Sans"])
    words = {"response": SCRIPT, "source": SCRIPT, "layer": SCRIPT}
    page = show(make_table(names=AWKWARD_NAMES), notes=[*AWKWARD_NAMES, "\udc80"], **words)
    plain = {name for name in AWKWARD_NAMES[:-1] if name.isprintable()}
    spelled = {"tab\\there", "two\\r\\nlines", "\\x1b[31mred\\x00", "\\u202egpj.exe"}
    assert plain | spelled <= set(column(page))
    assert plain | spelled <= set(page.locator("#notes li").all_text_contents())
    assert {SCRIPT, "$x_$", "$\\alpha$", "基因表达", *spelled} <= set(image_text(page, "forest"))
    assert page.inner_text("h1").endswith(SCRIPT)
    assert page.evaluate("[window.ran, document.scripts.length, document.images.length]") == [
        None,
        2,
        5,
    ]
    assert images(page) == ALL_IMAGES
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.fill("#search", "基因")
    assert column(page) == ["基因表达"]


def test_report_without_p_values_ranks_by_the_lasso(show):
    table = without_p_values(make_table())
    page = show(table)
    assert images(page) == MODEL_IMAGES | {"forest"}
    assert "No feature has a p-value" in page.inner_text("#summary")
    assert column(page)[:20] == list(table["lasso"].abs().nlargest(20).index)


@pytest.mark.parametrize("tested", [True, False])
def test_report_with_no_feature_selected(show, tested):
    table = make_table().assign(lasso=0.0, p_adjusted=1.0)
    page = show(table if tested else without_p_values(table))
    assert images(page) == (set() if tested else MODEL_IMAGES)
    assert "selected no feature" in page.inner_text("#summary")
    assert "rank correlation" not in page.inner_text(".cards")


@pytest.mark.slow
def test_million_features_fit_in_five_megabytes(show, tmp_path):
    table = make_table(1_000_000)
    table.loc["gene999999", ["lasso", "p_value"]] = [0.01, 1.0]
    page = show(table)
    assert (tmp_path / "report.html").stat().st_size < 5e6
    assert "top 25,000 of 1,000,000" in page.inner_text("#cut")
    page.fill("#search", "gene999999")
    assert column(page) == ["gene999999"]


def test_long_names_and_many_notes_fit_in_five_megabytes(tmp_path):
    table = make_table(30_000, [f"{'<' * 150}{place}" for place in range(30_000)])
    path = write(tmp_path / "report.html", table, notes=["<" * 5000] * 1000)
    assert path.stat().st_size < 5e6
    assert "900 more notes" in path.read_text(encoding="utf-8")


def test_same_results_give_the_same_file(tmp_path):
    first, second = (write(tmp_path / name, make_table()) for name in ("a.html", "b.html"))
    assert first.read_bytes() == second.read_bytes()


def test_warnings_stand_above_every_result_and_stay_text(show):
    page = show(make_table(30), warnings=[f"Use normal-scores. {SCRIPT}"])
    assert (
        page.locator("main > :first-child").inner_text() == f"Warning. Use normal-scores. {SCRIPT}"
    )
    assert (
        page.locator("#warnings").bounding_box()["y"] < page.locator(".cards").bounding_box()["y"]
    )


@pytest.mark.parametrize("binary", [False, True])
def test_signals_lead_the_report_and_their_names_stay_text(binary, show):
    generator = np.random.default_rng(0)
    X = pd.DataFrame(generator.normal(size=(200, 15)), columns=AWKWARD_NAMES)
    X[AWKWARD_NAMES[1]], X[AWKWARD_NAMES[5]] = -X[SCRIPT], X[AWKWARD_NAMES[5]].round().clip(-1, 1)
    y = 2 * X[SCRIPT] - X[AWKWARD_NAMES[5]] + 0.5 * generator.normal(size=200)
    result = cd.fit(X.assign(y=y > 0 if binary else y), "y", covariates="_hidden")
    page = show(result)
    assert page.evaluate("window.ran") is None
    assert page.locator("#signals tbody tr").count() == 2
    assert page.locator("#signals .member bdi").all_text_contents() == [
        *AWKWARD_NAMES[:2],
        AWKWARD_NAMES[5],
    ]
    curves = ["calibration", *["roc"] * binary]
    assert images(page) == ALL_IMAGES | {"signal-1", "signal-2", "manhattan", "qq", *curves}
    assert SCRIPT in image_text(page, "signal-1")
    assert "14 features · 1 covariate column" in page.inner_text(".source")
    tops = [page.locator(name).bounding_box()["y"] for name in ("#signals", "#summary", "#table")]
    assert tops == sorted(tops)


def test_the_report_of_many_responses_has_each_ones_findings_and_names_stay_text(show):
    table = make_study().rename(columns={"g0": SCRIPT})
    traits = {"<b>y</b>": table.pop("y"), "big": table[SCRIPT] > 1, "flat": 1}
    genes = pd.DataFrame({"id": table.columns, "symbol": table.columns.str.upper()})
    with pytest.warns(cd.DataWarning, match="Not fitted"):
        results = cd.fit(table, "*", phenotypes=pd.DataFrame(traits), annotations=genes)
    page = show(results)
    assert sorted(page.locator("#overview td:first-child").all_inner_texts()) == ["<b>y</b>", "big"]
    assert "constant" in page.inner_text("#refused")
    assert SCRIPT in page.inner_text("#shared")
    assert "Holm adjustment over the 2 responses" in page.inner_text("#adjustment")
    mine = page.locator("details", has_text="<b>y</b>").inner_text()
    assert all(text in mine for text in ("G1 (g1)", "lower <b>y</b>"))
    assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") == 4


def test_the_report_of_a_censored_time_along_chromosomes(show):
    table = make_study(150)
    table = table.assign(y=np.exp(table["y"]), dead=np.resize([1] * 29 + [0], 150))
    places = {"chr": ["X", "10", "2"] * 4, "pos": range(12), "symbol": list("ABCDEFGHIJKL")}
    page = show(
        cd.fit(table, "y", event="dead", annotations=pd.DataFrame(places, table.columns[:12]))
    )
    assert "concordance in new samples" in page.inner_text(".cards")
    assert "Highest risk" in image_text(page, "risk_groups")
    assert "longer y" in page.inner_text("#signals")
    curves = [text for text in image_text(page, "held_out") if text.endswith(" events in 50")]
    assert [text.split(":")[0] for text in curves] == ["Low risk", "Middle", "High risk"]
    assert image_text(page, "manhattan")[:4] == ["2", "10", "X", "Chromosome"]
    assert "A (g0)" in image_text(page, "coefficient_path")
    assert any(text.startswith("A (g0) · signal") for text in image_text(page, "forest"))
    assert "A (g0)" in page.inner_text("#table")
