"""A table of phenotypes, and joining it to the data by id."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from copuladask.errors import InputError, InputValueError
from copuladask.io.layout.extras import leave_out_descriptions
from copuladask.io.layout.id_columns import find_label_column, holds_text, row_numbers
from copuladask.io.layout.layout import Layout
from copuladask.io.layout.plink import PEDIGREE, family_ids, without_zero_codes
from copuladask.io.names import (
    NameFilter,
    could_be_row_numbers,
    folded,
    fullmatches,
    header_kind,
    key_of,
    listed,
    shown,
    text_index,
)
from copuladask.io.phenotypes.id_matching import PATIENT, Ids, Match, match_ids
from copuladask.io.phenotypes.variables import load_variables
from copuladask.io.reading import read_sheet
from copuladask.io.sheet import Request, Sheet
from copuladask.io.source import Source
from copuladask.messages import counted, hushed, warn

# Losing a larger share of either file's samples is a warning.
_MOST_LOST = 0.1
# A larger table is not read again for the variables that were not asked for.
_MOST_VARIABLES, _MOST_CELLS = 500, 1_000_000
_PLINK, _OXFORD = ("rows", "PLINK"), ("rows", "Oxford")


class Link(NamedTuple):
    """Other ids of the data's kept samples, and where they are from."""

    source: Source
    header: str
    ids: pd.Index


class Phenotypes:
    """A table of samples and their variables.

    `is_of_patients` says, once it is joined, that its rows were found by the samples' patients.
    """

    def __init__(self, source: Source, wanted: NameFilter, id_column: str | None) -> None:
        self.source, self._wanted, self.is_of_patients = source, wanted, False
        self._id_column = None if id_column is None else folded(str(id_column))
        request = Request(keep=wanted.and_also(self._id_column), as_phenotypes=True)
        sheet = self._read(self.source, request)
        label = find_label_column(sheet, None, list(wanted.names))
        if self._has_variables_in_rows(sheet, label):
            self._open_by_columns()
        else:
            self._open_by_rows(sheet, label)

    def _read(self, source: Source, request: Request) -> Sheet:
        self._latest = source, request
        return read_sheet(source, request)

    def written_sheet(self) -> Sheet:
        """The sheet with all its columns as text, or if it is large, with those kept so far."""
        sheet, (source, request) = self.layout.sheet, self._latest
        width, n_variables = len(sheet.columns), len(self.layout.features)
        is_small = n_variables <= _MOST_VARIABLES and width * sheet.n_rows <= _MOST_CELLS
        if is_small and not sheet.is_matrix and len(sheet.written_columns) < width:
            with suppress(InputError), hushed():
                return read_sheet(source, replace(request, all_written=True))
        return sheet

    def rows_of(self, data: Layout) -> np.ndarray:
        """The row here of each sample that the joined data still keep, or -1."""
        return self._rows[data.sample_kept]

    def _has_variables_in_rows(self, sheet: Sheet, label: int | None) -> bool:
        if sheet.side is not None:
            return sheet.side[0] == "columns"
        names = sheet.labels(label)
        in_rows, in_columns = (
            any(folded(name) in self._wanted for name in axis)
            for axis in ([] if names is None else names, sheet.columns)
        )
        return in_rows and not in_columns

    def _open_by_rows(self, sheet: Sheet, label: int | None) -> None:
        # Columns that were not asked for are not parsed, and need no names.
        sheet.ignored += np.flatnonzero(sheet.columns == "").tolist()
        self.layout = layout = Layout(sheet, "rows", label)
        # The ids may be in any of these; the data's own ids decide.
        self.candidates: dict[str, pd.Index] = {}
        if layout.has_ids:
            self.candidates["ids" if label is None else sheet.columns[label]] = layout.samples
        for position, cells in sheet.written_columns.items():
            header = sheet.columns[position]
            is_free = folded(header) not in self._wanted.names and sheet.side is None
            is_named = folded(header) == self._id_column or header_kind(header)
            is_varied = 2 * len(set(cells)) > len(cells) and holds_text(sheet, position)
            if is_named or (is_free and (position == 0 or is_varied)):
                self.candidates.setdefault(header, text_index(cells))
        if sheet.side == _PLINK:
            self.candidates.pop("FID", None)
            self.candidates["FID_IID"] = family_ids(layout.annotations["FID"], layout.samples)
        self._add_titles()
        if not self.candidates:
            raise InputValueError(
                f"{self.source} has no sample ids, and phenotypes are never joined by position. "
                "Put the ids in its first column."
            )

    def _open_by_columns(self) -> None:
        """Read the file again, since any of its columns may now hold a value that is asked for."""
        sheet = self._read(self.source, Request(keep=self._wanted))
        label = find_label_column(sheet, None, [])
        sheet.notes.append(f"Samples are the columns of {self.source}, and variables its rows.")
        if isinstance(frame := self.source.held, pd.DataFrame) and sheet.side is None:
            # Only once it is turned does each variable have a type of its own.
            if label is not None and label != sheet.ids:
                frame = frame.set_index(frame.columns[label - (sheet.ids == 0)])
            source = replace(self.source, held=frame.T.rename_axis("sample"))
            turned = self._read(source, Request(keep=self._wanted))
            self.layout = Layout(replace(turned, notes=sheet.notes), "rows", 0)
        else:
            sheet.ignored += row_numbers(sheet) if label else []
            self.layout = Layout(sheet, "columns", label)
            leave_out_descriptions(self.layout)
        self.candidates = {"ids": self.layout.samples[self.layout.sample_kept]}
        self._add_titles()

    def _add_titles(self) -> None:
        if "title" in self.layout.annotations:
            titles = self.layout.annotations["title"][self.layout.sample_kept]
            self.candidates["title"] = text_index(titles)

    def has_id_column(self) -> bool:
        return any(folded(header) == self._id_column for header in self.candidates)

    def _match(self, ids: Ids, header: str, loosely: bool = True) -> Match:
        return match_ids(ids, Ids(_once_each(self.candidates[header])), loosely)

    def count_known(self, names: pd.Index, loosely: bool) -> int:
        """Count the names that are ids here. Row numbers count only if nothing else may be ids."""
        numbers = self._row_numbers()
        headers = [header for header in self.candidates if header not in numbers]
        counts = [self._match(Ids(names), header, loosely).count for header in headers]
        return max(counts, default=0) or max(
            (self._match(Ids(names), header, loosely).count for header in numbers), default=0
        )

    def _row_numbers(self) -> list[str]:
        sheet = self.layout.sheet
        headers = sheet.columns[row_numbers(sheet)]
        return [name for name in headers if name in self.candidates and name != self._id_column]

    def links(self, data: Layout) -> list[Link]:
        """The other ids that this table gives the joined data's kept samples."""
        rows, others = self.rows_of(data), self.candidates.keys() - {self.id_header}
        cells = {name: np.append(self.candidates[name], "")[rows] for name in sorted(others)}
        return [Link(self.source, name, text_index(ids)) for name, ids in cells.items()]

    def _linked(self, links: Sequence[Link], least: int) -> tuple[Link, str, Match] | None:
        """Find the link that matches most samples, if those are more than `least`."""
        best = None
        for link, header in product(links, self.candidates):
            # Numbers and labels match by chance, unless the headers agree too.
            is_sure = header_kind(link.header) and not fullmatches(r"\d*", link.ids).all()
            if is_sure or (key_of(header) == key_of(link.header) and header_kind(header)):
                match = self._match(Ids(link.ids), header, loosely=False)
                if match.count > least:
                    best, least = (link, header, match), match.count
        return best

    def join(self, data: Layout, drop_unmatched: bool, links: Sequence[Link] = ()) -> np.ndarray:
        """Find the data's kept samples here, say what didn't match, and mark those with a row.

        `links` are other ids of those samples, such as their patients'.
        """
        if not data.has_ids:
            raise InputValueError(
                f"{data.sheet.source} has no sample ids, and phenotypes are never joined by "
                "position. Name its column of ids with `id_column`."
            )
        ids, sheet = _ids_of(data), self.layout.sheet
        found = {header: self._match(ids, header) for header in self.candidates}
        most = max(match.count for match in found.values())
        linked = self._linked(links, most) if most < len(ids.names) else None
        if not most and not linked:
            can_turn = sheet.side is None and self.layout.in_rows and self.layout.has_ids
            if not (can_turn and match_ids(ids, Ids(sheet.columns)).count):
                raise self._no_match(data)
            self._open_by_columns()
            found = {header: self._match(ids, header) for header in self.candidates}
        data.notes += self.layout.notes
        if linked:
            link, self.id_header, match = linked
            data.notes.append(
                f"Samples are linked to {self.source} by {shown(link.header)} of {link.source}."
            )
        else:
            self.id_header = self._choose_ids(data, found)
            match = found[self.id_header]
        self.is_of_patients = bool(linked) or PATIENT in match.altered
        known = self.candidates[self.id_header]
        if len(repeats := known[known.duplicated() & (known != "")].unique()):
            data.notes.append(
                f"Rows of {self.source} that repeat an id ({listed(repeats, 3)}) are one row, "
                "where they agree."
            )
        self._note_matches(data, ids.names, match)
        self._note_unmatched(data, ids.names, match, drop_unmatched)
        self._rows = np.full(len(data.samples), -1)
        self._rows[data.sample_kept] = match.positions
        return self._rows >= 0

    def _choose_ids(self, data: Layout, found: dict[str, Match]) -> str:
        """Choose the column of ids. Small numbers match by chance, so the header counts first."""
        found = {header: match for header, match in found.items() if match.count}
        is_unique = {header: self.candidates[header].is_unique for header in found}
        numbers = self._row_numbers()
        named = [name for name in found if is_unique[name] or header_kind(name) == "sample"]
        if set(named) - set(numbers):
            found = {header: match for header, match in found.items() if header not in numbers}
        most = max(match.count for match in found.values())
        own = data.sheet.columns[data.label_column or 0] if data.in_rows else ""

        def merit(header: str) -> tuple[bool, bool, int, bool, int]:
            match = found[header]
            is_same = bool(own) and key_of(header) == key_of(own) and is_unique[header]
            is_asked = folded(header) == self._id_column
            is_same = is_same and 2 * match.count >= most
            return is_asked, is_same, match.count, is_unique[header], match.exact

        best = max(found, key=merit)
        for other, match in found.items():
            both = (match.positions >= 0) & (found[best].positions >= 0)
            differs = (match.positions != found[best].positions)[both].any()
            if differs and is_unique[other] and 2 * match.count > most and not any(merit(best)[:2]):
                warn(
                    f"The data's ids are in both {shown(best)} and {shown(other)} of "
                    f"{self.source}, on different rows. The first is used; if that is wrong, give "
                    f"`id_column={other!r}`."
                )
        is_own_numbers = data.in_rows and data.label_column in row_numbers(data.sheet)
        for source, cells, is_suspect in (
            (self.source, self.candidates[best], best in numbers),
            (data.sheet.source, data.samples, is_own_numbers and folded(own) != self._id_column),
        ):
            if is_suspect and could_be_row_numbers(cells):
                warn(
                    f"The ids of {source} ({listed(cells, 3)}) look like the row numbers that R "
                    "and pandas write. If they are, samples get the wrong phenotypes: name the ids "
                    "with `id_column`. If they are ids, head them 'sample'."
                )
        return best

    def _no_match(self, data: Layout) -> InputValueError:
        source, header = data.sheet.source, next(iter(self.candidates))
        samples, features = data.samples[data.sample_kept], data.features[data.feature_kept]
        known = f"the ids in {self.source} ({listed(self.candidates[header], 3)})"
        if self.count_known(features, False):
            other = "columns" if data.in_rows else "rows"
            is_fixed = data.sheet.side is not None
            return InputValueError(
                f"No sample of {source} has phenotypes, but its features ({listed(features, 3)}) "
                f"match {known}: the table is turned the wrong way. "
                + ("Convert its source again" if is_fixed else "Read it")
                + f" with `samples={other!r}`."
            )
        if data.is_side_known:
            return InputValueError(
                f"No sample of {source} ({listed(samples, 3)}) is among {known}. Ids must match "
                "as text; check `id_column` and `samples`."
            )
        rows, columns = (samples, features) if data.in_rows else (features, samples)
        return InputValueError(
            f"No sample of {source} has phenotypes: neither its rows ({listed(rows, 3)}) nor its "
            f"columns ({listed(columns, 3)}) are among {known}. Ids must match as text; check "
            "`id_column`."
        )

    def _note_matches(self, data: Layout, ids: pd.Index, match: Match) -> None:
        header, known = self.id_header, self.candidates[self.id_header]
        origin = f" by its column {shown(header)}" if header and self.layout.in_rows else ""
        data.notes.append(f"Matched {counted(match.count, 'sample')} in {self.source}{origin}.")
        for how, which in match.altered.items():
            line = (
                f"{counted(len(which), 'sample id')} matched {how}: {shown(ids[which[0]])} is "
                f"{shown(known[match.positions[which[0]]])}."
            )
            shared = match.count - len(np.unique(match.positions[match.positions >= 0]))
            if how == PATIENT and shared:
                line += f" {shared:,} of them share a patient with another."
            data.notes.append(line)

    def _note_unmatched(self, data: Layout, ids: pd.Index, match: Match, is_fit: bool) -> None:
        known, is_found = _once_each(self.candidates[self.id_header]), match.positions >= 0
        lacking, unused = ids[~is_found], known.delete(np.unique(match.positions[is_found]))
        # The user has left these out on purpose.
        unused = unused[(unused != "") & ~unused.isin(data.samples[~data.sample_kept])]
        if len(lacking):
            data.notes.append(
                f"{'Left out' if is_fit else 'Kept'} {counted(len(lacking), 'sample')} with no row "
                f"in {self.source}: {listed(lacking)}."
            )
        if len(unused):
            data.notes.append(
                f"{counted(len(unused), 'row')} of {self.source} had no data: {listed(unused)}."
            )
        # It is usual to fit, or to predict for, some of the samples that have phenotypes.
        known = known[known != ""]
        lost_rows = is_fit and len(lacking) and len(unused) / len(known)
        if max(len(lacking) / len(ids), lost_rows) > _MOST_LOST:
            sides = (
                f"{len(lost):,} of the {len(whole):,} in {source} "
                f"({listed(lost, 3) if len(lost) else f'its ids are like {shown(whole[0])}'})"
                for source, lost, whole in (
                    (data.sheet.source, lacking, ids),
                    (self.source, unused, known),
                )
            )
            warn(
                f"Many samples have no match in the other file: {', and '.join(sides)}. If any of "
                "these are the same sample, give it one id."
            )

    def variables(
        self, data: Layout, names: Sequence[str], responses: Collection[str]
    ) -> dict[str, pd.Series]:
        """Load those of `names` that are here, for the samples that the joined data still keep."""
        found = load_variables(self.layout, names)
        if self.layout.sheet.minus_nine_is_missing and self.layout.sheet.side != _OXFORD:
            # To PLINK, 0 is an ordinary value of a covariate.
            for name in found.keys() & responses:
                found[name] = without_zero_codes(found[name], data.notes)
        coded = [name for name, column in found.items() if column.isin([-9]).any()]
        if coded and data.sheet.side and data.sheet.side[1].startswith("PLINK"):
            warn(
                f"-9 in {listed(coded)} of {self.source} is read as a number. For it to mean "
                "missing, as it does to PLINK, give `missing_values=-9`."
            )
        rows = self.rows_of(data)
        found = {name: self._agreed(column, rows) for name, column in found.items()}
        return {name: column.reindex(rows).reset_index(drop=True) for name, column in found.items()}

    def _agreed(self, column: pd.Series, rows: np.ndarray) -> pd.Series:
        """Give the first row of each id any value that its repeats have. Two are an error."""
        known = self.candidates[self.id_header]
        if known.is_unique:
            return column
        by_id = column.groupby(known.to_numpy())
        counts = by_id.nunique()[known[np.unique(rows[rows >= 0])]]
        if len(repeats := counts.index[counts > 1]):
            raise InputValueError(
                f"{self.source} repeats {listed(repeats)}, with different values of "
                f"{shown(column.name)}: {listed(column[known == repeats[0]].dropna().unique())}. "
                "Keep the row that goes with each sample of the data."
            )
        return column.fillna(by_id.transform("first"))


def _once_each(ids: pd.Index) -> pd.Index:
    """Blank out repeats, so that an id matches its first row."""
    return ids if ids.is_unique else ids.where(~ids.duplicated(), "")


def own_links(data: Layout) -> list[Link]:
    """The other ids that the data have of their kept samples, as an AnnData has of donors."""
    sheet, columns = data.sheet, {str(name): cells for name, cells in data.annotations.items()}
    if data.in_rows:
        written = sheet.written_columns.items()
        columns |= {sheet.columns[at]: pd.Series(x) for at, x in written if at != data.label_column}
    return [
        Link(sheet.source, name, text_index(cells.astype(object).fillna("")[data.sample_kept]))
        for name, cells in columns.items()
        if header_kind(name) and name not in PEDIGREE
    ]


def _ids_of(data: Layout) -> Ids:
    names, kind = data.samples[data.sample_kept], data.sheet.side[1] if data.sheet.side else ""
    if "FID" in data.annotations:
        return Ids(names, family_ids(data.annotations["FID"][data.sample_kept], names))
    return Ids(names, may_be_paired=kind == "PLINK .traw")
