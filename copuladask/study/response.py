"""Checking a response, and pairing it with X."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from copuladask.checks import brief, listed
from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import RawTable, take_columns
from copuladask.errors import InputTypeError, InputValueError
from copuladask.messages import counted, note, warn
from copuladask.methods.problem import Problem
from copuladask.methods.survival import Censored
from copuladask.ranks.design import StudyDesign
from copuladask.ranks.ranks import rank_columns
from copuladask.study.matching import codes_among
from copuladask.study.penalties import as_factors
from copuladask.study.tables import as_raw_table, column_values, sample_labels

# With fewer, even a perfect order of the rows arises by chance more than once in 20.
FEWEST_ROWS = 5
# The labels of being in one of several classes.
NO_AND_YES = np.array(["no", "yes"], object)


@dataclass
class Response:
    """Numbers in the response's order, NaN for missing; with `labels`, they are codes of those.

    With `events`, they are times, of which those without an event are censored. `groups` and
    `batches` hold each row's label. A row that is `left_out` for some reason has NaN too.
    """

    values: np.ndarray
    labels: np.ndarray | None = None
    events: np.ndarray | None = None
    groups: np.ndarray | None = None
    batches: np.ndarray | None = None
    left_out: dict[str, int] = field(default_factory=dict)
    is_of_groups: bool = False  # constant within each group, which is then one sample

    @property
    def present(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @property
    def samples_key(self) -> bytes:
        """Responses with the same key are fitted to the same rows."""
        return np.packbits(np.append(self.present, self.is_of_groups)).tobytes()

    def without(self, rows: np.ndarray, reason: str) -> Response:
        """Leave out the marked rows, and count those that were not out already."""
        if not (count := int((rows & self.present).sum())):
            return self
        values = np.where(rows, np.nan, self.values.astype(np.result_type(self.values, float)))
        return replace(self, values=values, left_out=self.left_out | {reason: count})

    def take(self, rows: np.ndarray) -> Response:
        by_row = {name: getattr(self, name) for name in ("values", "events", "groups", "batches")}
        return replace(self, **{k: v[rows] for k, v in by_row.items() if v is not None})


def one_column(y: Any) -> pd.Series:
    """Check that y has one value for each sample."""
    if y is None:
        raise InputValueError("The model requires y to be passed, but the target y is None.")
    if isinstance(y, str):
        raise InputTypeError(
            f"y must be the response's values, got the text {brief(y)}. "
            "Take that column out of X, and pass it as y."
        )
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    if not isinstance(y, pd.Series | pd.api.extensions.ExtensionArray):
        if isinstance(y, np.ma.MaskedArray):
            y = np.array(y.tolist(), object)
        y = y.toarray() if sparse.issparse(y) else y
        y = np.array(y, object) if isinstance(y, list | tuple) else np.asarray(y)
        if y.ndim == 2 and y.shape[1] == 1:
            from sklearn.exceptions import DataConversionWarning

            warn(
                "A column-vector y was passed when a 1d array was expected.", DataConversionWarning
            )
            y = y[:, 0]
        if y.ndim != 1:
            raise InputValueError(f"y must be one value a sample, got shape {y.shape}.")
        if y.dtype.kind == "c":
            raise InputValueError("Complex data not supported: y must be real, since it is ranked.")
    return pd.Series(y)


def as_response(given: object) -> Response:
    if isinstance(given, Response):
        return given
    y = one_column(given)
    if isinstance(y.dtype, pd.CategoricalDtype):
        y = y.cat.remove_unused_categories()
        if y.cat.ordered or len(y.cat.categories) <= 2:
            return Response(column_values(y.cat.as_ordered(), "y"), np.array(y.cat.categories))
        y = y.astype(object)
    kind = pd.api.types.infer_dtype(y.dropna())
    if kind not in ("string", "boolean"):
        return Response(_finite(column_values(y, "y")))
    labels = sorted(y.dropna().unique().tolist())
    if len(labels) > 2:
        raise InputValueError(
            f"A text response must have two values, got {len(labels):,}: {listed(labels)}. "
            "Give ordered classes as numbers, or as an ordered categorical. For unordered ones, "
            "use CopulaLassoClassifierCV."
        )
    codes = pd.Index(labels, dtype=object).get_indexer(y.astype(object))
    labelled = np.array(labels, object if kind == "string" else bool)
    return Response(np.where(codes < 0, np.nan, codes), labelled)


def _finite(values: np.ndarray) -> np.ndarray:
    """Put ±inf just beyond the other values, which keeps their ranks and predictions finite."""
    if values.dtype.kind != "f" or not np.isinf(values).any() or not np.isfinite(values).any():
        return values
    finite = values[np.isfinite(values)]
    return values.clip(np.nextafter(finite.min(), -np.inf), np.nextafter(finite.max(), np.inf))


def as_known_response(y: object, classes: np.ndarray | None) -> np.ndarray:
    """Return a new response as numbers, or as places among the classes of a fit."""
    if classes is not None and isinstance(y, pd.Series):
        return codes_among(y, classes.tolist(), "y" if y.name is None else brief(y.name))
    response = as_response(y)
    values = pd.Series(response.values.astype(float))
    if response.labels is not None:
        values = values.map(dict(enumerate(response.labels.tolist())))
    if classes is None:
        return column_values(values, "y")
    return codes_among(values, classes.tolist(), "y")


def require_pairing(X: object, shape: tuple[int, int], y: object, length: int) -> None:
    n, p = shape
    if length != n:
        hint = " If your samples are the columns of X, pass X.T." * (length == p)
        raise InputValueError(
            f"y must have one value for each of X's {n:,} rows, got {length:,}.{hint}"
        )
    require_same_order(X, y, "y")


def as_problem(
    X: object, y: object, penalty_factor: object, keeps_incomplete: bool = False
) -> tuple[Problem, Response]:
    """Check the data of a fit, and leave out the rows that lack the response or a covariate."""
    source, response = as_raw_table(X), as_response(y)
    require_pairing(X, source.shape, y, len(response.values))
    factors = as_factors(penalty_factor, source.names, source.shape[1])
    if factors is not None and not factors.all() and not keeps_incomplete:
        response = _with_complete_covariates(response, source, np.flatnonzero(factors == 0))
    used = response.take(present := response.present)
    if len(values := used.values) < FEWEST_ROWS:
        raise InputValueError(
            f"A fit needs at least {FEWEST_ROWS} rows with a response, got "
            f"{counted(len(values), 'sample')}."
        )
    design, censored = StudyDesign.of(used.batches, used.groups), None
    if used.events is not None:
        censored = Censored(values, used.events, design.batch_rows if design else [])
        values = censored.scores if len(np.unique(values)) > 1 else values
    ranks = rank_columns(values[:, None])
    ranks.given = {0: values} if censored else {}
    if ranks.levels[0] < 2:
        value = values[0].item() if response.labels is None else response.labels[int(values[0])]
        raise InputValueError(f"The response is constant: every value is {brief(value)}.")
    rows, ranks = None if present.all() else np.flatnonzero(present), ranks.within(design)
    problem = Problem(source, rows, ranks, values.astype(float), factors, censored, response.labels)
    problem.left_out = response.left_out
    return problem, response


def _with_complete_covariates(response: Response, source: RawTable, at: np.ndarray) -> Response:
    missing = np.isnan(take_columns(current_runner(), source, at)) & response.present[:, None]
    # One that is mostly missing is left out of the model instead.
    lacking = missing[:, 2 * missing.sum(axis=0) <= response.present.sum()].any(axis=1)
    if lacking.any():
        note(f"{counted(int(lacking.sum()), 'row')} without a covariate left out.", important=True)
    return response.without(lacking, "covariate")


def tell_of_response(problem: Problem) -> None:
    absent = problem.source.shape[0] - problem.response.n_rows - sum(problem.left_out.values())
    if absent > 0:
        note(f"{counted(absent, 'row')} without a response left out.", important=True)
    labels = problem.labels
    if labels is not None and labels.dtype == object and labels is not NO_AND_YES:
        coding = ", ".join(f"{str(label)!r} = {code}" for code, label in enumerate(labels))
        note(f"The response is coded {coding}.", important=True)


def require_same_order(X: object, other: object, name: str) -> None:
    """Rows are paired by position, so the same labels in another order must be a mistake."""
    ours, theirs = sample_labels(X), sample_labels(other)
    if ours is None or theirs is None or ours.equals(theirs) or not ours.is_unique:
        return
    numbered = any(labels.equals(pd.RangeIndex(len(ours))) for labels in (ours, theirs))
    shared = ours.isin(theirs)
    # Row numbers from different tables overlap by chance; names don't.
    shifted = ours.inferred_type == "string" and not ours[shared].equals(theirs[shared])
    if shifted or (not numbered and shared.all()):
        raise InputValueError(
            f"X and {name} have the same sample labels in different rows, and rows are paired "
            f"by position. Put {name} in X's order with .loc, or pass its values alone."
        )
