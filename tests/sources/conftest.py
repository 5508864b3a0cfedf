import pytest

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.sources.model import load_model
from tests.sources.registry import Registry
from tests.support import needs
from tests.support.kafka import kafka  # noqa: F401  # a fixture


@pytest.fixture
def registry():
    with Registry() as made:
        yield made


@pytest.fixture(scope="session")
def model():
    """Also leaves the default model in the hub's cache, for the commands that the tests start."""
    try:
        return load_model(threads=1)
    except StreamdivError as error:
        needs.unavailable("The embedding model", str(error))
