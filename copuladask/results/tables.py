"""The columns of `coefficients.tsv` and `signals.tsv`, as they are made, written and read."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copuladask.io.annotations import HEADERS
from copuladask.io.names import text_index
from copuladask.methods.signals.credible_sets import Sets
from copuladask.store.tsv import read_tsv, write_tsv

TEXT = pd.Series([""]).dtype
_TEXT_COLUMNS = ("feature", "status", "same_as", "symbol", "chromosome")


def coefficient_table(
    tests: pd.DataFrame, names: pd.Index, marginal: tuple[np.ndarray, np.ndarray], susie: Any
) -> pd.DataFrame:
    """Put the other evidence after the columns of `infer`. `tests` is from `infer_all`."""
    same_as, (pip, signal) = tests.pop("same_as").to_numpy(), np.full((2, len(names)), np.nan)
    if susie is not None:
        sets, pip = susie.fit.sets, susie.fit.pip.copy()
        # A feature in two sets is given the stronger.
        np.fmin.at(signal, sets.feature, sets.signal)
        if susie.factors is not None:
            pip[susie.factors == 0] = np.nan
    twins = pd.Series(names[same_as], dtype=TEXT).where(same_as >= 0)
    more = {"marginal": marginal[0], "marginal_p": marginal[1], "pip": pip, "signal": signal}
    return tests.assign(**more, same_as=twins).set_axis(names.rename("feature"))


def annotated(table: pd.DataFrame, described: pd.DataFrame) -> pd.DataFrame:
    """Put what is known of the features last, in place of what was there."""
    return table.drop(columns=list(HEADERS), errors="ignore").join(_places(described))


def with_places(signals: pd.DataFrame, described: pd.DataFrame) -> pd.DataFrame:
    """Add what a table that is indexed by feature knows of each member."""
    places = _places(described).reindex(signals["feature"]).set_axis(signals.index)
    return pd.concat([signals, places], axis="columns")


def _places(described: pd.DataFrame) -> pd.DataFrame:
    return typed(described[[name for name in HEADERS if name in described]])


def typed(table: pd.DataFrame) -> pd.DataFrame:
    # A column with no value has no type in a file.
    table = table.astype({name: TEXT if name in _TEXT_COLUMNS else float for name in table})
    return table.assign(**with_nan(table[table.columns.intersection(_TEXT_COLUMNS)]))


def with_nan(text: pd.DataFrame) -> dict[str, pd.Series]:
    """Give columns of text with pandas's NaN where Arrow leaves None."""
    return {str(name): cells.where(cells.notna(), np.nan) for name, cells in text.items()}


def _with_whole_numbers(table: pd.DataFrame) -> pd.DataFrame:
    names = [name for name in ("signal", "position") if name in table]
    return table.astype({name: "Int64" for name in names if not (table[name] % 1).any()})


def write_coefficients(table: pd.DataFrame, path: Path) -> None:
    write_tsv(_with_whole_numbers(table), path)


def read_coefficients(path: Path) -> pd.DataFrame:
    return typed(read_tsv(path, text=_TEXT_COLUMNS))


def signal_table(susie: Any, described: pd.DataFrame | None = None) -> pd.DataFrame:
    if susie is not None:
        signals = susie.signals
    else:
        signals = pd.DataFrame({field.name: np.empty(0) for field in fields(Sets)})
        signals = signals.astype({"signal": np.int64}).assign(feature=text_index([]))
    return signals if described is None else with_places(signals, described)


def write_signals(signals: pd.DataFrame, path: Path) -> None:
    write_tsv(_with_whole_numbers(signals).set_index(signals.columns[0]), path)
