"""The arguments of cross-validation."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold, check_cv

from copuladask.checks import brief
from copuladask.errors import InputValueError
from copuladask.fitting.problem import Fold, Problem


def _as_seed(random_state: Any) -> Any:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    whole = isinstance(random_state, Integral) and 0 <= int(random_state) < 2**32
    if whole or isinstance(random_state, np.random.RandomState | None):
        return random_state
    raise InputValueError(
        "random_state must be a whole number from 0 to 2³² − 1, a NumPy generator or None, "
        f"got {brief(random_state)}."
    )


def _with_response(place: np.ndarray, rows: Any) -> np.ndarray:
    try:
        found = place[np.asarray(rows)] if len(rows) else place[:0]
    except (IndexError, TypeError):
        raise InputValueError(
            f"cv must give positions among X's {len(place):,} rows, got {brief(rows)}."
        ) from None
    return found[found >= 0]


def as_folds(
    cv: Any, random_state: Any, problem: Problem, y: np.ndarray, groups: Any
) -> list[Fold]:
    """Give (training, held-out) positions among the rows that have a response."""
    n, codes = problem.response.n_rows, problem.response.codes[0]
    if cv is None or isinstance(cv, Integral):
        count = 5 if cv is None else int(cv)
        if groups is not None:
            raise InputValueError("groups needs a cv that uses them, such as GroupKFold(5).")
        if count < 2:
            raise InputValueError(f"cv must be at least 2 folds, got {cv}.")
        if n < 2 * count:
            raise InputValueError(
                f"{count}-fold cross-validation needs at least {2 * count} rows with a response, "
                f"got {n} samples."
            )
        stratify = problem.response.levels[0] == 2 and np.bincount(codes).min() >= count
        splitter = StratifiedKFold if stratify else KFold
        seed = _as_seed(random_state)
        return list(splitter(count, shuffle=True, random_state=seed).split(codes, codes))

    # A splitter of the user's speaks of all rows, with or without a response.
    place = np.arange(n)
    if problem.rows is not None:
        place = np.full(len(y), -1)
        place[problem.rows] = np.arange(n)
    folds = []
    labels = np.zeros(len(y), int)
    labels[place >= 0] = codes
    for sides in check_cv(cv).split(np.zeros((len(y), 1)), labels, groups):
        train, test = (_with_response(place, side) for side in sides)
        if len(train) < 3:
            raise InputValueError(
                f"cv gives a fold with {len(train)} training rows; it needs 3 or more."
            )
        if len(test):
            folds.append((train, test))
    if not folds:
        raise InputValueError(
            f"cv must give at least one fold with held-out rows, got {brief(cv)}."
        )
    return folds
