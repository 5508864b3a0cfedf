"""Inputs of the kinds that have broken other diversifiers."""

import gc
import math
import tracemalloc
import warnings

import numpy as np
import pytest

from streamdiv import Pool, Rejected, select

ALGORITHMS = ["memetic", "gsemo", "greedy", "local-search", "local-search-2"]


def upsert(item, **fields):
    return {"type": "upsert", "item": item, **fields}


def filled(count=30, seed=0, **settings):
    random, pool = np.random.default_rng(seed), Pool(**settings)
    pool.extend(range(count), random.random(count), random.normal(size=(count, 4)))
    return pool


@pytest.mark.parametrize("zero", [[0, 0, 0, 0], [1e-60, 0, 0, 0]])
def test_a_zero_vector_under_cosine_is_rejected(zero):
    pool = filled(k=3)
    before = pool.optimize()
    for item in ("new", before.items[0]):
        with pytest.raises(Rejected, match=f'item "{item}" has a zero vector'):
            pool.apply(upsert(item, relevance=9, vector=zero))
    after = pool.optimize()
    assert (after.items, after.value, after.changes, len(pool)) == (before.items, before.value, 1, 30)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, 1e308])
def test_a_number_that_is_not_finite_poisons_nothing(bad):
    pool, twin = filled(k=3), filled(k=3)
    for number in (bad, 0.5):
        for change in (
            {"type": "relevance", "item": 0, "value": number},
            {"type": "relevance", "item": 1, "delta": number},
            {"type": "distance", "a": 0, "b": 1, "value": number},
            upsert(2, vector=[1, 0, number, 0]),
        ):
            if number is bad:
                with pytest.raises(Rejected):
                    pool.apply(change)
            else:
                pool.apply(change)
                twin.apply(change)
    assert pool.optimize() == twin.optimize()


@pytest.mark.parametrize("measure", ["sum", "min", "mst"])
def test_the_largest_numbers_come_and_go_without_a_trace(measure):
    pool = filled(12, k=3, measure=measure, metric="euclidean")
    before = pool.optimize(5000)
    pool.apply(upsert("huge", relevance=-1e100, vector=[1e38] * 4, distances={"0": 1e100}))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert math.isfinite(pool.optimize().bound)
    pool.apply({"type": "remove", "item": "huge"})
    assert pool.optimize(5000).value == pytest.approx(before.value)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("start", ["greedy", "empty"])
def test_negative_relevances_still_fill_k(algorithm, start):
    selection = select([-5, -6, -7], k=2, algorithm=algorithm, start=start)
    assert (selection.items, selection.quality) == ([0, 1], -11)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_pool_can_empty_and_fill_again(algorithm):
    pool = filled(8, k=5, algorithm=algorithm)
    for left in range(7, -1, -1):
        pool.apply({"type": "remove", "item": left})
        assert len(pool.optimize(50).items) == min(5, left)
    for count in range(1, 8):
        pool.apply(upsert(f"new {count}", vector=[1, count]))
        assert len(pool.optimize().items) == min(5, count)


def test_a_huge_k_is_refused():
    with pytest.raises(Rejected, match="k: 1,000,000,000,000 is above the limit k of 1,000"):
        filled(3).apply({"type": "configure", "k": 10**12})


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("measure", ["sum", "min", "mst"])
def test_ties_cause_no_churn(algorithm, measure):
    pool = Pool(k=5, algorithm=algorithm, measure=measure, default_distance=0.3)
    pool.extend(range(40), np.full(40, 0.1))
    assert len(set(pool.optimize().items)) == 5
    for item in range(0, 40, 3):
        pool.apply({"type": "relevance", "item": item, "value": 0.1})
        assert pool.optimize().added == []
    pool.apply({"type": "relevance", "item": 39, "value": 0.2})
    assert pool.optimize(20_000).added == ["39"]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("setting", [{"diversity": 0}, {"lambda_": 0}])
def test_no_diversity_gives_the_plain_top(algorithm, setting):
    random = np.random.default_rng(0)
    scores, vectors = random.normal(size=3000), random.normal(size=(3000, 4))
    top = np.argsort(-scores)[:7].tolist()
    assert select(scores, vectors, k=7, algorithm=algorithm, **setting).items == top
    pool = Pool(k=7, algorithm=algorithm)
    pool.extend(range(3000), scores, vectors)
    pool.apply({"type": "configure", **{name.rstrip("_"): 0 for name in setting}})
    selection = pool.optimize()
    assert (selection.items, selection.bound, selection.evaluations) == (list(map(str, top)), selection.value, 0)


def test_a_misspelt_setting_gets_a_suggestion():
    with pytest.raises(Rejected, match='the nearest valid one is "lambda"'):
        Pool(lamda=1)
    with pytest.raises(Rejected, match='unknown metric "cosin"; the nearest valid one is "cosine"'):
        Pool(metric="cosin")
    with pytest.raises(Rejected, match=r'coverage\[0\]: unknown kind "root"'):
        Pool(coverage=[{"kind": "root"}])


@pytest.mark.parametrize(("normalize", "count"), [(False, 1), (True, 0)])
def test_relevances_in_the_thousands_warn_once(normalize, count):
    random, pool = np.random.default_rng(0), Pool(k=3, normalize=normalize)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for item in range(20):
            pool.apply(upsert(item, relevance=random.uniform(1000, 9000), vector=random.normal(size=4)))
            pool.optimize()
    assert len(caught) == count
    assert all("dispersion cannot matter" in str(w.message) and "normalize" in str(w.message) for w in caught)


def test_pins_beyond_k_are_rejected_and_a_pinned_item_can_be_removed():
    pool = filled(k=2)
    for item in (5, 6):
        pool.apply(upsert(item, pinned=True, relevance=-item))
    with pytest.raises(Rejected, match=r"pinned: 3 pins .* but k is 2"):
        pool.apply(upsert(7, pinned=True))
    with pytest.raises(Rejected, match="but k is 1"):
        pool.apply({"type": "configure", "k": 1})
    assert pool.optimize().items == ["5", "6"]
    pool.apply({"type": "remove", "item": 5})
    selection = pool.optimize()
    assert (selection.items[0], selection.removed) == ("6", ["5"])


@pytest.mark.parametrize("min_gain", [0, 10])
def test_the_cap_holds_when_a_selected_item_moves_into_a_full_group(min_gain):
    pool = Pool(k=2, quotas={"*": {"max": 1}}, min_gain=min_gain)
    pool.extend(["a", "b", "c"], [3, 2, 1], groups=["x", "y", "z"])
    assert pool.optimize().items == ["a", "b"]
    pool.apply(upsert("b", group="x/deep"))
    assert pool.optimize().items == ["a", "c"]


def test_endless_churn_takes_constant_memory():
    pool = Pool(k=3, quotas={"*": {"max": 1}}, coverage=[{"kind": "sqrt", "prefix": "t"}], budget=100)

    def churn(first, last):
        for n in range(first, last):
            fields = {"group": f"g{n}/s{n}", "topics": {f"t{n}": 1}, "meta": {"n": n}, "distances": {str(n - 1): 1}}
            pool.apply(upsert(n, vector=[1, n % 7], **fields))
            pool.apply({"type": "remove", "item": n - 20})
            if n % 50 == 0:
                pool.optimize()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    churn(0, 500)
    tracemalloc.start()
    try:
        early, late = churn(500, 1500), churn(1500, 6500)
    finally:
        tracemalloc.stop()
    # A leak of a dozen bytes an item would show.
    assert late - early < 60_000


def test_near_twins_are_not_first_and_second():
    selection = select([1, 0.99, 0.7], [[1, 0], [1, 0.01], [0, 1]], k=3)
    assert selection.items == [0, 2, 1]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("start", ["empty", "best-pair"])
def test_no_search_can_spoil_a_selection_that_is_read_off(algorithm, start):
    scores = np.random.default_rng(19).random(50)
    selection = select(scores, k=5, diversity=0, algorithm=algorithm, start=start, budget=50)
    assert selection.items == np.argsort(-scores)[:5].tolist() and selection.bound == pytest.approx(selection.value)
