"""Raw counts: each sample's total, the shares of it, and telling when a table needs them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import RawTable, sum_over_columns, take_columns
from copuladask.errors import InputValueError
from copuladask.io.annotations import FEATURE_TYPE, GENES
from copuladask.io.names import listed
from copuladask.io.table import Table
from copuladask.messages import counted, warn
from copuladask.methods.problem import Problem

# The covariate's name.
TOTAL = "total counts"
# Genotypes, mutations and scores stay below this, and a few columns are no sequencing.
_LARGE_COUNT, _FEWEST_FEATURES = 10, 20
# Of the totals at the 95th and the 5th percentile. Rarefied or scaled counts are near 1.
_WIDE = 1.5
# A covariate with this rank correlation stands for the totals.
_FOLLOWS = 0.9
_GLANCE = 64
# No count's logarithm reaches this, in any base that is used.
_LARGEST_LOG = 30
# Of all counts. False findings from depth were of features with 8% or more. See
# docs/appendix/studies.md.
_DOMINANT = 0.05


class _Tallies(NamedTuple):
    """Each sample's total, and how many of its values are of each kind."""

    total: np.ndarray
    negative: np.ndarray
    missing: np.ndarray
    whole: np.ndarray  # and above 0
    other: np.ndarray  # than those and 0
    large: np.ndarray
    beyond_logs: np.ndarray


def _tallies(table: Table) -> _Tallies:
    values = table.values
    source, out = RawTable([values]), np.zeros((values.shape[0], len(_Tallies._fields)))
    columns, label = np.arange(values.shape[1]), "Adding up each sample's counts"
    sum_over_columns(current_runner(), source, columns, lambda _: _tally, out, label)
    return _Tallies(*out.T)


def _tally(values: np.ndarray) -> np.ndarray:
    missing, negative = np.isnan(values), (values < 0) | np.isinf(values)
    whole = (values > 0) & (values == np.round(values))
    marks = [negative, missing, whole, ~(whole | missing) & (values != 0)]
    marks += [values >= _LARGE_COUNT, values >= _LARGEST_LOG]
    sums = np.nansum(values, axis=1, dtype=float)
    return np.column_stack([sums, *(mark.sum(axis=1) for mark in marks)])


def totals_of(table: Table) -> np.ndarray:
    """Return each sample's total, and refuse or warn of what are not counts."""
    found = _tallies(table)
    if len(names := table.samples[found.negative > 0]):
        raise InputValueError(
            f"`per_total` is for counts, and there are negative or infinite values in "
            f"{counted(len(names), 'sample')}: {listed(names)}. The table is probably normalised "
            "already. In an AnnData, `layer` chooses another."
        )
    if found.other.sum() > found.whole.sum() and not found.beyond_logs.any():
        warn(
            "`per_total` is for raw counts, and these values are small fractions, as logarithms or "
            "shares are. Their total does not tell a sample's depth."
        )
    if len(names := table.samples[found.missing > 0]):
        warn(
            f"Missing counts add nothing to the total, so the other shares are too high in "
            f"{counted(len(names), 'sample')}: {listed(names)}."
        )
    return found.total


def total_name(kind: str) -> str:
    return f"{TOTAL} of {kind}"


def other_types(table: Table) -> dict[str, list[str]]:
    """List the features of each type but genes. Each is a library with a depth of its own."""
    types = table.feature_annotations.get(FEATURE_TYPE)
    if types is None or not types.isin(GENES).any():
        return {}
    others = types[~types.isin(GENES)]
    return {str(kind): names.tolist() for kind, names in others.groupby(others).groups.items()}


def are_shares(table: Table) -> bool:
    """Tell shares from counts: no sample's add up to more than 1, and not all are 0 or 1."""
    if not table.shape[1]:
        return True
    found = _tallies(table)
    # The margin is for shares that were rounded.
    return bool((found.total < 1.01).all() and (found.other.any() or not found.whole.any()))


def warn_of_raw_counts(
    table: Table, covariates: pd.DataFrame, remedy: str = "Allow for it with `per_total=True`."
) -> None:
    """Warn if a table is of counts whose totals vary widely, and no covariate follows those."""
    if table.shape[1] < _FEWEST_FEATURES or not _may_be_counts(table):
        return
    found = _tallies(table)
    totals, (low, high) = found.total, np.quantile(found.total, [0.05, 0.95])
    # Estimated counts have some fractions, and a table may have a stray column of another kind.
    if found.other.sum() >= found.whole.sum() or not found.large.any() or high < _WIDE * low:
        return
    ranks = covariates.select_dtypes("number").rank()
    ranks = ranks.loc[:, ranks.nunique() > 1]
    if (ranks.corrwith(pd.Series(totals, ranks.index).rank()).abs() > _FOLLOWS).any():
        return
    warn(
        f"The values look like raw counts, and 9 in 10 samples' totals run from {low:,.0f} to "
        f"{high:,.0f}. A deeper sample has more of everything, which gives false findings if depth "
        f"goes with the response. {remedy}"
    )


def _may_be_counts(table: Table) -> bool:
    """Look at a few columns, so that most tables are spared a pass."""
    first = np.arange(min(_GLANCE, table.shape[1]))
    values = take_columns(current_runner(), RawTable([table.values]), first)
    some = values[np.isfinite(values) & (values != 0)]
    # Sparse counts may show no more than 2 here, but they are then nearly all 0.
    are_genotypes = some.max(initial=0) <= 2 and 4 * len(some) > values.size
    return not are_genotypes and 2 * ((some < 0) | (some % 1 > 0)).sum() <= len(some)


def warn_of_dominant(problem: Problem, found: np.ndarray) -> None:
    """Warn of findings, at some positions, that are a large part of a total which matters."""
    source, rows = problem.source, slice(None) if problem.rows is None else problem.rows
    found = found[found < source.parts[0].shape[1]]
    positions = np.append(found, source.names.get_loc(TOTAL))
    *parts, totals = take_columns(current_runner(), source, positions)[rows].T
    follows = pd.Series(totals).rank().corr(pd.Series(problem.response_values).rank())
    large = [at for at, part in zip(found, parts, strict=True) if np.nanmean(part) > _DOMINANT]
    if large and abs(follows) * np.sqrt(len(totals)) > 3:
        warn(
            f"The response follows the totals, and over {_DOMINANT:.0%} of those is from each of "
            f"{listed(source.names[large])}. Such a feature's own variation is in the total, so it "
            "can seem to matter through depth alone. Check it with a measured depth as a covariate."
        )
