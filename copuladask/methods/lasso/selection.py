"""Solving the Lasso over a grid of penalties, choosing one, and building the fit at it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from copuladask.engine.raw import take_columns
from copuladask.errors import InputValueError
from copuladask.measures.choice import Choice
from copuladask.messages import counted, warn
from copuladask.methods import links
from copuladask.methods.freedom import degrees_of_freedom
from copuladask.methods.lasso import cross_validation
from copuladask.methods.lasso.path import penalty_grid, warm_start_grid
from copuladask.methods.lasso.working_set import PathSolver
from copuladask.methods.prediction import Predictor
from copuladask.methods.problem import Fit, Fold, Problem, data_digest
from copuladask.ranks import ties
from copuladask.ranks.margins import Margins


@dataclass
class SolvedGrid:
    """A grid of penalties, and the steps of it that were solved."""

    grid: np.ndarray
    steps: np.ndarray  # those of the grid that were asked for and solved
    stalled: bool
    broke_off_at: float | None  # the last penalty, if the path ended before the loss had turned


@dataclass
class ChosenPenalty:
    """The chosen step of the grid, with its cross-validation results."""

    step: int
    held_out: tuple[np.ndarray, np.ndarray] | None = None  # rows, and each response's residuals
    curves: dict[str, np.ndarray] = field(default_factory=dict)
    cut_at: float | None = None  # the last penalty to be had, if a smaller one looked better


def solve_grid(solver: PathSolver, alphas: int | np.ndarray, folds: list[Fold]) -> SolvedGrid:
    """Solve at the given penalties, or on a grid of that many until the CV loss turns up."""
    if (largest := solver.largest_penalty()) is None:
        raise InputValueError(
            "The covariates, which have no penalty, have no usable fit: they are collinear, too "
            "many for the rows, or determine the response. Leave some out."
        )
    p = len(solver.features.penalties)
    if isinstance(alphas, int):
        grid = alphas = penalty_grid(largest, alphas, solver.table.n_rows, p)
    else:
        grid = warm_start_grid(largest, alphas)
    wanted = np.flatnonzero(np.isin(grid, alphas))

    def enough(solved: int) -> int | None:
        if not folds or solved <= wanted[0]:
            return None
        steps = wanted[wanted < solved]
        errors = _error_sizes(solver, _held_out_errors(solver, folds, steps))
        ends = [cross_validation.turning_point(grid[wanted], errors)]
        if p >= cross_validation.WIDE:
            used, values = solver.paths[0].coefficients(0, solved)
            sizes = values[solver.weights[used] > 0].any(axis=2).sum(axis=0)
            ends.append(cross_validation.levelling_point(grid[wanted], errors, sizes[steps]))
        return min((int(wanted[end - 1]) + 1 for end in ends if end), default=None)

    solved = solver.run(grid, enough)
    stalled = _warn_of_stalls(solver, grid, solved)
    if solved <= wanted[0]:
        cause = "there the problem is unbounded or fits more than all of the variance"
        cause = "the solver stalls there" if stalled else f"Σ̂ is indefinite, and {cause}"
        raise InputValueError(
            f"alpha={grid[wanted[0]]:.3g} is too small: {cause}. The smallest usable alpha is "
            f"about {_round_up(grid[solved - 1]):.3g}. CopulaLassoCV chooses one for you."
        )
    broke_off = solved < len(grid) and not enough(solved)
    last = float(grid[solved - 1]) if broke_off else None
    return SolvedGrid(grid, wanted[wanted < solved], stalled, last)


def cross_validate(
    solver: PathSolver, solved_grid: SolvedGrid, folds: list[Fold], rule: str
) -> ChosenPenalty:
    errors = _held_out_errors(solver, folds, solved_grid.steps)
    curves = _curves(solver, solved_grid.grid, solved_grid.steps, _error_sizes(solver, errors))
    best = cross_validation.choose(curves["cv_loss"], curves["cv_loss_se"], rule)
    held_out = np.concatenate([test for _, test in folds]), np.concatenate(errors)[:, best]
    was_cut = solved_grid.broke_off_at is not None and cross_validation.is_still_falling(
        curves["cv_loss"]
    )
    cut_at = solved_grid.broke_off_at if was_cut else None
    return ChosenPenalty(int(solved_grid.steps[best]), held_out, curves, cut_at)


def _curves(
    solver: PathSolver, grid: np.ndarray, steps: np.ndarray, errors: list[np.ndarray]
) -> dict[str, np.ndarray]:
    loss, loss_error = cross_validation.mean_and_error(errors)
    path_features, path_values = solver.paths[0].coefficients(0, steps[-1] + 1)
    return {
        "alphas": grid[steps],
        "cv_loss": loss,
        "cv_loss_se": loss_error,
        "path_features": path_features,
        "path_values": path_values[:, steps],
    }


def _held_out_errors(solver: PathSolver, folds: list[Fold], steps: np.ndarray) -> list[np.ndarray]:
    """Compute each fold's (held-out rows, steps, responses) residuals of normal scores."""
    solutions = [path.coefficients(0, steps[-1] + 1) for path in solver.paths[1:]]
    used = np.unique(np.concatenate([features for features, _ in solutions]))
    scores, width = solver.row_values(used), solver.penalty.n_responses
    errors = []
    for (_, test), (features, values) in zip(folds, solutions, strict=True):
        places = [*range(width), *(width + np.searchsorted(used, features)).tolist()]
        responses, columns = np.split(np.array([scores[at][test] for at in places]), [width])
        # A fold whose path has ended keeps its last solution, so that it doesn't end the others.
        padded = np.pad(values, [(0, 0), (1, 0), (0, 0)])
        at = np.minimum(steps + 1, values.shape[1])
        errors.append(responses.T[:, None] - np.tensordot(columns.T, padded[:, at], 1))
    return errors


def _error_sizes(solver: PathSolver, errors: list[np.ndarray]) -> list[np.ndarray]:
    """Take the root mean square over the responses."""
    return [solver.penalty.lengths(fold) / np.sqrt(fold.shape[2]) for fold in errors]


@dataclass
class _Solution:
    """What the responses' fits share. Arrays have a row for each selected feature."""

    alpha: float
    selected: np.ndarray
    beta: np.ndarray
    curvature: np.ndarray | None
    sigma: np.ndarray
    margins: list[Margins]  # for all rows, then in each batch


def fits_at(
    solver: PathSolver,
    solved_grid: SolvedGrid,
    chosen: ChosenPenalty,
    problems: Sequence[Problem],
    choice: Choice,
    units: Sequence[np.ndarray],
) -> list[Fit]:
    """Build each response's `Fit` at the chosen penalty, with its `PreparedTable.units`."""
    path, measure, problem = solver.paths[0], solver.measure, problems[0]
    alpha = float(solved_grid.grid[chosen.step])
    if not path.refine(chosen.step, alpha):
        _warn_of_stall(alpha, "")
    selected, values = path.coefficients(chosen.step, chosen.step + 1)
    features = solver.ranks(selected)[len(problems) :]
    raw = take_columns(solver.table.runner, problem.source, selected)
    raw = raw if problem.rows is None else raw[problem.rows]
    sorter = np.argsort(path.features)
    inside = sorter[np.searchsorted(path.features, selected, sorter=sorter)]
    sigma = path.square[np.ix_(inside, inside)]
    if problem.design and problem.has_groups:
        plain = features.with_design(problem.design.with_ratio(0))
        sigma = measure.sigma(plain, plain)
    margins = [Margins.empty(len(selected))] if problem.batch_rows else []
    for at, ranks in features.by_batch():
        margins.append(Margins.of(ranks, raw[at].T, measure.level_scores(ranks)))
    curvature = solver.penalty.curvature(alpha * solver.weights[selected], values[:, 0])
    solution = _Solution(alpha, selected, values[:, 0], curvature, sigma, margins)
    return [
        _fit_of(solver, solution, chosen, number, each, choice, units[number])
        for number, each in enumerate(problems)
    ]


def _fit_of(
    solver: PathSolver,
    solution: _Solution,
    chosen: ChosenPenalty,
    number: int,
    problem: Problem,
    choice: Choice,
    units: np.ndarray,
) -> Fit:
    measure, n, held_out = solver.measure, problem.response.n_rows, chosen.held_out
    selected, beta, width = solution.selected, solution.beta[:, number], solution.beta.shape[1]
    curvature = None if solution.curvature is None else solution.curvature[:, number]
    model = solver.ranks(selected)[[number, *range(width, width + len(selected))]]
    scores = measure.row_values(model[:1] if held_out else model)
    if held_out:
        rows, residuals = held_out[0], held_out[1][:, number]
    else:
        rows, residuals = np.arange(n), scores[0] - beta @ scores[1:]
    index = scores[0, rows] - residuals
    if problem.design:
        # The folds of a design hold out every row once.
        index, residuals = links.unwhitened(problem, index[np.argsort(rows)])
        rows = np.arange(n)
    if held_out is None:
        residuals = residuals / max(1 - degrees_of_freedom(solution.sigma, curvature) / n, 1 / n)
    scales, sizes = (
        links.response_scales(problem, measure.level_scores, index, rows),
        abs(residuals),
    )
    predictors = [
        Predictor(
            beta=beta * units[selected],
            sigma=solution.sigma,
            features=features,
            response=scale.response,
            residuals=np.sort(sizes),
            probit=scale.probit,
            stepwise=measure.predicts_levels and bool(ties.heavy(problem.response.summary)[0]),
        )
        for features, scale in zip(solution.margins, scales, strict=True)
    ]
    result = Fit(choice, solution.alpha, selected, predictors[0], data_digest(model))
    result.batch_predictors, result.curvature = tuple(predictors[1:]), curvature
    if held_out:
        result.held_out_index, predicted = np.zeros(n), np.full(n, np.nan)
        result.held_out_index[rows] = index
        predicted[rows] = links.predicted(problem, predictors, result.held_out_index)[rows]
        curves = chosen.curves
        result.curves = {"cv_predicted": predicted, "cv_observed": problem.observed, **curves}
        path_values = curves["path_values"][..., number]
        result.curves["path_values"] = path_values * units[curves["path_features"], None]
    return result


def _round_up(value: float) -> float:
    unit = 10.0 ** (np.floor(np.log10(value)) - 2)
    return float(np.ceil(value / unit) * unit)


def _warn_of_stalls(solver: PathSolver, alphas: np.ndarray, solved: int) -> bool:
    """Warn, and return True, if the solver did not converge at a penalty that is used."""
    stalled = [path for path in solver.paths if path.stalled and len(path.solutions) <= solved]
    if stalled:
        alpha = alphas[min(len(path.solutions) for path in stalled)]
        folds = sum(path.rows is not None for path in stalled)
        where = f" in {counted(folds, 'fold')}, so smaller penalties were not judged fairly"
        _warn_of_stall(alpha, where * bool(folds))
    return bool(stalled)


def _warn_of_stall(alpha: float, where: str) -> None:
    from sklearn.exceptions import ConvergenceWarning

    warn(f"The solver did not converge at alpha={alpha:.3g}{where}.", ConvergenceWarning)
