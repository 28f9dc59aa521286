"""What a fit is given, and what it leaves."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from copuladask.engine.raw import RawTable
from copuladask.engine.workspace import digest
from copuladask.measures.choice import Choice
from copuladask.methods.freedom import degrees_of_freedom
from copuladask.methods.prediction import Predictor
from copuladask.methods.survival import Censored
from copuladask.ranks.design import StudyDesign
from copuladask.ranks.ranks import Ranks

Fold = tuple[np.ndarray, np.ndarray]


@dataclass
class Problem:
    """The data of a fit or of inference. `rows` are those that are used; None if all.

    If the response is `censored`, its values are the expected normal scores of its times.
    """

    source: RawTable
    rows: np.ndarray | None
    response: Ranks
    response_values: np.ndarray
    factors: np.ndarray | None
    censored: Censored | None = None
    labels: np.ndarray | None = None  # if the values are codes of these
    # How many of the source's rows are not used, by the reason; see `study.samples`.
    left_out: dict[str, int] = field(default_factory=dict)

    @property
    def covariates(self) -> np.ndarray | None:
        return None if self.factors is None else np.flatnonzero(self.factors == 0)

    @property
    def design(self) -> StudyDesign | None:
        return self.response.design

    @property
    def has_groups(self) -> bool:
        return self.design is not None and self.design.groups is not None

    @property
    def batch_rows(self) -> list[np.ndarray]:
        """The rows of each batch; none if there is only one."""
        rows = [] if self.design is None else self.design.batch_rows
        return rows if len(rows) > 1 else []

    @cached_property
    def is_binary(self) -> bool:
        return len(np.unique(self.response_values)) == 2

    @property
    def observed(self) -> np.ndarray:
        """The response as its held-out predictions are scored: for two classes, 0 and 1."""
        values = self.response_values
        return 1.0 * (values > values.min()) if self.is_binary else values


@dataclass
class Fit:
    choice: Choice
    alpha: float
    selected: np.ndarray
    predictor: Predictor
    data_digest: str
    # Cross-validation's curves, the path and the held-out predictions.
    curves: dict[str, np.ndarray] = field(default_factory=dict)
    # Why it can't be trusted, if so. None if it is from a release that did not check.
    warnings: list[str] | None = None
    # Each row's index when it was held out, which is not saved.
    held_out_index: np.ndarray | None = None
    # With batches, each has its own margins, and `predictor` has only the pooled response's.
    batch_predictors: tuple[Predictor, ...] = ()
    # The penalty's second derivative in each selected coefficient; None for the Lasso.
    curvature: np.ndarray | None = None

    @property
    def degrees_of_freedom(self) -> float:
        return degrees_of_freedom(self.predictor.sigma, self.curvature)


def data_digest(model: Ranks) -> str:
    """Name the ranks of the response and the selected features, whatever the order of the rows."""
    codes = model.codes.astype(np.int32)
    return digest(np.sort(np.arange(1, len(codes) + 1) ** 2 @ codes))
