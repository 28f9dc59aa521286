"""`FittedModel`: all that a fit leaves, as typed data that predicts without scikit-learn."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from copuladask.engine.raw import sum_over_columns
from copuladask.errors import InputValueError
from copuladask.io.names import listed
from copuladask.messages import note, warn
from copuladask.methods.problem import Fit
from copuladask.methods.signals.fit import SignalFit
from copuladask.model.response import AnyKind, HeldOut, within_batches
from copuladask.ranks.margins import Knots, Margins
from copuladask.study import matching
from copuladask.study.pseudobulk import Pseudobulk
from copuladask.study.samples import SMALL_BATCH
from copuladask.study.transforms import Batches, Needs, Transform, transformed

NEW_BATCH = -1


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

    def index(self, found: matching.Located) -> np.ndarray:
        """Return each sample's linear index, then the variance that its missing values add."""
        if found.batches is None:
            index = self._index(found, None)
        else:
            labels, batches = np.unique(found.batches, return_inverse=True)
            places, parts = pd.Index(self.batch_labels, dtype=object).get_indexer(labels), []
            _tell_of_new_batches(pd.Series(np.bincount(batches), labels)[places == NEW_BATCH])
            for number, place in enumerate(places.tolist()):
                part = self._index(found.on_rows(np.flatnonzero(batches == number)), place)
                parts.append(np.column_stack([part, np.full(len(part), place)]))
            index = np.concatenate(parts)[np.argsort(np.argsort(batches, kind="stable"))]
        return index if found.rows is None else index[found.rows]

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
