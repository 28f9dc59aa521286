import pytest

from copuladask.report import many, page


@pytest.fixture(scope="module", autouse=True)
def _without_figures():
    """Figures take most of a small run's time. tests/api/test_stored_0_3.py draws them."""
    names = ("cv_curve", "coefficient_path", "held_out")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "draw_figures", lambda *_: dict.fromkeys(names, ""))
        patch.setattr(page, "draw_signals", lambda *_: [])
        patch.setattr(many, "draw_glance", lambda *_: [])
        yield
