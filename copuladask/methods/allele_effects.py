"""The effect of one copy of an allele, by generalised least squares on the allele counts."""

from typing import NamedTuple

import numpy as np

from copuladask.engine.ranked import map_columns
from copuladask.methods.background.basis import Basis, remaining_squares
from copuladask.methods.background.model import Background
from copuladask.methods.background.precision import weighted
from copuladask.ranks.design import StudyDesign

_CHUNK = 2**22


class _Inputs(NamedTuple):
    rows: np.ndarray | None
    design: StudyDesign | None
    basis: Basis
    weights: np.ndarray
    response: np.ndarray  # rotated
    kind: type[np.floating]  # of the counts in a product


def allele_effects(background: Background) -> tuple[np.ndarray, np.ndarray]:
    """Return each feature's effect on the response's normal scores, and its standard error.

    A missing count is taken to be the mean. Covariates have NaN.
    """
    precision, problem, ranks = background.null, background.problem, background.table.ranks
    rotated, basis = background.rotated, precision.basis
    inputs = ranks.runner.share(
        _Inputs(
            problem.rows,
            problem.design,
            basis,
            precision.weights,
            rotated,
            precision.kinship.working_type,
        )
    )
    blocks = zip(ranks.spans(), precision.shared_by_block(precision.updates), strict=True)
    options = [(precision.labels[span], updates, inputs) for span, updates in blocks]
    found = np.hstack(
        map_columns(ranks, problem.source.parts[0], _products, "Counting alleles", options)
    )
    score, information = np.pad(found, [(0, 0), (0, len(precision.labels) - found.shape[1])])
    is_tested = background.dense & ~background.kinship.determined & (information > 0)
    information = np.where(is_tested, information, np.nan)
    left = precision.squares(rotated)[precision.labels] - score**2 / information
    error = np.sqrt(left.clip(0) / (basis.freedom - 1) / information)
    scale = problem.response.spreads()[0]
    return scale * score / information, scale * error


def _products(
    values: np.ndarray, labels: np.ndarray, updates: list[np.ndarray], inputs: _Inputs
) -> np.ndarray:
    """Return xᵀV⁻¹y and xᵀV⁻¹x of each column of counts."""
    out, basis, weights = np.zeros((2, len(labels))), inputs.basis, inputs.weights
    # With no variance in the background, the axes need not be told from the remainder.
    is_even = not (basis.relatives or any(map(len, updates)) or np.ptp(weights))
    axes = basis.axes[: 0 if is_even else None].astype(inputs.kind, copy=False)
    fixed, k = basis.fixed.astype(inputs.kind), len(axes)
    for part, update in zip(np.unique(labels[labels >= 0]), updates, strict=True):
        dual = basis.rotate_back(weighted(inputs.response[None], weights, update)[0])
        places = np.flatnonzero(labels == part)
        for at in np.array_split(places, 1 + len(places) * len(values) // _CHUNK):
            x = _centred(values.T[at], inputs)
            along = x @ axes.T
            out[0, at] = x @ dual.astype(x.dtype)
            out[1, at] = along**2 @ weights[:k] + ((along @ update[:, :k].T) ** 2).sum(axis=1)
            if basis.relatives is not None:
                out[1, at] += basis.remainder(x, along) ** 2 @ weights[k:]
            elif basis.remaining or is_even:
                out[1, at] += remaining_squares(np.vecdot(x, x), x @ fixed.T, along) * weights[-1]
    return out


def _centred(counts: np.ndarray, inputs: _Inputs) -> np.ndarray:
    """Centre a copy of some counts, which may be overwritten."""
    used = counts if inputs.rows is None else counts.take(inputs.rows, axis=1)
    x = np.ascontiguousarray(used, inputs.kind)
    for rows in inputs.design.batch_rows if inputs.design else [slice(None)]:
        if np.isfinite(means := (own := x[:, rows]).mean(axis=1, keepdims=True)).all():
            x[:, rows] -= means
            continue
        known = np.isfinite(own)
        own = np.where(known, own, 0)
        x[:, rows] = (own - (own.sum(axis=1) / known.sum(axis=1).clip(1))[:, None]) * known
    return inputs.design.whiten(x) if inputs.design else x
