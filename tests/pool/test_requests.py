"""Requests of every kind: true against trying every set, and without a trace on the pool."""

import random
from contextlib import suppress
from itertools import combinations

import numpy as np
import pytest

import streamdiv
from streamdiv.pool.core import PoolCore
from streamdiv.schema.codec import convert_change
from streamdiv.schema.errors import Rejected
from streamdiv.schema.reasons import convert
from streamdiv.schema.requests import Request
from streamdiv.schema.selection import encode_selection
from streamdiv.search import budget
from tests.support.large import as_if_large
from tests.support.model import MEASURES
from tests.support.rules import ALGORITHMS, Page, Timed, mixed_settings, mixed_stream, vector

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FILTERS = [
    {"brand": [1, 2, "3"]},
    {"genre": ["p", "q"], "brand": [1, 2, 4, 5]},
    {"group": "a"},
    {"group": ["a/1", "b"]},
]


def some_request(draw, metric, size=9):
    names = [f"i{number}" for number in range(size + 1)]
    fields = {
        "exclude": draw.sample(names, 2),
        "after": draw.sample(names, 2),
        "where": draw.choice(FILTERS),
        "boost": {name: draw.uniform(-1, 1) for name in draw.sample(names, 3)},
        "measure": draw.choice(MEASURES),
        "algorithm": draw.choice(ALGORITHMS),
        "budget": 2000,
    }
    if metric:
        fields["query"] = {"vector": vector(draw, "cosine" if metric != "haversine" else metric), "weight": 2}
    if metric not in (None, "haversine"):
        fields["metric"] = draw.choice(["cosine", "euclidean"])
    return {name: value for name, value in (fields | mixed_settings(draw, metric)).items() if draw.random() < 0.3}


@pytest.mark.parametrize("large", [False, True])
def test_a_request_is_true_and_nearly_always_the_best(large, monkeypatch):
    if large:
        as_if_large(monkeypatch)
    found = {True: [], False: []}
    for seed in range(500 * large, 500 * large + 70):
        draw, pool, model = random.Random(seed), streamdiv.Pool(), Timed()
        for change in mixed_stream(seed, 8):
            with suppress(Rejected):
                pool.apply(change)
                model.apply(change)
            if not model.items:
                break
            if draw.random() < 0.6:
                pool.optimize()
            request = some_request(draw, model.settings["metric"] if "vector" in str(model.items) else None)
            try:
                selection = pool.select(**request)
            except Rejected as error:
                assert "pin" in str(error) or "min" in str(error)
                continue
            page = Page(model, selection.unit, request | {"stickiness": 0})
            try:
                found["budget" in request and "algorithm" not in request].append(page.check(selection))
            except AssertionError as error:
                error.add_note(f"seed {seed}, {request} of a pool with {model.settings}: {selection}")
                raise
    print({searched: f"the best in {sum(each)} of {len(each)}" for searched, each in found.items()})
    assert np.mean(found[True]) >= 0.95 and np.mean(found[False]) >= 0.93


@pytest.mark.parametrize("seed", range(16))
def test_requests_leave_no_trace(seed, monkeypatch):
    """They come before a round, with changes pending; between the slices of its search; and after it."""
    monkeypatch.setattr(budget, "SLICE", 2000)
    size = [30, 30, 30, 400][seed % 4]
    if seed % 4 == 1:
        as_if_large(monkeypatch, outsiders=12, sample=4)
    draw, quiet, asked, answers = random.Random(seed), PoolCore("p"), PoolCore("p"), []

    def ask(_spent=None):
        metric = asked.settings.metric if asked.contents.items.with_vectors else None
        with suppress(Rejected):
            answers.append(asked.select(convert(some_request(draw, metric, size), Request)))
        return False

    for change in map(convert_change, mixed_stream(seed, 12, size=size, k=5, budget=5000, ttl=None, max_age=None)):
        for core in (quiet, asked):
            with suppress(Rejected):
                core.apply(change)
        ask()
        assert asked.snapshot() == quiet.snapshot()
        assert encode_selection(asked.optimize(halt=ask)) == encode_selection(quiet.optimize(halt=lambda _: False))
        ask()
        assert asked.snapshot() == quiet.snapshot()
    assert len(answers) >= 20


@pytest.mark.parametrize("algorithm", ["memetic", "local-search"])
def test_a_request_copies_no_distance_that_has_changed(algorithm):
    """A restored pool has no matrix to copy from."""
    generator, core = np.random.default_rng(0), PoolCore("p", {"k": 5, "algorithm": algorithm})
    core.extend(range(60), generator.random(60), generator.normal(size=(60, 4)))
    for _ in range(120):
        if generator.random() < 0.5:
            core.optimize()
        a, b = generator.choice(70, 2, replace=False).tolist()
        changes = [
            {"type": "upsert", "item": a, "relevance": generator.random(), "vector": generator.normal(size=4)},
            {"type": "remove", "item": a},
            {"type": "distance", "a": a, "b": b, "value": 3},
        ]
        core.apply(convert_change(change := changes[generator.choice(3, p=[0.6, 0.2, 0.2])]))
        if change["type"] == "distance":
            core.optimize()
            core.apply(convert_change(change | {"value": None}))
        fields = {
            "exclude": generator.choice(70, 30).tolist(),
            "metric": generator.choice(["cosine", "angular"]).item(),
        }
        answers = (each.select(convert(fields, Request)) for each in (core, PoolCore.restore(core.snapshot())))
        assert len(set(map(encode_selection, answers))) == 1


@pytest.mark.parametrize(
    "settings", [{"preset": "search"}, {"preset": "feed"}, {"min_distance": 0.1, "measure": "mst"}]
)
@pytest.mark.parametrize("stories", [70, 800])
def test_pages_one_to_five_share_no_item_and_no_twins(settings, stories):
    generator = np.random.default_rng(0)
    vectors = generator.normal(size=(stories, 24)).repeat(3, axis=0) + generator.normal(0, 0.05, (3 * stories, 24))
    pool, seen = streamdiv.Pool(k=10, **settings), []
    pool.extend(range(3 * stories), generator.random(stories).repeat(3), vectors)
    pool.apply({"type": "upsert", "item": 0, "pinned": True})
    pool.optimize()
    for _ in range(5):
        seen += pool.select(after=seen).items
    assert len(seen) == 50 and seen[0] == "0"
    assert all(int(a) // 3 != int(b) // 3 for a, b in combinations(seen, 2))


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        ({"query": {"vector": [1, 0, 0]}}, "query.vector: it has length 3"),
        ({"query": {"vector": [0, 0]}}, "query.vector: .* zero vector"),
        ({"query": {"text": "tea"}}, "query.text: .* no embedding model"),
        ({"stickiness": 1}, "stickiness"),
        ({"exclude": "a"}, "exclude"),
        ({"k": 10**6}, "k: 1,000,000 is above the limit"),
        ({"metric": "jaccard"}, "negative"),
    ],
)
def test_a_bad_request_is_named(request_, reason):
    pool = streamdiv.Pool()
    pool.extend(["a", "b"], [1, 2], [[1, 0], [-1, 1]])
    with pytest.raises(Rejected, match=reason):
        pool.select(**request_)


@pytest.mark.parametrize(
    ("settings", "shape", "fields", "brief"),
    [
        ({"preset": "feed", "caps": {"brand": 1}}, (600, 384), {"exclude": ["1"], "where": {"group": "a"}}, True),
        ({}, (600, 384), {"budget": 10**9}, False),
        ({}, (600, 2), {"query": {"vector": [1, 1]}}, False),
        ({"measure": "mst"}, (600, 2), {}, False),
        ({"coverage": [{"kind": "sqrt"}]}, (600, 2), {}, False),
        ({"k": 100}, (200, 2), {}, False),
        ({}, (10_000, 2), {}, False),
        ({}, (600, 4096), {}, False),
        ({}, (600, 0), {}, False),
    ],
)
def test_a_request_is_brief_only_where_its_work_is_bounded(settings, shape, fields, brief):
    core = PoolCore("p", settings)
    core.extend(range(shape[0]), vectors=np.ones(shape) if shape[1] else None)
    assert core.is_brief(convert(fields, Request)) is brief
