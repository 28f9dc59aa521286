"""Loading a response or a covariate by name, from the data or from a file of phenotypes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.cells import are_readings, stray_text, typed
from copuladask.io.layout.layout import Layout
from copuladask.io.layout.plink import without_plink_codes
from copuladask.io.layout.text_errors import stray_remedy
from copuladask.io.names import folded, listed, matches, shown, text_index
from copuladask.messages import warn


def load_variables(layout: Layout, names: Sequence[str]) -> dict[str, pd.Series]:
    """Load those of `names` that a layout has, for its kept samples, each named as in the file."""
    source, annotations = layout.sheet.source, layout.annotations
    headers = text_index(annotations.columns)
    positions, loaded = {}, {}
    for name in names:
        features, others = layout.find(name), matches(name, headers)
        if name in headers and name not in layout.written[features]:
            features = features[:0]
        spellings = layout.features[features] if len(features) else headers[others]
        if len(spellings) > 1:
            raise InputValueError(
                f"{shown(name)} must name one variable, and {source} has {len(spellings)}: "
                f"{listed(spellings)}. Give the exact spelling, or rename one in the file."
            )
        if len(features):
            positions[name] = int(features[0])
        elif len(others):
            loaded[name] = _annotation(layout, annotations.iloc[:, others[0]])
    columns = layout.variables(list(positions.values()))
    for name, position in positions.items():
        values = columns[position]
        if layout.in_rows and (order := layout.sheet.orders.get(position)) is not None:
            values = pd.Categorical.from_codes(
                np.nan_to_num(values, nan=-1).astype(int), order, True
            )
        loaded[name] = pd.Series(values, name=layout.features[position])
    if layout.sheet.minus_nine_is_missing:
        is_psam = source.suffix in (".psam", ".sample")
        return {name: without_plink_codes(column, is_psam) for name, column in loaded.items()}
    return loaded


def _annotation(layout: Layout, column: pd.Series) -> pd.Series:
    """An annotation as plain numbers or text, or as categories if they are ordered."""
    column = column[layout.sample_kept].reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return column
    if pd.api.types.is_numeric_dtype(column):
        is_whole = pd.api.types.is_integer_dtype(column) and not column.hasnans
        return column.astype(np.int64 if is_whole else np.float64)
    cells = column.astype(object).where(column.notna(), np.nan)
    if are_readings(written := list(map(str, cells.tolist()))):
        return pd.Series(typed(written), name=column.name)
    if len(stray := stray_text(cells.to_numpy())):
        sample = layout.samples[layout.sample_kept][stray[0]]
        raise InputValueError(
            f"{shown(column.name)} in {layout.sheet.source} is numbers but for "
            f"{shown(cells[stray[0]])}, at sample {shown(sample)}. "
            f"{stray_remedy(str(cells[stray[0]]))}"
        )
    return cells.infer_objects()


def merge_letter_cases(column: pd.Series) -> pd.Series:
    """Merge labels that differ only in case or outer spaces, under their commonest spelling."""
    if pd.api.types.is_numeric_dtype(column) or getattr(column.dtype, "ordered", False):
        return column
    counts = column.value_counts()
    labels = [label for label in counts.index if isinstance(label, str)]
    groups: dict[str, list[str]] = {}
    for label in sorted(labels, key=lambda label: (-counts[label], label)):
        groups.setdefault(folded(label), []).append(label)
    if not (mixed := [group for group in groups.values() if len(group) > 1]):
        return column
    if len(groups) == 1:
        # Then the case is all that they say, as with the genotypes AA, Aa and aa.
        warn(
            f"The labels of {shown(column.name)} differ only in letter case or spaces, and are "
            f"kept apart: {listed(mixed[0])}."
        )
        return column
    merges = "; ".join(f"{listed(group[1:])} as {shown(group[0])}" for group in mixed[:5])
    warn(
        f"Labels of {shown(column.name)} that differ only in letter case or spaces are read as "
        f"one: {merges}{', and so on' * (len(mixed) > 5)}. If they are distinct, rename them."
    )
    usual = {label: group[0] for group in mixed for label in group}
    return column.map(lambda label: usual.get(label, label))
