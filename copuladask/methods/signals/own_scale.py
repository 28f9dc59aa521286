"""A second fit, to the response's own values, that only prediction uses.

Ranks flatten a long tail. Where a few rare features add up to make that tail, as they do in drug
resistance, a model that is linear in the values predicts it better.
"""

from dataclasses import dataclass

import numpy as np

from copuladask.methods.signals.working_set import SusieSolver

# A smaller part in the prediction is not worth a second set of coefficients.
_LEAST_WEIGHT = 0.05


@dataclass
class OwnScale:
    solver: SusieSolver
    response: np.ndarray  # (values − centre)/scale
    centre: float
    scale: float
    weight: float
    left_out: np.ndarray  # the weighted mean of both fits' left-out predictions


def fit_own_scale(solver: SusieSolver, values: np.ndarray, left_out: np.ndarray) -> OwnScale | None:
    """Fit the untransformed response, weighted to best improve the leave-one-out predictions."""
    # Dividing first keeps the squares of huge values finite.
    unit = np.abs(values).max()
    if not np.isfinite(unit) or not (spread := (values / unit).std()):
        return None
    centre = (values / unit).mean()
    response, first = ((each / unit - centre) / spread for each in (values, left_out))
    other = solver.refit(response)
    change = response - other.left_out_residuals() - first
    weight = min((response - first) @ change / max(change @ change, 1e-300), 1.0)
    if not weight >= _LEAST_WEIGHT:
        return None
    both = unit * (centre + spread * (first + weight * change))
    return OwnScale(other, response, unit * centre, unit * spread, weight, both)
