"""The plots of a fit's report."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from copuladask import plots
from copuladask.display import labels
from copuladask.io.places import is_placed
from copuladask.model.fitted import LassoModel, SignalModel
from copuladask.model.response import Binary, CensoredTime
from copuladask.model.validation import compared_within, held_out_in
from copuladask.plots.accuracy import draw_calibration, draw_risk_groups, draw_roc
from copuladask.plots.coefficients import (
    COEFFICIENT,
    LASSO_COEFFICIENT,
    draw_intervals,
    forest_labels,
)
from copuladask.plots.curves import draw_curve
from copuladask.plots.drawing import prepare
from copuladask.plots.models import draw_member, draw_path
from copuladask.plots.scans import draw_locus, draw_qq, draw_scan, draw_volcano
from copuladask.report.accuracy import beats_chance
from copuladask.report.findings import Findings, Scan
from copuladask.report.images import as_image, report_style

# The significant features and the signals' members that a forest plot shows in a screen or two.
FOREST_ROWS, _FOREST_MEMBERS = 20, 40
MOST_LOCI, _MOST_CURVES = 60, 9
# Choosing the penalty on pure noise seldom gives as much.
_CLEAR_ACCURACY = {"r2": 0.05, "auc": 0.65, "concordance": 0.6}

# Inches: the page's column, and two or three plots side by side in it.
_FULL_WIDTH = 10.0
_HALF, _THIRD = (4.9, 3.5), (3.2, 2.7)
_BESIDE_LIST, _LOCUS = (4.0, 3.6), (3.2, 2.2)


def draw_figures(found: Findings, model: LassoModel, response: str) -> dict[str, str]:
    """An image address for each plot that has something to show."""
    images = _draw_scans(found) | _draw_tests(found)
    if found.lead != "nothing" or _predicts(found, model):
        table, names = found.features, None
        if "symbol" in table and model.names is not None:
            names = [*labels(table), *model.names[len(table) :]]
        images["cv_curve"] = as_image(partial(plots.cv_curve, model), _HALF)
        images["coefficient_path"] = as_image(partial(draw_path, model, names), _HALF)
        images["held_out"] = _held_out(model, response)
    return images


def draw_accuracy(
    found: Findings, held_out: pd.DataFrame | None, model: LassoModel
) -> dict[str, str]:
    """The plots of the outer folds' predictions that suit the response, unless all is noise."""
    if held_out is None or (found.lead == "nothing" and not beats_chance(found.info)):
        return {}
    each = held_out_in(held_out)
    observed, risk, events = each["lasso"][:3]
    if events is not None:
        return {"risk_groups": as_image(partial(draw_risk_groups, observed, events, risk), _HALF)}
    predicted, is_binary = (
        {name: one.predicted for name, one in each.items()},
        isinstance(model.response, Binary),
    )
    images = {}
    if is_binary:
        by_cohort = "by" in found.info["validation"]
        batches = held_out["batch"].to_numpy() if "batch" in held_out else 0 * observed
        cells = compared_within(
            observed, batches, held_out["fold"].to_numpy() if by_cohort else None
        )
        orders = {name: one.order for name, one in each.items()}
        images["roc"] = as_image(partial(draw_roc, observed == 1, orders, cells), _HALF)
    # Batches have their own units.
    if is_binary or "batch" not in held_out:
        images["calibration"] = as_image(
            partial(draw_calibration, observed, predicted, is_binary), _HALF
        )
    return images


def _predicts(found: Findings, model: LassoModel) -> bool:
    if "validation" in found.info:
        return beats_chance(found.info) and bool(found.features["lasso"].any())
    scores = model.accuracy()
    is_clear = any(scores.get(name, 0) > least for name, least in _CLEAR_ACCURACY.items())
    return is_clear and bool(found.features["lasso"].any())


def _draw_scans(found: Findings) -> dict[str, str]:
    images = {}
    if (scan := _drawn_scan(found)) is not None:
        images["manhattan"] = _manhattan(found, scan)
        images["qq"] = as_image(partial(draw_qq, scan.table, scan.inflation), _HALF)
    if found.scan and (found.lead == "scan" or found.is_broad) and not found.are_variants:
        images["volcano"] = as_image(
            partial(draw_volcano, found.scan.table, found.cut), _BESIDE_LIST
        )
    return images


def _drawn_scan(found: Findings) -> Scan | None:
    """The scan for the Manhattan and QQ plots, unless they would show only noise."""
    if (scan := found.mixed or found.marginal) is None:
        return None
    # Of a heritable trait, a flat genome is itself the finding.
    is_telling = len(scan.found) or found.n_signals or (found.are_variants and found.is_heritable)
    return scan if is_telling else None


def _manhattan(found: Findings, scan: Scan) -> str:
    return as_image(partial(draw_scan, scan.table, found.signals, found.cut), (_FULL_WIDTH, 2.2))


def _draw_tests(found: Findings) -> dict[str, str]:
    """The de-biased tests if they find something, or the Lasso's coefficients if there are none."""
    table = found.features
    if len(found.needed):
        members = found.members().dropna(subset="p_value")
        members = members.iloc[np.argsort(members["signal"].duplicated(), kind="stable")]
        is_shown = found.tested.index.isin(members.index[:_FOREST_MEMBERS])
        is_shown[: min(len(found.needed), FOREST_ROWS)] = True
        rows = found.tested[is_shown]
        numbers = members["signal"].reindex(rows.index)
        names = [
            name if np.isnan(number) else f"{name} · signal {number:.0f}"
            for name, number in zip(labels(rows), numbers, strict=True)
        ]
        forest = _forest(rows, "estimate", rows["p_adjusted"] < found.cut, names, COEFFICIENT)
        volcano = as_image(partial(plots.volcano, table, cut=found.cut), (_FULL_WIDTH, 2.6))
        return {"forest": forest, "tests_volcano": volcano}
    if len(found.tested) or found.lead == "nothing" or not table["lasso"].any():
        return {}
    sizes = table["lasso"].abs()
    rows = table.loc[sizes[sizes > 0].nlargest(FOREST_ROWS).index]
    return {"forest": _forest(rows, "lasso", rows["lasso"] != 0, labels(rows), LASSO_COEFFICIENT)}


def _forest(
    rows: pd.DataFrame, column: str, coloured: pd.Series, names: list[str], axis: str
) -> str:
    def draw(ax: Axes) -> None:
        draw_intervals(prepare(ax, axis, ""), rows, rows[column], coloured, names)

    with report_style():
        lines = sum(label.count("\n") + 1 for label in forest_labels(names, _FULL_WIDTH)[0])
    return as_image(draw, (_FULL_WIDTH, 0.8 + 0.21 * lines))


def draw_loci(found: Findings) -> list[tuple[int, str]]:
    """The number and image of each signal whose best member has a place."""
    if not found.is_mapped or (scan := found.mixed or found.marginal) is None:
        return []
    loci = [
        (number, members)
        for number, members in found.signals.groupby("signal")
        if is_placed(members)[0]
    ]
    return [
        (number, as_image(partial(draw_locus, scan.table, members), _LOCUS))
        for number, members in loci[:MOST_LOCI]
    ]


def draw_curves(
    found: Findings, curves: pd.DataFrame | None, points: pd.DataFrame | None
) -> list[tuple[str, str]]:
    """The shape and image of the clearest curves, and then of the signals' best members'."""
    if curves is None or points is None:
        return []
    best = found.signals.drop_duplicates("signal")["feature"]
    curved = [row["feature"] for row in found.curves]
    # Duplicates have one curve.
    distinct = points.groupby("feature", sort=False)["curve"].agg(lambda y: y.round(6).abs().sum())
    names = pd.Index(dict.fromkeys([*best[best.isin(curved)], *curved, *best]))
    names = distinct.reindex(names).dropna().drop_duplicates().index[:_MOST_CURVES]
    own = {name: points[points["feature"] == name] for name in names}
    axis = (
        "{} (normal score)"
        if "batches" in found.info["counts"] and not found.are_variants
        else "{}"
    )
    return [
        (
            curves["shape"][name],
            as_image(partial(draw_curve, rows, axis.format(found.label_of(name))), _THIRD),
        )
        for name, rows in own.items()
    ]


def _held_out(model: LassoModel, response: str) -> str:
    if isinstance(model.response, CensoredTime):
        return as_image(partial(plots.survival_curves, model, response=response), _HALF)
    return as_image(partial(plots.held_out, model), _HALF)


def draw_signals(
    model: SignalModel,
    response: str,
    signals: pd.DataFrame,
    most: int = 6,
    size: tuple[float, float] = _THIRD,
) -> list[str]:
    """An image of each signal whose best member's values the model keeps."""
    best = signals.drop_duplicates("signal")
    names = labels(best, best["feature"])[: min(model.fit.curves["leaders"].shape[1], most)]
    return [
        as_image(partial(draw_member, model, number, name, response), size)
        for number, name in enumerate(names, 1)
    ]


def draw_glance(
    found: Findings, response: str, model: LassoModel, signal_model: SignalModel | None
) -> list[tuple[str, str, bool]]:
    """The title and image of each plot of one response among many, and whether it is wide."""
    if found.lead == "nothing" and not _predicts(found, model):
        return []
    if found.is_mapped and (scan := _drawn_scan(found)):
        title = "The mixed-model scan" if scan.is_mixed else "Each feature by itself"
        title += f" (λ = {scan.inflation:.2f})" + ", with the signals ringed" * bool(
            found.n_signals
        )
        return [(title, _manhattan(found, scan), True)]
    images = []
    if found.lead == "scan" and found.scan:
        volcano = as_image(partial(draw_volcano, found.scan.table, found.cut), _HALF)
        images.append(("Each feature by itself", volcano, False))
    elif signal_model:
        first = draw_signals(signal_model, response, found.signals, 1, _HALF)
        images += [("The first signal", image, False) for image in first]
    return [*images, ("The Lasso, on held-out samples", _held_out(model, response), False)]
