"""Noticing numbers that are probably codes for a missing value, such as -999."""

import numpy as np
import pandas as pd

from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import RawTable, take_columns
from copuladask.io import Study
from copuladask.io.names import listed
from copuladask.io.table import Table
from copuladask.messages import warn

_REPEATED = [int(digit * length) for digit in "6789" for length in range(2, 8)]
# Those of surveys, and of UK Biobank.
_NEGATIVE = [*range(-11, 0), -121, -313, -818, -999.9, -99.9, *(-code for code in _REPEATED)]
_ONLY_WITH_OTHERS = [-2, -4, -5, -6, -11]
_POSITIVE = [7, 8, 9, 97, 98, 997, 998, 999.9, *_REPEATED]
# A lazy table's first columns stand for it.
_GLANCE, _MOST_VALUES = 64, 2_000_000


def suspected_codes(values: np.ndarray) -> list[float]:
    """Return the usual codes that stand apart from a variable's other values.

    Examples
    --------
    >>> suspected_codes(np.array([46, -1, 37, 61, -3, 55.0]))
    [-3.0, -1.0]
    >>> suspected_codes(np.array([2, -1, 0, -2, -3, 1.0]))
    []
    """
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    return [*_low_codes(levels, counts), *_high_codes(levels, counts)]


def _low_codes(levels: np.ndarray, counts: np.ndarray) -> list[float]:
    is_code = np.isin(levels, _NEGATIVE)
    k = int(np.cumprod(is_code).sum())
    k *= not np.isin(levels[:k], _ONLY_WITH_OTHERS).all()
    if 0 < k <= len(levels) - 2 and levels[k] >= 0 and np.ptp(np.diff(levels)) > 0:
        # Nothing else is negative. In a scale that passes through 0, no step is left out.
        rest, gaps = levels[k:], np.diff(levels[: k + 1])
        is_heaped = (counts[:k][gaps > 1] >= 3).any() or (
            (rest % 1).any() and counts[:k].max() >= 3
        )
        if is_heaped or gaps.max() > max(np.ptp(rest) / 4, 3):
            return levels[:k].tolist()
    for end in range(min(k, len(levels) - 2), 0, -1):
        is_plain = levels[end - 1] <= -99 or (levels[end - 1] <= -9 and counts[:end].min() > 1)
        if is_plain and levels[end] - levels[end - 1] > np.ptp(levels[end:]) / 2:
            return levels[:end].tolist()
    return []


def _high_codes(levels: np.ndarray, counts: np.ndarray) -> list[float]:
    k = int(np.cumprod(np.isin(levels, _POSITIVE)[::-1]).sum())
    for start in range(max(len(levels) - k, 2), len(levels)):
        code, count = levels[start], counts[start:].sum()
        if count >= (1 if code >= 999 else 3) and code - levels[start - 1] > np.ptp(levels[:start]):
            return levels[start:].tolist()
    return []


def _in_features(table: Table) -> dict[str, list[float]]:
    if table._is_genotypes or not table.shape[1]:
        return {}
    count = max(_MOST_VALUES // len(table), 1)
    count = count if isinstance(table.values, np.ndarray) else min(count, _GLANCE)
    first = np.arange(min(count, table.shape[1]))
    values = take_columns(current_runner(), RawTable([table.values]), first)
    others = values[~np.isin(values, (0, 1, 2)) & ~np.isnan(values)]
    if 0 < len(others) < values.size / 5 and np.ptp(others) == 0 and (values == 2).any():
        # Genotypes, unless -1 is as common as it would be in copy numbers that lack a -2.
        is_rare = len(others) < min((values == 1).sum() / 2, 2 * (values == 2).sum())
        if others[0] in (-9, 9) or (others[0] == -1 and is_rare):
            holders = table.features[first][(values == others[0]).any(axis=0)]
            return {name: [float(others[0])] for name in holders}
    # Among many features, counts such as 9 or 99 stand apart by chance.
    codes = [*_NEGATIVE, *(code for code in _POSITIVE if code >= 999)]
    times = np.isin(values, codes).sum(axis=0)
    found = {}
    for at in np.flatnonzero((times >= 3) | np.isin(values, [-999, -9999]).any(axis=0))[:200]:
        if own := [code for code in suspected_codes(values[:, at]) if code in codes]:
            found[table.features[at]] = own
    # So does a small negative number, in a table that has many.
    is_signed = ((values < 0) & ~np.isin(values, [x for own in found.values() for x in own])).any()
    return {name: own for name, own in found.items() if not is_signed or np.abs(own).max() >= 9}


def warn_of_codes(study: Study) -> None:
    columns = [*study.responses.values(), *dict(study.covariates).values()]
    numbers = [each for each in columns if isinstance(each, pd.Series) and each.dtype.kind in "iuf"]
    found = {str(each.name): suspected_codes(each.to_numpy(float)) for each in numbers}
    found = {name: codes for name, codes in found.items() if codes} | _in_features(study.table)
    if codes := sorted({int(x) if x % 1 == 0 else x for own in found.values() for x in own}):
        warn(
            f"Some values of {listed(list(found))} stand apart from the rest, as codes for a "
            f"missing value do: {', '.join(map(str, codes))}. They are fitted as numbers. If they "
            f"are codes, give `missing_values={codes}`."
        )
