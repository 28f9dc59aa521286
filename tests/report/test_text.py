import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from copuladask.display import format_table, printable, shorten
from tests.report.support import AWKWARD_NAMES, make_table


@pytest.mark.parametrize("code", [0, 7, 9, 10, 13, 27, 0x7F, 0x9B, 0x200F, 0x2028, 0x2066, 0xDC80])
def test_hidden_characters_are_spelled_out(code):
    shown = printable(f"a{chr(code)}b")
    assert shown.isprintable()
    assert shown.encode().decode("unicode_escape") == f"a{chr(code)}b"


@pytest.mark.parametrize("name", ["基因", "β-actin", "a\u00a0b", "C:\\x", "=1+1", "גן"])
def test_ordinary_names_are_unchanged(name):
    assert printable(name) == name


def test_wide_and_combining_characters_line_up():
    frame = pd.DataFrame(
        {"p": [1e-300, np.nan, 0.5], "n": [1, 20, 300], "status": ["ok", "constant", None]},
        pd.Index(["基因", "e\u0301", "abcde"], name="id"),
    )
    assert format_table(frame).splitlines() == [
        "id            p    n  status",
        "基因   1.0e-300    1  ok",
        "e\u0301            NA   20  constant",
        "abcde     0.500  300  NA",
    ]


def test_each_row_is_one_line_without_control_characters():
    lines = format_table(make_table(20, AWKWARD_NAMES)).splitlines()
    assert len(lines) == 21
    assert all(line.isprintable() for line in lines)


def test_empty_table_is_its_header():
    assert format_table(make_table()[["z"]].iloc[:0]) == "feature  z"


def test_shortening_counts_wide_characters_twice():
    assert shorten("一二三四五六七八九十", 10) == "一二…九十"


def test_import_is_light():
    code = "import sys, copuladask.display; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
