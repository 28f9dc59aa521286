"""Features' places on the genome, in a table with the columns `chromosome` and `position`."""

import re

import numpy as np
import pandas as pd


def is_placed(table: pd.DataFrame) -> np.ndarray:
    """Mark the rows that have a place. PLINK writes chromosome 0 for none."""
    if not {"chromosome", "position"} <= set(table):
        return np.zeros(len(table), bool)
    known = table[["chromosome", "position"]].notna().all(axis="columns")
    return (known & (table["chromosome"].astype(str) != "0")).to_numpy()


def is_mapped(table: pd.DataFrame) -> bool:
    """Tell whether most features have a place."""
    return bool(2 * is_placed(table).sum() > len(table))


def chromosome_name(name: object) -> str:
    """Drop the "chr" from a chromosome's name."""
    return re.sub(r"(?i)^chr_?(?=.)", "", str(name))


def region_of(rows: pd.DataFrame) -> str:
    """Write the range that some rows span on the first one's chromosome; "" if it has no place.

    Examples
    --------
    >>> region_of(pd.DataFrame({"chromosome": ["chr2", "chr2"], "position": [15000.0, 900.0]}))
    '2:900–15,000'
    """
    if not (placed := is_placed(rows))[:1].any():
        return ""
    chromosome = rows["chromosome"].iloc[0]
    positions = rows["position"][placed & (rows["chromosome"] == chromosome).to_numpy()]
    ends = dict.fromkeys(f"{end:,.12g}" for end in (positions.min(), positions.max()))
    others = " and elsewhere" * (len(positions) < len(rows))
    return f"{chromosome_name(chromosome)}:{'–'.join(ends)}{others}"
