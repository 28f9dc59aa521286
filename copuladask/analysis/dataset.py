"""The data of `fit`: read, with covariates as columns, and checked before any long work."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from copuladask.analysis.request import FitRequest
from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import RawTable, fingerprint
from copuladask.engine.workspace import digest
from copuladask.errors import InputValueError
from copuladask.fitting.problem import Problem
from copuladask.inputs import covariates
from copuladask.inputs.folds import as_folds
from copuladask.inputs.response import as_problem, as_response
from copuladask.messages import collecting, counted, note
from copuladask.readers import load_study
from copuladask.readers.names import shown


@dataclass
class Dataset:
    """The problem has the table's `n_features` columns, then those of the covariates.

    `order` puts them as the input had them, with covariates from elsewhere last.
    """

    response: pd.Series
    problem: Problem
    n_features: int
    coding: covariates.Coding
    notes: list[str]
    order: np.ndarray

    def fingerprint(self) -> str:
        response = as_response(self.response)
        labels = [] if response.labels is None else list(map(str, response.labels))
        return digest(
            fingerprint(current_runner(), self.problem.source),
            fingerprint(current_runner(), RawTable([response.values[:, None]])),
            repr((self.problem.source.names.tolist(), self.response.index.tolist(), labels)),
        )


def read_dataset(request: FitRequest) -> Dataset:
    """Read what a request names."""
    reading = request.reading
    with collecting() as notes:
        study = load_study(
            reading.source,
            response=request.response,
            phenotypes=reading.phenotypes,
            drop=reading.drop,
            covariates=request.covariates,
            samples=reading.samples,
            id_column=reading.id_column,
        )
        table, response = study.table, study.response
        # Checked first, so that a refusal is the only line printed.
        problem, parsed = as_problem(table, response, None)
        as_folds(request.folds, request.seed, problem, parsed.values, None)
        for line in study.notes:
            note(line)
        n, p = table.shape
        note(f"Read {counted(n, 'sample')} and {counted(p, 'feature')}.")

        present = response.notna().to_numpy()
        coding = covariates.choose_coding(study.covariates[present], request.categorical)
    names = pd.Index([*table.features, *covariates.column_names(coding)])
    source, factors = RawTable([table.values], names, study.categories), None
    if not names.is_unique:
        raise InputValueError(
            f"{shown(names[names.duplicated()][0])} names both a feature and a covariate's "
            "indicator. Rename one, or leave the feature out with `drop`."
        )
    if len(names) > p:
        values = np.full((n, len(names) - p), np.nan)
        values[present] = covariates.encode(study.covariates[present], coding)
        covariates.require_independent(values[present], names[p:])
        source.parts.append(values)
        factors = (np.arange(len(names)) < p).astype(float)
    problem = as_problem(source, response, factors)[0]
    places = [
        study.places.get(name, np.inf)
        for name, levels in coding.items()
        for _ in covariates.column_names({name: levels})
    ]
    order = np.argsort(np.concatenate([np.arange(p), places]), kind="stable")
    return Dataset(response, problem, p, coding, notes, order)
