"""A variant's two alleles: the effect allele, whose copies the values count, and the other."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from copuladask.io.names import key_of, listed, shown
from copuladask.io.source import Source
from copuladask.messages import counted, warn

ALLELES = EFFECT, OTHER = "effect_allele", "other_allele"
# Without punctuation, the likeliest first. REF and ALT don't say which of them is counted.
_HEADERS = (("effectallele", "otherallele"), ("counted", "alt"), ("a1", "a2"))
# PLINK 1 writes 0 for an allele that it has not seen, and VCF a dot.
_UNKNOWN = ("", "0", ".")


def allele_headers(headers: Iterable[str]) -> dict[str, str]:
    """The header that holds each allele, where the headers say which one is counted.

    Examples
    --------
    >>> allele_headers(["SNP", "A1", "A2"]), allele_headers(["REF", "ALT", "A1"])
    ({'effect_allele': 'A1', 'other_allele': 'A2'}, {})
    """
    keys = {key_of(str(header)): header for header in headers}
    for pair in _HEADERS:
        found = {ours: keys[key] for ours, key in zip(ALLELES, pair, strict=True) if key in keys}
        # Alone, A1 is as likely the allele that some other study tested.
        if len(found) == 2 or (EFFECT in found and pair[0] != "a1"):
            return found
    return {}


def allele_table(
    effect: Sequence[str | None] | pd.Series, other: Sequence[str | None] | pd.Series
) -> pd.DataFrame:
    """Both alleles as text, spelled as they are given, with NaN for one that is not known."""
    cells = pd.DataFrame({EFFECT: np.asarray(effect, object), OTHER: np.asarray(other, object)})
    return cells.astype(str).mask(cells.isna() | cells.isin(_UNKNOWN))


def completed(own: pd.DataFrame, given: pd.DataFrame, *, is_ordered: bool) -> pd.DataFrame:
    """Fill in the unknown alleles of `own` from the pairs that fit, which are turned if need be.

    A pair that `is_ordered` has the effect allele first, and so serves where neither is known.
    """
    turned = given.set_axis([OTHER, EFFECT], axis="columns")[list(ALLELES)]
    (same, differs), (same_turned, differs_turned) = _compared(own, given), _compared(own, turned)
    fitting = given.where(~differs & (same | is_ordered), axis="index")
    return own.fillna(fitting).fillna(turned.where(same_turned & ~differs_turned, axis="index"))


def warn_of_contradictions(
    own: pd.DataFrame, given: pd.DataFrame, source: Source, *, is_ordered: bool
) -> None:
    """Warn of the variants for which `source` has other alleles, or another one counted."""
    differs = _compared(own, given)[1]
    differs_turned = _compared(own, given.set_axis([OTHER, EFFECT], axis="columns"))[1]
    for what, found in (
        ("names the other allele as the counted one", differs & ~differs_turned & is_ordered),
        ("has other alleles than the data", differs & differs_turned),
    ):
        if len(names := own.index[found]):
            ours, theirs = ("/".join(each.loc[names[0]].fillna("?")) for each in (own, given))
            warn(
                f"{source} {what} for {counted(len(names), 'variant')}: {listed(names, 3)}. The "
                f"first is {shown(theirs)} there, and {shown(ours)} in the data, whose alleles "
                "are kept."
            )


def _compared(own: pd.DataFrame, given: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """For each variant, whether an allele that both know is the same, and whether one differs."""
    same = differs = pd.Series(False, own.index)
    for name in ALLELES:
        is_equal = own[name].fillna("").str.upper() == given[name].fillna("").str.upper()
        is_known = own[name].notna() & given[name].notna()
        same, differs = same | (is_known & is_equal), differs | (is_known & ~is_equal)
    return same, differs
