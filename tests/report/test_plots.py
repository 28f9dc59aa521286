import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import spatial, stats
from scipy.stats import CensoredData, ecdf

import copuladask as cd
from copuladask import plots
from copuladask.methods.multiplicity import adjust
from copuladask.methods.survival import TimeLink
from copuladask.plots.drawing import BLUE, GREY, RED
from tests.report.support import AWKWARD_NAMES, lasso_of, make_model, make_table, without_p_values
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("error")

MODEL_PLOTS = [plots.cv_curve, plots.coefficient_path, plots.held_out]
TABLE_PLOTS = [plots.forest, plots.manhattan, plots.volcano, plots.qq]


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


def points(ax):
    return np.vstack(
        [c.get_offsets() for c in ax.collections if hasattr(c, "get_sizes") and len(c.get_sizes())]
    )


def texts(artists):
    return [text.get_text() for text in artists]


@pytest.mark.parametrize("plot", MODEL_PLOTS + TABLE_PLOTS)
def test_awkward_names_draw_without_a_warning(plot, ax):
    table = make_table(names=["$x_$", "基因\U0001f9ec\ue000", *AWKWARD_NAMES])
    assert plot(make_model(table, binary=True) if plot in MODEL_PLOTS else table, ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), format="png")


def test_characters_without_a_font_are_spelled_by_their_code(ax, monkeypatch):
    monkeypatch.setattr(font_manager, "get_font_names", lambda: ["DejaVu Sans"])
    plots.forest(make_table(names=["β基"]), top=1, ax=ax)
    assert texts(ax.get_yticklabels()) == ["β\\u57fa"]


def test_pyplot_is_imported_only_without_an_ax():
    code = """
import sys
import matplotlib.figure
import numpy as np
from copuladask import CopulaSuSiE, plots
from tests.report.support import make_model, make_table
table = make_table()
for name in set(plots.__all__) - {"best_member", "survival_curves"}:
    given = table if name in ("forest", "manhattan", "volcano", "qq") else make_model(table)
    getattr(plots, name)(given, ax=matplotlib.figure.Figure().subplots())
X = np.random.default_rng(0).normal(size=(50, 3))
plots.best_member(CopulaSuSiE().fit(X, X[:, 0]), 1, ax=matplotlib.figure.Figure().subplots())
assert "matplotlib.pyplot" not in sys.modules
matplotlib.use("agg")
assert plots.qq(table) is sys.modules["matplotlib.pyplot"].gca()
"""
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=False
    )
    assert result.returncode == 0, result.stderr.decode()


def test_a_best_member_is_drawn_as_measured_and_its_effect_with_the_others_fixed(ax):
    generator = np.random.default_rng(0)
    cause = generator.normal(size=1000)
    helper = 1.0 * (cause + generator.normal(size=1000) > 0)
    y = cause - 0.5 * helper + 0.2 * generator.normal(size=1000)
    model = cd.CopulaSuSiE(background=False).fit(np.column_stack([cause, helper]), y)
    plots.best_member(model, 2, ax)
    assert_allclose(points(ax), np.column_stack([helper, y]), atol=0.25)
    low, high = (bar.get_segments()[0][0, 1] for bar in ax.collections[:2])
    assert [low, high] == [np.median(y[helper == level]) for level in (0, 1)]
    assert high > low
    assert np.diff(ax.lines[-1].get_ydata()) == pytest.approx([-0.5], abs=0.08)
    with pytest.raises(cd.InputError, match="among the 2"):
        plots.best_member(model, 3, ax)


def test_cv_curve_shows_the_loss_and_the_chosen_penalty(ax):
    model = make_model(make_table())
    curves = model.fit.curves
    curve, chosen = plots.cv_curve(model, ax=ax).lines
    assert_array_equal(curve.get_xydata(), np.c_[curves["alphas"], curves["cv_loss"]])
    assert chosen.get_xdata()[0] == model.fit.alpha
    assert ax.xaxis_inverted()


def test_path_names_the_largest_coefficients(ax):
    table = make_table(names=["_a", "$b$", "c"]).assign(lasso=0.0)
    table.iloc[:3, 0] = [0.2, -0.5, 0.1]
    model = make_model(table)
    plots.coefficient_path(model, ax=ax)
    assert texts(ax.get_legend().get_texts()) == ["$b$", "_a", "c"]
    assert_array_equal(ax.lines[0].get_ydata(), model.path[1][1])
    model = replace(model, names=None)
    assert texts(plots.coefficient_path(model, ax=ax).get_legend().get_texts()) == ["1", "0", "2"]


def test_held_out_skips_rows_never_held_out(ax):
    model = make_model(make_table())
    model.held_out.predicted[:5] = np.nan
    plots.held_out(model, ax=ax)
    assert_array_equal(points(ax), np.c_[model.held_out.observed, model.held_out.predicted][5:])
    assert ax.get_xscale() == "linear"


def test_skewed_response_gets_logarithmic_axes(ax):
    model = make_model(make_table())
    for values in model.held_out[:2]:
        np.exp(values, out=values)
    plots.held_out(model, ax=ax)
    assert ax.get_xscale() == ax.get_yscale() == "log"


def test_binary_response_is_shown_by_class(ax):
    model = make_model(make_table(), binary=True)
    across, up = points(plots.held_out(model, ax=ax)).T
    assert texts(ax.get_xticklabels()) == list(model.response.classes)
    assert_array_equal(up[across > 0.5], model.held_out.predicted[model.held_out.observed == 1])


def test_real_binary_fit_names_its_classes(ax):
    data = cd.datasets.make_copula_regression(100, 10, response="binary")
    plots.held_out(cd.CopulaLassoCV().fit(data.X, data.y), ax=ax)
    assert texts(ax.get_xticklabels()) == ["0", "1"]
    assert len(points(ax)) == 100


def test_forest_ranks_by_p_value_whatever_the_status(ax):
    table = make_table().assign(status="a-new-status")
    table.loc["gene0", "estimate":"p_adjusted"] = np.nan
    table.loc["gene3", "p_adjusted"] = 0.2
    plots.forest(table.iloc[::-1], top=3, ax=ax)
    assert texts(ax.get_yticklabels()) == ["gene1", "gene2", "gene3"]
    intervals = ax.collections[0]
    assert_allclose(np.array(intervals.get_segments())[..., 0], table[["ci_low", "ci_high"]][1:4])
    assert [to_hex(colour) for colour in intervals.get_colors()] == [BLUE, RED, GREY]


def test_forest_without_p_values_shows_the_lasso(ax):
    table = without_p_values(make_table())
    plots.forest(table, top=50, ax=ax)
    assert_allclose(points(ax)[:, 0], sorted(table["lasso"][:20], key=abs, reverse=True))


@pytest.mark.parametrize("plot", TABLE_PLOTS)
def test_nothing_to_show_is_said(plot, ax):
    plot(without_p_values(make_table()).assign(lasso=0.0), ax=ax)
    assert texts(ax.texts)[0].startswith("No feature")


def test_qq_of_uniform_quantiles_is_the_diagonal(ax):
    table = make_table().assign(p_value=stats.beta.mean(np.arange(1, 301), np.arange(300, 0, -1)))
    assert_allclose(*points(plots.qq(table, ax=ax)).T)


@pytest.mark.parametrize("plot", [plots.manhattan, plots.volcano, plots.qq])
def test_p_value_of_zero_is_drawn_on_top(plot, ax):
    table = make_table()
    table.loc["gene7", "p_value"] = 0.0
    assert 300 < points(plot(table, ax=ax))[:, 1].max() < ax.get_ylim()[1]


@pytest.mark.parametrize("plot", [plots.manhattan, plots.volcano])
def test_thinning_leaves_a_point_beside_every_feature(plot, ax):
    table = make_table(200_000)
    across = table["estimate"] if plot is plots.volcano else np.arange(1, 200_001)
    everything = np.c_[across, -np.log10(table["p_value"])]
    drawn, span = points(plot(table, ax=ax)), np.ptp(everything, axis=0)
    distances = spatial.KDTree(drawn / span).query(everything / span)[0]
    assert len(drawn) < 40_000
    assert distances.max() < 0.006
    assert distances[table["p_adjusted"] < 0.05].max() < 1e-12


@pytest.mark.parametrize("plot", MODEL_PLOTS)
def test_model_without_cross_validation_is_refused(plot):
    data = cd.datasets.make_copula_regression(40, 5)
    with pytest.raises(TypeError, match="model must be a fitted CopulaLassoCV"):
        plot(cd.CopulaLasso(0.5).fit(data.X, data.y))


def test_bad_arguments_are_named(ax):
    table = make_table()
    with pytest.raises(TypeError, match="table must be the DataFrame"):
        plots.qq(make_model(table))
    with pytest.raises(ValueError, match="lacks the columns p_value"):
        plots.volcano(table.drop(columns="p_value"))
    with pytest.raises(ValueError, match="top must be a positive integer; got 0"):
        plots.forest(table, top=0)
    with pytest.raises(TypeError, match="ax must be one matplotlib Axes"):
        plots.qq(table, ax=ax.figure)


@pytest.mark.parametrize("method", ["holm", "bh", "by"])
def test_the_manhattan_plot_runs_along_chromosomes_with_a_line_at_significance(method, ax):
    table = pd.DataFrame(dict.fromkeys(["lasso", "estimate", "ci_low", "ci_high"], 1.0), range(40))
    table["p_value"] = np.geomspace(1e-6, 1, 40)
    table["p_adjusted"] = adjust(table["p_value"], method, 40)
    table["chromosome"] = [*np.resize(["chr10", "chrX", "chr2"], 39), None]
    table["position"] = np.arange(40)[::-1] * 1e6
    plots.manhattan(table, ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2", "10", "X", "?"]
    x, y = np.vstack([points.get_offsets() for points in ax.collections]).T
    drawn = np.abs(y[np.argsort(x), None] + np.log10(table["p_value"].to_numpy())).argmin(axis=1)
    assert drawn.tolist() == [*range(38, 0, -3), *range(36, -1, -3), *range(37, 0, -3), 39]
    assert (y >= ax.lines[0].get_ydata()[0]).sum() == (table["p_adjusted"] < 0.05).sum()


def test_survival_curves_are_kaplan_meiers_within_each_group(ax):
    generator = np.random.default_rng(0)
    times, events = generator.integers(1, 20, 60), generator.random(60) < 0.7
    curves = {"cv_observed": times, "cv_predicted": times, "cv_events": events}
    link = TimeLink(times, times, np.ones(3))
    model = lasso_of(np.ones(1), times=link, cv_risk=np.arange(60), **curves)
    plots.survival_curves(model, ax)
    for line, rows in zip(ax.lines[::2], (slice(30), slice(30, 60)), strict=True):
        curve = ecdf(CensoredData.right_censored(times[rows], ~events[rows])).sf
        np.testing.assert_allclose(line.get_ydata(), curve.evaluate(line.get_xdata()), atol=1e-12)
