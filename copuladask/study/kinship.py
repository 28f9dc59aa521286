"""A kinship matrix that the user gives: finding a study's samples in it, and checking it."""

import numpy as np

from copuladask.errors import InputValueError
from copuladask.io.kinship import KinshipMatrix
from copuladask.io.layout.plink import family_ids
from copuladask.io.names import listed, text_index
from copuladask.io.phenotypes.id_matching import Ids, match_ids
from copuladask.io.table import Table
from copuladask.messages import counted, note

# Of the largest entry, so that a matrix that was rounded passes.
_ASYMMETRY = 1e-3
# Negative eigenvalues are taken as 0, if they add up to no more than this share of the positive.
# Missing calls, rounding and KING's estimator all leave a few.
_MOST_NEGATIVE = 0.2
# The eigenvalues are those of so many samples at most, so that a refusal comes at once.
_CHECKED = 1000


def kinship_of(
    matrix: KinshipMatrix, table: Table, rows: np.ndarray, groups: np.ndarray | None
) -> np.ndarray:
    """Return the kinship of some rows, which are found by their own ids or their groups'."""
    places = places_among(matrix.ids, table, rows, groups, "`kinship`")
    if len(absent := table.samples[rows][places < 0]):
        raise InputValueError(
            f"`kinship` lacks {len(absent):,} of the {counted(len(places), 'sample')}: "
            f"{listed(absent)}. Its ids are {listed(matrix.ids.names, 3)}. Leave those out with "
            "`drop`, or make the matrix for all."
        )
    values = matrix.values[np.ix_(places, places)].astype(float, copy=False)
    _require_covariance(values)
    return (values + values.T) / 2


def places_among(
    known: Ids, table: Table, rows: np.ndarray, groups: np.ndarray | None, whose: str
) -> np.ndarray:
    """Find some rows by their own ids or their groups', with −1 for one that is absent."""
    samples, families = table.samples[rows], table.annotations.get("FID")
    paired = None if families is None else family_ids(families.to_numpy()[rows], samples)
    match = match_ids(Ids(samples, paired), known)
    places = match.positions
    if match.exact < len(samples) and groups is not None:
        donors, donor_of = np.unique(groups, return_inverse=True)
        of_donors = match_ids(Ids(text_index(map(str, donors))), known)
        if (of_donors.positions[donor_of] >= 0).sum() > match.count:
            match, places = of_donors, of_donors.positions[donor_of]
    for how, altered in match.altered.items():
        note(f"Matched {counted(len(altered), 'id')} to those of {whose}: {how}.")
    return places


def _require_covariance(values: np.ndarray) -> None:
    is_known = np.isfinite(values)
    is_filled = is_known & (values != 0)
    if np.triu(is_filled, 1).any() != np.tril(is_filled, -1).any() or (
        (is_known != is_known.T).sum() == values.size - len(values) > 0
    ):
        raise InputValueError("`kinship` is a triangle. Give the whole square matrix.")
    if not is_known.all():
        raise InputValueError("`kinship` has missing values or text for these samples.")
    if np.abs(values - values.T).max() > _ASYMMETRY * np.abs(values).max():
        raise InputValueError("`kinship` must be symmetric. Give the whole square matrix.")
    scale = values.diagonal().mean()
    if not scale > values.mean() + 1e-9 * abs(scale):
        raise InputValueError(
            "`kinship` must be largest on its diagonal, and this matrix is not. It may hold "
            "distances, and not relatedness."
        )
    # Relatives tend to be neighbours. The intercept takes any constant, so the part is centred.
    some = values[:_CHECKED, :_CHECKED]
    sizes = np.linalg.eigvalsh(some - some.mean(axis=0) - some.mean(axis=1)[:, None] + some.mean())
    if -sizes[sizes < 0].sum() > _MOST_NEGATIVE * sizes[sizes > 0].sum():
        raise InputValueError(
            "`kinship` must be a covariance (positive semi-definite), and this matrix has large "
            f"negative eigenvalues, down to {sizes[0]:.3g} beside a largest of {sizes[-1]:.3g}. "
            "Check its diagonal, or make it again from the genotypes, as with plink2 --make-rel "
            "square."
        )
