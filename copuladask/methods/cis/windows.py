"""Each gene's window of variants, and the stretches of the genome that are mapped as one task."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# More genes would make few tasks, and a long one to repeat after a stop.
_MOST_GENES = 64


class Stretch(NamedTuple):
    genes: np.ndarray
    variants: np.ndarray  # in the order of the genome
    windows: np.ndarray  # (genes, 2): where each one's begins and ends among those variants


@dataclass
class Windows:
    """Gene i has the variants `order[bounds[i, 0] : bounds[i, 1]]`."""

    order: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(
        cls,
        variants: tuple[np.ndarray, np.ndarray],
        genes: tuple[np.ndarray, np.ndarray, np.ndarray],
        reach: int,
    ) -> Windows:
        """Take the variants' chromosomes and positions, and the genes' with their ends too.

        Chromosomes are numbers, and −1 where there is no place.

        Examples
        --------
        >>> variants = np.array([0, 0, 1, 0]), np.array([500.0, 100, 100, 300])
        >>> genes = np.array([0]), np.array([150.0]), np.array([200.0])
        >>> windows = Windows.of(variants, genes, reach=100)
        >>> windows.order[slice(*windows.bounds[0])].tolist()
        [1, 3]
        """
        (chromosomes, positions), (own, starts, ends) = variants, genes
        order, bounds = np.lexsort((positions, chromosomes)), np.zeros((len(own), 2), np.int64)
        chromosomes, positions = chromosomes[order], positions[order]
        for chromosome in np.unique(own[own >= 0]):
            first, stop = np.searchsorted(chromosomes, [chromosome, chromosome + 1])
            at, along = own == chromosome, positions[first:stop]
            bounds[at, 0] = first + np.searchsorted(along, starts[at] - reach)
            bounds[at, 1] = first + np.searchsorted(along, ends[at] + reach, "right")
        return cls(order, bounds)

    @property
    def sizes(self) -> np.ndarray:
        return self.bounds[:, 1] - self.bounds[:, 0]

    def runs(self, most: int) -> list[np.ndarray]:
        """Part the genes that have variants, which are in the genome's order, into stretches.

        A stretch has at most so many variants, unless single windows come near that.
        """
        return [np.array(genes) for genes in self._runs(most)]

    def _runs(self, most: int) -> Iterator[list[int]]:
        genes: list[int] = []
        size = top = 0
        for gene in np.flatnonzero(self.sizes).tolist():
            low, high = self.bounds[gene].tolist()
            added = max(high - max(low, top), 0)
            if genes and (
                len(genes) == _MOST_GENES or size + added > max(most, 1.2 * (high - low))
            ):
                yield genes
                genes, size, top, added = [], 0, 0, high - low
            genes.append(gene)
            size, top = size + added, max(top, high)
        if genes:
            yield genes

    def stretch(self, genes: np.ndarray) -> Stretch:
        bounds = self.bounds[genes]
        covered = np.zeros(bounds.max() - (first := bounds.min()), bool)
        for low, high in bounds - first:
            covered[low:high] = True
        places = first + np.flatnonzero(covered)
        return Stretch(genes, self.order[places], np.searchsorted(places, bounds))
