import pytest

from tests.support import SHARED_DATA, require


@pytest.fixture(scope="session")
def shared_data():
    require(SHARED_DATA.is_dir(), "../shared/data is absent")
    return SHARED_DATA
