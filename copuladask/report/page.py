"""Gather what a report says, and fill in its template."""

import base64
import hashlib
import os
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from copuladask.methods.multiplicity import significance_cut
from copuladask.model.fitted import LassoModel, SignalModel
from copuladask.model.response import CensoredTime
from copuladask.plots.coefficients import is_mapped
from copuladask.plots.models import class_names
from copuladask.report.citations import references_of
from copuladask.report.figures import FOREST_ROWS, draw_figures, draw_signals
from copuladask.report.rendering import MAX_NOTES, asset, render
from copuladask.report.rows import more_columns, script_json, signal_rows, top_rows

# The name of each adjustment, and what it holds down.
_ADJUSTMENTS = {
    "holm": ("Holm", "the chance of even one false finding"),
    "bh": ("Benjamini–Hochberg", "the expected share of false findings"),
    "by": ("Benjamini–Yekutieli", "the expected share of false findings"),
}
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
    *,
    model: LassoModel,
    table: pd.DataFrame,
    response: str,
    source: str,
    facts: Mapping[str, object],
    notes: Sequence[str],
    warnings: Sequence[str] = (),
    level: float = 0.95,
    adjust: str = "holm",
    n_covariates: int = 0,
    signal_model: SignalModel | None = None,
    sentences: Mapping[str, str] | None = None,
    associated: Sequence[object] = (),
    methods: Sequence[str] = (),
) -> None:
    """Write the report of a cross-validated fit.

    Parameters
    ----------
    path : path
    model : LassoModel
    table : DataFrame
        As `infer` returns it, with a row for every feature in the order of the data.
    response, source : str
        The names of the response and of the data file.
    facts : mapping
        Labels and their text, listed as they are.
    notes : sequence of str
        What was read and what was dropped.
    warnings : sequence of str
        What speaks against the results; shown above them.
    level, adjust
        As given to `infer`. A feature is a finding if its adjusted p-value is below 1 − `level`.
    n_covariates : int
        The last rows of `table` are covariates: listed, but neither counted nor plotted.
    signal_model : SignalModel, optional
    sentences : mapping, optional
        What to say of the "signals", "background", "caution", "marginal" and "accuracy".
    associated : sequence
        The names of the features that are most strongly associated by themselves.
    methods : sequence of str
        The sentences of the methods paragraph.
    """
    if adjust not in _ADJUSTMENTS:
        raise ValueError(f"adjust must be 'holm', 'bh' or 'by'; got {adjust!r}.")
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level!r}.")
    cut, rows, n_rows = significance_cut(level), top_rows(table), len(table)
    headings, table = more_columns(table).values(), table.iloc[: n_rows - n_covariates]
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
        response=response,
        source=source,
        facts=facts,
        notes=notes[:MAX_NOTES],
        n_notes=len(notes),
        warnings=warnings,
        level=f"{100 * level:g}%",
        cut=f"{cut:g}",
        adjustment=_ADJUSTMENTS[adjust],
        alpha=model.fit.alpha,
        classes=class_names(model),
        is_time=isinstance(model.response, CensoredTime),
        n_events=0 if (events := model.held_out.events) is None else int(events.sum()),
        is_mapped=is_mapped(table),
        accuracy=model.accuracy() if n_selected else {},
        n_samples=len(model.held_out.observed),
        n_features=len(table),
        n_selected=n_selected,
        n_tested=n_tested,
        n_found=int((table["p_adjusted"] < cut).sum()),
        some_untested="not-requested" in statuses[statuses > 0],
        statuses=[(name, n, _STATUSES.get(name, "")) for name, n in statuses.items() if n],
        images=images,
        said=sentences or {},
        associated=associated,
        methods=methods,
        references=references_of(methods),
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
