"""The applications on enron, medical and Opinosis. The benchmarks run all the rows."""

import pytest

from streamdiv.applications import select_features, summarize
from streamdiv.schema.text import read_text
from tests.paper import mulan
from tests.support import needs

TO_CONVERGENCE = {"algorithm": "local-search", "budget": 10**10}


@pytest.mark.parametrize("name", mulan.LABELS)
def test_the_papers_figure_comes_back_as_its_authors_read_the_data(name):
    select = mulan.as_the_authors_read(*mulan.read(needs.shared("data/mulan"), name))
    assert select(k=15, lambda_=0.5).value == pytest.approx(mulan.PUBLISHED[name][15], abs=0.1)


@pytest.mark.parametrize("name", mulan.LABELS)
def test_on_the_whole_data_local_search_matches_the_reference_and_memetic_is_no_lower(name):
    X, Y = mulan.read(needs.shared("data/mulan"), name)
    local = select_features(X, Y, k=15, lambda_=0.5, **TO_CONVERGENCE).value
    assert local == pytest.approx(mulan.LOCAL_SEARCH[name][15], abs=5e-4)
    assert select_features(X, Y, k=15, lambda_=0.5).value >= local - 1e-9


def test_memetic_is_no_lower_than_local_search_on_opinosis():
    for path in sorted(needs.shared("data/opinosis/topics").iterdir())[::10]:
        documents = [[line.strip()] for line in read_text(path).splitlines()]
        assert summarize(documents, k=5).value >= summarize(documents, k=5, **TO_CONVERGENCE).value - 1e-9
