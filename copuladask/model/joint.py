"""Models of several responses that share their selected features, and of several classes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from copuladask.methods import accuracy
from copuladask.methods.accuracy import Score, Strata
from copuladask.methods.multinomial import ClassLink
from copuladask.methods.problem import Fit
from copuladask.model.fitted import FittedModel, LassoModel
from copuladask.model.response import HeldOut, linked
from copuladask.study import matching
from copuladask.study.response import as_known_response
from copuladask.study.transforms import Transform


@dataclass(frozen=True, eq=False, kw_only=True)
class JointModel(FittedModel):
    """A Lasso for each response. `fit` and `response` are the first one's.

    Its index has a column for each.
    """

    fit: Fit
    members: tuple[LassoModel, ...]
    responses: list[str] | None = None  # their names, if they have different ones

    @property
    def coef(self) -> np.ndarray:
        return np.array([member.coef for member in self.members])

    @property
    def squares(self) -> np.ndarray:
        return np.sum([member.squares for member in self.members], axis=0)

    def _index(self, found: matching.Located, batch: int | None) -> np.ndarray:
        loaded = found.in_memory()
        return np.column_stack([member._index(loaded, batch)[:, 0] for member in self.members])

    @property
    def held_out(self) -> HeldOut:
        each = [member.held_out for member in self.members]
        observed, predicted = np.array([one[:2] for one in each]).transpose(1, 2, 0)
        return HeldOut(observed, predicted)


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassModel(JointModel):
    """A joint model of the classes' indicators, or of only the second if there are two."""

    classes: np.ndarray
    links: tuple[ClassLink, ...]  # for all rows, then for each batch
    cv_classes: np.ndarray
    cv_probabilities: np.ndarray

    def scored(self, index: np.ndarray) -> np.ndarray:
        """Return each sample's probability of each class."""
        return linked(self.links, index, ClassLink.probabilities)

    def columns(self, index: np.ndarray, level: float) -> dict[str, np.ndarray]:
        probabilities = self.scored(index)
        each = zip(self.classes.tolist(), probabilities.T, strict=True)
        likeliest = {"prediction": self.classes[probabilities.argmax(axis=1)]}
        return likeliest | {f"probability[{label}]": column for label, column in each}

    def coded(self, response: object) -> np.ndarray:
        return as_known_response(response, self.classes)

    def scores(self, held_out: HeldOut, strata: Strata) -> dict[str, Score]:
        pair = held_out.observed.astype(int), held_out.predicted
        return {"accuracy": accuracy.share_right(*pair), "log_loss": accuracy.log_loss(*pair)}

    @property
    def held_out(self) -> HeldOut:
        return HeldOut(self.cv_classes, self.cv_probabilities)

    def accuracy(self) -> dict[str, float]:
        scores = self.scores(self.held_out, Strata.of(len(self.cv_classes)))
        return {name: float(score.value) for name, score in scores.items()}


def joined(
    members: Sequence[LassoModel],
    estimator: str,
    transforms: Sequence[Transform],
    layer: str | None,
) -> dict[str, Any]:
    """Return the fields of a `JointModel`, whose members each predict by themselves too."""
    whole = tuple(replace(each, transforms=tuple(transforms), layer=layer) for each in members)
    return vars(whole[0]) | {"members": whole, "estimator": estimator}
