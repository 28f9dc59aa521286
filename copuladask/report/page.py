"""The report of one response: an HTML file that needs nothing else."""

import base64
import hashlib
import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from copuladask.checks import ADJUSTMENTS
from copuladask.display import labels
from copuladask.model.fitted import LassoModel, SignalModel
from copuladask.model.response import MEASURES, CensoredTime
from copuladask.plots.models import class_names
from copuladask.report import accuracy, findings
from copuladask.report.figures import (
    FOREST_ROWS,
    draw_accuracy,
    draw_curves,
    draw_figures,
    draw_loci,
    draw_signals,
)
from copuladask.report.rendering import asset, render
from copuladask.report.rows import (
    batch_rows,
    curve_rows,
    debiased_rows,
    more_columns,
    scan_rows,
    script_json,
    set_rows,
    signal_rows,
    top_rows,
)
from copuladask.report.sentences import sentences, title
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
# Of the scan's features, of one signal's members, and of the de-biased tests that are named.
_LISTED, _MOST_MEMBERS, _MOST_TESTS = 100, 100, 200


def write_report(
    path: str | os.PathLike[str],
    info: RunInfo,
    table: pd.DataFrame,
    model: LassoModel,
    signal_model: SignalModel | None = None,
    signals: pd.DataFrame | None = None,
    methods: Sequence[str] = (),
    by_batch: pd.DataFrame | None = None,
    held_out: pd.DataFrame | None = None,
    curves: pd.DataFrame | None = None,
    curve_points: pd.DataFrame | None = None,
) -> None:
    """Write the report of one response. `table` has the features first, and then the covariates."""
    found, adjust = findings.Findings(info, table, signals), info["settings"]["adjust"]
    response, n_covariates = findings.response_of(info), info["counts"]["covariate_columns"]
    rows, n_rows = top_rows(table, found), len(table)
    headings, table = more_columns(table).values(), found.features
    errors = (
        "chance of even one false finding"
        if adjust == "holm"
        else "expected share of false findings"
    )
    n_selected, members = int(np.count_nonzero(table["lasso"].fillna(0))), found.members()
    statuses = table["status"].value_counts()
    script = asset("table.js")
    render(
        path,
        "page.html",
        info,
        methods,
        response=response,
        facts=findings.listed_settings(info, str(model.fit.choice)),
        cut=found.cut,
        adjustment=(ADJUSTMENTS[adjust][0].replace("-", "–"), f"the {errors}"),
        alpha=model.fit.alpha,
        classes=class_names(model),
        is_time=isinstance(model.response, CensoredTime),
        n_events=0 if (events := model.held_out.events) is None else int(events.sum()),
        accuracy=model.accuracy() if n_selected else {},
        n_samples=len(model.held_out.observed),
        design=findings.design_of(info),
        by_batch=None if by_batch is None else batch_rows(by_batch, table),
        n_features=len(table),
        n_selected=n_selected,
        n_tested=len(found.tested),
        n_found=len(found.needed),
        statuses=[(name, n, _STATUSES.get(name, "")) for name, n in statuses.items() if n],
        images=draw_figures(found, model, response) | draw_accuracy(found, held_out, model),
        validated=accuracy.main_row(info),
        accuracy_table=accuracy.table_of(info),
        validation=info.get("validation"),
        measures=MEASURES,
        found=found,
        title=title(found),
        said=sentences(found),
        associated=scan_rows(found, _LISTED),
        needed=labels(found.needed.iloc[:FOREST_ROWS]),
        unconfirmed=labels(found.unconfirmed.iloc[:_MOST_TESTS]),
        members=debiased_rows(members.iloc[:_MOST_TESTS]) if len(found.tested) else [],
        more_members=max(len(members) - _MOST_TESTS, 0),
        signals=signal_rows(found, _MOST_MEMBERS),
        set_rows=set_rows(found),
        curve_rows=curve_rows(found),
        loci=draw_loci(found),
        curve_images=draw_curves(found, curves, curve_points),
        signal_images=draw_signals(signal_model, response, found.signals) if signal_model else [],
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
