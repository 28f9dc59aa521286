"""SuSiE over a background that leaves out each feature's own chromosome or cluster.

A feature's evidence is judged under its own part's precision, on the response less the other single
effects. So there is no one likelihood, and the sweeps end when the probabilities stop moving. They
need only the working set's cross-products, whatever the number of samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from copuladask.methods.background.basis import Variance, Variances, max_polygenic_share
from copuladask.methods.background.model import Background
from copuladask.methods.background.precision import Precision
from copuladask.methods.projection import DETERMINED
from copuladask.methods.signals.effects import (
    MOST_EFFECTS,
    SWITCHED_OFF,
    first_probabilities,
    has_room,
    log_bayes_factors,
    log_sum,
    prior_variances,
)
from copuladask.methods.signals.imputation import impute_scores
from copuladask.methods.signals.working_set import ENTERS, FEW_FEATURES, FEW_VALUES, is_settled
from copuladask.methods.skewness import skew_corrected
from copuladask.ranks.ranks import unit_scores

# The most features that a pass takes in for an effect, and from each part for new effects.
_TAKEN, _TAKEN_OF_PART = 300, 40
# An effect with less log evidence is far from a set, and gets only the second number.
_NEAR_A_SET = 2.0
# With a smaller z², a feature is no candidate for a new effect.
_PROMISING = 9.0
# The change of any probability at which a fit ends, and at which it can guide a pass.
_SETTLED, _ROUGH = 1e-5, 1e-2
# The variance components are estimated again this often at most, if a weight moves by this share.
_ROUNDS, _MOVED = 6, 0.03
# Effects that leave less than this share of the response along the leading axes are its causes.
# Those that only stood in for a hidden factor left a fifth to a half.
_EXPLAINED = 0.15
# Only guards against endless work.
_MOST_PASSES, _MOST_SWEEPS = 40, 500


@dataclass
class LeftOutEffect:
    """A single effect's posterior on the working set, as in `effects.Effect`."""

    prior: float
    evidence: float
    probability: np.ndarray
    mean: np.ndarray
    second_moment: np.ndarray
    explained: np.ndarray  # what it takes from each feature's score
    outside: np.ndarray | None


class LeftOutSolver:
    """Single effects on a working set, which grows until no feature outside it is likely.

    The variance components begin at those of the `start`.
    """

    def __init__(
        self,
        background: Background,
        candidates: np.ndarray,
        most: int | None,
        start: Precision,
    ) -> None:
        self.background, self.candidates, self._most = background, candidates, most or MOST_EFFECTS
        self.basis, self.count = background.kinship.basis, int(candidates.sum())
        self.priors, self.precision = prior_variances(self.basis.freedom), start
        self.positions, self.features = np.empty(0, np.int64), np.empty((0, len(self.basis.sizes)))
        self.effects: list[LeftOutEffect] = []
        self._skews = background.skews
        self._complete = background.table.stats.observed / background.table.ranks.n_rows
        self._next_outside: np.ndarray | None = None
        self._gram, self._target, self._weighted = np.empty((0, 0)), np.empty(0), self.features

    @property
    def information(self) -> np.ndarray:
        return np.maximum(self.precision.information, DETERMINED)

    @property
    def fitted(self) -> np.ndarray:
        """Each effect's rotated fitted values."""
        betas = [effect.probability * effect.mean for effect in self.effects]
        return np.reshape(betas, (len(betas), len(self.positions))) @ self.features

    @property
    def residual(self) -> np.ndarray:
        return self.background.rotated - self.fitted.sum(axis=0)

    def run(self) -> bool:
        """Fit, and return whether the working set and the probabilities converged."""
        from_null = self.precision is self.background.null
        if self.count <= min(FEW_FEATURES, FEW_VALUES // len(self.background.response)):
            self._add(np.flatnonzero(self.candidates))
        else:
            scores = self.background.null_scores[None] if from_null else self.scores()
            self._add_candidates(scores)
        # The effects get their chance before a hidden factor can take their variance.
        if from_null and self.precision.variance.factors:
            self._estimate_variance(self.background.plain_variances)
        rounds, is_complete = self._rounds(), False
        for _ in range(_MOST_PASSES):
            self._solve(_ROUGH)
            is_complete = len(self.positions) == self.count or self._add_candidates(self.scores())
            if is_complete:
                self._solve(_ROUGH)
                if not any(rounds):
                    break
        return self._solve(_SETTLED) and is_complete

    def is_less_precise_than(self, variance: Variance) -> bool:
        """Tell whether other variance components leave less noise, and so give more evidence."""
        ratios = np.log(variance.weights(self.basis) / self.precision.weights)
        return bool(np.average(ratios, weights=self.basis.counts) > _MOVED)

    def _rounds(self) -> Iterator[bool]:
        """Estimate the variance components again, and yield each time that they move."""
        background, leading = self.background, self.basis.leading
        yield from self._estimates(background.plain_variances)
        left, whole = ((each[leading] ** 2).sum() for each in (self.residual, background.rotated))
        if background.variances is not background.plain_variances and left > _EXPLAINED * whole:
            yield from self._estimates(background.variances)

    def _estimates(self, variances: Variances) -> Iterator[bool]:
        # A round is costly on a large table, so there they end with one that finds nothing new.
        is_quick, found = self.background.kinship.working_type == np.float64, -1
        for _ in range(_ROUNDS):
            earlier, found = found, sum(effect.evidence > _NEAR_A_SET for effect in self.effects)
            if not (is_quick or found > earlier) or not self._estimate_variance(variances):
                return
            yield True

    def scores(self) -> np.ndarray:
        """Return all features' scores for the residual of each effect, and then of a new one."""
        fitted = self.fitted
        residual = self.background.rotated - fitted.sum(axis=0)
        return self.precision.scores(np.vstack([residual + fitted, residual]), "Seeking signals")

    def log_factors(self, scores: np.ndarray, prior: float | np.ndarray) -> np.ndarray:
        known = self.information
        return log_bayes_factors(skew_corrected(scores, known, self._skews), known, prior)

    def all_log_factors(self) -> np.ndarray:
        """Return each effect's log Bayes factor for every feature; −∞ where it can't lie."""
        out = np.full((len(self.effects), len(self.candidates)), -np.inf, np.float32)
        if not self.effects:
            return out
        left = self._target - sum(effect.explained for effect in self.effects)
        known, skew = self._gram.diagonal().clip(DETERMINED), self._skews[self.positions]
        for row, effect, scores in zip(out, self.effects, self.scores(), strict=False):
            row[self.candidates] = self.log_factors(scores, effect.prior)[self.candidates]
            inside = skew_corrected(left + effect.explained, known, skew)
            row[self.positions] = log_bayes_factors(inside, known, effect.prior)
        return out

    def _estimate_variance(self, variances: Variances) -> bool:
        """Estimate the variance components given the effects, and tell whether they moved."""
        spread = sum((e.probability * e.second_moment for e in self.effects), 0 * self._target)
        squares = self.residual**2 - (self.fitted**2).sum(axis=0) + spread @ self.features**2
        most = max_polygenic_share(self.basis.freedom, int(self.background.dense.sum()))
        variance = variances.best(squares, most)[0]
        if np.abs(np.log(variance.weights(self.basis) / self.precision.weights)).max() < _MOVED:
            return False
        self.precision = self.background.precision(variance)
        self._relate(0)
        return True

    def _add(self, new: np.ndarray) -> None:
        kept, self.positions = len(self.positions), np.concatenate([self.positions, new])
        for effect in self.effects:
            for name in ("probability", "mean", "second_moment"):
                setattr(effect, name, np.append(getattr(effect, name), np.zeros(len(new))))
        if (self._complete[self.positions] < 1).any():
            # A new feature may be the best predictor of the missing values of the earlier ones.
            new, kept = self.positions, 0
        ranks = self.background.table.ranks.columns(new)
        scores = impute_scores(unit_scores(ranks), ranks.codes < 0)
        self.features = np.vstack([self.features[:kept], self.basis.rotate(scores)])
        self._relate(kept)

    def _relate(self, kept: int) -> None:
        """Work out the cross-products of all but the first features, whose own are `kept`."""
        new = self.precision.times(self.features[kept:], self.positions[kept:])
        self._weighted = np.vstack([self._weighted[:kept], new])
        # Row k holds what a unit effect of feature k adds to each feature's score.
        gram = np.empty((len(self.positions), len(self.positions)))
        gram[:kept, :kept], gram[:, kept:] = self._gram[:kept, :kept], self.features @ new.T
        gram[kept:, :kept] = self.features[kept:] @ self._weighted[:kept].T
        self._gram, self._target = gram, self._weighted @ self.background.rotated
        for effect in self.effects:
            effect.explained = (effect.probability * effect.mean) @ gram

    def _add_candidates(self, scores: np.ndarray) -> bool:
        """Add the features that some `scores` favour; return True if none was at all likely."""
        outside, is_complete = self.candidates.copy(), bool(len(self.positions))
        outside[self.positions] = False
        places, entering = np.flatnonzero(outside), []
        left = self._target - sum(effect.explained for effect in self.effects)
        effects, sums = [*self.effects, None], []
        for effect, own in zip(effects, scores, strict=True):
            factors = self.log_factors(own, self.priors)[:, places]
            held = self._factors(left + (effect.explained if effect else 0))
            totals = np.logaddexp(log_sum(factors), log_sum(held))
            at = int(totals.argmax())
            # Once imputed, a feature outside the set may have the evidence of all rows.
            hoped = factors[at] + (1 / self._complete[places] - 1) * factors[at].clip(0)
            evidence = totals[at] - np.log(self.count)
            order = np.argsort(-hoped.astype(np.float32), kind="stable")
            order = order[: _TAKEN if evidence > _NEAR_A_SET else _TAKEN_OF_PART]
            probability = np.exp(np.minimum(hoped[order] - totals[at], 0))
            if evidence > SWITCHED_OFF:
                entering.append(places[order[probability > ENTERS]])
            is_complete &= is_settled(evidence, probability[probability > ENTERS])
            sums.append(factors)
        new = np.unique(np.concatenate([*entering, self._promising(scores[-1], places)]))
        self._add(new)
        # After a large change these sums would be those of residuals that no longer are.
        rest = [log_sum(each[:, ~np.isin(places, new)]) if is_complete else None for each in sums]
        for effect, total in zip(self.effects, rest, strict=False):
            effect.outside = total
        self._next_outside = rest[-1]
        return is_complete

    def _promising(self, scores: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return each part's best features, so that a pass finds new effects in many parts."""
        squares = (scores**2 / self.information)[places].astype(np.float32)
        order = np.lexsort((-squares, labels := self.precision.labels[places]))
        rank = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
        return places[order[(rank < _TAKEN_OF_PART) & (squares[order] > _PROMISING)]]

    def _factors(self, scores: np.ndarray) -> np.ndarray:
        known = self._gram.diagonal().clip(DETERMINED)
        corrected = skew_corrected(scores, known, self._skews[self.positions])
        return log_bayes_factors(corrected, known, self.priors)

    def _solve(self, tolerance: float) -> bool:
        for _ in range(_MOST_SWEEPS):
            earlier = [effect.probability for effect in self.effects]
            self._sweep()
            later = [effect.probability for effect in self.effects]
            if (
                len(earlier) == len(later)
                and np.abs(np.subtract(earlier, later)).max(initial=0) < tolerance
            ):
                return True
        return False

    def _sweep(self) -> None:
        known, kept = self._gram.diagonal().clip(DETERMINED), list[LeftOutEffect]()
        variances = self.priors[:, None] / (1 + np.outer(self.priors, known))
        left = self._target - sum(effect.explained for effect in self.effects)
        # Until they are measured, the others have the Bayes factor that noise has on average: 1.
        unmeasured = np.log(self.count - len(known) or 1e-300)

        def update(outside: np.ndarray | None, is_new: bool = False) -> bool:
            factors = self._factors(left)
            totals = np.logaddexp(log_sum(factors), unmeasured if outside is None else outside)
            at = int(totals.argmax())
            if (evidence := totals[at] - np.log(self.count)) < SWITCHED_OFF:
                return False
            probability, mean = np.exp(factors[at] - totals[at]), variances[at] * left
            probability = first_probabilities(probability, evidence) if is_new else probability
            likely = np.flatnonzero(probability > 1e-10)
            rows = likely if 3 * len(likely) < len(known) else slice(None)
            explained = (probability * mean)[rows] @ self._gram[rows]
            numbers = probability, mean, mean**2 + variances[at], explained
            kept.append(LeftOutEffect(self.priors[at], evidence, *numbers, outside))
            left[:] -= explained
            return True

        for effect in self.effects:
            left += effect.explained
            update(effect.outside)
        while len(known) and has_room([e.evidence for e in kept], self._most):
            if not update(self._next_outside, is_new=True):
                break
            self._next_outside = None
        self.effects = kept
