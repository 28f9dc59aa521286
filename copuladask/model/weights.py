"""A model of genotypes as a weight for each copy of each allele, which PLINK can score."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import ndtr

from copuladask.io.alleles import EFFECT
from copuladask.model.fitted import FittedModel
from copuladask.ranks.margins import Knots
from copuladask.study.pseudobulk import Pseudobulk
from copuladask.study.variants import Variants, variant_ids


def weight_table(variants: Variants, models: Iterable[tuple[str, FittedModel]]) -> pd.DataFrame:
    """Return a column of weights under each name, for the variants that have any."""
    described = variants.described
    columns = {
        name: _weights(model).reindex(described.index, fill_value=0) for name, model in models
    }
    table = pd.DataFrame({EFFECT: described[EFFECT], **columns})
    is_used = table.drop(columns=EFFECT).any(axis="columns").to_numpy()
    return table.set_axis(variant_ids(described).rename("feature"))[is_used]


def _weights(model: FittedModel) -> pd.Series:
    """Return each selected feature's coefficient, times the slope of its score in its value."""
    assert model.names is not None
    selected, batches = model.fit.selected, range(len(model.fit.batch_predictors))
    weights = model.coef[selected] * _mean_slopes([model.margins(at) for at in batches or [None]])
    for pooling in model.transforms:
        if isinstance(pooling, Pseudobulk) and pooling.margins:
            own = selected < pooling.n_features
            weights[own] *= _mean_slopes([each[selected[own]] for each in pooling.margins.values()])
    return pd.Series(weights, model.names[selected])


def _mean_slopes(margins: list[Knots]) -> np.ndarray:
    slopes = np.array([_slopes(each) for each in margins])
    return slopes.sum(axis=0) / np.maximum(np.count_nonzero(slopes, axis=0), 1)


def _slopes(knots: Knots) -> np.ndarray:
    """Regress each column's scores on its values; 0 for one that does not vary.

    A value is weighted by the normal probability of the scores that are nearest to its own.
    """
    count = len(knots.offsets) - 1
    columns, scores = np.repeat(np.arange(count), np.diff(knots.offsets)), knots.scores
    cuts, is_new = ndtr((scores[1:] + scores[:-1]) / 2), columns[1:] != columns[:-1]
    mass = np.append(np.where(is_new, 1, cuts), 1) - np.append(0, np.where(is_new, 0, cuts))

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(columns, mass[: len(values)] * values, count)

    centred = knots.values - mean(knots.values)[columns]
    spread = mean(centred**2)
    return mean(centred * scores) / np.where(spread > 1e-12, spread, np.inf)
