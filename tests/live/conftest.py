import pytest

from tests.support.browser import open_page
from tests.support.daemon import Daemon


@pytest.fixture(scope="package")
def daemon(tmp_path_factory):
    """Shared, so each test uses pools of its own."""
    with Daemon(tmp_path_factory.mktemp("daemon")) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    with open_page() as opened:
        yield opened


@pytest.fixture
def errors(browser):
    return browser[1]


@pytest.fixture
def page(browser, errors):
    """A test fails if it leaves an error in the console."""
    page = browser[0]
    page.set_viewport_size({"width": 1280, "height": 900})
    page.emulate_media(color_scheme="light")
    errors.clear()
    yield page
    page.goto("about:blank")
    assert errors == []
