"""The samples that a response is fitted to, with their groups and batches."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.names import listed, shown
from copuladask.io.phenotypes.subsets import label_of
from copuladask.messages import counted, note, warn
from copuladask.methods.survival import Censored
from copuladask.study.response import FEWEST_ROWS, Response

# In smaller batches the ranks are so coarse that a covariate finds more. See
# docs/appendix/studies.md.
SMALL_BATCH = 10
# Losing more than this share of the samples to the covariates deserves a warning.
_LARGE_LOSS = 0.2


def labels_of(column: pd.Series) -> np.ndarray:
    """Return a variable's values as text, and None where one is missing."""
    codes, distinct = pd.factorize(column.astype(object))
    return np.array([*map(label_of, distinct), None], object)[codes]


def with_complete_covariates(response: Response, covariates: pd.DataFrame) -> Response:
    """Leave out the samples that lack a covariate, which could not be held fixed in them."""
    missing, n = covariates.isna() & response.present[:, None], int(response.present.sum())
    counts = missing.sum()[missing.any()]
    for name, count in counts[2 * counts > n].items():
        raise InputValueError(
            f"The covariate {shown(name)} is missing for {count:,} of {counted(n, 'sample')}, and "
            "needs at least half. Leave it out, or choose the samples that have it with `where`."
        )
    if not (lacking := missing.any(axis="columns").to_numpy()).any():
        return response
    which = ", ".join(f"{shown(name)} in {count:,}" for name, count in counts.iloc[:5].items())
    which += " and others" * (len(counts) > 5)
    said = f"Left out {lacking.sum():,} of {counted(n, 'sample')} that lack a covariate: {which}."
    if n - lacking.sum() < FEWEST_ROWS:
        raise InputValueError(f"{said} Too few are left. Leave out the covariates instead.")
    if lacking.sum() > _LARGE_LOSS * n:
        warn(f"{said} To use them, leave out the covariate.")
    else:
        note(said, important=True)
    return response.without(lacking, "covariate")


def with_labels(response: Response, labels: Mapping[str, pd.Series]) -> Response:
    """Give the samples their "group" and "batch", and leave out those that tell nothing."""
    for role, column in labels.items():
        if not (known := column.notna().to_numpy() & response.present).any():
            raise InputValueError(f"The {role} {shown(column.name)} is missing for every sample.")
        if count := int((response.present & ~known).sum()):
            note(f"Left out {counted(count, 'sample')} with no {shown(column.name)}.", True)
        response = response.without(~known, role)
    if "batch" in labels:
        response = _with_batches(response, labels["batch"])
    return _with_groups(response, labels["group"]) if "group" in labels else response


def _with_batches(response: Response, column: pd.Series) -> Response:
    batches, name = labels_of(column), shown(column.name)
    rows = pd.Series(at := np.flatnonzero(response.present)).groupby(batches[at])
    flat = [label for label, own in rows if not _varies(response.take(own.to_numpy()))]
    if len(flat) == rows.ngroups:
        raise InputValueError(
            f"The response does not vary within any value of {name}, so with `batch` nothing is "
            "left to compare. If those are donors, give the variable as `group`. If they are "
            "batches, no method can tell them from the response."
        )
    is_flat = pd.Index(batches).isin(flat) & response.present
    if flat:
        why = "has no event to order the times by" if response.events is not None else "is constant"
        warn(
            f"Left out {counted(int(is_flat.sum()), 'sample')} whose {name} is {listed(flat)}: "
            f"within such a batch the response {why}, so it tells nothing."
        )
    if gone := sorted(set(batches) - {None} - set(rows.groups)):
        note(f"No sample is left whose {name} is {listed(gone)}.", important=True)
    response = response.without(is_flat, "constant batch")
    if rows.ngroups - len(flat) == 1:
        note(f"The samples are all of one {name}, so they are ranked together.", important=True)
        return response
    return replace(response, batches=batches)


def _varies(response: Response) -> bool:
    values = response.values
    if response.events is not None:
        values = Censored(values, response.events).scores
    return bool(values.min() < values.max())


def _with_groups(response: Response, column: pd.Series) -> Response:
    response, name = replace(response, groups=labels_of(column)), shown(column.name)
    used = response.take(response.present)
    assert used.groups is not None
    _, firsts, codes = np.unique(used.groups, return_index=True, return_inverse=True)
    if len(firsts) == len(codes):
        note(f"No two samples have the same {name}, so they are independent.", important=True)
        return replace(response, groups=None)
    parts = [used.values] if used.events is None else [used.values, used.events]
    is_of_groups = all(np.array_equal(part, part[firsts[codes]]) for part in parts)
    if len(firsts) < FEWEST_ROWS:
        remedy = "Those are too few samples, however many rows each has"
        remedy = remedy if is_of_groups else "Give so few as `batch` or with `categorical`"
        raise InputValueError(
            f"`group` needs at least {FEWEST_ROWS} groups, and {name} has {len(firsts)}. {remedy}."
        )
    return replace(response, is_of_groups=is_of_groups)


def first_of_groups(response: Response) -> np.ndarray:
    """Return the first row that is used of each group, in the order of the rows."""
    assert response.groups is not None
    rows = np.flatnonzero(response.present)
    return rows[~pd.Index(response.groups[rows]).duplicated()]


def of_groups(response: Response) -> Response:
    """Return a response that is constant within groups, with a row for each.

    It keeps its batches if each group lies within one.
    """
    assert response.groups is not None
    pooled, rows = response.take(first_of_groups(response)), response.present
    if response.batches is not None:
        pairs = set(zip(response.groups[rows], response.batches[rows], strict=True))
        pooled.batches = pooled.batches if len(pairs) == len(pooled.values) else None
    return replace(pooled, groups=None, left_out={}, is_of_groups=False)


def tell_of_design(response: Response, names: Mapping[str, object]) -> None:
    """Say how the groups and batches of the rows that are fitted will be allowed for."""
    used = response.take(response.present)
    if used.groups is not None:
        sizes = pd.Series(used.groups).value_counts()
        note(
            f"Each of the {len(sizes):,} values of {shown(names['group'])}, with {_range(sizes)}, "
            "has a level of its own (a random intercept), and stays within one fold."
        )
    if used.batches is None:
        return
    sizes, name = pd.Series(used.batches).value_counts(), shown(names["batch"])
    note(f"Ranked within each of the {len(sizes):,} values of {name}, with {_range(sizes)}.")
    if 2 * (few := int(sizes[sizes < SMALL_BATCH].sum())) > len(used.values):
        note(
            f"{few:,} of the samples are in batches of under {SMALL_BATCH}, whose ranks are "
            "coarse. If the batches differ only by a shift, more may be found with "
            f"`categorical={str(names['batch'])!r}` in place of `batch`.",
            important=True,
        )


def _range(sizes: pd.Series) -> str:
    low, high = int(sizes.min()), int(sizes.max())
    return f"{low:,} to " * (low < high) + counted(high, "sample")
