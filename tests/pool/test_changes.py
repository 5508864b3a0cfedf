"""What each change does to a pool, and what a round publishes."""

import numpy as np
import pytest

from streamdiv import Outcome, Pool, Rejected
from streamdiv.pool.core import PoolCore
from streamdiv.schema.codec import convert_change
from streamdiv.schema.limits import Limits

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot matter")


def upsert(item, **fields):
    return {"type": "upsert", "item": item, **fields}


def batch(*events, **envelope):
    return {"type": "batch", "events": events, **envelope}


def after(pool, *changes):
    for change in changes:
        pool.apply(change)
    return pool.optimize()


def test_a_selection_has_the_figures_of_its_items():
    pool = Pool(k=2, lambda_=2)
    first = after(pool, upsert("a", relevance=1, meta={"title": "A"}), upsert(2, relevance=0.5, distances={"a": 1.4}))
    assert (first.seq, first.changes, first.items, first.added, first.removed) == (1, 2, ["a", "2"], ["a", "2"], [])
    assert (first.quality, first.dispersion, first.lambda_, first.value) == (1.5, 1.4, 2, 4.3)
    assert first.meta == {"a": {"title": "A"}}
    second = after(pool, upsert("c", relevance=2), upsert("a", meta=None))
    assert (second.seq, second.items, second.added, second.removed, second.meta) == (2, ["c", "a"], ["c"], ["2"], {})


def test_a_distance_is_the_set_one_then_the_metric_then_the_default():
    pool = Pool(default_distance=7, metric="manhattan")
    assert after(pool, upsert("a"), upsert("b")).dispersion == 7
    assert after(pool, batch(upsert("a", vector=[0, 0]), upsert("b", vector=[3, 4]))).dispersion == 7
    assert after(pool, {"type": "configure", "metric": "euclidean"}).dispersion == 5
    assert after(pool, {"type": "distance", "a": "b", "b": "a", "value": 0}).dispersion == 0
    assert after(pool, {"type": "distance", "a": "a", "b": "b", "value": None}).dispersion == 5


@pytest.mark.parametrize(("measure", "lambda_"), [("sum", 1.5), ("min", 15), ("mst", 3.75)])
def test_diversity_weighs_means(measure, lambda_):
    assert Pool(k=5, diversity=0.75, measure=measure).optimize().lambda_ == lambda_
    assert Pool(k=1, diversity=1, measure=measure).optimize().lambda_ == 0


def test_configure_yields_to_overrides_and_null_restores_the_default():
    core = PoolCore("p", defaults={"k": 3, "lambda": 2}, overrides={"seed": 5})
    for given, expected in [
        ({"k": 4, "diversity": 0.25, "seed": 1}, (4, None, 0.25, 5)),
        ({"lambda": 1}, (4, 1, 0.5, 5)),
        ({"k": None, "lambda": None}, (3, 2, 0.5, 5)),
    ]:
        core.apply(convert_change({"type": "configure", **given}))
        assert (core.settings.k, core.settings.lambda_, core.settings.diversity, core.settings.seed) == expected


def test_unknown_items_are_skipped_and_the_change_counts():
    pool = Pool()
    events = [upsert("a", distances={"x": 1}), {"type": "relevance", "item": "y", "delta": 1}]
    events += [{"type": "remove", "item": "z"}, {"type": "distance", "a": "a", "b": "w", "value": 1}]
    assert pool.apply(batch(*events)) == Outcome(skipped=("x", "y", "z", "w"))
    assert (pool.optimize().changes, "a" in pool, "y" in pool) == (1, True, False)


def test_the_last_ten_thousand_ids_are_remembered():
    pool, shift = Pool(), {"type": "relevance", "item": "a", "delta": 1}
    pool.apply(upsert("a"))
    assert not any(pool.apply(shift | {"id": number}).repeated for number in range(10_001))
    assert [pool.apply(shift | {"id": given}).repeated for given in ("1", 10_000, 0)] == [True, True, False]
    assert pool.optimize().quality == 10_002


def test_drop_starts_the_pool_afresh():
    pool = Pool(k=1)
    after(pool, upsert("a"), {"type": "configure", "k": 5})
    selection = after(pool, {"type": "drop"}, upsert("b"), upsert("c", relevance=1))
    assert (selection.seq, selection.changes, selection.items, selection.removed) == (1, 2, ["c"], [])


REJECTED = [
    (upsert("n"), 'item "n" has no vector, but the pool\'s other items have a vector of length 2'),
    (upsert("a", vector=[1, 2, 3]), "a vector of length 3"),
    (upsert("n", vector=[1] * 9), "vector: 9 coordinates is above the limit dimensions of 8"),
    ({"type": "configure", "metric": "jaccard"}, 'item "b" has a negative coordinate, [-1.0, 0.1]'),
    ({"type": "configure", "measure": "min", "formulation": "scaled"}, '"scaled" does not go with measure "min"'),
    ({"type": "configure", "quotas": {"g": {"min": 2, "max": 1}}}, "2 is above its max, 1"),
    ({"type": "configure", "quotas": {"g": {"min": 2}, "*": {"max": 1}}}, "2 is above its max, 1"),
    ({"type": "configure", "quotas": {"g/h": {"min": 1}}}, "top-level"),
    ({"type": "configure", "quotas": {"g": {"max": 0}}}, '1 pins in group "g" are above its max, 0'),
    ({"type": "configure", "quotas": {"g": {"min": 1}, "x": {"min": 3}}}, "need 4 places, but k is 3"),
    ({"type": "configure", "coverage": [{"kind": "top"}]}, "coverage[0]: p is missing"),
    ({"type": "configure", "k": 500}, "above the limit selection_bytes"),
    ({"type": "optimize", "budget": 10**11}, "above the limit budget"),
    (upsert("n" * 21, vector=[1, 1]), "21 bytes is above the limit id_bytes of 20"),
    (upsert("a", meta={"text": "x" * 300}), "above the limit meta_bytes"),
    (upsert("a", meta={"a": [[[[1]]]]}), "nested deeper than the limit nesting of 4"),
    (batch(*(upsert(n, vector=[1, 1]) for n in range(4))), "above the limit items of 5"),
]


@pytest.mark.parametrize(("bad", "reason"), REJECTED)
def test_a_rejected_change_leaves_no_trace(bad, reason):
    limits = Limits(dimensions=8, id_bytes=20, meta_bytes=200, nesting=4, items=5, selection_bytes=5000)
    core = PoolCore("p", {"k": 3, "ttl": 1000}, limits=limits)
    first = batch(upsert("a", vector=[1, 1], group="g/h", pinned=True), upsert("b", vector=[-1, 0.1]), time=0)
    core.apply(convert_change(first))
    before = core.snapshot()
    events = [{"type": "relevance", "item": "a", "value": 5}, *bad.get("events", [bad])]
    with pytest.raises(Rejected) as caught:
        core.apply(convert_change(batch(*events, time=500, id="once")))
    assert reason in str(caught.value)
    assert core.snapshot() == before


def test_a_time_too_far_ahead_is_rejected():
    core = PoolCore("p")
    with pytest.raises(Rejected, match="max-skew"):
        core.apply(convert_change({"type": "optimize", "time": 101}), now=100)
    assert core.clock is None


def test_one_batch_can_move_a_pin_and_change_the_length_of_vectors():
    pool = Pool(k=2, metric="euclidean")
    after(pool, *(upsert(n, vector=[n], pinned=n < 2) for n in range(3)))
    events = [upsert(n, vector=[3 * n, 4 * n], pinned=n > 0) for n in (2, 1, 0)]
    selection = after(pool, batch(*events))
    assert (sorted(selection.items), selection.dispersion) == (["1", "2"], 5)


def test_items_expire_on_the_pools_clock_unless_pinned():
    pool = Pool(ttl=10)
    after(pool, upsert("early"), upsert("pin", pinned=True), upsert("kept", time=100))
    assert len(after(pool, {"type": "relevance", "item": "kept", "delta": 0, "time": 109}).items) == 3
    assert pool.apply({"type": "relevance", "item": "early", "value": 1, "time": 110}).skipped == ("early",)
    assert sorted(after(pool, {"type": "optimize", "time": 5}).items) == ["kept", "pin"]
    assert after(pool, {"type": "optimize", "time": 119}).items == ["pin"]
    assert after(pool, upsert("pin", pinned=False)).items == ["pin"]
    assert after(pool, {"type": "optimize", "time": 128}, {"type": "configure", "ttl": 9}).items == []


def test_relevance_decays_from_when_it_was_last_set_or_shifted():
    pool = Pool(half_life=10)
    assert after(pool, upsert("a", relevance=8, time=0), upsert("a", meta={}, time=10)).quality == 4
    assert after(pool, {"type": "relevance", "item": "a", "delta": 4, "time": 20}).quality == 6
    assert after(pool, {"type": "optimize", "time": 30}).quality == 3
    assert after(pool, upsert("b"), {"type": "remove", "item": "b"}, upsert("c", time=10**9)).quality < 1e-300


def test_decay_alone_moves_a_settled_selection():
    pool = Pool(k=2, lambda_=1, half_life=10, metric="euclidean")
    pool.apply(batch(upsert("a", relevance=8, vector=[0]), upsert("b", relevance=7, vector=[1]), time=0))
    after(pool, upsert("far", vector=[3]))
    assert [after(pool, {"type": "optimize", "time": time}).items[1] for time in (1, 2, 30)] == ["b", "b", "far"]


def test_normalize_rescales_by_the_current_range():
    pool = Pool(k=2, lambda_=0, normalize=True)
    assert after(pool, upsert("a", relevance=500), upsert("b", relevance=500)).quality == 0
    assert after(pool, upsert("b", relevance=300), upsert("c", relevance=100)).quality == 1.5


def test_min_gain_holds_the_page_until_the_gain_is_worth_it():
    pool = Pool(k=1, min_gain=0.1)
    after(pool, upsert("a", relevance=1))
    held = after(pool, upsert("b", relevance=1.09))
    assert (held.items, held.value, held.bound) == (["a"], 1, 1.09)
    assert "min_gain" in pool.explain("b").rule
    assert after(pool, upsert("b", relevance=1.11)).items == ["b"]


@pytest.mark.parametrize("count", [300, 5000])
def test_a_budget_is_a_ceiling_and_one_asked_for_is_spent(count):
    random, pool = np.random.default_rng(0), Pool(k=5)
    pool.extend(range(count), random.random(count), random.normal(size=(count, 8)))
    spent = [pool.optimize().evaluations for _ in range(5)]
    assert (spent[0], spent[-1]) == (50 * min(count, 2000), 0)
    assert after(pool, {"type": "optimize", "budget": 777}, {"type": "optimize", "budget": 5}).evaluations == 777
    assert pool.optimize(1_500_001).evaluations == 1_500_001
    selected = pool.optimize().items[0]
    assert after(pool, {"type": "relevance", "item": selected, "delta": 0.01}).evaluations == 0
    assert after(pool, {"type": "relevance", "item": selected, "delta": -0.01}).evaluations == spent[0]


@pytest.mark.parametrize("small", [0, 100])
def test_a_small_budget_does_not_settle_a_pool(small):
    random, pool = np.random.default_rng(0), Pool(k=5)
    pool.extend(range(300), random.random(300), random.normal(size=(300, 8)))
    assert [pool.optimize(small).evaluations, pool.optimize().evaluations] == [small, 15_000]


@pytest.mark.parametrize(("first", "second"), [("lambda", "diversity"), ("diversity", "lambda")])
def test_null_for_one_weight_clears_the_other_too(first, second):
    configure = {"type": "configure", "coverage": [{"kind": "top", "p": np.int64(2)}]}
    assert after(Pool(k=3), configure | {first: 0.9}, configure | {second: None}).lambda_ == 1
