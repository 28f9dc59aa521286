"""Variants as features: one for each alternative allele."""

import sys
from array import array

import numpy as np
import pandas as pd

from copuladask.io.alleles import allele_table
from copuladask.io.annotations import extract_annotations
from copuladask.io.names import text_index
from copuladask.messages import counted


class Alleles:
    """Gathers the variants of a VCF or a .pvar file.

    Examples
    --------
    >>> alleles = Alleles()
    >>> for name, others in (("rs1", "G"), ("rs2", "C,T"), (".", "T")):
    ...     _ = alleles.add("7", "100", name, "A", others)
    >>> list(alleles.names())
    ['rs1', 'rs2_C', 'rs2_T', '7:100:A:T']
    """

    def __init__(self) -> None:
        # The number of alternative alleles of each variant.
        self.counts = array("I")
        self._ids: list[str] = []
        self._letters: list[str] = []
        self._references: list[str] = []
        self._chromosomes: list[str] = []
        self._positions = array("d")
        self._has_unnamed = False

    def add(self, chromosome: str, position: str, name: str, reference: str, others: str) -> int:
        """Add a variant, and return its number of features. A bad position is a `ValueError`."""
        # R writes a round position as 1e+05.
        place, alleles = float(position), others.split(",")
        is_unnamed = name in (".", "")
        self._has_unnamed |= is_unnamed
        for allele in alleles:
            self._ids.append(
                f"{chromosome}:{place:.0f}:{reference}:{allele}" if is_unnamed else name
            )
            self._letters.append(allele)
            self._references.append(reference)
            self._chromosomes.append(sys.intern(chromosome))
            self._positions.append(place)
        self.counts.append(len(alleles))
        return len(alleles)

    def names(self) -> pd.Index:
        """The ids, with the allele appended where an id repeats, on one line or on several."""
        names = list(self._ids)
        for at in np.flatnonzero(text_index(names).duplicated(keep=False)).tolist():
            names[at] += f"_{self._letters[at]}"
        return text_index(names)

    def feature_annotations(self) -> pd.DataFrame:
        # Describing the few chromosomes, and not every variant, spares time and memory.
        codes, chromosomes = pd.factorize(np.array(self._chromosomes, object))
        known = extract_annotations({"chromosome": chromosomes})
        frame = pd.DataFrame() if known is None else known.iloc[codes].reset_index(drop=True)
        alleles = allele_table(self._letters, self._references)
        return frame.assign(position=np.array(self._positions), **alleles)

    def notes(self) -> list[str]:
        notes = ["Variants with no id are named chromosome:position:REF:ALT."] * self._has_unnamed
        if several := int(np.count_nonzero(np.array(self.counts) > 1)):
            notes.append(
                f"Split {counted(several, 'variant')} with several ALT alleles into a feature for "
                "each, named as in rs123_T."
            )
        return notes
