"""The power of the de-biased test, for planning a study."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from copuladask.errors import InputValueError
from copuladask.methods import multiplicity


def power(
    effect: ArrayLike, std_error: ArrayLike, alpha: float = 0.05, *, n_samples: int | None = None
) -> float | NDArray[np.float64]:
    """The chance that a two-sided test detects a coefficient (the paper's Corollary 3.2).

    Parameters
    ----------
    effect : float or array
        The true coefficient, on the latent scale.
    std_error : float or array
        Its standard error, as `infer` gives. It shrinks as 1/√n.
    alpha : float
        The level of the test. Divide it by the number of features to allow for adjustment.
    n_samples : int, optional
        The number of rows. With it, the power is that of the test in `infer`, which asks for more
        evidence from few rows. Without it, the result is the paper's limit for many rows, which is
        too hopeful at a small `alpha`.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> round(float(power(0.28, std_error=0.1)), 2)
    0.8
    >>> round(float(power(0.5, std_error=0.1, alpha=0.05 / 4000, n_samples=100)), 2)
    0.43
    """
    if n_samples is None:
        return multiplicity.power(effect, std_error, alpha)
    if isinstance(n_samples, bool) or not isinstance(n_samples, Integral) or int(n_samples) < 1:
        raise InputValueError(f"n_samples must be a whole number of at least 1, got {n_samples!r}.")
    return multiplicity.power(effect, std_error, alpha, int(n_samples))
