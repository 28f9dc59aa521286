"""Joining a file of annotations to the features, by name."""

from pathlib import Path
from typing import Any

import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.described import HEADERS, describe, headers_for
from copuladask.io.formats import open_sheet, plink
from copuladask.io.id_columns import count_rows
from copuladask.io.names import listed, shown, text_index
from copuladask.io.sheet import Request
from copuladask.io.source import Source
from copuladask.io.wanted import Wanted
from copuladask.messages import counted, note, warn

# Ensembl's version, and the allele that PLINK's .raw puts after a variant's name.
_SUFFIX = r"^(ENS[A-Z]*\d+)\.\d+$|^(.+)_[ACGT]+$"
# What R and pandas call a column of row numbers.
_UNNAMED = ("", "X", "...1", "Unnamed: 0", "index")


def read_annotations(path: Any, features: pd.Index) -> pd.DataFrame:
    """Give the symbols, chromosomes and positions that a table has, indexed by `features`."""
    source = Source.of_data(path, " of annotations")
    columns = _columns(source)
    names = {header: _as_in(text_index(cells), features) for header, cells in columns.items()}
    key = _key(source, columns, names)
    if key is None:
        raise InputValueError(
            f"No column of {source} ({listed(list(columns))}) has any of the features' names "
            f"({listed(features, 3)}). `annotations` needs a row for each feature."
        )
    ids = text_index(columns.pop(key))
    if (known := describe(columns)) is None:
        raise InputValueError(
            f"Beside the features' names, {source} has {listed(list(columns)) or 'nothing'}. "
            f"`annotations` needs a column headed one of {listed(list(HEADERS))}."
        )
    joined = _one_row_each(known.set_axis(ids)).reindex(names[key]).set_axis(features)
    count, used = int(names[key].isin(ids).sum()), headers_for(columns)
    (note if 2 * count >= len(features) else warn)(
        f"{source} annotates {count:,} of {counted(len(features), 'feature')}, by its "
        f"{f'column {shown(key)}' if key else 'first column'}: "
        + ", ".join(f"{name} from {shown(used[name])}" for name in known)
        + "."
    )
    return joined


def _key(source: Source, columns: dict[str, list[str]], names: dict[str, pd.Index]) -> str | None:
    """Give the column that has most of the features' names. Row numbers fit only by chance."""
    counts = {header: names[header].isin(cells).sum() for header, cells in columns.items()}
    most = max(counts.values())
    fitting = [header for header, count in counts.items() if 2 * count > most]
    numbering = [name for name in fitting if name in _UNNAMED and count_rows(columns[name])]
    fitting = [header for header in fitting if header not in numbering] or fitting
    most = max((counts[header] for header in fitting), default=0)
    best = [header for header in fitting if counts[header] == most]
    if others := [header for header in best if columns[header] != columns[best[0]]]:
        first, second = (pd.Series(columns[header]) for header in (best[0], others[0]))
        if not first.where(first.isin(names[best[0]])).equals(
            second.where(second.isin(names[others[0]]))
        ):
            raise InputValueError(
                f"The features' names are in both {shown(best[0])} and {shown(others[0])} of "
                f"{source}, on different rows. Remove the one that does not identify them."
            )
    return best[0] if best else None


def _columns(source: Source) -> dict[str, list[str]]:
    if source.is_local and source.suffix == ".bim" and Path(source.address).is_file():
        return plink.variants(Path(source.address))
    sheet = open_sheet(source, Request(keep=Wanted.of([], ["*"]), as_phenotypes=True))
    if not sheet.written_columns:
        raise InputValueError(f"{source} has no column of names. `annotations` must be a table.")
    return {sheet.columns[at]: cells for at, cells in sorted(sheet.written_columns.items())}


def _as_in(known: pd.Index, features: pd.Index) -> pd.Index:
    """Give each feature's name as it is, or as `known` has it with or without a suffix."""
    if (absent := ~features.isin(known)).any():
        spellings = pd.Series(known, known.str.replace(_SUFFIX, r"\1\2", regex=True))
        spellings = spellings.drop_duplicates()
        spellings = spellings[~spellings.index.duplicated(keep=False)]
        others = spellings.reindex(features.str.replace(_SUFFIX, r"\1\2", regex=True))
        return features.where(~absent | others.isna().to_numpy(), others.to_numpy())
    return features


def _one_row_each(known: pd.DataFrame) -> pd.DataFrame:
    """Keep a repeated feature's first place, and all of its symbols."""
    first = known[~known.index.duplicated()].copy()
    if "symbol" in known:
        repeats = known["symbol"][known.index.duplicated(keep=False)].dropna()
        joined = repeats.groupby(level=0).agg(lambda symbols: "/".join(dict.fromkeys(symbols)))
        first.loc[joined.index, "symbol"] = joined
    return first
