"""Opening a saved model, of any release."""

import os
from pathlib import Path
from typing import Any

from copuladask import compat
from copuladask.errors import InputValueError
from copuladask.estimators.lasso import CopulaLasso, CopulaLassoCV
from copuladask.estimators.models import Model
from copuladask.estimators.susie import CopulaSuSiE
from copuladask.model import storage
from copuladask.store import run_folder
from copuladask.store.model_folder import model_home, read_model

_KINDS: dict[str, Any] = {kind._KIND: kind for kind in (CopulaLasso, CopulaLassoCV, CopulaSuSiE)}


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
    if run_folder.shelf_in(Path(path).expanduser()):
        raise InputValueError(
            f"{path} holds the models of many responses. Use copuladask.predict for all of them, "
            "or copuladask.open_run(folder)[name].model for one."
        )
    header, arrays = read_model(path)
    return rebuilt(compat.current_header(header, model_home(path).resolve()), arrays, path)


def rebuilt(header: dict[str, Any], arrays: dict[str, Any], path: Any) -> Any:
    try:
        state, parameters = storage.decode(header, arrays)
        return _KINDS[header["estimator"]](**parameters)._adopt(state)
    except (KeyError, TypeError, IndexError) as error:
        raise InputValueError(f"The model at {path} is damaged: {error!r}.") from error


def as_estimator(model: Model) -> Any:
    """Give the public estimator of a model that an analysis fitted."""
    estimator = _KINDS[model._KIND]()
    vars(estimator).update(vars(model))
    return estimator
