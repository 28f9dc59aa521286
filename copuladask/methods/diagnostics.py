"""Notes and warnings about a Lasso fit: excluded features, censoring, and model misfit."""

import numpy as np

from copuladask.checks import listed
from copuladask.errors import InputValueError
from copuladask.measures import AUTO, Name
from copuladask.measures.choice import Choice
from copuladask.messages import counted, note, warn
from copuladask.methods import misfit
from copuladask.methods.lasso.penalty import Penalty
from copuladask.methods.lasso.working_set import PathSolver
from copuladask.methods.multiplicity import two_sided
from copuladask.methods.prepared import Features, PreparedTable
from copuladask.methods.problem import Fit, Problem
from copuladask.methods.survival import censoring_tests
from copuladask.ranks.ranks import Ranks

# The chance of a needless warning, from the covariates and again from the features.
_CENSORING_LEVEL = 0.01
# With fewer censored times the log-rank test has no normal approximation.
_FEWEST_CENSORED = 10
# Once this share of n is selected, even very large effects are missed.
# See docs/appendix/studies.md.
_SATURATED = 0.7
_RISK = "Estimates may have the wrong sign, and p-values may be far too small."


def note_excluded_features(features: Features, penalty: Penalty, names: np.ndarray | None) -> None:
    if not np.isfinite(features.penalties).any():
        raise InputValueError("Every feature of X is constant or more than half missing.")
    sparse = features.mostly_missing & ~features.constant
    repeats = (features.representative != np.arange(len(sparse))) & ~features.constant & ~sparse
    repeats &= np.isinf(penalty.weights(features.penalties, features.representative))
    for mask, what in (
        (features.constant, "constant"),
        (sparse, "more than half missing"),
        (repeats, "same ranks as another feature, which stands for them"),
    ):
        if mask.any():
            which = listed((np.flatnonzero(mask) if names is None else names[mask]).tolist())
            note(f"{counted(int(mask.sum()), 'feature')} left out of the model: {what} ({which}).")


def note_measure(choice: Choice, asked: Name, table: PreparedTable, response: Ranks) -> None:
    note(f"Correlation: {choice}.", important=choice.is_departure)
    columns = response.summary, table.stats.summary
    if asked != AUTO and (caution := choice.measure.caution(lambda: np.concatenate(columns))):
        note(caution, important=True)


def note_saturation(fit: Fit, n: int, p_values: np.ndarray) -> None:
    """Say that a nearly saturated fit's tests have no power, unless Holm finds something at 5%."""
    if fit.degrees_of_freedom < _SATURATED * n or np.nanmin(p_values) * len(p_values) <= 0.05:
        return
    note(
        f"The Lasso selected {counted(len(fit.selected), 'feature')} from {counted(n, 'sample')}, "
        "which leaves too few samples to test with. The tests have almost no power, so a large "
        "p-value says nothing against an effect. Select fewer features with a larger penalty "
        "(`rule='1se'`), or go by the signals and the marginal tests.",
        important=True,
    )


def warn_of_censoring(table: PreparedTable, problem: Problem, selected: np.ndarray) -> None:
    """Warn if follow-up ends sooner in some samples, by a covariate or a feature of the model."""
    if problem.censored is None or (~problem.censored.events).sum() < _FEWEST_CENSORED:
        return
    if not len(selected):
        return
    z = censoring_tests(problem.censored, table.ranks.columns(selected).scores())
    is_fixed = np.isin(selected, [] if problem.covariates is None else problem.covariates)
    # The features were selected by scores that depend on censoring, so all of them count as tests.
    tests = np.where(is_fixed, is_fixed.sum(), len(table.stats.summary))
    order = np.argsort(-np.abs(z))
    if len(found := selected[order][(two_sided(z) * tests < _CENSORING_LEVEL)[order]]):
        names = found if problem.source.names is None else problem.source.names[found]
        warn(
            f"Censoring depends on {listed(names.tolist())}: follow-up ends sooner at one end of "
            "its range. The method assumes that it does not, so the sizes of the effects may be "
            "biased and their intervals may miss. Confirm the findings with a Cox model."
        )


def fit_warnings(solver: PathSolver, cut_at: float | None, stalled: bool) -> list[str]:
    """List the warnings of misfit; `cut_at` is the penalty if the path ended there too early."""
    measure, scales, n = solver.measure, solver.features.scales, solver.table.n_rows
    if (tolerance := measure.tolerance) is None:
        return []
    usable = max(int(np.isfinite(solver.features.penalties).sum()), 2)
    signs = []
    if misfit.indefiniteness(solver.paths[0], scales, n) > tolerance.indefiniteness:
        signs.append("the correlations contradict each other by more than chance explains")
    if cut_at is not None and cut_at > tolerance.last_penalty * np.sqrt(np.log(usable) / n):
        signs.append("the Lasso path broke off while its predictions were still improving")
    if stalled:
        signs.append("the solver stalled")
    if not signs:
        return []
    return [
        f"This fit can't be trusted: with {measure.title}, {', and '.join(signs)}. That is usual "
        f"for genotypes, mutations and sparse counts. {_RISK} Fit again with {misfit.REMEDY}."
    ]
