"""Noticing new samples whose values are on another scale than the training samples'."""

import numpy as np

from copuladask.ranks.margins import Knots

# With fewer values, only those far past the training range tell anything.
_ENOUGH = 10
# So many of the training range's widths past it is far, and too far for one long tail.
_FAR, _VERY_FAR = 0.25, 5.0
# Of a true sample, about 2/n are past the range of n training values. This share is not chance.
_OUTSIDE = 0.4
# Scores' quartiles are 1.35 apart, and their median is 0. Selecting cases can't do this to most.
_NARROW, _TAIL = 0.8, 2.0
# A sample is on another scale if clear signs are in this share of the model's weight, or of its
# features; or if any sign is in over half of its features, when it has at least a few.
_CLEAR_SHARE, _FEWEST_FEATURES = 0.2, 3


def off_scale(values: np.ndarray, margins: Knots, weights: np.ndarray) -> np.ndarray:
    """Mark the columns of (n, k) new values that lie outside their training `margins`.

    None is marked unless together they point to another scale.
    """
    scores, signs = margins.to_normal(values), np.zeros((values.shape[1], 3), bool)
    for j in np.flatnonzero(np.diff(margins.offsets) > 1):
        training = margins.values[margins.offsets[j] : margins.offsets[j + 1]]
        if (known := ~np.isnan(values[:, j])).any():
            signs[j] = True, *_signs(values[known, j], scores[known, j], training)
    judged, clear, slight = signs.T
    if max(weights[clear].sum(), clear.sum() / max(judged.sum(), 1)) >= _CLEAR_SHARE:
        return clear | slight
    is_most = 2 * (clear | slight).sum() > judged.sum() >= _FEWEST_FEATURES
    return (clear | slight) & is_most


def _signs(new: np.ndarray, scores: np.ndarray, training: np.ndarray) -> tuple[bool, bool]:
    """Tell whether a column clearly lies outside its training values, and whether it may."""
    low, high = training[[0, -1]]
    with np.errstate(over="ignore", invalid="ignore"):
        past = np.maximum(low - new, new - high) / (high - low)
    if len(new) < _ENOUGH:
        is_clear = np.median(past) > _VERY_FAR or (len(new) > 2 and past.min() > _FAR)
        return bool(is_clear), bool(np.median(past) > _FAR)
    if len(training) < _ENOUGH:
        return bool(np.mean(past > 1e-6) > _OUTSIDE), False
    # Zeros of counts stay zeros on most scales.
    inner = new != low
    if inner.sum() < _ENOUGH:
        return False, False
    first, middle, third = np.percentile(scores[inner], [25, 50, 75])
    is_continuous = inner.mean() > 0.9 and len(np.unique(new)) >= _ENOUGH
    # The distance between the quartiles has about this standard error.
    is_narrow = third - first < _NARROW - 1.4 / np.sqrt(len(new))
    is_squeezed = is_continuous and (is_narrow or abs(middle) > _TAIL)
    expected = 2 / (len(training) + 1)
    return bool(np.mean(past[inner] > 1e-6) > _OUTSIDE + 2 * expected), bool(is_squeezed)
