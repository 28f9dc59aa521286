"""Features' places on the genome, in a table with the columns `chromosome` and `position`."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from copuladask.checks import split_region
from copuladask.errors import InputValueError
from copuladask.io.names import listed, shown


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


def chromosome_keys(names: pd.Series) -> pd.Series:
    """Spell chromosomes so that chr22 meets 22, and chrM meets MT. PLINK writes 0 for none.

    Examples
    --------
    >>> chromosome_keys(pd.Series(["chr22", 22.0, "chrM", "0"])).fillna("?").tolist()
    ['22', '22', 'MT', '?']
    """
    codes, distinct = pd.factorize(names)
    keys = [chromosome_name(name).upper().removesuffix(".0").lstrip("0") for name in distinct]
    usual = ["MT" if key == "M" else key or None for key in keys]
    return pd.Series(np.array([*usual, None], object)[codes], names.index)


def in_regions(table: pd.DataFrame, regions: Sequence[str], noun: str = "feature") -> np.ndarray:
    """Mark the rows that lie in any of some regions. A region that holds none is refused."""
    if "chromosome" not in table:
        raise InputValueError(
            f"`region` needs each {noun}'s chromosome and position. Give them with `annotations`."
        )
    keys, marks = chromosome_keys(table["chromosome"]), np.zeros(len(table), bool)
    positions = table.get("position", pd.Series(np.nan, table.index))
    for region in regions:
        name, start, end = split_region(region)
        is_on = keys == chromosome_keys(pd.Series([name]))[0]
        inside = is_on if end is None else is_on & positions.between(start, end)
        if not inside.any():
            known = f"The chromosomes are {listed(table['chromosome'].dropna().unique(), 8)}."
            if is_on.any():
                span = region_of(table[is_on.to_numpy() & is_placed(table)])
                known = f"Those on it lie in {span}." if span else "They have no positions."
            raise InputValueError(f"No {noun} lies in the `region` {shown(region)}. {known}")
        marks |= inside.to_numpy(bool)
    return marks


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
