"""Finding the members of gene sets among a table's features: by name, by symbol or by position."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.gene_sets import read_gene_sets
from copuladask.io.names import folded, listed, without_version
from copuladask.io.places import chromosome_keys, is_placed
from copuladask.messages import counted, note, warn
from copuladask.methods.feature_sets import FeatureSets

# With a smaller share of the members found, the names are probably of another kind or species.
_FEW_MATCHED = 0.1


@dataclass(frozen=True)
class GeneSets:
    names: pd.Index
    sets: FeatureSets  # positions among `features`
    features: pd.Index

    def among(self, features: pd.Index) -> FeatureSets:
        """Return the sets as positions among some of the features, in the same order."""
        places = features.get_indexer(self.features)
        return FeatureSets([places[each] for each in self.sets.among(places >= 0)])


def match_gene_sets(given: object, described: pd.DataFrame) -> GeneSets:
    """Read the sets, and say how much of them the table has. `described` is indexed by feature."""
    spellings = _spellings(described)
    rows = read_gene_sets(given, frozenset(spellings[-1])).drop_duplicates()
    codes, names = pd.factorize(rows["set"])
    if "member" in rows:
        found = {member: _named(member, spellings) for member in rows["member"].unique() if member}
        each, noun = [found.get(member, []) for member in rows["member"].tolist()], "member"
        count, total = sum(map(bool, found.values())), len(found)
        remedy = "A member must be a feature's name or its symbol, which `annotations` can give."
        ours, theirs = listed(described.index, 3), listed(list(found), 3)
    else:
        each, noun = _within(rows, described), "region"
        count, total = sum(map(bool, each)), len(each)
        remedy = (
            "Check that both are of one build of the genome, or give places with `annotations`."
        )
        known = described.get("chromosome", pd.Series()).dropna().unique()
        ours = f"on {listed(known, 3) or 'no chromosome'}"
        theirs = f"on {listed(rows['chromosome'].unique(), 3)}"
    if not count:
        raise InputValueError(
            f"No {noun} of `gene_sets` ({theirs}) is among the features ({ours}). {remedy}"
        )
    members: list[list[int]] = [[] for _ in names]
    for code, places in zip(codes.tolist(), each, strict=True):
        members[code] += places
    sets = FeatureSets([np.unique(np.array(own, np.int64)) for own in members])
    said = (
        f"Matched {count:,} of the {counted(total, noun)} of {counted(len(names), 'set')} to "
        f"{counted(len(sets.union), 'feature')}."
    )
    if empty := int((sets.sizes == 0).sum()):
        said += f" {empty:,} of the sets match none."
    if count < _FEW_MATCHED * total and len(sets.union) < _FEW_MATCHED * len(described):
        warn(f"{said} {remedy}")
    else:
        note(said, important=True)
    return GeneSets(pd.Index(names.tolist(), name="set"), sets, described.index)


def _spellings(described: pd.DataFrame) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    """Return the features under each name or symbol: as it is, and without case or version."""
    exact, loose = defaultdict[str, list[int]](list), defaultdict[str, list[int]](list)
    symbols = described["symbol"].tolist() if "symbol" in described else [None] * len(described)
    for at, (name, symbol) in enumerate(zip(described.index.tolist(), symbols, strict=True)):
        # A probe may have several symbols.
        for spelling in {
            name,
            *(re.split(r"\s*[/;,]+\s*", symbol) if isinstance(symbol, str) else ()),
        }:
            exact[spelling].append(at)
            loose[folded(without_version(spelling))].append(at)
    return exact, loose


def _named(member: str, spellings: tuple[dict[str, list[int]], ...]) -> list[int]:
    return spellings[0].get(member) or spellings[1].get(folded(without_version(member)), [])


def _within(regions: pd.DataFrame, described: pd.DataFrame) -> list[list[int]]:
    if not (placed := is_placed(described)).any():
        return [[] for _ in range(len(regions))]
    places = pd.Series(described["position"].to_numpy(float))[placed].sort_values(kind="stable")
    along = dict(
        list(places.groupby(chromosome_keys(described["chromosome"]).to_numpy()[places.index]))
    )
    found = []
    for key, start, end in zip(
        chromosome_keys(regions["chromosome"]), regions["start"], regions["end"], strict=True
    ):
        own = along.get(key, places[:0])
        found.append(own.index[own.searchsorted(start) : own.searchsorted(end, "right")].tolist())
    return found
