"""A kinship matrix that the user gives: finding a study's samples in it."""

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.names import listed
from copuladask.messages import counted

# Of the largest entry, so that a matrix that was rounded passes.
_ASYMMETRY = 1e-3


def kinship_of(matrix: pd.DataFrame, samples: pd.Index, groups: np.ndarray | None) -> np.ndarray:
    """Return the kinship of some samples, which are found by their own ids or their groups'."""
    places = matrix.index.get_indexer(samples)
    if (places < 0).any() and groups is not None:
        of_groups = matrix.index.get_indexer(pd.Index(groups, dtype=object))
        places = of_groups if (of_groups >= 0).sum() > (places >= 0).sum() else places
    if len(absent := samples[places < 0]):
        raise InputValueError(
            f"`kinship` lacks {len(absent):,} of the {counted(len(samples), 'sample')}: "
            f"{listed(absent)}. Its ids are {listed(matrix.index, 3)}. Leave those out with "
            "`drop`, or make the matrix for all."
        )
    values = matrix.to_numpy(float)[np.ix_(places, places)]
    if not np.isfinite(values).all():
        raise InputValueError("`kinship` has missing or infinite values for these samples.")
    scale = values.diagonal().mean()
    if np.abs(values - values.T).max() > _ASYMMETRY * np.abs(values).max():
        raise InputValueError("`kinship` must be symmetric. Give the whole square matrix.")
    if not scale > values.mean() + 1e-9 * abs(scale):
        raise InputValueError(
            "`kinship` must be largest on its diagonal, and this matrix is not. It may hold "
            "distances, and not relatedness."
        )
    return (values + values.T) / 2
