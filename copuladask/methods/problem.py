"""What a fit is given, and what it leaves."""

from dataclasses import dataclass, field

import numpy as np

from copuladask.engine.raw import RawTable
from copuladask.engine.workspace import digest
from copuladask.measures.choice import Choice
from copuladask.methods.prediction import Predictor
from copuladask.methods.survival import Censored
from copuladask.ranks.ranks import Ranks

Fold = tuple[np.ndarray, np.ndarray]


@dataclass
class Problem:
    """The data of a fit or of inference. `rows` are those that have a response; None if all.

    If the response is `censored`, its values are the expected normal scores of its times.
    """

    source: RawTable
    rows: np.ndarray | None
    response: Ranks
    response_values: np.ndarray
    factors: np.ndarray | None
    censored: Censored | None = None
    labels: np.ndarray | None = None  # if the values are codes of these

    @property
    def covariates(self) -> np.ndarray | None:
        return None if self.factors is None else np.flatnonzero(self.factors == 0)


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


def data_digest(model: Ranks) -> str:
    """Name the ranks of the response and the selected features, whatever the order of the rows."""
    codes = model.codes.astype(np.int32)
    return digest(np.sort(np.arange(1, len(codes) + 1) ** 2 @ codes))
