"""`FittedModel`: all that a fit leaves, as typed data that predicts without scikit-learn."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from copuladask.engine.raw import sum_over_columns
from copuladask.errors import InputValueError
from copuladask.io.names import listed, shown
from copuladask.io.table import Table
from copuladask.messages import counted, note, warn
from copuladask.methods.accuracy import Score, Strata
from copuladask.methods.prediction import DensePredictor
from copuladask.methods.problem import Fit
from copuladask.methods.signals.fit import SignalFit
from copuladask.model.ranges import off_scale
from copuladask.model.response import AnyKind, HeldOut, within_batches
from copuladask.ranks.margins import Knots, Margins
from copuladask.study import matching
from copuladask.study.pseudobulk import Pseudobulk
from copuladask.study.response import as_known_response
from copuladask.study.samples import SMALL_BATCH
from copuladask.study.transforms import Batches, Needs, Transform, transformed
from copuladask.study.variants import Variants, warn_of_no_alleles

NEW_BATCH = -1
# The scale of new samples is judged by this many features at most, those of the largest weight.
_JUDGED = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel(ABC):
    """A fit, with what it takes to apply it to new samples.

    A prediction has three stages: the `transforms` turn a table into the model's columns, the fit
    turns those into a linear `index`, and the kind of `response` turns that into its own units.
    """

    fit: Fit | SignalFit
    response: AnyKind
    estimator: str  # the name of the public class
    parameters: Mapping[str, object]  # its arguments, but for `penalty_factor`
    n_features: int  # with the covariates' columns
    names: pd.Index | None
    categories: dict[int, list[str]]  # of the selected features that are ordered categoricals
    factors: np.ndarray | None  # the weights of the penalty; 0 for a covariate
    transforms: tuple[Transform, ...] = ()
    layer: str | None = None  # of the AnnData that was fitted
    has_groups: bool = False  # with a random intercept
    training_batches: np.ndarray | None = None  # each training row's place among `batch_labels`

    @property
    def has_design(self) -> bool:
        return self.has_groups or self.needs_labels

    @property
    def needs_labels(self) -> bool:
        """Whether a prediction depends on each sample's batch or group."""
        return any(isinstance(each, Batches | Pseudobulk) for each in self.transforms)

    @property
    def batch_labels(self) -> list[str]:
        return next((each.labels for each in self.transforms if isinstance(each, Batches)), [])

    @property
    def coef(self) -> np.ndarray:
        """The coefficient of every feature, on the response's normal scale."""
        coef = np.zeros(self.n_features)
        coef[self.fit.selected] = self.fit.predictor.beta / self.response.scale
        return coef

    @property
    def squares(self) -> np.ndarray:
        """The squared coefficients of the selected features and the covariates."""
        return self.fit.predictor.beta**2

    @property
    def weights(self) -> np.ndarray:
        """Each selected feature's share of those. Covariates have none."""
        squares = self.squares
        if self.factors is not None:
            squares = squares * (self.factors[self.fit.selected] > 0)
        return squares / (squares.sum() or 1)

    @property
    def variants(self) -> Variants | None:
        return next((each for each in self.transforms if isinstance(each, Variants)), None)

    def margins(self, batch: int | None) -> Knots:
        """Return the selected features' training values and scores, in a batch if it has any."""
        predictor = self.fit.predictor if batch is None else self.fit.batch_predictors[batch]
        own = predictor.knots if isinstance(predictor, DensePredictor) else predictor.features
        return Knots(own.values, own.scores, own.offsets)

    def in_batches(self, name: str) -> Self:
        """Return the model that finds each sample's batch in another variable, or has one now."""
        transforms = [each.in_batches(name) for each in self.transforms]
        if not any(each.ranks_within_batches for each in transforms):
            transforms.append(Batches(name, []))
        return replace(self, transforms=tuple(transforms))

    def with_variants(self, variants: Variants | None) -> Self:
        """Return the model with other annotations of its variants, if it has any."""
        if variants is None or (own := self.variants) is None:
            return self
        known = replace(own, described=variants.described.loc[own.described.index])
        if known.described.equals(own.described):
            return self
        return replace(self, transforms=tuple(known if t is own else t for t in self.transforms))

    def needs(self) -> Needs:
        """Return the input columns that a prediction reads. The model must have names."""
        assert self.names is not None
        selected = list(map(str, self.names[self.fit.selected].tolist()))
        needs = Needs(selected, [str(self.names[at]) for at in self.categories])
        for transform in reversed(self.transforms):
            needs = transform.needs(needs)
        return needs

    def locate(self, X: object, totals: np.ndarray | None = None) -> matching.Located:
        """Transform new samples, and find the selected features among their columns."""
        if isinstance(X, Table):
            warn_of_no_alleles(self.variants, X.feature_annotations)
        samples = transformed(X, self.transforms, totals)
        if samples is None and self.needs_labels:
            roles = " and ".join(self.needs().labels)
            raise InputValueError(
                f"The model needs each sample's {roles}, so X must be a table with names."
            )
        if samples and not self.batch_labels:
            _tell_of_new_batches(pd.Series(samples.new_batches, dtype=int))
        X, selected = samples.table if samples else X, self.fit.selected
        found = matching.locate(
            X, self.names, self.n_features, selected, self.categories, self.estimator
        )
        return replace(found, batches=samples.batches, rows=samples.rows) if samples else found

    def index(self, found: matching.Located, check_scale: bool = True) -> np.ndarray:
        """Return each sample's linear index, then the variance that its missing values add."""
        index_of = self._checked_index if check_scale else self._index
        if found.batches is None:
            index = index_of(found, None)
        else:
            labels, batches = np.unique(found.batches, return_inverse=True)
            places, parts = pd.Index(self.batch_labels, dtype=object).get_indexer(labels), []
            _tell_of_new_batches(pd.Series(np.bincount(batches), labels)[places == NEW_BATCH])
            for number, place in enumerate(places.tolist()):
                part = index_of(found.on_rows(np.flatnonzero(batches == number)), place)
                parts.append(np.column_stack([part, np.full(len(part), place)]))
            index = np.concatenate(parts)[np.argsort(np.argsort(batches, kind="stable"))]
        return index if found.rows is None else index[found.rows]

    def _checked_index(self, found: matching.Located, batch: int | None) -> np.ndarray:
        if batch != NEW_BATCH and self.squares.any():
            weights = self.squares / self.squares.sum()
            at = np.argsort(-weights, kind="stable")[: min(_JUDGED, np.count_nonzero(weights))]
            values = replace(found, positions=found.positions[at]).values()
            if (is_off := off_scale(values, margins := self.margins(batch)[at], weights[at])).any():
                self._warn_of_scale(self.fit.selected[at], is_off, values, margins, batch)
        return self._index(found, batch)

    def _warn_of_scale(
        self,
        judged: np.ndarray,
        is_off: np.ndarray,
        values: np.ndarray,
        margins: Knots,
        batch: int | None,
    ) -> None:
        first = int(is_off.argmax())
        name = judged[first] if self.names is None else self.names[judged[first]]
        new, old = values[:, first], margins[np.array([first])].values
        where = "" if batch is None else f" in the batch {shown(self.batch_labels[batch])}"
        example = (
            f"{shown(name)} runs from {np.nanmin(new):.3g} to {np.nanmax(new):.3g}, and in "
            f"training from {old[0]:.3g} to {old[-1]:.3g}"
        )
        # After pseudobulk, those numbers are none that a user has seen.
        is_pooled = any(isinstance(each, Pseudobulk) for each in self.transforms)
        warn(
            f"The new values{where} lie far outside the training values, or in a small part of "
            f"their range, for {is_off.sum():,} of the model's "
            f"{counted(len(judged), 'main variable')}. For example, "
            f"{shown(name) if is_pooled else example}. If they are on another scale or platform, "
            "these predictions are wrong. Put them on the training scale, or have the new samples "
            "ranked among themselves with `new_batch=True`, or within each cohort with `batch`."
        )

    def columns(self, index: np.ndarray, level: float) -> dict[str, np.ndarray]:
        """Return the columns of a table of predictions."""
        return self.response.columns(index, level)

    def scored(self, index: np.ndarray) -> np.ndarray:
        """Return the predictions by which accuracy is judged, as in `HeldOut`."""
        return self.response.scored(index)

    def coded(self, response: object) -> np.ndarray:
        """Return a new response as the numbers that `scored` predicts."""
        kind = self.response
        return as_known_response(response, kind.labels if kind.classes is None else kind.classes)

    def scores(self, held_out: HeldOut, strata: Strata) -> dict[str, Score]:
        return self.response.scores(held_out, strata)

    @abstractmethod
    def _index(self, found: matching.Located, batch: int | None) -> np.ndarray:
        """Return the index by the margins of a batch, or for a new one by the samples' own."""

    @property
    @abstractmethod
    def held_out(self) -> HeldOut:
        """The training response, and its predictions by models that did not see it."""

    def accuracy(self) -> dict[str, float]:
        """Return the held-out scores that suit the response; none if predictions are constant."""
        if self.training_batches is None:
            return self.response.accuracy(self.held_out)
        return within_batches(self.response, self.held_out, self.training_batches)


@dataclass(frozen=True, eq=False, kw_only=True)
class LassoModel(FittedModel):
    """A fitted copula Lasso."""

    fit: Fit

    @property
    def is_cross_validated(self) -> bool:
        return "cv_loss" in self.fit.curves

    @property
    def path(self) -> tuple[np.ndarray, np.ndarray]:
        """The features that enter the Lasso path, and their coefficients at each penalty."""
        curves = self.fit.curves
        return curves["path_features"].astype(int), curves["path_values"] / self.response.scale

    def incomplete_covariates(self) -> list[object]:
        """Name the covariates that some training rows lacked, as releases 0.1 and 0.2 allowed."""
        if self.factors is None or self.names is None:
            return []
        predictor, selected = self.fit.predictor, self.fit.selected
        observed = np.diff(
            np.append(0, predictor.features.sizes.cumsum())[predictor.features.offsets]
        )
        is_incomplete = (self.factors[selected] == 0) & (observed < predictor.response.sizes.sum())
        return self.names[selected[is_incomplete]].tolist()

    def _index(self, found: matching.Located, batch: int | None) -> np.ndarray:
        predictor, values = self.fit.predictor, found.values()
        if batch == NEW_BATCH:
            predictor = replace(predictor, features=Margins.among(values))
        elif batch is not None:
            predictor = self.fit.batch_predictors[batch]
        return predictor.index(values)

    @property
    def held_out(self) -> HeldOut:
        curves = self.fit.curves
        predicted = curves.get("cv_risk", curves["cv_predicted"])
        return HeldOut(curves["cv_observed"], predicted, curves.get("cv_events"))

    def accuracy(self) -> dict[str, float]:
        # With no feature, predictions differ only by fold, and their order is an artefact.
        return super().accuracy() if self.coef.any() else {}


@dataclass(frozen=True, eq=False, kw_only=True)
class SignalModel(FittedModel):
    """A fitted sum of single effects over a background."""

    fit: SignalFit

    @property
    def background_share(self) -> float:
        return self.fit.facts["background_share"]

    @property
    def signals(self) -> pd.DataFrame:
        """A new table with a row for each member of a credible set."""
        signals = pd.DataFrame(vars(self.fit.sets))
        signals["estimate"] /= self.response.scale
        if self.names is not None:
            signals["feature"] = self.names[self.fit.sets.feature].to_flat_index()
        if self.fit.distinct is not None:
            signals["distinct"] = self.fit.distinct[self.fit.sets.signal - 1]
        return signals

    def _index(self, found: matching.Located, batch: int | None) -> np.ndarray:
        predictor = self.fit.predictor
        if batch == NEW_BATCH:
            predictor = replace(predictor, knots=Knots.among(found.values()))
        elif batch is not None:
            predictor = self.fit.batch_predictors[batch]
        part, index = predictor.part, np.zeros((found.source.shape[0], 3))
        sum_over_columns(found.runner, found.source, found.positions, part, index, "Predicting")
        return index

    @property
    def held_out(self) -> HeldOut:
        curves = self.fit.curves
        return HeldOut(curves["observed"], curves["left_out"], curves.get("events"))


def _tell_of_new_batches(sizes: pd.Series) -> None:
    if len(sizes):
        note(
            f"The samples of a new batch ({listed(sizes.index)}) are ranked among themselves. That "
            "assumes about the same mix of cases, or range of the response, as in training. Their "
            "predictions are on the scale of all the training samples together.",
            important=True,
        )
    if len(small := sizes.index[sizes < SMALL_BATCH]):
        warn(
            f"Under {SMALL_BATCH} samples are too few to rank among themselves, so the predictions "
            f"are rough in these new batches: {listed(small)}."
        )


class ModelHolder:
    """The base of the estimators, by which code without scikit-learn recognises one."""

    _model: FittedModel | None = None


def model_of(holder: object) -> FittedModel | None:
    """Return a fitted estimator's model, or a model itself; None for anything else."""
    if isinstance(holder, ModelHolder):
        return holder._model
    return holder if isinstance(holder, FittedModel) else None
