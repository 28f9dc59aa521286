"""The data of `fit`: read, with covariates as columns, and checked before any long work."""

from argparse import Namespace
from dataclasses import dataclass

import numpy as np
import pandas as pd

from copuladask.cli import covariates
from copuladask.cli.terminal import listening
from copuladask.engine.cluster import current_runner
from copuladask.engine.fit import Problem
from copuladask.engine.source import Source, fingerprint
from copuladask.engine.workspace import digest
from copuladask.interface.folds import as_folds
from copuladask.interface.response import as_problem, as_response
from copuladask.messages import counted, note
from copuladask.readers import load_study
from copuladask.readers.names import shown


@dataclass
class Dataset:
    """`source` has the table's `n_features` columns, then those of the covariates.

    `order` puts them as the input had them, with covariates from elsewhere last.
    """

    source: Source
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
            fingerprint(current_runner(), self.source),
            fingerprint(current_runner(), Source([response.values[:, None]])),
            repr((self.source.names.tolist(), self.response.index.tolist(), labels)),
        )


def read_dataset(options: Namespace) -> Dataset:
    """Read what the options name. Notes are printed as they are made."""
    with listening() as notes:
        study = load_study(
            options.data,
            response=options.response,
            phenotypes=options.phenotypes,
            drop=options.drop,
            covariates=dict.fromkeys([*options.covariate, *options.categorical]),
            samples=options.samples,
            id_column=options.id_column,
        )
        table, response = study.table, study.response
        # Checked first, so that a refusal is the only line printed.
        problem, parsed = as_problem(table, response, options.ties, None)
        as_folds(options.folds, options.seed, problem, parsed.values, None)
        for line in study.notes:
            note(line)
        n, p = table.shape
        note(f"Read {counted(n, 'sample')} and {counted(p, 'feature')}.")

        present = response.notna().to_numpy()
        coding = covariates.choose_coding(study.covariates[present], options.categorical)
    names = pd.Index([*table.features, *covariates.column_names(coding)])
    source, factors = Source([table.values], names), None
    if not names.is_unique:
        raise ValueError(
            f"{shown(names[names.duplicated()][0])} names both a feature and a covariate's "
            "indicator. Rename one, or leave the feature out with --drop."
        )
    if len(names) > p:
        values = np.full((n, len(names) - p), np.nan)
        values[present] = covariates.encode(study.covariates[present], coding)
        covariates.require_independent(values[present], names[p:])
        source.parts.append(values)
        factors = (np.arange(len(names)) < p).astype(float)
    problem = as_problem(source, response, options.ties, factors)[0]
    places = [
        study.places.get(name, np.inf)
        for name, levels in coding.items()
        for _ in covariates.column_names({name: levels})
    ]
    order = np.argsort(np.concatenate([np.arange(p), places]), kind="stable")
    return Dataset(source, response, problem, p, coding, notes, order)
