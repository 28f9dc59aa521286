import numpy as np
import pandas as pd
import pytest

from copuladask.io import lazy
from copuladask.io.formats import parquet
from copuladask.io.formats.text import grid, spool


@pytest.fixture
def frame():
    """Twelve samples of a response, two fractional features and a count."""
    rng = np.random.default_rng(0)
    columns = {
        "y": rng.normal(size=12).round(3),
        "TP53": rng.normal(size=12).round(2),
        "café": (rng.normal(size=12) * 3000).round(2),
        "count": rng.integers(0, 500, 12),
    }
    return pd.DataFrame(columns, index=pd.Index([f"s{i}" for i in range(12)], name="sample"))


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def small_blocks(monkeypatch, tmp_path):
    """Make a small table take the paths of a large one."""
    monkeypatch.setenv("COPULADASK_SCRATCH", str(tmp_path / "scratch"))
    monkeypatch.setattr(lazy, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(parquet, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(grid, "BATCH_CELLS", 200)
    monkeypatch.setattr(spool, "MEMORY_BYTES", 100)
