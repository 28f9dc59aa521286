import pytest

from tests.cis.support import make_study
from tests.report.conftest import browser, show  # noqa: F401


@pytest.fixture
def study():
    return make_study()


@pytest.fixture(scope="package")
def result():
    return make_study().cis()
