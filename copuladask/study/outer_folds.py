"""The outer folds of validation: at random, or one for each value of a variable."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.names import listed, shown
from copuladask.messages import counted, note
from copuladask.study.design import Design
from copuladask.study.folds import as_folds
from copuladask.study.options import FitOptions

# `auto` validates one response of at most this size.
MOST_SAMPLES, MOST_FEATURES = 1000, 100_000
# A model of four fifths of a small study is clearly worse than that of all of it.
_FOLDS, _FOLDS_IF_SMALL, _SMALL = 5, 10, 100
_MOST_COHORTS = 100


class OuterFolds(NamedTuple):
    labels: list[str]
    fold_of: np.ndarray  # for each row that is fitted; −1 if it is never held out


def is_validated(options: FitOptions, n: int, p: int, is_one_response: bool) -> bool:
    if options.validate != "auto":
        return options.validate != "none"
    return is_one_response and n <= MOST_SAMPLES and p <= MOST_FEATURES


def fold_count(n: int) -> int:
    return _FOLDS_IF_SMALL if n <= _SMALL else _FOLDS


def outer_folds(design: Design) -> OuterFolds | None:
    """Return the folds that the options ask for, or None if the run is not to be validated."""
    options, problem = design.prepared.options, design.problem
    n, is_one = problem.response.n_rows, design.has_classes or not design.prepared.study.is_many
    if not is_validated(options, n, design.n_features, is_one):
        return None
    if design.cohorts is not None:
        return _by_cohort(design, design.cohorts)
    codes = problem.response_values.astype(int) if design.has_classes else None
    # Every fold should have pairs to compare, and keeps groups whole.
    enough = [n // 4]
    if problem.is_binary:
        enough += [problem.observed.sum(), n - problem.observed.sum()]
    enough += [len(problem.design.group_sizes)] if problem.design and problem.has_groups else []
    count = _FOLDS if min(enough) < fold_count(n) else fold_count(n)
    # The inner folds have the seed itself.
    folds, fold_of = (
        as_folds(count, (options.seed + 1) % 2**32, problem, None, codes),
        np.empty(n, int),
    )
    for number, (_, test) in enumerate(folds):
        fold_of[test] = number
    return OuterFolds([str(number + 1) for number in range(count)], fold_of)


def _by_cohort(design: Design, cohorts: np.ndarray) -> OuterFolds:
    name, response = shown(design.prepared.options.cohort), design.response
    fold_of, labels = pd.factorize(cohorts, sort=True)
    if not 2 <= len(labels) <= _MOST_COHORTS:
        raise InputValueError(
            f"`validate` leaves out each value of {name} in turn, and needs 2 to {_MOST_COHORTS}. "
            f"The samples that are fitted have {len(labels):,}: {listed(labels)}. For random "
            "folds use `validate='nested'`, which keeps each `group` whole."
        )
    if response.groups is not None:
        column = design.prepared.study.cohorts
        assert column is not None
        spans = column[response.present].groupby(response.groups[response.present]).nunique(False)
        if len(split := spans.index[spans > 1]):
            raise InputValueError(
                f"`validate` must keep each group whole, and these have several values of {name}: "
                f"{listed(split)}. Use `validate='nested'`."
            )
    if lacking := int((fold_of < 0).sum()):
        note(f"{counted(lacking, 'sample')} with no {name} are fitted, and never held out.", True)
    return OuterFolds(labels.tolist(), fold_of)
