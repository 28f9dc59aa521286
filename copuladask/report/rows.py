"""The rows of the coefficient table that fit in a report."""

import json

import numpy as np
import pandas as pd

from copuladask.text import number_text, printable, shorten

NUMBER_COLUMNS = [
    "lasso",
    "estimate",
    "std_error",
    "ci_low",
    "ci_high",
    "z",
    "p_value",
    "p_adjusted",
]
# Room for every human protein-coding gene, with the whole file under 5 MB.
MAX_ROWS = 25_000
MAX_BYTES = 3_000_000
MAX_NAME_WIDTH = 200


def top_rows(table: pd.DataFrame) -> list[list[str]]:
    """Give the cells of the best rows, by p-value and then by the Lasso coefficient's size.

    Where the table must be cut, the selected features are the last to go.
    """
    sizes = table["lasso"].fillna(0).abs().to_numpy()
    order = np.lexsort((-sizes, table["p_value"].to_numpy(float)))
    ranks = np.argsort(sizes[order] == 0, kind="stable")[:MAX_ROWS]
    part = table.iloc[order[ranks]]
    numbers = part[NUMBER_COLUMNS].to_numpy(float).tolist()
    rows, room = {}, MAX_BYTES
    for rank, name, values, status in zip(ranks, part.index, numbers, part["status"], strict=True):
        row = [shorten(printable(name), MAX_NAME_WIDTH), *map(number_text, values), str(status)]
        room -= len(script_json(row).encode()) + 1
        if room < 0:
            break
        rows[rank] = row
    return [rows[rank] for rank in sorted(rows)]


def script_json(value: object) -> str:
    """Give JSON that can't close or comment out the script element that holds it."""
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")
