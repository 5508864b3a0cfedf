"""Whole pools on seeded small streams, against trying every basis."""

from itertools import product

import msgspec
import pytest

import streamdiv
from streamdiv.search import bound
from tests.support.large import as_if_large
from tests.support.model import COVERAGES, MEASURES, METRICS, QUOTAS, Model, small_stream
from tests.support.needs import auditor

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EVERY_PROBLEM = [
    {"measure": measure, "coverage": coverage, "quotas": quotas, "metric": metric}
    for measure, coverage, quotas, metric in product(MEASURES, COVERAGES.values(), QUOTAS.values(), [*METRICS, None])
]


def rounds(seed, settings, length, **shape):
    """Each accepted change with its selection and the model after it."""
    pool, model = streamdiv.Pool(seed=seed), Model()
    for change in small_stream(seed, settings, length, **shape):
        try:
            pool.apply(change)
        except streamdiv.Rejected as error:
            assert "pins" in str(error)
            continue
        model.apply(change)
        yield change, pool.optimize(), model


def check(selection, model):
    """Gives whether the selection is optimal."""
    bases = model.bases()
    optimum = model.optimum(bases)
    assert set(selection.items) in map(set, bases)
    assert selection.value == pytest.approx(model.value(selection.items), abs=1e-9)
    assert selection.bound >= optimum - 1e-12
    return selection.value >= optimum - 1e-9


def test_memetic_finds_the_optimum_of_every_problem():
    found = [
        check(selection, model)
        for seed, settings in enumerate(EVERY_PROBLEM)
        for _, selection, model in rounds(seed, settings, 4)
    ]
    print(f"optimal in {sum(found)} of {len(found)} rounds")
    assert sum(found) >= 0.98 * len(found)


def test_every_problem_passes_the_audit():
    audit = auditor().audit
    for seed, settings in enumerate(EVERY_PROBLEM, 1000):
        changes, selections, _ = zip(*rounds(seed, settings, 12), strict=True)
        assert audit(changes, msgspec.to_builtins(selections))[0] == [], settings


@pytest.mark.parametrize("metric", [*METRICS, None])
def test_the_bound_is_never_below_the_optimum(metric, monkeypatch):
    """With no search the bound gets no help from a good incumbent, and on larger pools none from the plain rows."""
    monkeypatch.setattr(bound, "_TINY_POOL", 0)
    for seed in range(350):
        for _, selection, model in rounds(seed, {"metric": metric, "budget": 0}, 4, size=7):
            check(selection, model)


@pytest.mark.parametrize("algorithm", ["gsemo", "greedy", "local-search", "local-search-2"])
def test_every_algorithm_publishes_true_bases(algorithm):
    for seed, settings in list(enumerate(EVERY_PROBLEM))[::7]:
        start = ["greedy", "empty", "best-pair"][seed % 3]
        formulation = "plain" if seed % 2 else None
        settings = settings | {"algorithm": algorithm, "start": start, "formulation": formulation}
        for _, selection, model in rounds(seed, settings, 4, size=8):
            check(selection, model)
            assert selection.evaluations <= 10 * model.settings["k"] * len(model.items)


def test_a_pool_searched_through_a_working_set_is_as_true(monkeypatch):
    as_if_large(monkeypatch, outsiders=4, sample=2)
    found = [
        check(selection, model)
        for seed, settings in list(enumerate(EVERY_PROBLEM))[::5]
        for _, selection, model in rounds(seed, settings, 6, size=10)
    ]
    assert sum(found) >= 0.9 * len(found)
