"""Opening a report in headless Chromium."""

import shutil

import pytest

from tests.report.support import write
from tests.support import require


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("google-chrome")
    require(program, "Chromium is absent")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def show(browser, tmp_path):
    """Open a report; afterwards, check that it fetched nothing and logged nothing."""
    page, problems = browser.new_page(offline=True), []
    path = tmp_path / "report.html"
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error.message))
    page.on("request", lambda request: problems.append(request.url))

    def show(table, model=None, **options):
        table.report(path) if hasattr(table, "signals") else write(path, table, model, **options)
        page.goto(path.as_uri())
        return page

    yield show
    page.close()
    assert [problem for problem in problems if not problem.startswith("data:")] == [path.as_uri()]
