"""Sets of features, such as pathways, regions or the terms of a contrast."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

# A set is represented by this many members at most, and by as many values.
_MOST_MEMBERS, _MOST_VALUES = 2000, 2**24


@dataclass(frozen=True)
class FeatureSets:
    """Each set's features, as sorted positions. Sets may overlap, and may be empty."""

    members: Sequence[np.ndarray]

    def __len__(self) -> int:
        return len(self.members)

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter(self.members)

    def __getitem__(self, sets: np.ndarray) -> FeatureSets:
        return FeatureSets([self.members[at] for at in sets.tolist()])

    @property
    def sizes(self) -> np.ndarray:
        return np.array([len(each) for each in self], np.int64)

    @property
    def union(self) -> np.ndarray:
        return np.unique(np.concatenate([np.empty(0, np.int64), *self]))

    def among(self, marked: np.ndarray) -> FeatureSets:
        return FeatureSets([each[marked[each]] for each in self])

    def thinned(self, n_rows: int) -> FeatureSets:
        """Return evenly spaced members of each set that is too large for one task."""
        most = most_members(n_rows)
        places = (np.linspace(0, len(each) - 1, min(len(each), most)).round() for each in self)
        return FeatureSets([each[at.astype(int)] for each, at in zip(self, places, strict=True)])

    def batches(self, most_sets: int, most_features: int) -> list[np.ndarray]:
        """Part the sets that have members into batches with so many features in all, or one set.

        Examples
        --------
        >>> sets = FeatureSets([np.array(each, int) for each in ([0, 1], [], [1, 2], [3, 4])])
        >>> [batch.tolist() for batch in sets.batches(10, 3)]
        [[0, 2], [3]]
        """
        batches: list[list[int]] = []
        held = set[int]()
        for at in np.flatnonzero(self.sizes).tolist():
            new = set(self.members[at].tolist())
            if (
                not batches
                or len(batches[-1]) == most_sets
                or len(held) + len(new - held) > most_features
            ):
                batches.append([])
                held = set()
            batches[-1].append(at)
            held |= new
        return list(map(np.array, batches))


def most_members(n_rows: int) -> int:
    return int(np.clip(_MOST_VALUES // n_rows, 50, _MOST_MEMBERS))
