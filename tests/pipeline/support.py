"""A small study with phenotypes and a text covariate, in the forms that users hold it."""

import anndata
import numpy as np
import pandas as pd

from tests.cli.support import make_study

COVARIATES = ["site", "age"]
FLAGS = ["--response", "y", "--covariate", "site", "--covariate", "age"]


def study():
    """Give the features, and phenotypes that are in another order and lack one sample."""
    features, generator = make_study(), np.random.default_rng(5)
    site = generator.choice(["north", "south", "west"], len(features))
    traits = pd.DataFrame(
        {
            "y": (features.pop("y") + 2 * (site == "west")).round(6),
            "site": site,
            "age": generator.normal(50, 9, len(features)).round(1),
        }
    )
    return features, traits.iloc[:0:-1]


def as_anndata(features, traits=None, matrix=np.asarray):
    names = pd.DataFrame(index=features.index.astype(object))
    observations = names if traits is None else names.join(traits)
    observations = observations.set_axis(names.index).astype(
        {"site": object} if traits is not None else {}
    )
    variables = pd.DataFrame(index=features.columns.astype(object))
    return anndata.AnnData(matrix(features.to_numpy()), observations, variables)
