import pytest

from tests.support import SHARED_DATA, require


@pytest.fixture(scope="session")
def shared_data():
    require(SHARED_DATA.is_dir(), "../shared/data is absent")
    return SHARED_DATA


def pytest_collection_modifyitems(items):
    # Started last, the two long installations would leave the other processes idle.
    items.sort(key=lambda item: item.path.name != "test_packaging.py")
