import re
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from copuladask import InputError
from copuladask.flags import in_command_words


@contextmanager
def refused(match):
    """Expect bad input, whose message in the command's words matches a pattern."""
    with pytest.raises(InputError) as caught:
        yield caught
    assert isinstance(caught.value, ValueError)
    assert re.search(match, in_command_words(str(caught.value)))
    assert not re.search("--(drop|samples|phenotypes|id-column)", str(caught.value))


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
