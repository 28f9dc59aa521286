"""Blocks of ranked columns: all that the method needs of the data."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import DTypeLike

from copuladask.kernels import designs, ranking
from copuladask.ranks.design import StudyDesign, score_curve

# Columns are handled in chunks of this many values, so that the temporaries stay in cache.
_CHUNK = 2**17
# With so many rows, a kernel for the codes' own type saves more than it takes to compile.
_TALL = 8192
# For a product they are scored in larger ones. Tall columns take up to four times as many values,
# or more, since scoring would outweigh a narrow product.
_SCORED, _WIDE_ENOUGH, _NARROWEST = 2**19, 128, 32
# The scores that are held at once, where narrow parts would be scored or added up many times.
HELD_SCORES = 2**23


class Ranks:
    """Rank codes of whole columns.

    Attributes
    ----------
    codes : ndarray of shape (n_columns, n_rows)
        0 for a column's lowest value, 1 for the next distinct one, and so on; −1 for missing.
        The type is the smallest signed integer that holds them.
    levels, observed, untied, commonest : ndarray of shape (n_columns,)
        Distinct values, rows with a value, pairs of rows that differ, and rows at the mode.
    indicator : ndarray of shape (n_columns,)
        1 for a two-valued covariate, which stands for itself and not for a hidden normal variable.
    given : dict
        By column, each row's normal score where its rank can't tell: that of a censored time.
    design : StudyDesign or None
        With one, the codes start from 0 in each batch, and the scores allow for the groups.
    """

    def __init__(
        self,
        codes: np.ndarray,
        summary: np.ndarray | None = None,
        given: dict[int, np.ndarray] | None = None,
        design: StudyDesign | None = None,
    ) -> None:
        self.given, self.design = given or {}, design
        if summary is None:
            summary = np.zeros((len(codes), 5), np.int64)
            for part, chunk in _int32_chunks(codes):
                ranking.summarise(chunk, summary[part])
        self.summary = summary
        self.levels, self.observed, self.untied, self.commonest, self.indicator = summary.T
        self.codes: np.ndarray = np.ascontiguousarray(codes, code_type(self.levels.max(initial=0)))
        self.n_rows = codes.shape[1]

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, columns: slice | list[int] | np.ndarray) -> Ranks:
        taken = enumerate(np.arange(len(self))[columns].tolist()) if self.given else ()
        given = {new: self.given[old] for new, old in taken if old in self.given}
        return Ranks(self.codes[columns], self.summary[columns], given, self.design)

    def __reduce__(self) -> tuple[object, ...]:
        return Ranks, (self.codes, self.summary, self.given, self.design)

    def __sizeof__(self) -> int:
        return self.codes.nbytes + self.summary.nbytes

    @property
    def has_missing(self) -> bool:
        return bool((self.observed < self.n_rows).any())

    def on_rows(self, rows: np.ndarray | None) -> Ranks:
        """Rank again within some rows; None means all of them."""
        if rows is None:
            return self
        if self.design:
            return self._taken(rows).within(self.design.on_rows(rows))
        return self._ranked_again(rows)

    def within(self, design: StudyDesign | None) -> Ranks:
        """Rank again within the batches of a design."""
        if design is None:
            return self
        codes, summary = np.empty_like(self.codes), self.summary.copy()
        for part, chunk in _int32_chunks(self.codes):
            chunk, count = chunk.copy(), len(design.batch_rows)
            designs.code_within_batches(chunk, design.batches, count, summary[part])
            codes[part] = chunk
        return Ranks(codes, summary, self.given, design)

    def with_design(self, design: StudyDesign | None) -> Ranks:
        """Return codes that are already within the design's batches, to be scored by it."""
        return Ranks(self.codes, self.summary, self.given, design)

    def by_batch(self) -> Iterator[tuple[np.ndarray, Ranks]]:
        """Yield each batch's rows, and its own ranks, which have no design."""
        if self.design is None:
            yield np.arange(self.n_rows), self
            return
        for rows in self.design.batch_rows:
            yield rows, self._ranked_again(rows)

    def _taken(self, rows: np.ndarray) -> Ranks:
        """Take some rows' codes, whose summary is still to be made."""
        given = {at: scores[rows] for at, scores in self.given.items()}
        return Ranks(self.codes.take(rows, axis=1), self.summary, given)

    def _ranked_again(self, rows: np.ndarray) -> Ranks:
        codes = self.codes.take(rows, axis=1)
        summary = self.summary.copy()
        for part, chunk in _int32_chunks(codes):
            ranking.close_gaps(chunk, self.n_rows)
            ranking.summarise(chunk, summary[part])
            codes[part] = chunk
        return Ranks(codes, summary, {at: scores[rows] for at, scores in self.given.items()})

    def level_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows at each level, column after column, and where each column starts."""
        offsets = np.concatenate([[0], np.cumsum(self.levels)])
        sizes = np.empty(offsets[-1], np.int64)
        for part, chunk in _int32_chunks(self.codes):
            ranking.level_sizes(chunk, sizes[offsets[part.start] :])
        return sizes, offsets

    def scores(
        self, normal: bool = True, dtype: DTypeLike = np.float64, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """Return normal scores, or mid-ranks, with mean 0 and length 1; missing rows get 0.

        With `rows`, they are those of `on_rows`, which takes longer.
        """
        if self.design:
            scores, squares = self.on_rows(rows)._design_scores(normal, dtype)
            scores *= (1 / np.sqrt(np.where(squares > 0, squares, np.inf)))[:, None].astype(dtype)
            return scores
        codes, untied = self.codes, self.levels == self.n_rows
        if rows is not None:
            codes = codes.take(rows, axis=1)
            untied &= np.bincount(rows).max() == 1
        # A few scores are not worth a second compiled kernel.
        n, is_tall = codes.shape[1], codes.shape[1] >= _TALL
        out = np.empty(codes.shape, dtype if is_tall or codes.size > _CHUNK else float)
        whole = [(slice(None), np.require(codes, requirements=["C", "W"]))] if is_tall else None
        for part, chunk in whole or _int32_chunks(codes):
            ranking.standard_scores(
                chunk, untied[part], self.n_rows, score_curve(n, normal), out[part]
            )
        for at, given in self.given.items():
            scores = given if rows is None else given[rows]
            if normal and out[at].any():
                out[at] = (scores - scores.mean()) / (scores.std() * np.sqrt(n))
        return out.astype(dtype, copy=False)

    def spreads(self) -> np.ndarray:
        """Return each column's standard deviation under the design, relative to that in a batch.

        A coefficient of `scores`, times the response's spread over the feature's, is in standard
        deviations within a batch. Without a design, or for a constant column, the spread is 1.
        """
        spreads = np.ones(len(self))
        for at in self.chunks() if self.design else ():
            squares = self[at]._design_scores(True, np.float64)[1]
            spreads[at] = np.sqrt(np.where(squares > 0, squares / self.observed[at].clip(1), 1))
        return spreads

    def _design_scores(self, normal: bool, dtype: DTypeLike) -> tuple[np.ndarray, np.ndarray]:
        assert self.design is not None
        scores, squares = np.empty(self.codes.shape, dtype), np.empty(len(self))
        for part, chunk in _int32_chunks(self.codes):
            given = {at - part.start: values for at, values in self.given.items()}
            given = {at: values for at, values in given.items() if 0 <= at < len(chunk)}
            scores[part], squares[part] = self.design.scores(
                chunk, normal, dtype, given, self.has_missing
            )
        return scores, squares

    def chunks(self, values: int = 0) -> list[slice]:
        """Cut the columns into parts whose scores stay in cache, and still make a quick product.

        Where each part is scored many times, tall ones may have up to so many `values`.
        """
        # Missing values need a mask and squares beside the scores.
        fitting = _SCORED // self.n_rows // (1 + self.has_missing)
        widened = min(values // self.n_rows // (1 + self.has_missing), 4 * _WIDE_ENOUGH)
        width = max(fitting, min(4 * fitting, _WIDE_ENOUGH), _NARROWEST, widened)
        return [slice(start, start + width) for start in range(0, len(self), width)]

    def identities(self) -> np.ndarray:
        """Hash each column to 64 bits, alike for columns with equal or exactly reversed ranks."""
        salt = np.random.default_rng(0).integers(0, 2**64, self.n_rows, np.uint64)
        # A duplicate is reversed in every batch, or in none.
        upward, downward = np.zeros((2, len(self)), np.uint64)
        for rows, ranks in self.by_batch():
            sums, present = np.empty((2, len(self)), np.uint64)
            for part, chunk in _int32_chunks(ranks.codes):
                with np.errstate(over="ignore"):
                    ranking.salted_sums(chunk, salt[rows], sums[part], present[part])
            upward += sums
            downward += (ranks.levels + 1).astype(np.uint64) * present - sums
        return np.minimum(upward, downward)


def code_type(levels: int) -> type:
    return np.int8 if levels < 2**7 else np.int16 if levels < 2**15 else np.int32


def rank_columns(values: np.ndarray, rows: np.ndarray | None = None) -> Ranks:
    """Rank an (n_rows, n_columns) array, or some rows of it, at its own precision; NaN is missing.

    Examples
    --------
    >>> rank_columns(np.array([[2.5], [np.nan], [-np.inf], [2.5]])).codes.tolist()
    [[1, -1, 0, 1]]
    """
    n, count = len(values if rows is None else rows), values.shape[1]
    # Genotypes never take more than a byte each.
    codes: np.ndarray = np.empty((count, n), np.int8)
    summary = np.zeros((count, 5), np.int64)
    step = max(_CHUNK // max(n, 1), min(16, 64 * _CHUNK // max(n, 1)), 1)
    for start in range(0, count, step):
        part = slice(start, start + step)
        columns = values[:, part].T
        chunk = _code(order_preserving_floats(columns if rows is None else columns[:, rows]))
        ranking.summarise(chunk, summary[part])
        needed = np.promote_types(codes.dtype, code_type(int(summary[part, 0].max())))
        codes = codes.astype(needed, copy=False)
        codes[part] = chunk
    return Ranks(codes, summary)


def _code(columns: np.ndarray) -> np.ndarray:
    codes, done = np.empty(columns.shape, np.int32), np.empty(len(columns), bool)
    # A few values are sorted in less time than this kernel takes to compile.
    if is_counted := columns.size >= _CHUNK // 2:
        ranking.code_small_integers(columns, codes, done)
    if not (is_counted and done.all()):
        keys, row_mask = np.empty(columns.shape, np.int64), 2 ** columns.shape[1].bit_length() - 1
        ranking.sort_keys(columns.view(np.int64), row_mask, keys)
        keys.sort(axis=1)
        # Values that differ only in the bits that the row took may be out of order.
        if not ranking.code_sorted(columns, keys, row_mask, codes):
            ranking.code_sorted(columns, np.argsort(columns, axis=1), row_mask, codes)
    return codes


def exceeds_float64(values: np.ndarray) -> bool:
    """Tell whether a cast to float64 could make false ties."""
    if values.dtype.kind in "iu" and values.itemsize == 8 and values.size:
        return bool(values.max() > 2**53 or values.min() < -(2**53))
    return values.itemsize > 8


def order_preserving_floats(columns: np.ndarray) -> np.ndarray:
    """Return (n_columns, n_rows) values as float64, or their ranks if the cast would lose order."""
    if exceeds_float64(columns):
        ranks = np.array([np.unique(column, return_inverse=True)[1] for column in columns], float)
        return np.where(columns == columns, ranks, np.nan)
    return np.require(columns, np.float64, ["C", "W"])


def join(blocks: Sequence[Ranks]) -> Ranks:
    """Concatenate the columns of several blocks."""
    if len(blocks) == 1:
        return blocks[0]
    placed = zip(accumulate(map(len, blocks), initial=0), blocks, strict=False)
    return Ranks(
        np.concatenate([block.codes for block in blocks]),
        np.concatenate([block.summary for block in blocks]),
        {start + at: scores for start, block in placed for at, scores in block.given.items()},
        blocks[-1].design,
    )


def _int32_chunks(codes: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    step = max(_CHUNK // max(codes.shape[1], 1), 1)
    for start in range(0, len(codes), step):
        part = slice(start, start + step)
        yield part, np.require(codes[part], np.int32, ["C", "W"])


def unit_scores(ranks: Ranks, dtype: DTypeLike = np.float64) -> np.ndarray:
    """Return (columns, rows) normal scores of variance 1 where they are known, and 0 elsewhere."""
    scores = ranks.scores(dtype=dtype)
    scores *= np.sqrt(ranks.observed, dtype=dtype)[:, None]
    return scores
