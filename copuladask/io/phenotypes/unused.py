"""The variables that a fit was not asked to use, for a look that changes nothing."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from copuladask.io.cells import as_text
from copuladask.io.layout.layout import Layout
from copuladask.io.names import folded
from copuladask.io.phenotypes.join import JoinedTables
from copuladask.io.sheet import Sheet

# These name a sample's parents, with 0 for one that is unknown.
_PARENTS = ("pat", "mat")


def unused_variables(joined: JoinedTables, used: Collection[str]) -> pd.DataFrame:
    """Return the kept samples' other variables, unchecked and as they are written.

    They are the phenotypes, and the data's annotations and dropped columns, but never a feature.
    """
    data, found = joined.layout, dict[str, pd.Series]()
    passed = {*map(folded, used), *_PARENTS, ""}
    ids = data.samples[data.sample_kept]

    def add(layout: Layout, sheet: Sheet, positions: np.ndarray, rows: np.ndarray) -> None:
        for name, column in _columns(layout, sheet, positions, passed):
            found[name] = (
                column[layout.sample_kept].reset_index(drop=True).reindex(rows).set_axis(ids)
            )
            passed.add(folded(name))

    for extra in joined.phenotypes:
        positions = np.flatnonzero(extra.layout.feature_kept)
        add(extra.layout, extra.written_sheet(), positions, extra.rows_of(data))
    dropped = np.flatnonzero(~data.feature_kept & data.in_rows)
    dropped = dropped[data.features[dropped].map(folded).isin(joined.dropped)]
    add(data, data.sheet, dropped, np.arange(len(ids)))
    return pd.DataFrame(found, ids)


def _columns(
    layout: Layout, sheet: Sheet, positions: np.ndarray, passed: set[str]
) -> Iterator[tuple[str, pd.Series]]:
    """Yield a layout's annotations, and those of some variables that the sheet has as text."""
    for header, column in layout.annotations.items():
        if folded(str(header)) not in passed:
            yield str(header), column
    written = sheet.written_columns
    if layout.in_rows:
        positions = positions[np.isin(positions, list(written))]
    elif len(written) < len(sheet.columns):
        return
    for at in positions.tolist():
        if folded(name := layout.features[at]) not in passed:
            cells = written[at] if layout.in_rows else [written[i][at] for i in sorted(written)]
            yield name, pd.Series(as_text(cells), dtype=object)
