"""What a user's type checker must see. It is checked, and never run; `Any` fails each line."""

from typing import assert_type

import numpy as np
import pandas as pd

import copuladask as cd

table = pd.read_csv("table.csv")
result = cd.fit(table, "y", covariates=["age"], out="run")
assert_type(result, cd.Result)
assert_type(result.signals, pd.DataFrame)
assert_type(result.model, cd.CopulaLassoCV)
assert_type(result.model.predict(table), np.ndarray[tuple[int], np.dtype[np.generic[object]]])
assert_type(result.signal_model, cd.CopulaSuSiE | None)
assert_type(result.info["counts"]["selected"], int)
assert_type(result.warnings, list[str])
assert_type(result.predict(table, model="signals"), pd.DataFrame)

many = cd.fit("table.csv", ["y", "z"], phenotypes=["a.csv", "b.csv"])
assert_type(many, cd.MultiResult)
assert_type(many["y"], cd.Result)
assert_type(many.summary, pd.DataFrame)

assert_type(cd.fit(table, "y", dry_run=True), cd.Status)
assert_type(cd.predict(result, table), pd.DataFrame)
assert_type(cd.predict("run", table, dry_run=True).finished, bool)
assert_type(cd.open_run("run"), cd.Result | cd.MultiResult)
