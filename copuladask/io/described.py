"""What is known of the features: their symbols, chromosomes and positions."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from copuladask.io.numbers import MISSING

# For each column, the headers that tools give it, the likeliest first and without punctuation.
HEADERS = {
    "symbol": (
        *("symbol", "genesymbol", "genesymbols", "hugosymbol", "hgncsymbol", "mgisymbol"),
        *("externalgenename", "genename", "genenames", "featurename", "gene", "name"),
    ),
    "chromosome": ("chromosome", "chrom", "chr", "chromosomename", "seqname", "seqnames", "contig"),
    "position": (
        *("position", "pos", "bp", "basepairlocation", "start", "startposition", "chromstart"),
        *("genestartbp", "tss"),
    ),
}
_UNKNOWN = {*MISSING, "na", "---", ".", "-"}


def headers_for(headers: Iterable[Any]) -> dict[str, Any]:
    """Give the header that holds each of our columns, where there is one.

    Examples
    --------
    >>> headers_for(["Gene Symbol", "#CHROM", "biotype"])
    {'symbol': 'Gene Symbol', 'chromosome': '#CHROM'}
    """
    keys = {re.sub(r"[\W_]", "", str(header).casefold()): header for header in headers}
    found = {ours: [keys[key] for key in theirs if key in keys] for ours, theirs in HEADERS.items()}
    return {ours: theirs[0] for ours, theirs in found.items() if theirs}


def describe(columns: Mapping[Any, Any] | pd.DataFrame) -> pd.DataFrame | None:
    """Give our columns from those of a format, a row a feature; None if it has none of them."""
    found = {ours: _text(columns[theirs]) for ours, theirs in headers_for(columns.keys()).items()}
    for name in found.keys() - {"symbol"}:
        # featureCounts lists every exon.
        found[name] = found[name].str.replace(r";.*", "", regex=True)
    if "position" in found:
        found["position"] = pd.to_numeric(found["position"], errors="coerce").astype(float)
    known = {name: column for name, column in found.items() if column.notna().any()}
    return pd.DataFrame(known) if known else None


def _text(column: Any) -> pd.Series:
    cells = pd.Series(np.asarray(column, object))
    if pd.api.types.infer_dtype(cells) == "floating" and (cells.dropna() % 1 == 0).all():
        cells = cells.astype("Int64").astype(object)
    text = cells.astype(str).where(cells.notna())
    return text.mask(text.isin(_UNKNOWN))
