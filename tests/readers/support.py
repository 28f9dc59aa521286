import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal


def assert_holds(table, frame):
    assert list(table.samples) == list(map(str, frame.index))
    assert list(table.features) == list(map(str, frame.columns))
    assert_array_equal(np.asarray(table), frame.to_numpy())


def random_frame(n_samples=30, n_features=40):
    values = np.random.default_rng(1).normal(size=(n_samples, n_features))
    values[3, 4] = np.nan
    samples = pd.Index([f"s{i}" for i in range(n_samples)], name="sample")
    return pd.DataFrame(values, samples, [f"g{j}" for j in range(n_features)])


def said(notes):
    return "\n".join(notes)
