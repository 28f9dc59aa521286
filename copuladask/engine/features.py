"""What the driver knows of every feature: a few numbers each, never its values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from copuladask.engine.ranked import RankedTable, open_ranks
from copuladask.engine.workspace import gather_once
from copuladask.messages import note
from copuladask.stats.association import noise_scale

# Ties are heavy when this share of a column's pairs of rows is tied.
_HEAVY_TIES = 0.1
# With fewer rows off its commonest value, a column's test has no normal approximation.
_FEWEST_INFORMATIVE_ROWS = 5


@dataclass
class Features:
    """Arrays of length p."""

    constant: np.ndarray
    mostly_missing: np.ndarray
    rare: np.ndarray
    twinned: np.ndarray  # another column has the same or the reversed ranks
    leader: np.ndarray  # the one of its twins that a fit may use
    penalties: np.ndarray  # the weights of the Lasso; inf for a feature that can't enter
    weights: np.ndarray  # the rare-column weights alone
    scales: np.ndarray  # the standard deviation of Σ̂ under independence, relative
    summary: np.ndarray


def describe(table: RankedTable, ties: str, factors: np.ndarray | None) -> Features:
    tasks = [(handle, ties) for handle in table.handles]
    facts = np.concatenate(
        gather_once(table.runner, _survey, tasks, "Surveying", (table.key, ties))
    )
    summary, identities, noise = facts[:, :5], facts[:, 5], facts[:, 6].copy().view(float)
    levels, observed, _, commonest, _ = summary.T
    n = table.n_rows
    constant, mostly_missing = levels < 2, 2 * observed < n
    weights = noise if ties == "latent" else np.ones(len(facts))
    penalties = weights if factors is None else weights * factors
    penalties = np.where(constant | mostly_missing, np.inf, penalties)

    # Twins make the solution ambiguous, so the first with the lowest penalty stands for them all.
    order = np.lexsort((penalties.astype(np.float32), identities))
    _, firsts, sizes = np.unique(identities[order], return_index=True, return_counts=True)
    leader, twinned = np.empty(len(facts), np.int64), np.empty(len(facts), bool)
    leader[order], twinned[order] = np.repeat(order[firsts], sizes), np.repeat(sizes > 1, sizes)
    penalties[leader != np.arange(len(facts))] = np.inf
    return Features(
        constant=constant,
        mostly_missing=mostly_missing,
        rare=observed - commonest < min(_FEWEST_INFORMATIVE_ROWS, n / 4),
        twinned=twinned,
        leader=leader,
        penalties=penalties,
        weights=weights,
        scales=noise * np.sqrt(n / np.maximum(observed, 1)),
        summary=summary,
    )


def _survey(handle: Any, ties: str) -> np.ndarray:
    """Give each column's summary, identity and noise scale, as the bits of one int64 array."""
    ranks = open_ranks(handle)
    extras = ranks.identities().view(np.int64), noise_scale(ranks, ties).view(np.int64)
    return np.column_stack([ranks.summary, *extras])


def summaries(table: RankedTable) -> np.ndarray:
    return np.concatenate(table.runner.gather(_summary, [(handle,) for handle in table.handles]))


def _summary(handle: Any) -> np.ndarray:
    return open_ranks(handle).summary


def advise_on_ties(summary: np.ndarray, response: np.ndarray | None = None) -> None:
    """Recommend the latent bridge, once, if columns or the response are heavily tied."""

    def count(summary: np.ndarray) -> int:
        levels, observed, untied, _, indicator = summary.T
        heavy = untied < (1 - _HEAVY_TIES) * observed * (observed - 1) / 2
        return int((heavy & (levels > 1) & (indicator == 0)).sum())

    subjects = []
    if columns := count(summary):
        subjects.append(f"{columns:,} of {len(summary):,} columns")
    if response is not None and count(response):
        subjects.append("the response")
    if subjects:
        note(
            f"Heavy ties in {' and '.join(subjects)}, where tau-b is biased. For counts, genotypes "
            'and binary values use ties="latent" (--ties latent).',
            important=True,
        )
