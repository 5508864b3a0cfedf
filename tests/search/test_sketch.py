"""Bounds on cosine distances, and pools with enough long vectors to be priced from their 8-bit sketch."""

import numpy as np
import pytest

from streamdiv import Pool, select
from streamdiv.problem import sketch
from streamdiv.problem.arrays import NOTHING
from streamdiv.problem.metrics import points
from streamdiv.problem.single_precision import cosine_bounds

N = 3000


def unit(vectors):
    vectors = np.asarray(vectors, np.float32).astype(float)
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_the_true_distance_lies_between_the_bounds(scale):
    random = np.random.default_rng(0)
    vectors, probes = (scale * random.standard_t(2, (count, 300)).astype(np.float32) for count in (200, 5))
    true, rows, one = 1 - unit(vectors) @ unit(probes).T, np.arange(200), sketch.Sketch()
    low, high = (one.distances(points(vectors), rows, points(probes), side, NOTHING) for side in (-1.0, 1.0))
    assert (low <= true).all() and (true <= high).all() and np.median(high - low) < 0.1


def float32_bounds(vectors, probes):
    vectors, probes, rows = np.array(vectors, np.float32), np.array(probes, np.float32), np.arange(len(vectors))
    low, high = (cosine_bounds(points(vectors), rows, probes, side, NOTHING) for side in (-1.0, 1.0))
    true = np.clip(1 - unit(vectors) @ unit(probes).T, 0, 2)
    assert (low <= true).all() and (true <= high).all()
    return high - low


@pytest.mark.parametrize("dimensions", [1, 3, 37, 384, 4096])
@pytest.mark.parametrize("scale", [1e-25, 1, 1e30])
def test_float32_bounds_are_sound_and_close(dimensions, scale):
    vectors = scale * np.random.default_rng(0).standard_t(2, (200, dimensions))
    # Products of one sign let the rounding errors add up.
    for some in (vectors, abs(vectors)):
        assert float32_bounds(some, some[:5]).max() < 1.3e-7 * (dimensions + 2)


@pytest.mark.parametrize("size", [1e-44, 1e-39, 1e38])
def test_float32_bounds_hold_where_sums_underflow_or_overflow(size):
    vectors = size * np.random.default_rng(0).choice([-1, 1, 1, 1], (50, 300))
    float32_bounds(vectors, [*vectors[:3], *-vectors[:3], np.ones(300)])


def test_a_pool_priced_in_float32_misses_no_swap_and_keeps_its_bound(monkeypatch):
    random = np.random.default_rng(0)
    vectors, scores = random.normal(size=(N, 64)), random.random(N)
    check(selection := select(scores, vectors, k=8, lambda_=0.3, algorithm="local-search"), scores, vectors)
    monkeypatch.setattr("streamdiv.problem.distances._FEW_COORDINATES", np.inf)
    exact = select(scores, vectors, k=8, lambda_=0.3, algorithm="local-search")
    assert selection.items == exact.items and exact.bound < selection.bound < exact.bound * (1 + 1e-5)


@pytest.fixture
def sketched(monkeypatch):
    monkeypatch.setattr(sketch, "LEAST_DIMENSIONS", 16)
    monkeypatch.setattr(sketch, "LEAST_COORDINATES", 0)
    monkeypatch.setattr("streamdiv.problem.distances._FEW_COORDINATES", 0)
    monkeypatch.setattr("streamdiv.pool.query._EXACT", 20)
    random = np.random.default_rng(0)
    vectors = random.normal(size=(30, 16))[random.integers(30, size=N)] + 0.5 * random.normal(size=(N, 16))
    pool, scores = Pool(k=8, lambda_=0.3), random.random(N)
    pool.extend(range(N), scores, vectors)
    return random, pool, scores, vectors


def check(selection, scores, vectors):
    """The figures are true, and no item anywhere offers an improving swap."""
    rows = list(map(int, selection.items))
    distances = 0.3 * (1 - unit(vectors)[rows] @ unit(vectors).T)
    gains = scores + distances.sum(axis=0)
    assert selection.value == pytest.approx(scores[rows].sum() + distances[:, rows].sum() / 2, abs=1e-9)
    assert np.delete(gains - gains[rows][:, None] - distances, rows, axis=1).max() < 1e-6
    assert selection.certified > 0.8


def test_rounds_miss_no_swap_as_vectors_change(sketched):
    random, pool, scores, vectors = sketched
    for _ in range(20):
        check(selection := pool.optimize(), scores, vectors)
        item = int(random.integers(N))
        scores[item], vectors[item] = 1.02, vectors[int(random.choice(selection.items))] + 0.01
        pool.apply({"type": "upsert", "item": item, "relevance": scores[item], "vector": vectors[item]})
    assert pool._core.contents.items.ground.distances.sketch.nbytes


@pytest.mark.parametrize("weight", [0.2, 1, -1])
def test_a_query_gets_true_figures_and_a_sound_bound(sketched, weight):
    random, pool, scores, vectors = sketched
    pool.optimize()
    for query in random.normal(size=(5, 16)):
        request = {"query": {"vector": query, "weight": weight}}
        check(selection := pool.select(**request), scores + weight * unit(vectors) @ unit(query), vectors)
        assert selection.bound >= pool.select(**request, budget=200_000).value
