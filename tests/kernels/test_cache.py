"""The cache of compiled kernels mends itself."""

import os

import numba
import pytest

from copuladask.kernels.numba_internals import use_cache


def triple(x):
    return 3 * x


def is_loaded_from_cache():
    kernel = numba.njit(triple)
    use_cache(kernel, triple)
    assert kernel(2) == 6
    return bool(kernel.stats.cache_hits)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"], ids=["index", "code"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_truncated_file_costs_one_compilation(tmp_path, monkeypatch, suffix, share):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert not is_loaded_from_cache()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(file, int(share * file.stat().st_size))
    assert [is_loaded_from_cache() for _ in range(2)] == [False, True]
