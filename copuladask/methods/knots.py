"""Reading the knots of many columns' margins, in each batch."""

import numpy as np

from copuladask.engine.ranked import RankBlock, RankedTable, open_ranks
from copuladask.engine.raw import RawTable, take_cells
from copuladask.kernels.knots import choose_knots
from copuladask.methods.prepared import column_chunks
from copuladask.ranks.margins import Knots
from copuladask.ranks.ranks import Ranks, unit_scores


def read_knots(
    table: RankedTable, source: RawTable, rows: np.ndarray | None, most: np.ndarray
) -> list[Knots]:
    """Return each batch's knots, for the columns that may have some: up to their `most`.

    The ranks, which are of some `rows` of the source, tell which cells to read.
    """
    tasks = [(h, most[span]) for h, span in zip(table.handles, table.spans(), strict=True)]
    blocks = table.runner.gather(_find, tasks, "Keeping margins")
    batches = [_joined(list(parts)) for parts in zip(*blocks, strict=True)]
    wanted = np.flatnonzero(most).astype(np.int32)
    columns = np.concatenate([np.repeat(wanted, counts) for counts, _, _ in batches])
    holders = np.concatenate([at for _, at, _ in batches])
    holders = holders if rows is None else rows[holders]
    order = np.argsort(columns, kind="stable") if len(batches) > 1 else slice(None)
    values = np.empty(len(columns))
    values[order] = take_cells(table.runner, source, holders[order], columns[order])
    parts = np.split(values, np.cumsum([len(at) for _, at, _ in batches])[:-1])
    return [
        Knots(part, scores, np.concatenate([[0], np.cumsum(counts)]))
        for part, (counts, _, scores) in zip(parts, batches, strict=True)
    ]


def _joined(parts: list[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
    return tuple(np.concatenate(each) for each in zip(*parts, strict=True))


def _find(handle: RankBlock, most: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    return [_in_batch(ranks, rows, most) for rows, ranks in open_ranks(handle).by_batch()]


def _in_batch(block: Ranks, rows: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each column's number of knots, and the row and the score of each knot."""
    found: list[tuple[np.ndarray, ...]]
    found = [(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.float32))]
    for places, ranks in column_chunks(block, most > 0):
        scores, limits = unit_scores(ranks), most[places].astype(np.int64)
        at, counts = np.empty(limits.sum(), np.int32), np.empty(len(places), np.int64)
        choose_knots(ranks.codes.astype(np.int32), scores, ranks.levels.copy(), limits, at, counts)
        at, owners = at[: counts.sum()], np.repeat(np.arange(len(places)), counts)
        found.append((counts, rows[at].astype(np.int32), scores[owners, at].astype(np.float32)))
    return _joined(found)
