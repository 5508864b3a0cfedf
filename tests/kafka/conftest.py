import pytest

from tests.support.kafka import kafka  # noqa: F401  # a fixture
from tests.support.kafka_deployment import Deployment


@pytest.fixture
def deployment(kafka, tmp_path):  # noqa: F811  # the fixture above
    with Deployment(kafka, tmp_path) as made:
        yield made
