"""PLINK's conventions: its pedigree columns, codes for missing values, ids and alleles."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from copuladask.io.alleles import allele_table
from copuladask.io.cells import typed
from copuladask.io.names import text_index

PEDIGREE = ("FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE")
HAPLOID_NOTE = "PLINK holds a haploid call, as on a male's X, on Y or on MT, as 0 or 2."

# The ends of a .raw file's headers. With no other allele in brackets, only the usual spellings of
# one are taken, since a column such as age_years may have been added.
_BOTH_ALLELES = re.compile(r".+?_(<[^<>]+>|[^_]+)\(/(.+)\)")
_ONE_ALLELE = re.compile(r".+_(?:([ACGTNacgtn]+|[A-Z0-4.*+-]|INS|DEL|<[^<>]+>)|HET)()")


def family_ids(families: Iterable[str], individuals: Iterable[str]) -> pd.Index:
    """Join PLINK's two ids, which are only unique as a pair."""
    return text_index(f"{fid}_{iid}" for fid, iid in zip(families, individuals, strict=True))


def pedigree(columns: Sequence[Sequence[str]], notes: list[str]) -> pd.DataFrame:
    """PLINK's six pedigree columns, with its codes for missing values as NaN."""
    frame = pd.DataFrame(dict(zip(PEDIGREE, map(list, columns), strict=True)))
    frame["SEX"] = typed(["" if cell in ("0", "-9") else cell for cell in columns[4]])
    phenotype = without_minus_nine(pd.Series(typed(columns[5]), name="PHENOTYPE"))
    return frame.assign(PHENOTYPE=without_zero_codes(phenotype, notes))


def without_minus_nine(column: pd.Series) -> pd.Series:
    return column.mask(column.isin([-9, "-9"]))


def without_plink_codes(column: pd.Series, is_plinks_own: bool) -> pd.Series:
    """Read −9, the category NONE and a sex of 0 as missing. Others code the sexes as 0 and 1."""
    column = without_minus_nine(column)
    is_sex = str(column.name).upper() == "SEX" and (is_plinks_own or column.isin([2, "2"]).any())
    return column.mask(column.isin(["NONE", *([0, "0"] if is_sex else [])]))


def without_zero_codes(phenotype: pd.Series, notes: list[str]) -> pd.Series:
    """Read 0 as missing beside PLINK's 1 for a control and 2 for a case.

    Only 0 and 1 are left as they are: that is the coding of PLINK's --1, and of other tools.
    """
    if set(phenotype.dropna()) != {0, 1, 2}:
        return phenotype
    line = f"{phenotype.name} is PLINK's case/control code, so its zeros are missing values."
    notes += [line] * (line not in notes)
    return phenotype.mask(phenotype == 0)


def raw_alleles(headers: Sequence[str]) -> pd.DataFrame | None:
    """The alleles in a .raw file's headers; None unless most of them are variants'.

    Examples
    --------
    >>> raw_alleles(["rs1_A", "in_del_AT(/A)", "in_del_HET"]).fillna("?").to_numpy().tolist()
    [['A', '?'], ['AT', 'A'], ['?', '?']]
    """
    found = [_BOTH_ALLELES.fullmatch(name) or _ONE_ALLELE.fullmatch(name) for name in headers]
    if 2 * sum(map(bool, found)) <= len(found):
        return None
    return allele_table(*([fit[at] if fit else None for fit in found] for at in (1, 2)))


def variant_names(
    ids: list[str], chroms: list[str], positions: list[str], notes: list[str]
) -> list[str]:
    """The variants' ids, with chromosome:position in place of a missing one."""
    if "." in ids:
        notes.append("Variants with no id are named chromosome:position.")
    places = zip(ids, chroms, positions, strict=True)
    return [f"{chrom}:{at}" if name == "." else name for name, chrom, at in places]
