"""The samples and features of an oriented sheet, and which of them are kept."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.cells import are_readings, as_text, is_value, stray_text, typed
from copuladask.io.layout.text_errors import stray_error, text_error
from copuladask.io.lazy import Matrix
from copuladask.io.missing import without_codes
from copuladask.io.names import (
    folded,
    fullmatches,
    header_kind,
    listed,
    made_unique,
    matches,
    numbered,
    shown,
    suggestion,
    text_index,
)
from copuladask.io.sheet import Sheet
from copuladask.io.table import Table, widened
from copuladask.messages import counted, warn

SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
# The values of repeated samples are compared in memory.
_MOST_COMPARED = 50_000_000
_MONTH = "(?i:mar|sept?|oct|dec|feb|nov|apr)"
_DATE = (
    rf"X?\d\d?[-. ]{_MONTH}([-. ]\d+)?|{_MONTH}-\d\d|\d{{4}}-\d\d-\d\d([T ][0:]+)?"
    r"|\d\d?[/.]\d\d?[/.]\d{4}"
)
# A spreadsheet stores a date as its days since 1900.
_DAY_COUNT = r"(3[6-9]|4[0-7])\d{3}"


class Layout:
    """The samples and features of a sheet, of which some can be left out.

    Attributes
    ----------
    samples, features : pandas.Index
        All the names. `has_ids` is false if the samples are only numbered.
    sample_kept, feature_kept : ndarray of bool
        Those that are still in the table.
    feature_annotations : DataFrame or None
        What the file says of all the features.
    is_side_known : bool
        False if samples are taken to be rows only for want of any sign.
    """

    def __init__(self, sheet: Sheet, side: str, label_column: int | None) -> None:
        self.sheet, self.in_rows, self.notes = sheet, side == "rows", sheet.notes
        self.label_column = label_column
        rows = sheet.labels(label_column)
        self.has_ids = rows is not None or not self.in_rows
        rows = numbered(sheet.n_rows) if rows is None else rows
        row_kept, column_kept = np.ones(len(rows), bool), np.ones(len(sheet.columns), bool)
        column_kept[[i for i in (*sheet.ignored, sheet.ids, label_column) if i is not None]] = False
        row_kept[sheet.ignored_rows] = False
        if self.in_rows:
            self.samples, self.written = rows, sheet.columns
            self.sample_kept, self.feature_kept = row_kept, column_kept
        else:
            self.samples, self.written = sheet.columns, rows
            self.sample_kept, self.feature_kept = column_kept, row_kept
        self._is_feature = self.feature_kept.copy()
        self.features = self._feature_names()
        self.annotations = pd.DataFrame(index=range(len(self.samples)))
        is_as_declared = sheet.side is not None and sheet.side[0] == side
        self.feature_annotations = sheet.feature_annotations if is_as_declared else None
        self.is_side_known = True
        self.is_genotypes = sheet.is_genotypes and is_as_declared
        if sheet.annotations is not None and is_as_declared:
            self.annotations = sheet.annotations.reset_index(drop=True)

    def _feature_names(self) -> pd.Index:
        names = self.written
        blank = np.flatnonzero(names == "")
        if len(blank):
            filled = names.tolist()
            for position in blank.tolist():
                filled[position] = self._place(position, not self.in_rows)
            names = text_index(filled)
        if len(unnamed := blank[self._is_feature[blank]]):
            warn(
                f"Features with no name in {self.sheet.source} are called {listed(names[unnamed])}."
            )
        return made_unique(names)

    def _place(self, position: int, is_row: bool) -> str:
        return self.sheet.place(position) if is_row else f"column {position + 1}"

    def find(self, name: str) -> np.ndarray:
        """Positions of the features with this name, as written in the file or as made unique."""
        for names in (self.written, self.features):
            if len(found := np.flatnonzero((names == name) & self._is_feature)):
                return found
        return np.flatnonzero((self._folded == folded(name)) & self._is_feature)

    @cached_property
    def _folded(self) -> pd.Index:
        return text_index(map(folded, self.written.tolist()))

    def has(self, name: str) -> bool:
        """Whether a feature or an annotation has a name."""
        return len(self.find(name)) + len(matches(name, text_index(self.annotations.columns))) > 0

    def known_names(self) -> list[str]:
        return [*self.features[self._is_feature], *map(str, self.annotations.columns)]

    def drop(self, names: Sequence[str], optional: Sequence[str] = ()) -> None:
        """Leave out features, or else the file's rows or columns, by name."""
        columns = self.sheet.columns
        for name in names:
            features, samples = self.find(name), np.flatnonzero(self.samples == name)
            if not self.has_ids or (self.in_rows and len(features)):
                samples = samples[:0]
            if not len(features) and not len(samples) and not self.in_rows:
                samples = matches(name, self.samples)
            self.feature_kept[features] = self.sample_kept[samples] = False
            if len(features) or len(samples) or self.sheet.share < 1:
                continue
            if name in self.annotations.columns:
                self.annotations = self.annotations.drop(columns=name)
            elif not (name in optional or name in self.features or len(matches(name, columns))):
                hint = suggestion(name, self.known_names(), [] if self.in_rows else self.samples)
                raise InputValueError(
                    f"`drop` names {shown(name)}, not in {self.sheet.source}.{hint}"
                )
        if names:
            self.notes.append(f"Dropped, as asked: {listed(names, 10)}.")

    def check_ids(self) -> None:
        """Refuse samples whose ids are empty or repeated."""
        source, positions = self.sheet.source, np.flatnonzero(self.sample_kept)
        ids = self.samples[positions]
        if (ids == "").any():
            place = self._place(positions[np.argmax(ids == "")], self.in_rows)
            raise InputValueError(
                f"The sample at {place} of {source} has no id. Give it one, or remove it if it "
                "holds units or totals."
            )
        if not ids.is_unique:
            self._merge_copies(positions[ids.duplicated(keep=False)])
            ids = self.samples[positions := np.flatnonzero(self.sample_kept)]
        if not ids.is_unique:
            repeats = ids[ids.duplicated()].unique()
            places = [self._place(i, self.in_rows) for i in positions[ids == repeats[0]][:2]]
            remedy = " If another column has the ids, name it with `id_column`." * self.in_rows
            can_turn = self.in_rows and not self.sheet.side
            hint = " If these are features, use `samples='columns'`." if can_turn else ""
            raise InputValueError(
                f"Sample ids must not repeat, and {source} repeats {listed(repeats)} (first at "
                f"{' and '.join(places)}), with different values. If they are samples of one "
                "donor, give each its own id, and name a variable of the donors with `group`."
                f"{remedy}{hint}"
            )
        self._warn_of_summaries(ids, "sample")

    def _merge_copies(self, repeats: np.ndarray) -> None:
        """Keep one of each repeated sample, if all of them agree in every cell that is used."""
        sheet, features = self.sheet, np.flatnonzero(self.feature_kept)
        if not len(features) or len(repeats) * len(features) > _MOST_COMPARED:
            return
        rows, columns = (repeats, features) if self.in_rows else (features, repeats)
        texts = [at for at in columns.tolist() if at in sheet.text_columns]
        words = self._words_among(rows, columns)
        owners = (sheet.text_cells.columns if self.in_rows else sheet.text_cells.rows)[words]
        written = sheet.written_columns if self.in_rows else sheet.written_rows
        if not {*texts, *owners.tolist()} <= written.keys() or (texts and not self.in_rows):
            return
        columns = np.setdiff1d(columns, texts)
        values = np.asarray(sheet.extract(rows, columns)) if len(columns) else rows[:, None][:, :0]
        cells = [np.take(written[at], repeats) for at in {*texts, *owners.tolist()}]
        cells += [column.to_numpy()[repeats] for _, column in self.annotations.items()]
        by_sample = np.ascontiguousarray(values if self.in_rows else values.T)
        ids = self.samples[repeats]
        whole = pd.DataFrame(dict(enumerate([ids, list(map(bytes, by_sample)), *cells])))
        if (whole.duplicated() == ids.duplicated()).all():
            self.sample_kept[repeats[ids.duplicated()]] = False
            self.notes.append(
                f"Samples that {sheet.source} repeats with the same values are used once: "
                f"{listed(ids.unique())}."
            )

    def _warn_of_summaries(self, names: pd.Index, role: str) -> None:
        for name in names[-3:]:
            if name.casefold() in SUMMARIES:
                warn(
                    f"{shown(name)} in {self.sheet.source} is read as a {role}. If it sums up the "
                    f"others, leave it out with `drop={name!r}`."
                )

    def _warn_of_dates(self, names: pd.Index) -> None:
        is_date = fullmatches(f"{_DATE}|{_DAY_COUNT}", names)
        if is_date.any() and fullmatches(r"\d+", names).mean() > 0.5:
            is_date = fullmatches(_DATE, names)
        # Where most names are dates, they are meant to be.
        if 0 < is_date.mean() < 0.5:
            warn(
                f"Some features of {self.sheet.source} are named like dates: "
                f"{listed(names[is_date].unique(), 30)}. A spreadsheet does that to genes such as "
                "SEPT2 and MARCH1. They are used under these names."
            )

    def _sheet_positions(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        samples = np.flatnonzero(self.sample_kept)
        return (samples, features) if self.in_rows else (features, samples)

    def _words_among(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        words = self.sheet.text_cells
        in_rows = np.isin(words.rows, rows, kind="table")
        return np.flatnonzero(in_rows & np.isin(words.columns, columns, kind="table"))

    def numbers(self, features: np.ndarray, can_drop: bool = True) -> Matrix:
        """The values of the kept samples for features at ascending positions. Text is an error."""
        sheet = self.sheet
        rows, columns = self._sheet_positions(features)
        found = self._words_among(rows, columns)
        is_beyond = sheet.text_cells.sides[found] != 0
        beyond, found = found[is_beyond], found[~is_beyond]
        declared = np.fromiter(sheet.text_columns, int)
        if len(found) or np.isin(declared, columns, kind="table").any():
            names = pd.Series(self.features[features], features)
            axes = (names[:0], names) if self.in_rows else (names, pd.Series(self.samples)[columns])
            raise text_error(sheet, found, *axes, can_drop)
        if len(beyond):
            self._tell_of_limits(beyond)
        values = sheet.extract(rows, columns)
        return values if self.in_rows else values.T

    def _tell_of_limits(self, found: np.ndarray) -> None:
        words = self.sheet.text_cells
        assert not isinstance(words.text, tuple)
        owners = (words.columns if self.in_rows else words.rows)[found]
        text = words.text.take(found).to_pandas().str.replace(r"[\s=]", "", regex=True).str.lower()
        limits = pd.DataFrame({"at": owners, "side": words.sides[found], "text": text})
        limits = limits.drop_duplicates()
        line = (
            f"In {listed(self.features[np.unique(owners)])}, values such as "
            f"{shown(words.text[int(found[0])])} are beyond a limit of detection, and rank as ties "
            f"just beyond it ({counted(len(found), 'value')})."
        )
        if line in self.notes:
            return
        self.notes.append(line)
        if len(several := limits["at"][limits.duplicated(["at", "side"])].unique()):
            warn(
                f"{listed(self.features[several])} in {self.sheet.source} has several limits of "
                "detection on one side, so the order of such values is a guess. If each run or "
                "laboratory has its own limit, name that variable with `batch`."
            )

    def variables(self, positions: Sequence[int]) -> dict[int, np.ndarray]:
        """Load some features for the kept samples, each as numbers or as text."""
        sheet, loaded, numeric = self.sheet, {}, []
        for position in sorted(set(positions)):
            rows, columns = self._sheet_positions(np.array([position]))
            found = self._words_among(rows, columns)
            cells = (sheet.written_columns if self.in_rows else sheet.written_rows).get(position)
            is_declared = self.in_rows and position in sheet.text_columns
            if cells is None or not (len(found) or is_declared):
                numeric.append(position)
                continue
            text = as_text(cells)[self.sample_kept]
            text = without_codes(pd.Series(text, dtype=object), sheet.source.missing).to_numpy()
            if text.dtype != object or are_readings(kept := [str(x) for x in text]):
                if is_declared:
                    loaded[position] = text if text.dtype != object else typed(kept)
                else:
                    numeric.append(position)
                continue
            found = found[sheet.text_cells.sides[found] == 0]
            is_misspelled = any(is_value(str(sheet.text_cells.text[int(i)])) for i in found[:100])
            if len(found) and (is_misspelled or len(stray_text(text))):
                raise stray_error(sheet, found, can_drop=False)
            loaded[position] = text
        # Each keeps its own type, and Dask reads the blocks that they share once.
        arrays = [self.numbers(np.array([position]), can_drop=False) for position in numeric]
        if not all(isinstance(column, np.ndarray) for column in arrays):
            import dask

            arrays = dask.compute(*arrays, optimize_graph=False)
        return loaded | {
            i: widened(column[:, 0]) for i, column in zip(numeric, arrays, strict=True)
        }

    def table(self) -> Table:
        """Build the `Table` of the kept samples and features, and warn of suspicious names."""
        source, features = self.sheet.source, np.flatnonzero(self.feature_kept)
        if not len(features) or not self.sample_kept.any():
            lacking = "samples" if len(features) else "features"
            raise InputValueError(
                f"{source} has no {lacking} to use: its columns are {listed(self.sheet.columns)}. "
                "Cells must be separated by commas, semicolons, tabs, bars or spaces."
            )
        values = self.numbers(features)
        names, written = self.features[features], self.written[features]
        if len(renamed := names[(names != written) & (written != "")]):
            repeats = written[(names != written) & (written != "")].unique()
            self.notes.append(
                f"Repeated feature names ({listed(repeats, 10)}) are kept apart as "
                f"{listed(renamed)}."
            )
        self._warn_of_dates(written)
        if self.in_rows and not self.sheet.is_matrix and len(names) < 10_000:
            ids = [name for name in names if header_kind(name) == "sample" or name.lower() == "id"]
            if ids:
                warn(
                    f"{shown(ids[0])} in {source} is read as a feature. If it holds ids, name it "
                    "with `id_column` or `drop`."
                )
        self._warn_of_summaries(names, "feature")
        samples = self.samples[self.sample_kept]
        annotations = self.annotations[self.sample_kept].set_axis(samples)
        feature_annotations = pd.DataFrame(index=names)
        if self.feature_annotations is not None:
            feature_annotations = self.feature_annotations.iloc[features].set_axis(names)
        return Table(
            values,
            samples,
            names,
            annotations,
            tuple(self.notes),
            feature_annotations,
            _is_genotypes=self.is_genotypes,
        )
