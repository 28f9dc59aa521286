"""Raw counts: each sample's total, the shares of it, and telling when a table needs them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import RawTable, sum_over_columns, take_columns
from copuladask.errors import InputValueError
from copuladask.inputs.tables import with_labels
from copuladask.messages import counted, warn
from copuladask.readers.names import listed
from copuladask.readers.table import Table

# The covariate's name.
TOTAL = "total counts"
# Genotypes, mutations and scores stay below this, and a few columns are no sequencing.
_LARGE_COUNT, _FEWEST_FEATURES = 10, 20
# Of the totals at the 95th and the 5th percentile. Rarefied or scaled counts are near 1.
_WIDE = 1.5
# A covariate with this rank correlation stands for the totals.
_FOLLOWS = 0.9
_GLANCE = 64


def _tallies(values: Any) -> np.ndarray:
    """Give each sample's total, and its numbers of negative, fractional and large values."""
    source, out = RawTable([values]), np.zeros((values.shape[0], 4))
    sum_over_columns(current_runner(), source, np.arange(values.shape[1]), lambda _: _tally, out)
    return out.T


def _tally(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        marks = (values < 0) | np.isinf(values), values % 1 > 0, values >= _LARGE_COUNT
    sums = np.nansum(values, axis=1, dtype=float)
    return np.column_stack([sums, *(mark.sum(axis=1) for mark in marks)])


def totals_of(table: Table) -> np.ndarray:
    totals, negative, _, _ = _tallies(table.values)
    if negative.any():
        raise InputValueError(
            f"`per_total` is for counts, and there are negative or infinite values in "
            f"{counted(int((negative > 0).sum()), 'sample')}: {listed(table.samples[negative > 0])}"
            ". The table is probably normalised already. In an AnnData, `layer` chooses another."
        )
    return totals


def shares(values: Any, totals: np.ndarray) -> Any:
    """Divide each sample's counts by its total; with no counts at all, they are missing."""
    return values / np.where(totals > 0, totals, np.nan)[:, None]


def with_shares(X: Any, totalled: Sequence[str], unused: Sequence[str]) -> Any:
    """Give a named table of counts as shares, with its totals and without the `unused` features.

    One that has the totals already, or that has no names, is given back as it is.
    """
    data = with_labels(X)
    if not isinstance(data, pd.DataFrame | Table) or TOTAL in data:
        return X
    names = data.features if isinstance(data, Table) else data.columns.map(str)
    if len(lacking := pd.Index(totalled).difference(names, sort=False)):
        raise InputValueError(
            f"The model needs each sample's total of {counted(len(totalled), 'feature')}, and X "
            f"lacks {listed(lacking)}."
        )
    is_count = names.isin(totalled)
    if isinstance(data, Table):
        counts, others = data.take(is_count), data.annotations.reindex(data.samples)
        others = others.assign(**{name: data[name] for name in names[~is_count]})
    else:
        counts = Table(data.loc[:, is_count].to_numpy(float), data.index, names[is_count])
        others = data.loc[:, ~is_count]
    totals = totals_of(counts)
    counts = counts.drop(list(unused))
    others = others.assign(**{TOTAL: totals})
    return Table(shares(counts.values, totals), counts.samples, counts.features, others)


def warn_of_raw_counts(table: Table, covariates: pd.DataFrame) -> None:
    """Warn if a table is of counts whose totals vary widely, and no covariate follows those."""
    if table.shape[1] < _FEWEST_FEATURES or not _may_be_counts(table):
        return
    totals, negative, fractional, large = _tallies(table.values)
    low, high = np.quantile(totals, [0.05, 0.95])
    if negative.any() or fractional.any() or not large.any() or high < _WIDE * low:
        return
    ranks = covariates.select_dtypes("number").rank()
    ranks = ranks.loc[:, ranks.nunique() > 1]
    if (ranks.corrwith(pd.Series(totals, ranks.index).rank()).abs() > _FOLLOWS).any():
        return
    warn(
        f"The values look like raw counts, and 9 in 10 samples' totals run from {low:,.0f} to "
        f"{high:,.0f}. A deeper sample has more of everything, which gives false findings if depth "
        "goes with the response. Allow for it with `per_total=True`."
    )


def _may_be_counts(table: Table) -> bool:
    """Look at a few columns, so that most tables are spared a pass."""
    first = np.arange(min(_GLANCE, table.shape[1]))
    values = take_columns(current_runner(), RawTable([table.values]), first)
    values = values[np.isfinite(values)]
    # Sparse counts may show no more than 2 here, but they are then nearly all 0.
    are_genotypes = values.max(initial=0) <= 2 and 4 * np.count_nonzero(values) > len(values)
    return not (are_genotypes or (values < 0).any() or (values % 1).any())
