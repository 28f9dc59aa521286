"""Annotations of features: their symbols, chromosomes, positions and alleles, from any source."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.alleles import (
    ALLELES,
    EFFECT,
    OTHER,
    allele_headers,
    allele_table,
    completed,
    warn_of_contradictions,
)
from copuladask.io.cells import MISSING
from copuladask.io.names import are_among, could_be_row_numbers, key_of, listed, shown, text_index
from copuladask.io.source import Source
from copuladask.messages import counted, note, warn

# For each column, the headers that tools give it, the likeliest first and without punctuation.
HEADERS = {
    "symbol": (
        *("symbol", "genesymbol", "genesymbols", "hugosymbol", "hgncsymbol", "mgisymbol"),
        *("externalgenename", "genename", "genenames", "featurename", "ucscrefgenename"),
        *("gene", "name"),
    ),
    "chromosome": (
        "chromosome",
        "chrom",
        "chr",
        "chromosomename",
        "seqname",
        "seqnames",
        "contig",
        "chromosomescaffoldname",
    ),
    "position": (
        *("position", "pos", "bp", "basepairlocation", "start", "startposition", "chromstart"),
        *("genestartbp", "tss", "mapinfo"),
    ),
}
# Cell Ranger's types of feature. Other tools have biotypes under the same header.
FEATURE_TYPE, GENES = "feature_type", ("Gene Expression", "GEX")
_UNKNOWN = {*MISSING, "na", "---", ".", "-"}

# Ensembl's version, and the allele that PLINK's .raw puts after a variant's name.
_SUFFIX = r"^(ENS[A-Z]*\d+)\.\d+$|^(.+)_[ACGT]+(?:\(/.+\))?$"
# What R and pandas call a column of row numbers.
_UNNAMED = ("", "X", "...1", "Unnamed: 0", "index")


def headers_for(headers: Iterable[str]) -> dict[str, str]:
    """The header that holds each of symbol, chromosome and position, where there is one.

    Examples
    --------
    >>> headers_for(["Gene Symbol", "#CHROM", "biotype"])
    {'symbol': 'Gene Symbol', 'chromosome': '#CHROM'}
    """
    keys = {key_of(str(header)): header for header in headers}
    found = {ours: [keys[key] for key in theirs if key in keys] for ours, theirs in HEADERS.items()}
    return {ours: theirs[0] for ours, theirs in found.items() if theirs}


def extract_annotations(columns: Mapping[str, Sequence[str]] | pd.DataFrame) -> pd.DataFrame | None:
    """Extract the annotations from a format's columns; None if it has none."""
    found = {ours: _text(columns[theirs]) for ours, theirs in headers_for(columns.keys()).items()}
    for name in found.keys() - {"symbol"}:
        # featureCounts lists every exon.
        found[name] = found[name].str.replace(r";.*", "", regex=True)
    if "position" in found:
        found["position"] = _positions(found["position"])
        found["position"] += key_of(str(headers_for(columns.keys())["position"])) == "chromstart"
    for header in columns.keys():  # noqa: SIM118
        if key_of(str(header)) in ("featuretype", "featuretypes"):
            types = _text(columns[header])
            if types.isin(GENES).any() and types.nunique() > 1:
                found[FEATURE_TYPE] = types
    known = {name: column for name, column in found.items() if column.notna().any()}
    if headers := allele_headers(columns.keys()):
        effect = _whole(columns[headers[EFFECT]])
        other = _whole(columns[headers[OTHER]]) if OTHER in headers else [None] * len(effect)
        if (alleles := allele_table(effect, other)).notna().any(axis=None):
            known |= dict(alleles)
    return pd.DataFrame(known) if known else None


def _positions(text: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    # "12,345" may be base pairs or centimorgans, so it is not guessed.
    if len(unread := text[numbers.isna() & text.notna()]):
        warn(
            f"Left out {counted(len(unread), 'position')} not written as one plain number, such as "
            f"{shown(unread.iloc[0])}. Write positions with no separator of thousands, and no unit."
        )
    return numbers


def _whole(column: Sequence[str] | pd.Series) -> pd.Series:
    """A column's cells, with the whole numbers that missing values had turned into floats."""
    cells = pd.Series(np.asarray(column, object))
    if pd.api.types.infer_dtype(cells) == "floating" and (cells.dropna() % 1 == 0).all():
        cells = cells.astype("Int64").astype(object)
    return cells


def _text(column: Sequence[str] | pd.Series) -> pd.Series:
    cells = _whole(column)
    text = cells.astype(str).where(cells.notna())
    return text.mask(text.isin(_UNKNOWN))


def join_annotations(
    source: Source, columns: dict[str, list[str]], own: pd.DataFrame, *, is_bim: bool = False
) -> pd.DataFrame:
    """Join a file of annotations by name to the data's `own`, which are indexed by the features.

    The file overrules symbols, chromosomes and positions, and only fills in alleles. A .bim has a
    variant's two alleles, and does not say which of them another file counts.
    """
    features = own.index
    names = {header: _as_in(text_index(cells), features) for header, cells in columns.items()}
    key = _key(source, columns, names)
    if key is None:
        raise InputValueError(
            f"No column of {source} ({listed(list(columns))}) has any of the features' names "
            f"({listed(features, 3)}). `annotations` needs a row for each feature."
        )
    ids = text_index(columns.pop(key))
    used = headers_for(columns) | allele_headers(columns)
    if not is_bim:
        for header in allele_headers(columns).values():
            columns[header] = ["" if cell in MISSING else cell for cell in columns[header]]
    if (known := extract_annotations(columns)) is None:
        raise InputValueError(
            f"Beside the features' names, {source} has {listed(list(columns)) or 'nothing'}. "
            f"`annotations` needs a column headed one of {listed([*HEADERS, EFFECT])}."
        )
    joined = _one_row_each(known.set_axis(ids)).reindex(names[key]).set_axis(features)
    count = int(are_among(names[key], ids).sum())
    said = [name for name in known if name in used and not (is_bim and name in ALLELES)]
    (note if 2 * count >= len(features) else warn)(
        f"{source} annotates {count:,} of {counted(len(features), 'feature')}, by its "
        f"{f'column {shown(key)}' if key else 'first column'}: "
        + ", ".join(f"{name} from {shown(used[name])}" for name in said)
        + "."
    )
    both = joined.combine_first(own) if len(own.columns) else joined
    both = both.loc[features, [name for name in (*HEADERS, FEATURE_TYPE) if name in both]]
    alleles = _own_alleles(own, names[key])
    if EFFECT in joined:
        given = joined[list(ALLELES)]
        warn_of_contradictions(alleles, given, source, is_ordered=not is_bim)
        alleles = completed(alleles, given, is_ordered=not is_bim)
    is_stated = EFFECT in own or (EFFECT in joined and alleles.notna().any(axis=None))
    return both.join(alleles) if is_stated else both


def _own_alleles(own: pd.DataFrame, matched: pd.Index) -> pd.DataFrame:
    """The format's alleles, or else those that end a name if it `matched` only without them."""
    if EFFECT in own:
        return own[list(ALLELES)]
    ends = own.index.str.extract(r"_([ACGT]+)(?:\(/(.+)\))?$")
    ends.loc[own.index == matched] = np.nan
    return allele_table(ends[0], ends[1]).set_axis(own.index)


def _key(source: Source, columns: dict[str, list[str]], names: dict[str, pd.Index]) -> str | None:
    """The column that has most of the features' names. Row numbers fit only by chance."""
    counts = {header: are_among(names[header], cells).sum() for header, cells in columns.items()}
    most = max(counts.values())
    fitting = [header for header, count in counts.items() if 2 * count > most]
    numbering = [
        name for name in fitting if name in _UNNAMED and could_be_row_numbers(columns[name])
    ]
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


def _as_in(known: pd.Index, features: pd.Index) -> pd.Index:
    """Each feature's name as `known` has it, with or without a version or allele suffix."""
    if (absent := ~are_among(features, known)).any():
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
