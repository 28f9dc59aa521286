"""The random-intercept model: its variance ratio by REML, and t-tests of whitened scores."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from copuladask.methods.projection import DETERMINED, project_out
from copuladask.methods.skewness import response_skewness, skew_corrected, skews
from copuladask.ranks.design import StudyDesign

# The ratio is taken from a grid, so that another machine's rounding seldom changes it. The steps
# are 2%, and are searched coarsely first.
_RATIOS, _COARSE = np.concatenate([[0], np.geomspace(1e-5, 1e5, 1152)]), 32


def variance_ratio(design: StudyDesign, response: np.ndarray, fixed: np.ndarray) -> float:
    """Estimate the variance between groups over that within them, by REML.

    `response` has unwhitened scores, and the rows of `fixed` span the fixed effects.
    """
    sizes, both = design.group_sizes, np.vstack([fixed, response])
    means = design.group_sums(both) / sizes
    centred = both - means[:, design.groups]
    within, freedom = centred @ centred.T, len(response) - len(fixed)

    def deviance(ratio: float) -> float:
        squares = within + (means * (sizes / (1 + sizes * ratio))) @ means.T
        squares[np.diag_indices_from(squares)] *= 1 + 1e-12
        logs = 2 * np.log(np.linalg.cholesky(squares).diagonal())
        return float(np.log1p(sizes * ratio).sum() + logs[:-1].sum() + freedom * logs[-1])

    def best(places: np.ndarray) -> int:
        found = np.array([deviance(ratio) for ratio in _RATIOS[places]])
        # Where the ratio makes no difference but for rounding, the least is taken.
        return int(places[np.argmax(found < found.min() + 1e-7)])

    near = best(np.arange(0, len(_RATIOS), _COARSE))
    return float(_RATIOS[best(np.arange(max(near - _COARSE, 0), len(_RATIOS))[: 2 * _COARSE])])


class Tests(NamedTuple):
    correlation: np.ndarray  # partial, given the fixed effects
    p_value: np.ndarray
    freedom: np.ndarray


class GroupedTest:
    """Tests features one at a time against a whitened response, given some fixed effects.

    The residual variance is estimated apart between groups and within them, so the test survives
    a wrong ratio. A feature that varies mostly between few groups gets few degrees of freedom
    (Satterthwaite's).
    """

    def __init__(self, design: StudyDesign, response: np.ndarray, fixed: np.ndarray) -> None:
        self._design, self._response, self._fixed = design, response, fixed
        self._residual = project_out(fixed, response)
        self._between = self._design.group_parts(self._residual[None])[0]
        self._within = self._residual - self._design.from_group_parts(self._between[None])[0]
        self._skew = response_skewness(response)
        between = len(self._between) - (self._design.group_parts(fixed) ** 2).sum()
        self._freedom = between, len(response) - len(fixed) - between

    @property
    def key(self) -> tuple[np.ndarray, ...]:
        """What the tests depend on beside the design, to the digits that machines agree on."""
        return self._residual.round(4) + 0, np.array(self._freedom).round(4)

    def given(self, scores: np.ndarray) -> GroupedTest:
        """Return the test with one more feature among the fixed effects."""
        axis = project_out(self._fixed, scores)
        fixed = np.vstack([self._fixed, axis / np.linalg.norm(axis)])
        return GroupedTest(self._design, self._response, fixed)

    def __call__(self, scores: np.ndarray) -> Tests:
        """Test (features, rows) whitened scores of variance 1."""
        n, x = scores.shape[1], project_out(self._fixed, scores)
        squares, products = np.einsum("ij,ij->i", x, x), x @ self._residual
        squares = np.where(squares > DETERMINED * n, squares, np.nan)
        beta, between = products / squares, self._design.group_parts(x)
        share = np.clip(np.einsum("ij,ij->i", between, between) / squares, 0, 1)
        x -= self._design.from_group_parts(between)
        errors = x * -beta[:, None]
        errors += self._within
        sums = ((self._between - beta[:, None] * between) ** 2).sum(axis=1), _squares(errors)
        free = np.maximum([self._freedom[0] - share, self._freedom[1] - (1 - share)], 1e-9)
        parts = np.array([share, 1 - share]) * sums / free
        # A binary response varies within only some groups, and so does a sparse feature. The
        # sandwich variance tells when those are the same ones.
        errors *= x
        parts[1] = np.maximum(parts[1], _squares(errors) / squares * n / np.maximum(free[1], 1))
        variance = np.maximum(parts.sum(axis=0), 1e-100)
        freedom = variance**2 / np.maximum((parts**2 / free).sum(axis=0), 1e-200)
        t = skew_corrected(products / np.sqrt(squares * variance), 1.0, skews(scores, self._skew))
        p_value = np.maximum(2 * stdtr(freedom, -np.abs(t)), np.finfo(float).smallest_subnormal)
        correlation = products / np.sqrt(squares * (self._residual @ self._residual))
        return Tests(np.clip(correlation, -1, 1), p_value, freedom)


def _squares(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", vectors, vectors)
