"""SuSiE's working-set solver: add features until none outside has appreciable probability.

The driver fits the effects on the working set. The workers look through the other features, with
one product a block for the residuals of all effects.
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from copuladask.engine.ranked import RankedTable
from copuladask.engine.workspace import digest
from copuladask.methods.background.basis import Coordinates, max_polygenic_share
from copuladask.methods.background.kinship import Kinship
from copuladask.methods.background.precision import rounded_key
from copuladask.methods.signals.effects import SWITCHED_OFF, Posterior, log_bayes_factors, log_sum
from copuladask.methods.signals.imputation import impute_scores
from copuladask.methods.skewness import response_skewness, skew_corrected, skews, skews_of
from copuladask.ranks.products import unit_products
from copuladask.ranks.ranks import Ranks, unit_scores

# Up to this many features, and 64 MB of them, holding them all is cheaper than a search.
FEW_FEATURES, FEW_VALUES = 1000, 2**23
# The most that one effect takes in at a pass: about a block of linked markers.
_TAKEN = 100
# A feature is taken in at the first probability, and the fit is not final while one comes in at the
# second. The mean of those left outside is ignored, which at these sizes moves no other's.
ENTERS, _MATTERS = 2e-4, 5e-3
# Each of many duplicates is unlikely, but a set must hold them all. So an effect with the log
# evidence for a set (20 to 1) is not final while those that come in have this much together.
_FOR_A_SET, _TOGETHER = 3.0, 0.01
# The ELBO's change at which a fit ends, and at which it is good enough to guide a pass.
_SETTLED, _ROUGH = 1e-4, 2e-2
# Only a guard against endless work: the studies' fits take under ten.
_MOST_PASSES = 30


class _ScanInputs(NamedTuple):
    residuals: list[np.ndarray]  # of each fit, with a row for each effect
    priors: np.ndarray
    response_skew: float


class SusieSolver:
    """Two SuSiE fits on one working set: one starts with no background, one with no effects."""

    def __init__(
        self,
        table: RankedTable,
        kinship: Kinship,
        response: np.ndarray,
        candidates: np.ndarray,
        observed: np.ndarray,
        max_effects: int | None,
        is_given: bool = False,
    ) -> None:
        self.table, self.kinship, self.candidates = table, kinship, candidates
        self._complete, self.response_skew = observed / table.n_rows, response_skewness(response)
        self._max_share = max_polygenic_share(kinship.basis.freedom, int(kinship.dense.sum()))
        # A kinship that `is_given` is not made of these features' effects.
        self._max_share = 1.0 if is_given else self._max_share
        self._max_effects, self.positions = max_effects, np.empty(0, np.int64)
        self.features = np.empty((0, len(kinship.basis.sizes)))
        self._start(response)
        self.key = digest(kinship.key, response, candidates, max_effects)

    def _start(self, response: np.ndarray) -> None:
        basis, count = self.kinship.basis, int(self.candidates.sum())
        rotated, starts = basis.rotate(response[None])[0], 2 if len(basis.axes) else 1
        self.fits = [Posterior(basis, rotated, count, self._max_effects) for _ in range(starts)]
        self.fits[-1].start_with_background()

    def refit(self, response: np.ndarray) -> SusieSolver:
        """Fit a similar response on the same working set, to a tolerance that suits prediction."""
        other = copy(self)
        other._start(response)
        for fit, earlier in zip(other.fits, self.fits, strict=True):
            # Starting where these fits ended keeps the new ones in the same optima.
            fit.effects = [replace(effect, outside=None) for effect in earlier.effects]
            fit.variance = earlier.variance
        other._solve(_ROUGH)
        return other

    def left_out_residuals(self) -> np.ndarray:
        """Approximate each sample's residual when it is left out, and its group's mean with it."""

        def along(parts: Coordinates) -> np.ndarray:
            return np.mean([fit.left_out_residuals(self.features, parts) for fit in self.fits], 0)

        residuals, design = along(np.asarray), self.table.design
        if design is None or design.groups is None:
            return residuals
        change = along(design.group_parts) - design.group_parts(residuals)
        return residuals + design.from_group_parts(change)

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the effects' posterior mean coefficients, and the background's dual vector.

        A feature's coefficient in the background is the product of its scores with that vector.
        """
        basis, dense = self.kinship.basis, self.kinship.dense
        sparse, width = np.zeros(len(dense)), len(self.positions)
        sparse[self.positions] = np.mean([fit.coefficients(width) for fit in self.fits], axis=0)
        duals = [fit.variance.prior(basis) * fit.weights * fit.residual for fit in self.fits]
        sizes = np.maximum(basis.sizes, 1e-300) * max(dense.sum(), 1)
        return sparse, basis.rotate_back(np.mean(duals, axis=0) / sizes)

    def run(self) -> bool:
        """Fit, and return whether both the working set and the ELBO converged."""
        count, is_complete = int(self.candidates.sum()), False
        if count <= min(FEW_FEATURES, FEW_VALUES // self.table.n_rows):
            self._add_features(np.flatnonzero(self.candidates))
            is_complete = True
        for _ in range(0 if is_complete else _MOST_PASSES):
            if is_complete := self._add_candidates():
                break
            self._solve(_ROUGH)
        self._solve(_SETTLED)
        return is_complete and all(fit.converged for fit in self.fits)

    def _solve(self, tolerance: float) -> None:
        basis, response = self.kinship.basis, self.fits[0].response
        if not basis.is_worth_shortening(1 + len(self.features)):
            self._solve_on(self.features, tolerance)
            return
        shorter, short = basis.shortened(np.vstack([response, self.features]))
        for fit in self.fits:
            fit.express_in(shorter, short[1:], short[0])
        self._solve_on(short[1:], tolerance)
        for fit in self.fits:
            fit.express_in(basis, self.features, response)

    def _solve_on(self, features: np.ndarray, tolerance: float) -> None:
        squares = features**2
        first, *others = self.fits
        if not (first.variance.share or first.variance.factors):
            # The effects get their chance before the background can take their variance.
            first.solve(features, squares, max(tolerance, _ROUGH), 0)
        first.solve(features, squares, tolerance, self._max_share)
        for fit in others:
            fit.solve(features, squares, tolerance, 1)

    @property
    def best(self) -> Posterior:
        """The fit with the higher ELBO, of those whose background hides no detectable effects."""
        polygenic = [fit for fit in self.fits if fit.variance.share <= self._max_share]
        return max(polygenic, key=lambda fit: round(fit.elbo, 6))

    def _add_features(self, new: np.ndarray) -> None:
        self.positions = np.concatenate([self.positions, new])
        if (self._complete[self.positions] < 1).any():
            # A new feature may be the best predictor of the missing values of the earlier ones.
            new, self.features = self.positions, self.features[:0]
        ranks = self.table.columns(new)
        scores = impute_scores(unit_scores(ranks), ranks.codes < 0)
        for fit in self.fits:
            fit.skews = np.append(
                fit.skews[: len(self.features)], skews(scores, self.response_skew)
            )
        self.features = np.vstack([self.features, self.kinship.basis.rotate(scores)])

    def residuals_and_information(self, fit: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """Compute each effect's weighted residual, a new effect's, and all features' information.

        The residuals are rotated back, so that the table need not be rotated.
        """
        residuals = fit.residual + np.array([*(e.fitted for e in fit.effects), 0 * fit.residual])
        information = self.kinship.information(fit.variance)
        return fit.basis.rotate_back(residuals * fit.weights), information

    def _add_candidates(self) -> bool:
        """Add the features that one pass finds; return True if none had appreciable probability."""
        asked = [self.residuals_and_information(fit) for fit in self.fits]
        found, entering, is_complete = (
            iter(self._scan_outside(asked)),
            [],
            bool(len(self.positions)),
        )
        answers = []
        for fit, (_, information) in zip(self.fits, asked, strict=True):
            known = self.features**2 @ fit.weights
            for effect in [*fit.effects, None]:
                others, positions, scores = next(found)
                factors = log_bayes_factors(scores, information[positions], fit.priors)
                answers.append((fit, effect, others, positions, factors))
                inside = self.features @ (
                    fit.weights * (fit.residual + (effect.fitted if effect else 0))
                )
                held = log_bayes_factors(
                    skew_corrected(inside, known, fit.skews), known, fit.priors
                )
                totals = np.logaddexp(others, log_sum(np.hstack([factors, held])))
                at = int(totals.argmax())
                order = np.lexsort((positions, -factors.max(axis=0).astype(np.float32)))[:_TAKEN]
                # Once imputed, a feature outside the set may have the evidence of all rows.
                hoped = factors[at] + (1 / self._complete[positions] - 1) * factors[at].clip(0)
                probability = np.exp(np.minimum(hoped[order] - totals[at], 0))
                entering.append(positions[order[(probability > ENTERS) | (effect is None)]])
                is_complete &= is_settled(totals[at] - np.log(fit.candidates), probability)
        new = np.unique(np.concatenate(entering))
        self._add_features(new)
        for fit, effect, others, positions, factors in answers:
            # After a large change these sums would be those of residuals that no longer are.
            outside = np.logaddexp(others, log_sum(factors[:, ~np.isin(positions, new)]))
            if effect is None:
                fit.next_outside = outside if is_complete else None
            else:
                effect.outside = outside if is_complete else None
        return is_complete

    def _scan_outside(
        self, asked: list[tuple[np.ndarray, np.ndarray]]
    ) -> list[tuple[np.ndarray, ...]]:
        """For each residual, find the best features outside the set, and log Σ BF of the rest."""
        table, outside, priors = self.table, self.candidates.copy(), self.fits[0].priors
        outside[self.positions] = False
        inputs = _ScanInputs([residuals for residuals, _ in asked], priors, self.response_skew)
        by_feature = outside, np.array([information for _, information in asked])
        key = self.key, self.positions, [rounded_key(residuals) for residuals, _ in asked]
        parts = table.map_blocks(_look, "Seeking signals", key, by_feature, inputs)
        answers: list[tuple[np.ndarray, ...]] = []
        found = (np.stack(parts.each(name), axis=1) for name in ("others", "places", "scores"))
        for sums, places, scores in zip(*found, strict=True):
            positions, others = places + table.edges[:-1, None], np.logaddexp.reduce(sums, axis=0)
            answers.append((others, positions[places >= 0], scores[places >= 0]))
        return answers


def is_settled(evidence: float, entering: np.ndarray) -> bool:
    """Tell whether an effect is final, given the probabilities of the features outside the set."""
    if evidence > SWITCHED_OFF and (entering > _MATTERS).any():
        return False
    return not (evidence > _FOR_A_SET and entering.sum() > _TOGETHER)


def _look(
    block: Ranks, outside: np.ndarray, information: np.ndarray, inputs: _ScanInputs
) -> dict[str, np.ndarray]:
    residuals, priors, response_skew = inputs
    stacked, places = np.vstack(residuals), np.flatnonzero(outside)
    owners = np.repeat(np.arange(len(residuals)), list(map(len, residuals)))
    ranks, known = block[places], information[:, places][owners]
    scores = skew_corrected(unit_products(ranks, stacked), known, skews_of(ranks, response_skew))
    others, kept = np.empty((len(stacked), len(priors))), np.full((len(stacked), _TAKEN), -1)
    values = np.zeros(kept.shape)
    for row, (score, owner) in enumerate(zip(scores, owners, strict=True)):
        factors = log_bayes_factors(score, information[owner, places], priors)
        best = np.argsort(-factors.max(axis=0).astype(np.float32), kind="stable")[:_TAKEN]
        others[row] = log_sum(np.delete(factors, best, axis=1))
        kept[row, : len(best)], values[row, : len(best)] = places[best], score[best]
    return {"others": others, "places": kept, "scores": values}
