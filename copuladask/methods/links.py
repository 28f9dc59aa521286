"""Fitting the link from a held-out index to the response: for all rows, and in each batch."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from copuladask.methods.prediction import Link, fit_probit
from copuladask.methods.problem import Problem
from copuladask.ranks.margins import Margins
from copuladask.ranks.ranks import Ranks, rank_columns, unit_scores


class ResponseScale(NamedTuple):
    """The fields of a `Link` that differ between batches."""

    response: Margins
    probit: np.ndarray


def response_scales(
    problem: Problem,
    level_scores: Callable[[Ranks], np.ndarray],
    index: np.ndarray,
    rows: np.ndarray,
) -> list[ResponseScale]:
    """Return the scale of all rows together, then each batch's. `index` is that of some `rows`."""
    values, pooled = problem.response_values, problem.response
    if problem.design:
        pooled = rank_columns(values[:, None])
        pooled.given = problem.response.given
    parts = [(slice(None), pooled), *(problem.response.by_batch() if problem.batch_rows else ())]
    margins = [Margins.of(ranks, values[None, at], level_scores(ranks)) for at, ranks in parts]
    if not problem.is_binary:
        return [ResponseScale(margin, np.empty(0)) for margin in margins]
    cases = pooled.codes[0, rows] > 0
    probits = [fit_probit(index, cases)]
    if problem.design and problem.batch_rows:
        *intercepts, slope = fit_probit(index, cases, problem.design.batches[rows])
        probits += [np.array([intercept, slope]) for intercept in intercepts]
    return [ResponseScale(*pair) for pair in zip(margins, probits, strict=True)]


def unwhitened(problem: Problem, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index and the residuals of all rows, from an index for the whitened scores."""
    design, response = problem.design, problem.response
    if design:
        index = design.centred(design.whiten(index[None], 0.5)[0]) * response.spreads()[0]
        response = response.with_design(design.with_ratio(0))
    return index, unit_scores(response)[0] - index


def predicted(problem: Problem, links: Sequence[Link], index: np.ndarray) -> np.ndarray:
    """Predict each row's value, or its probability, by its batch's link of `response_scales`."""
    out = np.empty(len(index))
    batches = zip(problem.batch_rows, links[1:], strict=True)
    for rows, link in list(batches) or [(np.arange(len(index)), links[0])]:
        exact = np.column_stack([index[rows], np.zeros(len(rows))])
        out[rows] = link.probability(exact) if len(link.probit) else link.point(exact)
    return out
