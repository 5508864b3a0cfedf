import pytest

from tests.support.daemon import Daemon


@pytest.fixture(scope="package")
def daemon(tmp_path_factory):
    """Shared, so each test uses pools of its own."""
    with Daemon(tmp_path_factory.mktemp("daemon")) as running:
        yield running
