"""The columns of `coefficients.tsv` and `signals.tsv`, as they are made, written and read."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copuladask.readers.names import text_index
from copuladask.stats.credible import Sets
from copuladask.store.tsv import read_tsv, write_tsv

_TEXT = pd.Series([""]).dtype


def coefficient_table(
    tests: pd.DataFrame, names: pd.Index, marginal: tuple[np.ndarray, np.ndarray], susie: Any
) -> pd.DataFrame:
    """Put the other evidence after the columns of `infer`. `tests` is from `infer_all`."""
    same_as, (pip, signal) = tests.pop("same_as").to_numpy(), np.full((2, len(names)), np.nan)
    if susie is not None:
        sets, pip = susie._state.fit.sets, susie.pip_.copy()
        # A feature in two sets is given the stronger.
        np.fmin.at(signal, sets.feature, sets.signal)
        if susie._state.factors is not None:
            pip[susie._state.factors == 0] = np.nan
    twins = pd.Series(names[same_as], dtype=_TEXT).where(same_as >= 0)
    more = {"marginal": marginal[0], "marginal_p": marginal[1], "pip": pip, "signal": signal}
    return tests.assign(**more, same_as=twins).set_axis(names.rename("feature"))


def write_coefficients(table: pd.DataFrame, path: Path) -> None:
    write_tsv(table.astype({"signal": "Int64"}), path)


def read_coefficients(path: Path) -> pd.DataFrame:
    table = read_tsv(path, text=["status", "same_as"])
    # A column with no value has no type in the file.
    return table.astype(dict.fromkeys(table.columns.difference(["status", "same_as"]), float))


def signal_table(susie: Any) -> pd.DataFrame:
    if susie is not None:
        return susie.signals_.copy()
    empty = pd.DataFrame({field.name: np.empty(0) for field in fields(Sets)})
    return empty.astype({"signal": np.int64}).assign(feature=text_index([]))


def write_signals(susie: Any, path: Path) -> None:
    write_tsv(susie.signals_.set_index("signal"), path)
