"""Seeded mixes of every setting and item field, against trying every set and against the independent audit."""

import msgspec
import pytest

import streamdiv
from streamdiv.search import bound
from tests.support.large import as_if_large
from tests.support.needs import auditor
from tests.support.rules import ALGORITHMS, Page, Timed, mixed_stream

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rounds(seed, length, **fixed):
    """Each accepted change with its selection and the model after it."""
    pool, model = streamdiv.Pool(seed=seed), Timed()
    for change in mixed_stream(seed, length, **fixed):
        try:
            pool.apply(change)
        except streamdiv.Rejected as error:
            assert "pin" in str(error) or "position" in str(error)
            if not model.items:
                return
            continue
        model.apply(change)
        yield change, pool.optimize(), model


def share_of_best(seeds, length, **fixed):
    found = []
    for seed in seeds:
        shown, lead = [], set()
        for change, selection, model in rounds(seed, length, **fixed):
            page = Page(model, selection.unit)
            try:
                found.append(page.check(selection, shown, lead))
            except AssertionError as error:
                error.add_note(f"seed {seed}, after {change}, under {model.settings}: {selection}")
                raise
            shown, lead = selection.items, page.leading
    print(f"the best in {sum(found)} of {len(found)} rounds")
    return sum(found) / len(found)


def test_the_selection_is_nearly_always_the_best():
    assert share_of_best(range(120), 10) >= 0.98


def test_a_pool_searched_through_a_working_set_is_as_true(monkeypatch):
    as_if_large(monkeypatch)
    assert share_of_best(range(1000, 1080), 10) >= 0.97


@pytest.mark.parametrize("large", [False, True])
def test_the_bound_holds_with_no_search_to_help_it(large, monkeypatch):
    monkeypatch.setattr(bound, "_TINY_POOL", 0)
    if large:
        as_if_large(monkeypatch)
    assert share_of_best(range(2000 + 500 * large, 2060 + 500 * large), 8, budget=0, size=8) > 0.3


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("algorithm", ALGORITHMS[1:])
def test_every_algorithm_keeps_every_rule(algorithm, large, monkeypatch):
    if large:
        as_if_large(monkeypatch)
    first = 3000 + 1000 * ALGORITHMS.index(algorithm) + 500 * large
    for seed, start in enumerate(["greedy", "empty", "best-pair"]):
        assert share_of_best(range(first + seed, first + 18, 3), 6, algorithm=algorithm, start=start, size=8) > 0.3


@pytest.mark.parametrize("large", [False, True])
def test_every_mix_passes_the_audit(large, monkeypatch):
    audit = auditor().audit
    if large:
        as_if_large(monkeypatch)
    for seed in range(9000 + 500 * large, 9060 + 500 * large):
        fixed = {
            "algorithm": ALGORITHMS[seed % 5],
            "min_gain": 0.02 * (seed % 3 == 0),
            "size": 12 + 40 * (seed % 4 == 0),
        }
        if found := list(rounds(seed, 12, **fixed)):
            changes, selections, _ = zip(*found, strict=True)
            assert audit(changes, msgspec.to_builtins(selections))[0] == [], seed
