"""The estimator of a saved or a fitted model."""

import os
from pathlib import Path
from typing import Any, overload

from copuladask.estimators.joint import CopulaLassoClassifierCV, CopulaMultiTaskLassoCV
from copuladask.estimators.lasso import CopulaLasso, CopulaLassoCV
from copuladask.estimators.susie import CopulaSuSiE
from copuladask.model.collection import ModelCollection
from copuladask.model.fitted import FittedModel, LassoModel, SignalModel
from copuladask.model.joint import ClassModel, JointModel
from copuladask.model.storage import load_model
from copuladask.store.blobs import BlobStore
from copuladask.store.run_folder import collection_in

AnyEstimator = (
    CopulaLasso | CopulaLassoCV | CopulaSuSiE | CopulaMultiTaskLassoCV | CopulaLassoClassifierCV
)


def load(path: str | os.PathLike[str]) -> AnyEstimator:
    """Open a model written by `save`, or the one in a folder written by `copuladask fit`.

    Parameters
    ----------
    path : path

    Returns
    -------
    estimator
        Of the class that was fitted. A run of classes gives its classifier.

    Examples
    --------
    >>> import tempfile, numpy as np
    >>> x = np.arange(10.0)[:, None]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     CopulaLasso(alpha=0.2).fit(x, x[:, 0]).save(folder)
    ...     load(folder)
    CopulaLasso(alpha=0.2)
    """
    file = collection_in(Path(path).expanduser())
    classifier = ModelCollection(BlobStore(file)).classifier() if file else None
    return as_estimator(classifier or load_model(path))


@overload
def as_estimator(model: SignalModel) -> CopulaSuSiE: ...
@overload
def as_estimator(model: LassoModel) -> CopulaLasso | CopulaLassoCV: ...
@overload
def as_estimator(model: FittedModel) -> AnyEstimator: ...
def as_estimator(model: FittedModel) -> AnyEstimator:
    """Wrap a model in its public estimator."""
    parameters: dict[str, Any] = dict(model.parameters)
    if isinstance(model, SignalModel):
        return CopulaSuSiE(**parameters)._hold(model)
    parameters["penalty_factor"] = model.factors
    if isinstance(model, ClassModel):
        return CopulaLassoClassifierCV(**parameters)._hold(model)
    if isinstance(model, JointModel):
        return CopulaMultiTaskLassoCV(**parameters)._hold(model)
    assert isinstance(model, LassoModel)
    kind = CopulaLassoCV if model.is_cross_validated else CopulaLasso
    return kind(**parameters)._hold(model)
