"""The test of every feature's curvature, given a straight model; and chosen features' curves."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, fdtrc, fdtri, ndtr

from copuladask.engine.ranked import map_columns
from copuladask.engine.raw import take_columns
from copuladask.engine.runner import one_blas_thread
from copuladask.methods.curves.latent import LatentFit, latent_fit, shares_of
from copuladask.methods.curves.terms import CurvatureTest, floored, terms_of_counts, terms_of_scores
from copuladask.methods.groups.whitening import whitened
from copuladask.methods.prepared import PreparedTable, column_chunks
from copuladask.methods.problem import Problem
from copuladask.methods.projection import determined, project_out
from copuladask.ranks.ranks import Ranks, unit_scores

# The straight model has a feature for so many rows' worth of information, within these limits.
_ROWS_A_FEATURE, _FEWEST, _MOST = 8, 3, 200
# A variant whose three means explain this share of two classes is Mendelian. No latent scale is
# left then, on which any recessive allele would be one steep straight line.
_MENDELIAN = 0.7
# With this many features, most are straight, and their median statistic shows any inflation.
_MANY = 200
# A feature's own curve is not adjusted for those that correlate with it by more than this.
_STANDS_IN = 0.5
# A curve has up to so many points, and leaves out this share of the values at each end.
_POINTS, _TRIMMED = 41, 0.025
_CHUNK = 2**17


class Curve(NamedTuple):
    """The effect at some of a feature's values, in the response's latent standard deviations."""

    value: np.ndarray
    curve: np.ndarray
    low: np.ndarray
    high: np.ndarray
    mean: float = 0.0  # of the feature


@dataclass
class Curves:
    """`model` has the positions of the straight model's features, the most important first."""

    table: PreparedTable
    problem: Problem
    model: np.ndarray
    are_genotypes: bool

    def _values(self, positions: np.ndarray) -> np.ndarray:
        values = take_columns(self.table.ranks.runner, self.problem.source, positions)
        return (values if self.problem.rows is None else values[self.problem.rows]).T

    def _terms(self, positions: np.ndarray) -> np.ndarray:
        if self.are_genotypes:
            return terms_of_counts(self._values(positions))
        return terms_of_scores(self.table.ranks.columns(positions))

    @cached_property
    def _straight(self) -> tuple[np.ndarray, LatentFit]:
        """The regressors, with the covariates first, and their fit."""
        problem, shares = self.problem, shares_of(self.problem)
        fixed = np.empty(0, int) if problem.covariates is None else problem.covariates
        rows = latent_fit(shares, np.empty((0, shares.shape[1])), problem.batch_rows).weights.sum()
        features = self.model[~np.isin(self.model, fixed)]
        terms = self._terms(features[: int(np.clip(rows / _ROWS_A_FEATURE, _FEWEST, _MOST))])
        regressors = np.vstack([terms_of_scores(self.table.ranks.columns(fixed))[0], terms[0]])
        is_kept = ~determined(regressors)
        self._n_fixed, regressors = int(is_kept[: len(fixed)].sum()), regressors[is_kept]
        response = unit_scores(problem.response)[0]
        explained = ((terms @ response / len(response)) ** 2).sum(axis=0)
        if self.are_genotypes and problem.is_binary and (explained > _MENDELIAN).any():
            return regressors, LatentFit(0 * response, response, np.ones(len(response)), 1e-12)
        return regressors, latent_fit(shares, regressors, problem.batch_rows)

    @cached_property
    def _test(self) -> CurvatureTest:
        (regressors, fit), design = self._straight, whitened(self.table, self.problem)[1].design
        test = CurvatureTest(np.sqrt(fit.weights), design, regressors[:0], fit.errors)
        test.fixed = np.linalg.qr(test.whiten(np.vstack([self._intercepts, regressors])).T)[0].T
        test.residuals = project_out(test.fixed, test.whiten(fit.errors / fit.weights))
        test.least_variance = fit.variance / (1 + (design.variance_ratio if design else 0))
        return test

    @cached_property
    def _intercepts(self) -> np.ndarray:
        design, n = self.problem.design, self.table.ranks.n_rows
        return np.ones((1, n)) if design is None else design.intercepts * np.sqrt(n)

    def p_values(self) -> np.ndarray:
        """Return each column's p-value; NaN if it has no curved term, as with two values."""
        ranks, stats, problem = self.table.ranks, self.table.stats, self.problem
        wanted = stats.usable & (stats.summary[:, 0] > 2)
        wanted[[] if problem.covariates is None else problem.covariates] = False
        with one_blas_thread():
            test = self._test
        if self.are_genotypes:
            shared = ranks.runner.share((test, problem.rows))
            options = [(wanted[span], shared) for span in ranks.spans()]
            parts = map_columns(
                ranks, problem.source.parts[0], _of_counts, "Testing curves", options
            )
            found = np.hstack(parts)
            statistic, terms = np.pad(found, [(0, 0), (0, len(wanted) - found.shape[1])])
        else:
            key = [test.residuals.round(4) + 0]
            found = ranks.map_blocks(_of_scores, "Testing curves", key, [wanted], test).joined(
                "tests", 1
            )
            statistic, terms = found
        terms = np.where(terms > 0, terms, np.nan)
        if (is_tested := terms > 0).sum() >= _MANY:
            # Relatives and hidden batches would inflate all of them (genomic control).
            statistic /= max(np.median((statistic / chdtri(terms, 0.5))[is_tested]), 1)
        return np.maximum(
            fdtrc(terms, test.freedom, statistic / terms), np.finfo(float).smallest_subnormal
        )

    def curves(self, positions: np.ndarray, level: float) -> list[Curve]:
        """Return some features' curves, each with a band that holds all of it (Scheffé's)."""
        (regressors, fit), test, curves = self._straight, self._test, []
        design = test.whiten(np.vstack([self._intercepts, regressors]))
        first = len(self._intercepts) + self._n_fixed
        response = test.whiten(fit.index + fit.errors / fit.weights)
        gram, spread = (
            design @ design.T,
            np.sqrt((fit.index + fit.errors).var() + 1 - fit.weights.mean()),
        )
        is_clear = _clear_regressors(design, response, first, self.table.shape[1])
        for some in np.array_split(positions, 1 + len(positions) * len(response) // (8 * _CHUNK)):
            for terms, values in zip(
                self._terms(some).swapaxes(0, 1), self._values(some), strict=True
            ):
                terms = terms[terms.any(axis=1)]
                likeness = np.abs(regressors[self._n_fixed :] @ terms[0]) / len(response)
                held = np.append(np.ones(first, bool), likeness <= _STANDS_IN) & is_clear
                both = np.vstack([test.whiten(terms), response])
                both -= (
                    np.linalg.lstsq(gram[np.ix_(held, held)], design[held] @ both.T)[0].T
                    @ design[held]
                )
                beta, covariance = _regression(both[:-1], both[-1], test)
                # Each batch has its own units.
                is_scored = bool(self.problem.batch_rows) and not self.are_genotypes
                values = np.where(np.isnan(values), np.nan, terms[0]) if is_scored else values
                mean = float(np.mean(values, where=np.isfinite(values)))
                rows = _points(values, 0 if self.are_genotypes else _TRIMMED)
                at = terms[:, rows] / spread
                critical = len(terms) * fdtri(len(terms), test.freedom, level)
                variance = np.einsum("at,ab,bt->t", at, covariance, at)
                if not self.are_genotypes and len(rows) > _POINTS // 4:
                    variance += _from_ranking(beta @ at, terms[0, rows], len(response))
                half = np.sqrt(critical * variance)
                curves.append(
                    Curve(values[rows], beta @ at, beta @ at - half, beta @ at + half, mean)
                )
        return curves


def _clear_regressors(design: np.ndarray, y: np.ndarray, n_fixed: int, p: int) -> np.ndarray:
    """Mark the first rows, and those that forward selection takes at a χ² of 2 log p.

    One that was selected by chance takes a part of the curve, and of the noise that sets its band.
    """
    both, marks = np.vstack([design, y]), np.arange(len(design)) < n_fixed
    gram = both @ both.T
    least = 1e-8 * gram.diagonal()[:-1]
    for step in range(len(design)):
        sizes = gram.diagonal()[:-1]
        gains = np.where(sizes > least, gram[-1, :-1] ** 2 / sizes.clip(1e-300), 0)
        at = step if step < n_fixed else int(gains.argmax())
        if step >= n_fixed and gains[at] * (len(y) - step) <= 2 * np.log(p + 1) * gram[-1, -1]:
            break
        if sizes[at] > least[at]:
            marks[at], gram = True, gram - np.outer(gram[at], gram[at]) / sizes[at]
    return marks


def _from_ranking(curve: np.ndarray, scores: np.ndarray, n: int) -> np.ndarray:
    """Return the variance that a curve has from the error of each value's own normal score."""
    if (np.diff(scores) <= 0).any():
        return np.zeros(len(curve))
    of_score = ndtr(scores) * ndtr(-scores) * 2 * np.pi * np.exp(scores**2) / n
    return np.gradient(curve, scores) ** 2 * of_score


def _regression(x: np.ndarray, y: np.ndarray, test: CurvatureTest) -> tuple[np.ndarray, np.ndarray]:
    """Return least-squares coefficients and their covariance."""
    left, sizes, axes = np.linalg.svd(x, full_matrices=False)
    to_terms, residuals = left / sizes.clip(1e-6), project_out(axes, y)
    parts = axes * residuals / np.sqrt(1 - (axes**2).sum(axis=0).clip(max=0.75))
    covariance = floored(parts @ parts.T * len(y) / test.freedom, test.dispersion(residuals))
    return to_terms @ (axes @ y), to_terms @ covariance @ to_terms.T


def _points(values: np.ndarray, trimmed: float) -> np.ndarray:
    """Choose rows with distinct values: all of a few, or else evenly by rank."""
    rows = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    if len(np.unique(values[rows])) > _POINTS // 4:
        rows = rows[
            (np.linspace(trimmed, 1 - trimmed, _POINTS) * (len(rows) - 1)).round().astype(int)
        ]
    return rows[np.unique(values[rows], return_index=True)[1]]


def _of_scores(block: Ranks, wanted: np.ndarray, test: CurvatureTest) -> dict[str, np.ndarray]:
    out = np.zeros((2, len(wanted)))
    for places, ranks in column_chunks(block, wanted, _CHUNK // 4):
        out[:, places] = test(terms_of_scores(ranks))
    return {"tests": out}


def _of_counts(
    values: np.ndarray, wanted: np.ndarray, inputs: tuple[CurvatureTest, np.ndarray | None]
) -> np.ndarray:
    (test, rows), out, places = inputs, np.zeros((2, len(wanted))), np.flatnonzero(wanted)
    for at in np.array_split(places, 1 + 4 * len(places) * len(values) // _CHUNK):
        if len(at):
            counts = values[:, at].T
            out[:, at] = test(terms_of_counts(counts if rows is None else counts[:, rows]))
    return out
