"""Finding a response or a covariate by name, in the data or in a file of phenotypes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.messages import counted, warn
from copuladask.readers.annotations import stray_words
from copuladask.readers.formats import open_sheet
from copuladask.readers.layout import Layout
from copuladask.readers.names import folded, header_kind, listed, matches, shown, text_index
from copuladask.readers.opening import family_ids
from copuladask.readers.orientation import find_label_column
from copuladask.readers.sheet import Request
from copuladask.readers.source import Source
from copuladask.readers.wanted import Wanted

_TCGA_SAMPLE = re.compile(r"(TCGA-\w\w-\w{4})-\d\d[A-Z]?(-.*)?|(.+)-01")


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
    return loaded


def _annotation(layout: Layout, column: pd.Series) -> pd.Series:
    """Give an annotation as plain numbers or text, or as categories if they are ordered."""
    column = column[layout.sample_kept].reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return column
    if pd.api.types.is_numeric_dtype(column):
        is_whole = pd.api.types.is_integer_dtype(column) and not column.hasnans
        return column.astype(np.int64 if is_whole else np.float64)
    cells = column.astype(object).where(column.notna(), np.nan)
    if len(stray := stray_words(cells.to_numpy())):
        sample = layout.samples[layout.sample_kept][stray[0]]
        raise InputValueError(
            f"{shown(column.name)} in {layout.sheet.source} is numbers but for "
            f"{shown(cells[stray[0]])}, at sample {shown(sample)}. Correct it, or give the "
            "values with `phenotypes`."
        )
    return cells.infer_objects()


class Phenotypes:
    """A table of samples by variables, which is joined to the data by id."""

    def __init__(self, path: Any, wanted: Wanted, id_column: str | None) -> None:
        self.source = Source.of_data(path, " of phenotypes")
        keep = wanted.and_also(id_column)
        sheet = open_sheet(self.source, Request(keep=keep, as_phenotypes=True))
        label = find_label_column(sheet, None, list(wanted.names))
        # Columns that were not asked for are not parsed, and need no names.
        sheet.ignored += np.flatnonzero(sheet.columns == "").tolist()
        self.layout = layout = Layout(sheet, "rows", label)
        # The ids may be in any of these; the data's own ids decide.
        self.candidates: dict[str, pd.Index] = {}
        if layout.has_ids:
            self.candidates["ids" if label is None else sheet.columns[label]] = layout.samples
        for position, cells in sheet.written_columns.items():
            header = sheet.columns[position]
            is_named = id_column is not None and folded(header) == folded(str(id_column))
            is_first = position == 0 and folded(header) not in keep.names
            if is_named or is_first or header_kind(header):
                self.candidates.setdefault(header, text_index(cells))
        if sheet.side == ("rows", "PLINK"):
            self.candidates.pop("FID", None)
            self.candidates["FID_IID"] = family_ids(layout.annotations["FID"], layout.samples)
        if "title" in layout.annotations:
            self.candidates["title"] = text_index(layout.annotations["title"])
        if not self.candidates:
            raise InputValueError(
                f"{self.source} has no sample ids, and phenotypes are never joined by position. "
                "Put the ids in its first column."
            )

    def count_known(self, ids: pd.Index) -> int:
        return max(int(_keys(ids, known).isin(known).sum()) for known in self.candidates.values())

    def join(self, data: Layout, drop_unmatched: bool) -> None:
        """Find each of the data's samples here, and note what didn't match."""
        if not data.has_ids:
            raise InputValueError(
                f"{data.sheet.source} has no sample ids, and phenotypes are never joined by "
                "position. Name its column of ids with `id_column`."
            )
        ids = data.samples[data.sample_kept]

        def merit(header: str) -> tuple[int, int, bool]:
            known = self.candidates[header]
            return _keys(ids, known).isin(known).sum(), ids.isin(known).sum(), known.is_unique

        self.id_header = header = max(self.candidates, key=merit)
        known = self.candidates[header]
        rows = np.flatnonzero(known != "")
        known, keys = known[rows], _keys(ids, known)
        if not known.is_unique:
            raise InputValueError(
                f"Sample ids must not repeat, and {self.source} repeats "
                f"{listed(known[known.duplicated()].unique())}. Keep one row for each sample."
            )
        found = known.get_indexer(keys)
        matched = found >= 0
        if not matched.any():
            raise InputValueError(
                f"No sample of {data.sheet.source} ({listed(ids, 3)}) is in {self.source} "
                f"({listed(known, 3)}). Ids must match as text; check `id_column` and `samples`."
            )
        data.notes += self.layout.notes
        origin = f" by its column {shown(header)}" if header else ""
        data.notes.append(
            f"Matched {counted(int(matched.sum()), 'sample')} in {self.source}{origin}."
        )
        if shortened := int((keys != ids)[matched].sum()):
            shared = int(pd.Index(found[matched]).duplicated().sum())
            data.notes.append(
                f"{counted(shortened, 'sample id')} matched a patient's id without a suffix such "
                "as -01." + (f" {shared:,} of them share a patient with another." if shared else "")
            )
        if not matched.all():
            fate = "Left out" if drop_unmatched else "Kept"
            data.notes.append(
                f"{fate} {counted(int((~matched).sum()), 'sample')} with no row in {self.source}: "
                f"{listed(ids[~matched])}."
            )
        if len(unused := known.delete(np.unique(found[matched]))):
            data.notes.append(
                f"{counted(len(unused), 'row')} of {self.source} had no data: {listed(unused)}."
            )
        positions, self._rows = np.flatnonzero(data.sample_kept), np.full(len(data.samples), -1)
        self._rows[positions] = np.where(matched, rows[found], -1)
        if drop_unmatched:
            data.sample_kept[positions[~matched]] = False

    def variables(self, data: Layout, names: Sequence[str]) -> dict[str, pd.Series]:
        """Give those of `names` that are here, for the samples that joined data still keep."""
        found = load_variables(self.layout, names)
        if self.layout.sheet.minus_nine_is_missing:
            found = {name: column.mask(column.isin([-9, "-9"])) for name, column in found.items()}
        coded = [name for name, column in found.items() if column.isin([-9]).any()]
        if coded and data.sheet.side == ("rows", "PLINK"):
            warn(
                f"-9 in {listed(coded)} of {self.source} is read as a number. For it to mean "
                "missing, start the file's header with FID and IID, as PLINK does."
            )
        rows = self._rows[data.sample_kept]
        return {name: column.reindex(rows).reset_index(drop=True) for name, column in found.items()}


def _keys(ids: pd.Index, known: pd.Index) -> pd.Index:
    """Give each id as it is, or as its patient's id if only that is known."""
    keys = ids.tolist()
    for position in np.flatnonzero(~ids.isin(known)):
        if match := _TCGA_SAMPLE.fullmatch(keys[position]):
            keys[position] = match[1] or match[3]
    return text_index(keys)
