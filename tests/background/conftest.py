import pytest

from copuladask.methods.groups import whitening


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def ratios(monkeypatch):
    """Each variance between groups, over that within them, that a fit estimates."""
    found, estimate = [], whitening._residual_ratio

    def watched(*arguments):
        found.append(estimate(*arguments))
        return found[-1]

    monkeypatch.setattr(whitening, "_residual_ratio", watched)
    return found
