"""Finding a model's variants in another file, which may name, count or strand them otherwise."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from copuladask.engine.raw import Matrix
from copuladask.io.alleles import ALLELES, EFFECT, OTHER
from copuladask.io.names import are_among, listed
from copuladask.io.places import chromosome_name
from copuladask.io.table import Table
from copuladask.messages import counted, note, warn
from copuladask.study.transforms import Needs, Samples, Transform

_TEXT = ("chromosome", *ALLELES)
_COMPLEMENTS = str.maketrans("ACGT", "TGCA")
# PLINK 1 numbers these chromosomes of humans.
_NUMBERED = {"23": "x", "24": "y", "25": "xy", "26": "mt", "m": "mt"}
# A file is on one strand if no larger share of its variants says otherwise.
_STRAYS = 0.01
# About a sixth of variants are A/T or C/G, and surely under this share.
_PALINDROMES = 0.35
_SAME, _SWAPPED, _NO_FIT = 1, -1, 0


@dataclass(frozen=True, eq=False)
class Variants(Transform):
    """The alleles and places of a model's variants, by which new genotypes are lined up.

    Attributes
    ----------
    described : DataFrame
        By feature: `chromosome`, `position`, `effect_allele` and `other_allele`, NaN if unknown.
    ploidy : int
        The copies of both alleles together.
    """

    KEY = "variants"
    described: pd.DataFrame
    ploidy: int

    @classmethod
    def of(cls, described: pd.DataFrame, ploidy: int) -> Self:
        return cls(_with_alleles(described), ploidy)

    @property
    def has_alleles(self) -> bool:
        return bool(self.described[EFFECT].notna().any())

    def joined(self, other: Variants | None) -> Self:
        """Add the variants of another model of the same table."""
        if other is None or other.described.index.equals(self.described.index):
            return self
        more = other.described[~are_among(other.described.index, self.described.index)]
        return replace(self, described=pd.concat([self.described, more]))

    @property
    def genotypes(self) -> list[str]:
        return self.described.index.tolist()

    def apply(self, samples: Samples) -> Samples:
        table = samples.table
        # Without annotations the names are all that there is, and those are matched later.
        if not isinstance(table, Table) or table.feature_annotations.columns.empty:
            return samples
        matched = self.match(table.feature_annotations.set_axis(table.features))
        if matched.is_identity(table.features):
            return samples
        matched.tell(self.described.index)
        found = matched.rows[matched.rows["at"] >= 0]
        # A variant with other alleles must not pass for ours by its name.
        others = ~are_among(table.features, self.described.index)
        others[found["at"]] = False
        kept = table.take(np.append(found["at"], np.flatnonzero(others)))
        is_swapped = np.append(found["swapped"], np.zeros(others.sum(), bool))
        names = found.index.append(table.features[others])
        values = self.turned(kept.values, is_swapped)
        unnamed = pd.DataFrame(index=names)
        return replace(
            samples, table=replace(kept, values=values, features=names, feature_annotations=unnamed)
        )

    def turned(self, values: Matrix, is_swapped: np.ndarray) -> Matrix:
        """Count the other allele in some columns."""
        if not is_swapped.any():
            return values
        signs = np.where(is_swapped, -1, 1).astype(np.int8)
        return values * signs + (self.ploidy * is_swapped).astype(np.int8)

    def match(self, theirs: pd.DataFrame) -> Matched:
        """Find each variant among a file's features, which have whatever annotations it gives."""
        ours, theirs = self.described, _with_alleles(theirs)
        pairs = _candidates(ours, theirs)
        sides = (each.iloc[pairs[at]] for each, at in ((ours, "ours"), (theirs, "at")))
        (effect, other), (counted_, rest) = (_letters(side) for side in sides)
        pairs["compared"] = ((effect != "") | (other != "")) & ((counted_ != "") | (rest != ""))
        pairs["plus"] = _orientation(effect, other, counted_, rest)
        pairs["minus"] = _orientation(effect, other, _complement(counted_), _complement(rest))
        # A place alone may hold several variants.
        fits = np.where(pairs["compared"], pairs["plus"] | pairs["minus"], ~pairs["by_position"])
        candidates, pairs = pairs["ours"][~pairs["by_position"]], pairs[fits != 0]
        pairs = pairs.drop_duplicates("ours").drop_duplicates("at").set_index("ours")
        plus, minus, compared = pairs["plus"], pairs["minus"], pairs["compared"]
        on_plus, on_minus = (compared & (minus == _NO_FIT)).sum(), compared & (plus == _NO_FIT)
        is_ambiguous = compared & (plus * minus < 0)
        share = on_minus.sum() / max(on_plus + on_minus.sum(), 1)
        if not (is_known := bool(on_plus + on_minus.sum())):
            # Where each file names one allele, a swap gives its complement only for A/T and C/G.
            turned, equal = (compared & (minus == _SAME)).sum(), (compared & (plus == _SAME)).sum()
            is_single = (other == "").all() or (rest == "").all()
            share = is_single and turned > max(equal, _PALINDROMES * compared.sum())
        strand = "same" if share <= _STRAYS else "other" if share >= 1 - _STRAYS else "mixed"
        on_minus |= is_ambiguous & (strand == "other")
        rows = pd.DataFrame(
            {
                "at": pairs["at"].mask(is_ambiguous & (strand == "mixed"), -1),
                "swapped": compared & (minus.where(on_minus, plus) == _SWAPPED),
                "other_strand": on_minus,
                "ambiguous": is_ambiguous,
                "by_position": pairs["by_position"],
                "unchecked": ~compared,
            }
        )
        everyone = np.arange(len(ours))
        flags = rows.drop(columns="at").reindex(everyone, fill_value=False)
        rows = flags.assign(at=rows["at"].reindex(everyone, fill_value=-1))
        rows["other_alleles"] = np.isin(everyone, candidates) & ~np.isin(everyone, pairs.index)
        return Matched(rows.set_axis(ours.index), strand, is_known)

    def needs(self, after: Needs) -> Needs:
        return after

    def stored(self) -> dict[str, int]:
        return {"ploidy": self.ploidy, "count": len(self.described)}

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {f"{self.KEY}.position": self.described["position"].to_numpy(float)}
        for name in _TEXT:
            codes, words = pd.factorize(self.described[name])
            arrays[f"{self.KEY}.{name}"] = codes.astype(np.int32)
            text = json.dumps(words.tolist()).encode()
            arrays[f"{self.KEY}.{name}.words"] = np.frombuffer(text, np.uint8)
        return arrays

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        own, columns = header[cls.KEY], {"position": arrays[f"{cls.KEY}.position"]}
        for name in _TEXT:
            words = json.loads(arrays[f"{cls.KEY}.{name}.words"].tobytes())
            columns[name] = np.array([*words, np.nan], object)[arrays[f"{cls.KEY}.{name}"]]
        return cls(pd.DataFrame(columns, pd.Index(header["names"][: own["count"]])), own["ploidy"])


@dataclass(frozen=True)
class Matched:
    """For each variant, its place `at` in a file or −1, and how it was matched there."""

    rows: pd.DataFrame
    strand: str  # of the file: the "same", the "other", or "mixed"
    is_strand_known: bool  # from variants that fit only one

    def is_identity(self, features: pd.Index) -> bool:
        found = self.rows[self.rows["at"] >= 0]
        is_changed = (
            found["swapped"].any() or len(found) < are_among(self.rows.index, features).sum()
        )
        return not is_changed and features[found["at"]].equals(found.index)

    def tell(self, needed: pd.Index) -> None:
        """Give every count, for the variants that a prediction needs."""
        rows = self.rows[self.rows.index.isin(needed)]
        if not len(found := rows[rows["at"] >= 0]) and not rows["other_alleles"].any():
            return
        counts, ambiguous = found.sum(), int(rows["ambiguous"].sum())
        start = f"Found {len(found):,} of the {counted(len(rows), 'variant')} that the model needs"
        if found["unchecked"].all() and len(found):
            note(
                f"{start}, by name. The model or the new data has no alleles, so nothing shows "
                "that both count the same one.",
                important=True,
            )
            return
        note(
            f"{start}: {len(found) - counts['by_position']:,} by id and {counts['by_position']:,} "
            f"by position. Of those, {counts['swapped']:,} counted the other allele and were "
            f"turned round, {counts['other_strand']:,} were on the other strand, and "
            f"{counts['unchecked']:,} had no alleles to check.",
            important=bool(counts["swapped"] or counts["other_strand"]),
        )
        if ambiguous:
            done = f"taken to be on the {self.strand} strand, as the file's other variants are"
            if not self.is_strand_known:
                done = f"taken to be on the {self.strand} strand, which no other variant confirms"
            elif self.strand == "mixed":
                done = "treated as absent, since the file's other variants are on both strands"
            note(
                f"The alleles of {counted(ambiguous, 'variant')}, such as A/T or C/G, don't show "
                f"their strand. They are {done}.",
                important=self.strand != "same" or not self.is_strand_known,
            )
        if len(names := rows.index[rows["other_alleles"]]):
            warn(
                f"The new data has other alleles than the model for "
                f"{counted(len(names), 'variant')}, treated as absent: {listed(names)}."
            )


def variants_of(X: object) -> list[Variants]:
    """Return the transform of a table whose reader knows its alleles; none for any other X."""
    if not isinstance(X, Table) or EFFECT not in X.feature_annotations:
        return []
    return [Variants.of(X.feature_annotations.set_axis(X.features), 2)]


def warn_of_no_alleles(variants: Variants | None, described: pd.DataFrame) -> None:
    """Warn if new data say which allele they count, and a model can't."""
    if EFFECT in described and not (variants and variants.has_alleles):
        warn(
            "The model has no alleles, since an earlier release made it or its table had none. So "
            "nothing shows that the new data count the same ones, and where they don't, effects "
            "are reversed. Fit again to a file that has the alleles."
        )


def variant_ids(described: pd.DataFrame) -> pd.Index:
    """Return the ids as PLINK has them, without an allele that was put after one in reading."""
    stems = _stems(described)
    was_added = described[OTHER].isna() | stems.duplicated(keep=False)
    return stems.where(was_added | described.index.str.contains("(/", regex=False), described.index)


def _with_alleles(described: pd.DataFrame) -> pd.DataFrame:
    """Give all four columns. A name such as rs1_A tells the counted allele, as in PLINK's .raw."""
    whole = described.reindex(columns=["position", *_TEXT]).astype(dict.fromkeys(_TEXT, object))
    if whole[EFFECT].isna().all():
        names = whole.index.astype(str)
        # An id such as chr1_100_A_G has both alleles, and does not say which is counted.
        suffixes = names.str.extract(r"^.+_([ACGT]+)$", expand=False)
        whole[EFFECT] = suffixes.where(~names.str.contains(r"\d[_:][ACGT]+_[ACGT]+$"))
    return whole.astype({"position": float, EFFECT: object})


def _stems(described: pd.DataFrame) -> pd.Index:
    pairs = zip(described.index.tolist(), described[EFFECT].tolist(), strict=True)
    stems = [str(name).partition("(/")[0].removesuffix(f"_{allele}") for name, allele in pairs]
    return pd.Index(stems, dtype=object)


def _places(described: pd.DataFrame) -> pd.DataFrame:
    codes, names = pd.factorize(described["chromosome"])
    plain = [chromosome_name(name).casefold() for name in names]
    known = [None if name == "0" else _NUMBERED.get(name, name) for name in plain]
    position = described["position"].to_numpy()
    chromosome = np.array([*known, None], object)[codes]
    return pd.DataFrame(
        {"chromosome": chromosome, "position": np.where(position > 0, position, np.nan)}
    )


def _candidates(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """Pair the variants that have one name, then one id, then one place."""

    def joined(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
        left, right = (
            left.dropna().reset_index(names="ours"),
            right.dropna().reset_index(names="at"),
        )
        return left.merge(right)[["ours", "at"]]

    keys = [(ours.index, theirs.index), (_stems(ours), _stems(theirs))]
    named = pd.concat(
        joined(*(pd.DataFrame({"id": ids.to_numpy(object)}) for ids in both)) for both in keys
    ).drop_duplicates()
    here, there = _places(ours), _places(theirs)
    shifts = here["position"].to_numpy()[named["ours"]] - there["position"].to_numpy()[named["at"]]
    # Where ids have moved, the files are of two builds of the genome, and places mean nothing.
    is_one_build = 2 * np.count_nonzero(np.nan_to_num(shifts)) <= np.isfinite(shifts).sum()
    placed = joined(here, there) if is_one_build else named.iloc[:0]
    both = [named.assign(by_position=False), placed.assign(by_position=True)]
    return pd.concat(both, ignore_index=True).drop_duplicates(["ours", "at"])


def _letters(described: pd.DataFrame) -> list[np.ndarray]:
    """Return both alleles in capitals, and "" for one that is unknown."""
    coded = (pd.factorize(described[name]) for name in ALLELES)
    return [np.array([*(str(w).upper() for w in words), ""], object)[at] for at, words in coded]


def _complement(alleles: np.ndarray) -> np.ndarray:
    """Read alleles on the other strand. Those that are not bases, such as 1 and 2, have none."""
    at, words = pd.factorize(alleles)
    turned = [w[::-1].translate(_COMPLEMENTS) if not w.strip("ACGT") else "?" for w in words]
    return np.array(turned, object)[at]


def _orientation(
    effect: np.ndarray, other: np.ndarray, counted: np.ndarray, rest: np.ndarray
) -> np.ndarray:
    """Tell whether their alleles are ours, or ours swapped. An unknown allele fits any."""

    def agrees(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a == b) & (a != "")

    def fits(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a == b) | (a == "") | (b == "")

    same, swapped = (
        fits(effect, counted) & fits(other, rest),
        fits(effect, rest) & fits(other, counted),
    )
    shown_same = same & (agrees(effect, counted) | agrees(other, rest))
    shown_swapped = swapped & (agrees(effect, rest) | agrees(other, counted))
    outcomes = [_SAME, _SWAPPED, _SAME, _SWAPPED]
    return np.select([shown_same, shown_swapped, same, swapped], outcomes, _NO_FIT)
