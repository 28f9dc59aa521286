"""The report of one response: an HTML file that needs nothing else."""

import base64
import hashlib
import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from copuladask.checks import ADJUSTMENTS
from copuladask.methods.multiplicity import significance_cut
from copuladask.model.fitted import LassoModel, SignalModel
from copuladask.model.response import CensoredTime
from copuladask.plots.coefficients import is_mapped
from copuladask.plots.models import class_names
from copuladask.report import findings
from copuladask.report.figures import FOREST_ROWS, draw_figures, draw_signals
from copuladask.report.rendering import asset, render
from copuladask.report.rows import batch_rows, more_columns, script_json, signal_rows, top_rows
from copuladask.store.run_info import RunInfo

_STATUSES = {
    "ok": "tested",
    "constant": "the same value wherever it was measured",
    "too-sparse": "too few informative values to test",
    "collinear": "can't be told apart from another feature",
    "saturated": "the model has too many features for its samples to test any",
    "no-variance": "it leaves no error to measure, as when it determines the response",
    "mu-raised": "tested under a looser constraint than the paper's",
    "norm-bound": "tested, but outside a bound that the paper's theory needs",
    "unsolved": "the paper's program has no usable solution",
    "not-requested": "no test was asked for",
}
# About a screenful.
_PAGE_ROWS = 25


def write_report(
    path: str | os.PathLike[str],
    info: RunInfo,
    table: pd.DataFrame,
    model: LassoModel,
    signal_model: SignalModel | None = None,
    methods: Sequence[str] = (),
    by_batch: pd.DataFrame | None = None,
) -> None:
    """Write the report of one response. `table` has the features first, and then the covariates."""
    level, adjust = info["settings"]["level"], info["settings"]["adjust"]
    response, n_covariates = findings.response_of(info), info["counts"]["covariate_columns"]
    cut, rows, n_rows = significance_cut(level), top_rows(table), len(table)
    headings, table = more_columns(table).values(), table.iloc[: n_rows - n_covariates]
    errors = (
        "chance of even one false finding"
        if adjust == "holm"
        else "expected share of false findings"
    )
    n_tested = int(np.isfinite(table["p_value"]).sum())
    n_selected = int(np.count_nonzero(table["lasso"].fillna(0)))
    images = draw_figures(model, table, response, cut, adjust)
    signals = pd.DataFrame() if signal_model is None else signal_model.signals
    if len(signals) and "symbol" in table:
        signals = signals.assign(symbol=table["symbol"][signals["feature"]].array)
    statuses = table["status"].value_counts()
    script = asset("table.js")
    render(
        path,
        "page.html",
        info,
        methods,
        response=response,
        facts=findings.listed_settings(info, str(model.fit.choice)),
        cut=f"{cut:g}",
        adjustment=(ADJUSTMENTS[adjust][0].replace("-", "–"), f"the {errors}"),
        alpha=model.fit.alpha,
        classes=class_names(model),
        is_time=isinstance(model.response, CensoredTime),
        n_events=0 if (events := model.held_out.events) is None else int(events.sum()),
        is_mapped=is_mapped(table),
        accuracy=model.accuracy() if n_selected else {},
        n_samples=len(model.held_out.observed),
        design=findings.design_of(info),
        by_batch=None if by_batch is None else batch_rows(by_batch, table),
        n_features=len(table),
        n_selected=n_selected,
        n_tested=n_tested,
        n_found=int((table["p_adjusted"] < cut).sum()),
        some_untested="not-requested" in statuses[statuses > 0],
        statuses=[(name, n, _STATUSES.get(name, "")) for name, n in statuses.items() if n],
        images=images,
        said=findings.sentences(info),
        associated=findings.strongest_alone(info, table),
        signal_model=signal_model,
        signals=signal_rows(signals) if signal_model else [],
        signal_images=draw_signals(signal_model, response, signals) if signal_model else [],
        more_headings=list(headings),
        n_rows=n_rows,
        n_covariates=n_covariates,
        forest_rows=FOREST_ROWS,
        rows=rows,
        page_rows=_PAGE_ROWS,
        rows_json=script_json(rows),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
