"""The estimator of a saved or a fitted model."""

import os
from typing import Any, overload

from copuladask.estimators.lasso import CopulaLasso, CopulaLassoCV
from copuladask.estimators.susie import CopulaSuSiE
from copuladask.model.fitted import FittedModel, LassoModel, SignalModel
from copuladask.model.storage import load_model


def load(path: str | os.PathLike[str]) -> CopulaLasso | CopulaLassoCV | CopulaSuSiE:
    """Open a model written by `save`, or the one in a folder written by `copuladask fit`.

    Parameters
    ----------
    path : path

    Returns
    -------
    CopulaLasso, CopulaLassoCV or CopulaSuSiE

    Examples
    --------
    >>> import tempfile, numpy as np
    >>> x = np.arange(10.0)[:, None]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     CopulaLasso(alpha=0.2).fit(x, x[:, 0]).save(folder)
    ...     load(folder)
    CopulaLasso(alpha=0.2)
    """
    return as_estimator(load_model(path))


@overload
def as_estimator(model: SignalModel) -> CopulaSuSiE: ...
@overload
def as_estimator(model: LassoModel) -> CopulaLasso | CopulaLassoCV: ...
@overload
def as_estimator(model: FittedModel) -> CopulaLasso | CopulaLassoCV | CopulaSuSiE: ...
def as_estimator(model: FittedModel) -> CopulaLasso | CopulaLassoCV | CopulaSuSiE:
    """Wrap a model in its public estimator."""
    parameters: dict[str, Any] = dict(model.parameters)
    if isinstance(model, SignalModel):
        return CopulaSuSiE(**parameters)._hold(model)
    assert isinstance(model, LassoModel)
    kind = CopulaLassoCV if model.is_cross_validated else CopulaLasso
    return kind(**parameters, penalty_factor=model.factors)._hold(model)
