"""Gather what a report says, and fill in its template."""

import base64
import hashlib
import os
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from scipy.stats import rankdata

from copuladask._version import __version__
from copuladask.messages import counted
from copuladask.plots.drawing import class_names
from copuladask.report.figures import FOREST_ROWS, draw_figures
from copuladask.report.rows import script_json, top_rows
from copuladask.store.atomic import write_bytes
from copuladask.text import number_text, printable, shorten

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
_MAX_NOTES = 100
_MAX_TEXT_WIDTH = 1000
_PAGE_ROWS = 25


def write_report(
    path: str | os.PathLike[str],
    *,
    model: Any,
    table: pd.DataFrame,
    response: str,
    source: str,
    facts: Mapping[str, object],
    notes: Sequence[str],
    level: float = 0.95,
    adjust: str = "holm",
) -> None:
    """Write the report of a cross-validated fit.

    Parameters
    ----------
    path : path
    model : CopulaLassoCV
        Fitted.
    table : DataFrame
        As `infer` returns it, with a row for every feature in the order of the data.
    response, source : str
        The names of the response and of the data file.
    facts : mapping
        Labels and their text, listed as they are.
    notes : sequence of str
        What was read and what was dropped.
    level, adjust
        As given to `infer`. A feature is a finding if its adjusted p-value is below 1 − `level`.
    """
    if adjust not in _ADJUSTMENTS:
        raise ValueError(f"adjust must be 'holm', 'bh' or 'by'; got {adjust!r}.")
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level!r}.")
    cut = round(1 - level, 12)
    n_tested = int(np.isfinite(table["p_value"]).sum())
    n_selected = int(np.count_nonzero(table["lasso"].fillna(0)))
    images = draw_figures(model, table, cut=cut, n_tested=n_tested, n_selected=n_selected)
    statuses = table["status"].value_counts()
    rows = top_rows(table)
    script = _asset("table.js")

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        counted=counted, number=number_text, commas="{:,}".format, text=_text
    )
    page = environment.from_string(_asset("page.html")).render(
        version=__version__,
        response=response,
        source=source,
        facts=facts,
        notes=notes[:_MAX_NOTES],
        n_notes=len(notes),
        level=f"{100 * level:g}%",
        cut=f"{cut:g}",
        adjustment=_ADJUSTMENTS[adjust],
        alpha=model.alpha_,
        classes=class_names(model),
        accuracy=_accuracy(model, n_selected),
        n_samples=len(model.cv_observed_),
        n_features=len(table),
        n_selected=n_selected,
        n_tested=n_tested,
        n_found=int((table["p_adjusted"] < cut).sum()),
        some_untested="not-requested" in statuses[statuses > 0],
        statuses=[(name, n, _STATUSES.get(name, "")) for name, n in statuses.items() if n],
        images=images,
        forest_rows=FOREST_ROWS,
        rows=rows,
        page_rows=_PAGE_ROWS,
        rows_json=script_json(rows),
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_bytes(Path(path), page.encode())


def _asset(name: str) -> str:
    return files("copuladask.report").joinpath(name).read_text(encoding="utf-8")


def _text(value: object) -> str:
    return shorten(printable(value), _MAX_TEXT_WIDTH)


def _accuracy(model: Any, n_selected: int) -> dict[str, float]:
    """Score the held-out predictions: by AUC, or by rank correlation and median error."""
    pairs = np.array([model.cv_observed_, model.cv_predicted_], dtype=float)
    observed, predicted = pairs[:, np.isfinite(pairs).all(axis=0)]
    # With no feature, predictions differ only by fold, and any score of their order is an artefact.
    if not n_selected or len(np.unique(observed)) < 2 or len(np.unique(predicted)) < 2:
        return {}
    ranks = rankdata(predicted)
    if hasattr(model, "classes_"):
        cases = observed == 1
        return {"auc": (ranks[cases].mean() - (cases.sum() + 1) / 2) / (~cases).sum()}
    return {
        "spearman": np.corrcoef(rankdata(observed), ranks)[0, 1],
        "error": np.median(np.abs(observed - predicted)),
        "baseline": np.median(np.abs(observed - np.median(observed))),
    }
