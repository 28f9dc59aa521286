"""Mapping the genes of one stretch of the genome, on arrays in memory."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from copuladask.methods.background.basis import Basis
from copuladask.methods.cis import gene_test
from copuladask.methods.cis.null_model import NullFit, NullModel
from copuladask.methods.cis.signals import window_signals
from copuladask.methods.cis.windows import Stretch
from copuladask.methods.projection import DETERMINED, project_out

STATUSES = OK, NO_POSITION, NO_VARIANTS, TOO_FEW, CONSTANT, EXPLAINED = (
    *("ok", "no-position", "no-variants", "too-few-samples", "constant", "determined"),
)
# With fewer degrees of freedom, some variant among thousands fits any gene almost exactly.
LEAST_FREEDOM = 10
# Columns by the table that they belong to, as in "pairs.slope".
type Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Mapper:
    """What all stretches share. `rows` has each sample's row among the genotypes."""

    model: NullModel
    rows: np.ndarray
    ploidy: int
    min_frequency: float
    signal_level: float | None  # None for no signals
    seed: int

    def __call__(self, counts: np.ndarray, genes: np.ndarray, stretch: Stretch) -> Columns:
        """Map (samples, genes) values against the (genotyped samples, variants) counts."""
        alike, found = defaultdict[bytes, list[int]](list), {}
        for at, values in enumerate(genes.T):
            alike[np.isnan(values).tobytes()].append(at)
        for places in alike.values():
            present = np.flatnonzero(~np.isnan(genes[:, places[0]]))
            first, stop = stretch.windows[places].min(), stretch.windows[places].max()
            variants, windows = stretch.variants[first:stop], stretch.windows[places] - first
            shared = _SameSamples(self, present, counts[:, first:stop], variants, windows)
            for at, window in zip(places, windows, strict=True):
                found[at] = shared.map(genes[present, at], window, int(stretch.genes[at]))
        parts = defaultdict[str, list[np.ndarray]](list)
        for at in sorted(found):
            for name, column in found[at].items():
                parts[name].append(np.ravel(column))
        return {name: np.concatenate(columns) for name, columns in parts.items()}


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Return Φ⁻¹(rank / (n + 1)), where tied values have their mean rank."""
    _, codes, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(sizes) - (sizes - 1) / 2)[codes] / (len(values) + 1))


class _Variants:
    """The variants that can be tested in some samples. A missing count is taken to be the mean."""

    def __init__(self, counts: np.ndarray, fixed: np.ndarray, mapper: Mapper) -> None:
        x, n = np.array(counts.T, float, order="C"), len(counts)
        known = ~np.isnan(x)
        sums, called = x.sum(axis=1, where=known), known.sum(axis=1)
        frequency = sums / (mapper.ploidy * called.clip(1))
        is_minor = frequency <= 0.5
        # A dosage counts as the nearest call.
        carriers = np.where(is_minor, (x > 0.5).sum(axis=1), (x < mapper.ploidy - 0.5).sum(axis=1))
        copies = np.where(is_minor, sums, mapper.ploidy * called - sums).round()
        x -= mapper.ploidy * frequency[:, None]
        x[~known] = 0
        squares = np.einsum("ij,ij->i", x, x)
        is_free = squares - ((x @ fixed.T) ** 2).sum(axis=1) > DETERMINED * (squares + 1e-6)
        is_common = np.minimum(frequency, 1 - frequency) >= mapper.min_frequency - 1e-12
        self.places = kept = np.flatnonzero(is_free & is_common)
        self.spreads = np.sqrt(squares[kept] / n)
        self.standard = x if len(kept) == len(x) else x[kept]
        self.standard /= self.spreads[:, None]
        self.moments = gene_test.shape_moments(self.standard)
        self.described = {
            "af": frequency[kept],
            "ma_samples": carriers[kept].astype(np.int32),
            "ma_count": copies[kept].astype(np.int32),
        }
        self._rotated: np.ndarray | None = None

    def rotated(self, basis: Basis, window: slice, is_only_basis: bool) -> np.ndarray:
        if not is_only_basis:
            return basis.rotate(self.standard[window])
        if self._rotated is None:
            self._rotated = basis.rotate(self.standard)
            del self.standard
        return self._rotated[window]


class _SameSamples:
    """The genes of a stretch that have the same samples, and so share most of their work."""

    def __init__(
        self,
        mapper: Mapper,
        present: np.ndarray,
        counts: np.ndarray,
        variants: np.ndarray,
        windows: np.ndarray,
    ) -> None:
        self._mapper, self._present, self._counts = mapper, present, counts
        self._model, self._numbers, self._windows = mapper.model.on_rows(present), variants, windows
        self._shared_draws: np.ndarray | None = None
        self._largest: dict[int, np.ndarray] = {}

    @cached_property
    def _variants(self) -> _Variants:
        counts = self._counts[self._mapper.rows[self._present]]
        return _Variants(counts, self._model.fixed, self._mapper)

    def map(self, values: np.ndarray, bounds: np.ndarray, gene: int) -> dict[str, ArrayLike]:
        status, n = self._status(values, bounds), len(values)
        columns: dict[str, ArrayLike] = {
            "statuses.gene": gene,
            "statuses.status": STATUSES.index(status),
            "statuses.samples": n,
        }
        if status == OK:
            window = slice(*np.searchsorted(self._variants.places, bounds))
            columns |= self._tests(normal_scores(values), window, gene)
        return columns

    def _status(self, values: np.ndarray, bounds: np.ndarray) -> str:
        n = len(values)
        if n > 1 and values.min() == values.max():
            return CONSTANT
        if n < LEAST_FREEDOM or n - len(self._model.fixed) - 1 < LEAST_FREEDOM:
            return TOO_FEW
        scores = normal_scores(values)
        if (project_out(self._model.fixed, scores) ** 2).sum() < DETERMINED * n * scores.var():
            return EXPLAINED
        return OK if np.ptp(np.searchsorted(self._variants.places, bounds)) else NO_VARIANTS

    def _tests(self, scores: np.ndarray, window: slice, gene: int) -> dict[str, ArrayLike]:
        fit, variants = self._model.fit(scores), self._variants
        x = variants.rotated(fit.basis, window, len(self._model.bases) == 1)
        weights, freedom, spreads = fit.weights, fit.basis.freedom - 1, variants.spreads[window]
        products, total = x @ (weights * fit.rotated), weights @ fit.rotated**2
        information = np.einsum("ij,ij,j->i", x, x, weights)
        squares = np.minimum(products**2 / (information * total), 1)
        numbers = self._numbers[variants.places[window]]
        pairs = {
            "gene": np.full(len(x), gene, np.int32),
            "variant": numbers,
            **{name: column[window] for name, column in variants.described.items()},
            "pval_nominal": gene_test.p_values(squares, freedom),
            "slope": products / information / spreads,
            "slope_se": np.sqrt(total * (1 - squares) / freedom / information) / spreads,
        }
        null = self._null(fit, x, information, window)
        least = gene_test.LeastP.fit(null, freedom)
        # Of variants that differ by rounding alone, the first is the best.
        best = int(np.argmax(squares >= squares.max() * (1 - 1e-9)))
        own: dict[str, ArrayLike] = {name: column[best] for name, column in pairs.items()}
        own |= {
            "num_var": len(x),
            "pval_beta": least.of_gene(squares[best]),
            "pval_perm": (1 + (null >= squares[best] * (1 - 1e-5)).sum()) / (1 + len(null)),
            "freedom": freedom,
            "null_freedom": least.freedom,
            "null_tests": least.tests,
        }
        tables: dict[str, dict[str, ArrayLike]] = {"pairs": {**pairs}, "genes": own}
        if (level := self._mapper.signal_level) is not None:
            sets, pip, factors = window_signals(fit, x, variants.moments[0, window], level)
            at, own["signals"] = sets.feature, len(factors)
            tables["signals"] = {name: pairs[name][at] for name in ("gene", "variant")} | {
                "signal": sets.signal,
                "probability": sets.probability,
                "pip": pip[at],
                "estimate": sets.estimate / spreads[at],
                "purity": sets.purity,
                "log10_bayes_factor": sets.log10_bayes_factor,
                "af": pairs["af"][at],
            }
            tables["factors"] = {
                "gene": np.tile(pairs["gene"], len(factors)),
                "signal": np.repeat(np.arange(len(factors), dtype=np.int32) + 1, len(x)),
                "variant": np.tile(numbers, len(factors)),
                "log_bayes_factor": factors,
            }
        return {f"{table}.{k}": v for table, columns in tables.items() for k, v in columns.items()}

    def _null(
        self, fit: NullFit, x: np.ndarray, information: np.ndarray, window: slice
    ) -> np.ndarray:
        """Return the largest squared correlation in a window, for each null gene."""
        seed, variants = self._mapper.seed, self._variants
        if self._model.is_mixed or gene_test.needs_own_draws(fit, variants.moments[:, window]):
            return gene_test.largest_squares(gene_test.own_draws(fit, seed), x, information)
        if self._shared_draws is None:
            self._shared_draws = gene_test.normal_draws(fit, seed)
        # Windows overlap, so they are cut at each other's ends, and each piece is done once.
        ends = np.unique(np.searchsorted(variants.places, self._windows))
        pieces = list(pairwise(ends[(ends >= window.start) & (ends <= window.stop)].tolist()))
        for start, stop in pieces:
            if start not in self._largest:
                piece = x[start - window.start : stop - window.start]
                lengths = np.einsum("ij,ij->i", piece, piece)
                self._largest[start] = gene_test.largest_squares(self._shared_draws, piece, lengths)
        return np.max([self._largest[start] for start, _ in pieces], axis=0)
