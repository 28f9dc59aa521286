"""Cross-validation of the penalty: the loss, early stopping, and the "min" and "1se" rules."""

import numpy as np

# The path stops once the loss is this far above its minimum, well past the minimum's penalty.
_CLEAR_RISE = 1.02
# Every feature of a tall table together raises it by less than that. There it need rise only by
# this over the number of rows, as it does once some hundred unrelated features have entered.
_CLEAR_ROWS = 40
_WELL_PAST = 0.7
# A wide table's loss levels off instead, while each further feature costs a pass over all others.
WIDE = 5000
# So its path ends once the model is this large, and a 15% smaller penalty gains under 1%.
_LARGE_MODEL = 100
_LEVEL_SPAN, _LEVEL_GAIN = 0.85, 0.01


def mean_and_error(errors: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean squared error at each penalty, and its standard error across folds.

    `errors` has one (held-out rows, penalties) array of residuals a fold.
    """
    sizes = np.array([len(fold) for fold in errors])
    losses = np.array([(fold**2).mean(axis=0) for fold in errors])
    mean = np.average(losses, axis=0, weights=sizes)
    if len(errors) == 1:
        return mean, (errors[0] ** 2).std(axis=0) / np.sqrt(sizes[0])
    variance = np.average((losses - mean) ** 2, axis=0, weights=sizes)
    return mean, np.sqrt(variance / (len(errors) - 1))


def turning_point(alphas: np.ndarray, errors: list[np.ndarray]) -> int | None:
    """Return the number of penalties after which the loss has clearly turned up, if it has."""
    squares = np.concatenate(errors) ** 2
    loss, best = squares.mean(axis=0), 0
    clear = min(_CLEAR_RISE, 1 + _CLEAR_ROWS / len(squares))
    for step in range(len(loss)):
        if loss[step] < loss[best]:
            best = step
        elif loss[step] > clear * loss[best] and alphas[step] < _WELL_PAST * alphas[best]:
            rise = squares[:, step] - squares[:, best]
            if rise.mean() > 1.5 * rise.std() / np.sqrt(len(rise)):
                return step + 1
    return None


def levelling_point(alphas: np.ndarray, errors: list[np.ndarray], sizes: np.ndarray) -> int | None:
    """Return the number of penalties after which a large model has stopped gaining, if it has.

    `sizes` counts the penalised features that are non-zero at each penalty.
    """
    least = np.minimum.accumulate((np.concatenate(errors) ** 2).mean(axis=0))
    for step in np.flatnonzero(sizes > _LARGE_MODEL).tolist():
        earlier = np.flatnonzero(_LEVEL_SPAN * alphas[:step] >= alphas[step])
        if len(earlier):
            recent, whole = least[earlier[-1]] - least[step], least[0] - least[step]
            if recent <= _LEVEL_GAIN * whole:
                return step + 1
    return None


def is_still_falling(loss: np.ndarray) -> bool:
    """Tell whether the least loss is at one of the last two steps; the last may diverge."""
    return int(np.argmin(loss)) >= len(loss) - 2


def choose(loss: np.ndarray, error: np.ndarray, rule: str) -> int:
    """Return the step with the least loss, or for "1se" the first within a standard error of it."""
    best = int(np.argmin(loss))
    return best if rule == "min" else int(np.argmax(loss <= loss[best] + error[best]))
