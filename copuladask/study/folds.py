"""The arguments of cross-validation."""

from collections.abc import Sequence
from numbers import Integral
from types import ModuleType

import numpy as np

from copuladask.checks import brief
from copuladask.errors import InputValueError
from copuladask.methods.problem import Fold, Problem


def _as_random(random_state: object) -> np.random.RandomState | ModuleType:
    """Return a source of shuffles. None stands for NumPy's global state, as in scikit-learn."""
    if isinstance(random_state, np.random.Generator):
        random_state = int(random_state.integers(2**32))
    if isinstance(random_state, Integral) and 0 <= int(random_state) < 2**32:
        return np.random.RandomState(int(random_state))
    if isinstance(random_state, np.random.RandomState | None):
        return random_state or np.random
    raise InputValueError(
        "random_state must be a whole number from 0 to 2³² − 1, a NumPy generator or None, "
        f"got {brief(random_state)}."
    )


# These two give the folds of scikit-learn's shuffled `KFold` and `StratifiedKFold`, whose import
# would be a quarter of a small run.
def _at_random(n: int, count: int, random: np.random.RandomState | ModuleType) -> np.ndarray:
    fold_of = np.empty(n, int)
    fold_of[random.permutation(n)] = np.sort(np.arange(n) % count)
    return fold_of


def _within_classes(
    codes: np.ndarray, count: int, random: np.random.RandomState | ModuleType
) -> np.ndarray:
    """Deal the first row's class to the folds in turn, and go on with each next class."""
    fold_of, dealt = np.empty(len(codes), int), np.arange(len(codes)) % count
    _, firsts, sizes = np.unique(codes, return_index=True, return_counts=True)
    order = np.argsort(firsts)
    for first, folds in zip(firsts[order], np.split(dealt, sizes[order].cumsum()), strict=False):
        fold_of[codes == codes[first]] = random.permutation(np.sort(folds))
    return fold_of


def _by_design(
    problem: Problem,
    count: int,
    random: np.random.RandomState | ModuleType,
    classes: np.ndarray | None,
) -> np.ndarray:
    """Keep each group whole, and spread each batch and class evenly over the folds."""
    design, n = problem.design, problem.response.n_rows
    assert design is not None
    batches = design.batches.astype(np.int64)
    if (units := design.groups) is None:
        # A batch that is too small to share out would leave single rows, which have no rank.
        is_small = np.bincount(batches)[batches] < count
        units = np.where(is_small, batches, n + np.arange(n))
    _, firsts, units, sizes = np.unique(
        units, return_index=True, return_inverse=True, return_counts=True
    )
    if len(sizes) < count:
        raise InputValueError(
            f"{count}-fold cross-validation keeps each group or small batch whole, and there are "
            f"only {len(sizes)}. Give fewer with `folds`."
        )
    strata = 2 * batches[firsts]
    if classes is not None:
        strata = batches[firsts] * (classes.max() + 1) + classes[firsts]
    elif problem.response.levels[0] == 2:
        strata += np.bincount(units, problem.response.codes[0]) > sizes / 2
    # The labels' own order must not matter.
    order = np.argsort(firsts)[random.permutation(len(sizes))]
    held, totals = np.zeros((strata.max() + 1, count), int), np.zeros(count, int)
    fold_of = np.empty(len(sizes), int)
    for unit in order.tolist():
        fold_of[unit] = fold = (held[strata[unit]] * (n + 1) + totals).argmin()
        held[strata[unit], fold] += sizes[unit]
        totals[fold] += sizes[unit]
    return fold_of[units]


def _with_response(place: np.ndarray, rows: Sequence[int]) -> np.ndarray:
    try:
        found = place[np.asarray(rows)] if len(rows) else place[:0]
    except IndexError, TypeError:
        raise InputValueError(
            f"cv must give positions among X's {len(place):,} rows, got {brief(rows)}."
        ) from None
    return found[found >= 0]


def as_folds(
    cv: object,
    random_state: object,
    problem: Problem,
    groups: object,
    classes: np.ndarray | None = None,
) -> list[Fold]:
    """Return (training, held-out) positions among the rows that have a response.

    Two classes are shared out evenly, and so are more if their codes are given as `classes`.
    """
    n, codes = problem.response.n_rows, problem.response.codes[0] if classes is None else classes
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
        random = _as_random(random_state)
        if problem.design:
            fold_of = _by_design(problem, count, random, classes)
        elif stratify or classes is not None:
            fold_of = _within_classes(codes, count, random)
        else:
            fold_of = _at_random(n, count, random)
        return [(np.flatnonzero(fold_of != k), np.flatnonzero(fold_of == k)) for k in range(count)]

    from sklearn.model_selection import check_cv

    # A splitter of the user's speaks of all rows, with or without a response.
    place, n_all = np.arange(n), problem.source.shape[0]
    if problem.rows is not None:
        place = np.full(n_all, -1)
        place[problem.rows] = np.arange(n)
    folds = []
    labels = np.zeros(n_all, int)
    labels[place >= 0] = codes
    for sides in check_cv(cv).split(np.zeros((n_all, 1)), labels, groups):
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
