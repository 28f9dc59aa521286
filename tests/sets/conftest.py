from tests.report.conftest import browser, show  # noqa: F401
