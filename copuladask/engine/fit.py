"""A whole fit: the path, the choice of penalty, and what prediction needs."""

from dataclasses import dataclass, field

import numpy as np

from copuladask.engine import features as survey
from copuladask.engine.cluster import current_runner
from copuladask.engine.ranked import rank_table
from copuladask.engine.runner import Runner, one_blas_thread
from copuladask.engine.search import Search
from copuladask.engine.source import Source, take_columns
from copuladask.engine.workspace import digest
from copuladask.messages import counted, note, warn
from copuladask.stats import validation
from copuladask.stats.margins import Margins, row_values
from copuladask.stats.path import approach, penalty_grid
from copuladask.stats.prediction import Predictor, fit_probit
from copuladask.stats.ranks import Ranks

Fold = tuple[np.ndarray, np.ndarray]


@dataclass
class Problem:
    """The data of a fit or of inference. `rows` are those that have a response; None if all."""

    source: Source
    rows: np.ndarray | None
    response: Ranks
    response_values: np.ndarray
    ties: str
    factors: np.ndarray | None

    @property
    def covariates(self) -> np.ndarray | None:
        return None if self.factors is None else np.flatnonzero(self.factors == 0)


@dataclass
class Fit:
    alpha: float
    selected: np.ndarray
    predictor: Predictor
    data_digest: str
    # Cross-validation's curves, the path and the held-out predictions.
    curves: dict[str, np.ndarray] = field(default_factory=dict)


def data_digest(model: Ranks) -> str:
    """Name the ranks of the response and the selected features, whatever the order of the rows."""
    codes = model.codes.astype(np.int32)
    return digest(np.sort(np.arange(1, len(codes) + 1) ** 2 @ codes))


def fit(
    problem: Problem, alphas: int | np.ndarray, folds: list[Fold] | None = None, rule: str = "min"
) -> Fit:
    """Fit at one penalty, or with `folds` choose among some penalties or a number of them."""
    runner = current_runner()
    ranked = rank_table(runner, problem.source, rows=problem.rows, covariates=problem.covariates)
    with one_blas_thread(), ranked as table:
        features = survey.describe(table, problem.ties, problem.factors)
        if not np.isfinite(features.penalties).any():
            raise ValueError("Every feature of X is constant or more than half missing.")
        _tell_of(features, problem)
        training_rows = [train for train, _ in folds or []]
        search = Search(table, features, problem.response, problem.ties, training_rows)
        largest = search.largest_penalty()
        if largest is None:
            raise ValueError(
                "The covariates (penalty_factor 0) have no usable fit: they are collinear, too "
                "many for the rows, or determine the response. Leave some out."
            )
        if isinstance(alphas, int):
            grid = alphas = penalty_grid(largest, alphas, table.n_rows, problem.source.shape[1])
        else:
            grid = approach(largest, alphas)
        wanted = np.flatnonzero(np.isin(grid, alphas))

        def held_out_errors(solved: int) -> list[np.ndarray]:
            return _held_out_errors(search, folds or [], wanted[wanted < solved])

        def enough(solved: int) -> int | None:
            if not folds or solved <= wanted[0]:
                return None
            errors = held_out_errors(solved)
            ends = [validation.turning_point(grid[wanted], errors)]
            if problem.source.shape[1] >= validation.WIDE:
                used, values = search.paths[0].coefficients(0, solved)
                sizes = np.count_nonzero(values[features.penalties[used] > 0], axis=0)
                sizes = sizes[wanted[wanted < solved]]
                ends.append(validation.levelling_point(grid[wanted], errors, sizes))
            return min((int(wanted[end - 1]) + 1 for end in ends if end), default=None)

        solved = search.run(grid, enough)
    if search.paths[0].stalled and len(search.paths[0].solutions) == solved:
        from sklearn.exceptions import ConvergenceWarning

        warn(f"The solver did not converge at alpha={grid[solved]:.3g}.", ConvergenceWarning)
    if solved <= wanted[0]:
        raise ValueError(
            f"alpha={grid[wanted[0]]:.3g} is too small: Σ̂ is indefinite, and there the problem is "
            "unbounded or fits more than all of the variance. The smallest usable alpha is about "
            f"{_round_up(grid[solved - 1]):.3g}. CopulaLassoCV chooses one for you."
        )
    with one_blas_thread():
        if not folds:
            return _finish(runner, problem, search, grid, int(wanted[0]), None)
        steps, errors = wanted[wanted < solved], held_out_errors(solved)
        loss, loss_error = validation.mean_and_error(errors)
        best = validation.choose(loss, loss_error, rule)
        tested = np.concatenate([test for _, test in folds])
        residuals = np.concatenate(errors)[:, best]
        result = _finish(runner, problem, search, grid, int(steps[best]), (tested, residuals))
    path_features, path_values = search.paths[0].coefficients(0, solved)
    result.curves |= {
        "alphas": grid[steps],
        "cv_loss": loss,
        "cv_loss_se": loss_error,
        "path_features": path_features,
        "path_values": path_values[:, steps],
    }
    return result


def _held_out_errors(search: Search, folds: list[Fold], steps: np.ndarray) -> list[np.ndarray]:
    """Give each fold's (held-out rows, steps) residuals of normal scores."""
    solutions = [path.coefficients(0, steps[-1] + 1) for path in search.paths[1:]]
    used = np.unique(np.concatenate([features for features, _ in solutions]))
    scores = np.nan_to_num(row_values(search.ranks(used), search.ties))
    errors = []
    for (_, test), (features, values) in zip(folds, solutions, strict=True):
        columns = scores[np.ix_(1 + np.searchsorted(used, features), test)]
        # A fold whose path has ended keeps its last solution, so that it doesn't end the others.
        padded = np.column_stack([np.zeros(len(values)), values])
        errors.append(
            scores[0, test, None] - columns.T @ padded[:, np.minimum(steps + 1, values.shape[1])]
        )
    return errors


def _finish(
    runner: Runner,
    problem: Problem,
    search: Search,
    grid: np.ndarray,
    step: int,
    held_out: tuple[np.ndarray, np.ndarray] | None,
) -> Fit:
    """Gather the margins and residuals at one step; `held_out` is rows and their residuals."""
    path, ties, n = search.paths[0], problem.ties, problem.response.n_rows
    selected, values = path.coefficients(step, step + 1)
    beta, model = values[:, 0], search.ranks(selected)
    raw = take_columns(runner, problem.source, selected)
    raw = raw if problem.rows is None else raw[problem.rows]
    sorter = np.argsort(path.features)
    inside = sorter[np.searchsorted(path.features, selected, sorter=sorter)]
    scores = np.nan_to_num(row_values(model, ties))
    rows, residuals = held_out or (np.arange(n), scores[0] - beta @ scores[1:])
    index = scores[0, rows] - residuals
    if held_out is None:
        residuals = residuals / max(1 - len(selected) / n, 1 / n)
    binary = problem.response.levels[0] == 2
    predictor = Predictor(
        beta=beta,
        sigma=path.square[np.ix_(inside, inside)],
        features=Margins.of(model[1:], raw.T, ties),
        response=Margins.of(problem.response, problem.response_values[None], ties),
        residuals=np.sort(np.abs(residuals)),
        probit=fit_probit(index, problem.response.codes[0, rows] > 0) if binary else np.empty(0),
        stepwise=ties == "latent" and problem.response.untied[0] < 0.9 * n * (n - 1) / 2,
    )
    result = Fit(float(grid[step]), selected, predictor, data_digest(model))
    if held_out:
        exact = np.column_stack([index, np.zeros(len(index))])
        predicted = np.full(n, np.nan)
        predicted[rows] = predictor.probability(exact) if binary else predictor.median(exact)
        observed = problem.response.codes[0] * 1.0 if binary else problem.response_values
        result.curves = {"cv_predicted": predicted, "cv_observed": observed}
    return result


def _tell_of(features: survey.Features, problem: Problem) -> None:
    sparse = features.mostly_missing & ~features.constant
    followers = (features.leader != np.arange(len(sparse))) & ~features.constant & ~sparse
    for mask, what in (
        (features.constant, "constant"),
        (sparse, "more than half missing"),
        (followers, "same ranks as another feature, which stands for them"),
    ):
        if mask.any():
            note(f"{counted(int(mask.sum()), 'feature')} left out of the model: {what}.")
    if problem.ties == "tau-b":
        survey.advise_on_ties(features.summary, problem.response.summary)


def _round_up(value: float) -> float:
    unit = 10.0 ** (np.floor(np.log10(value)) - 2)
    return float(np.ceil(value / unit) * unit)
