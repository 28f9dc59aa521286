"""A table whose features are in several files, such as one for each chromosome."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.layout.layout import Layout
from copuladask.io.names import listed
from copuladask.io.sheet import Sheet, matrix_sheet
from copuladask.io.source import Source
from copuladask.io.table import Table
from copuladask.messages import counted


def side_by_side(source: Source, layouts: Iterable[Layout]) -> Sheet:
    """Join the files' features, with the samples in the first file's order."""
    import dask.array as da

    tables: list[Table] = []
    for part, layout in zip(source.parts, layouts, strict=True):
        if not layout.has_ids:
            raise InputValueError(
                f"{part} has no sample ids, and files are never joined by position."
            )
        table = layout.table()
        if tables:
            _require_same_samples(source.parts[0], tables[0], part, table)
            table = table.take(rows=tables[0].samples)
        else:
            side = layout.sheet.side
        tables.append(table)
    first, features = tables[0], tables[0].features.append([t.features for t in tables[1:]])
    _require_other_features(source, tables, features)
    # No format's own way of reading ids is needed again, but for PLINK's families.
    kind = "PLINK" if side == ("rows", "PLINK") else "joined"
    values = da.concatenate([da.asarray(table.values) for table in tables], axis=1)
    sheet = matrix_sheet(source, values, first.samples, features, kind, first.annotations)
    sheet.feature_annotations = pd.concat(
        [table.feature_annotations for table in tables], ignore_index=True
    )
    sheet.is_genotypes = all(table._is_genotypes for table in tables)
    notes = (line for table in tables for line in table.notes)
    sheet.notes = [
        f"Joined the features of {counted(len(tables), 'file')}: {listed(source.parts, 3)}.",
        *dict.fromkeys(line for line in notes if not line.startswith("Samples are")),
    ]
    return sheet


def _require_same_samples(first: Source, known: Table, part: Source, table: Table) -> None:
    for lacking, having, names in (
        (part, first, known.samples.difference(table.samples, sort=False)),
        (first, part, table.samples.difference(known.samples, sort=False)),
    ):
        if len(names):
            raise InputValueError(
                f"Several files must have the same samples, and {lacking} lacks "
                f"{counted(len(names), 'sample')} of {having}: {listed(names)}. Give files that "
                "differ only in their features, as one for each chromosome does."
            )


def _require_other_features(source: Source, tables: list[Table], features: pd.Index) -> None:
    ends = np.cumsum([table.shape[1] for table in tables])[:-1]
    for part, table, repeats in zip(
        source.parts, tables, np.split(features.duplicated(), ends), strict=True
    ):
        if repeats.mean() > 0.5:
            raise InputValueError(
                f"Several files must have different features, and most of those in {part} are in "
                f"an earlier one: {listed(table.features[repeats], 3)}. Name each table once."
            )
