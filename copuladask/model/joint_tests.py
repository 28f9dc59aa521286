"""The tables of `contrast` and `test_sets`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from copuladask.checks import brief, listed, one_of, share
from copuladask.errors import InputTypeError, InputValueError
from copuladask.io.names import are_among
from copuladask.messages import warn
from copuladask.methods import multiplicity
from copuladask.methods.algorithms import debias_contrasts, debias_sets
from copuladask.methods.feature_sets import FeatureSets
from copuladask.methods.prepared import prepare
from copuladask.methods.problem import Problem
from copuladask.model.fitted import LassoModel
from copuladask.study.matching import positions_of


def contrast_table(
    model: LassoModel, problem: Problem, given: object, level: float
) -> pd.DataFrame:
    share("level", level)
    weights, index = _weights(given, model)
    with prepare(problem, whole=True) as table:
        estimate, error = debias_contrasts(table, problem, model.fit, weights)
    _repeat_warnings(model)
    if np.isnan(estimate).any():
        warn(
            f"These contrasts have a feature that can't be tested, and so no estimate: "
            f"{listed(index[np.isnan(estimate)].tolist())}. Its status in `infer` says why."
        )
    z, low, high = multiplicity.z_and_interval(estimate, error, problem.response.n_rows, level)
    columns = {"estimate": estimate, "std_error": error, "ci_low": low, "ci_high": high, "z": z}
    return pd.DataFrame(columns | {"p_value": multiplicity.two_sided(z)}, index)


def _weights(given: object, model: LassoModel) -> tuple[np.ndarray, pd.Index]:
    """Return a row of all features' weights for each contrast, and the contrasts' names."""
    p, names = model.n_features, model.names
    if isinstance(given, Mapping):
        is_nested = all(isinstance(each, Mapping | pd.Series) for each in given.values())
        given = (
            pd.DataFrame(dict(given)).T.fillna(0) if given and is_nested else pd.Series(dict(given))
        )
    if isinstance(given, pd.Series):
        given = given.to_frame(0 if given.name is None else given.name).T
    try:
        table = (
            given
            if isinstance(given, pd.DataFrame)
            else pd.DataFrame(np.atleast_2d(np.array(given)))
        )
        values = table.to_numpy(float)
    except (TypeError, ValueError) as error:
        raise InputTypeError(f"weights must be numbers by feature, got {brief(given)}.") from error
    if isinstance(given, pd.DataFrame):
        if (
            names is not None
            and are_among(table.index, names).all()
            and not are_among(table.columns, names).any()
        ):
            table, values = table.T, values.T
        # A table of several leaves empty the features that a contrast lacks.
        values = np.where(np.isnan(values) & (len(table) > 1), 0, values)
        positions = positions_of(table.columns.tolist(), names, p, "weights")
    elif values.shape[1] != p:
        raise InputValueError(
            f"weights must have one number for each of X's {p:,} features, got shape "
            f"{values.shape}. To name only some, give a dict."
        )
    else:
        positions = np.arange(p)
    weights = np.zeros((len(values), p))
    np.add.at(weights.T, positions, values.T)
    if not len(weights) or not np.isfinite(weights).all() or not weights.any(axis=1).all():
        raise InputValueError("Each contrast needs finite weights, of which at least one is not 0.")
    return weights, table.index.rename("contrast") if table.index.nlevels == 1 else table.index


def set_table(model: LassoModel, problem: Problem, given: object, adjust: str) -> pd.DataFrame:
    one_of("adjust", adjust, multiplicity.METHODS)
    if not isinstance(given, Mapping) or not given:
        raise InputTypeError(f"sets must be a dict of lists of features, got {brief(given)}.")
    members = (positions_of(each, model.names, model.n_features, "sets") for each in given.values())
    sets = FeatureSets(list(map(np.unique, members)))
    with prepare(problem, whole=True) as table:
        p_value = debias_sets(table, problem, model.fit, sets)
    _repeat_warnings(model)
    columns = {"size": sets.sizes, "p_value": p_value}
    columns["p_adjusted"] = multiplicity.adjust(p_value, adjust, len(sets))
    return pd.DataFrame(columns, pd.Index(list(given), name="set", tupleize_cols=False))


def _repeat_warnings(model: LassoModel) -> None:
    for line in model.fit.warnings or ():
        warn(line)
