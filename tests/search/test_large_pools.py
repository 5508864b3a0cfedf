"""Pools above the size of a working set."""

import numpy as np
import pytest

from streamdiv import Pool, select

N = 6000


def clustered(seed=0):
    random = np.random.default_rng(seed)
    vectors = random.normal(size=(30, 16))[random.integers(30, size=N)] + 0.5 * random.normal(size=(N, 16))
    return random, random.random(N), vectors


def cosine(vectors, rows):
    unit = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return 1 - unit[rows] @ unit.T


def test_greedy_looks_at_the_whole_pool():
    _, scores, vectors = clustered()
    chosen = []
    for _ in range(8):
        gains = scores / 2 + 0.3 * cosine(vectors, chosen).sum(axis=0)
        gains[chosen] = -np.inf
        chosen.append(int(gains.argmax()))
    assert sorted(select(scores, vectors, k=8, lambda_=0.3, algorithm="greedy").items) == sorted(chosen)


@pytest.mark.parametrize("count", [600, N])
@pytest.mark.parametrize("spread", [0, 1])
def test_a_quick_start_ends_in_a_local_optimum_of_the_whole_pool(count, spread):
    for seed in range(5):
        _, scores, vectors = clustered(seed)
        scores, vectors = spread * scores[:count], vectors[:count]
        rows = (selection := select(scores, vectors, k=8, lambda_=0.3, algorithm="local-search")).items
        distances = 0.3 * cosine(vectors, rows)
        gains = scores + distances.sum(axis=0)
        assert np.delete(gains - gains[rows][:, None] - distances, rows, axis=1).max() < 1e-6
        assert selection.value <= selection.bound < 1.15 * selection.value


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_quick_start_that_runs_out_of_budget_is_no_worse_than_greedy():
    _, _, vectors = clustered()
    # The most relevant items are all alike, so the start is poor.
    scores = (1 - cosine(vectors, [0])[0]) / 100
    quick, greedy = (select(scores, vectors, k=8, algorithm=name, budget=2500) for name in ("local-search", "greedy"))
    assert quick.evaluations == 2500 and quick.value >= greedy.value - 1e-9


@pytest.mark.parametrize("algorithm", ["memetic", "local-search"])
def test_no_item_anywhere_offers_an_improving_swap(algorithm):
    random, scores, vectors = clustered()
    pool = Pool(k=8, lambda_=0.3, algorithm=algorithm)
    pool.extend(range(N), scores, vectors)
    for step in range(40):
        rows = list(map(int, pool.optimize().items))
        distances = 0.3 * cosine(vectors, rows)
        gains = scores + distances.sum(axis=0)
        swaps = gains - gains[rows][:, None] - distances
        assert np.delete(swaps, rows, axis=1).max() < 1e-6
        item = rows[step % 8] if step % 3 == 0 else int(random.integers(N))
        scores[item] = random.uniform(0.8, 1.05)
        # Often the better twin of a selected item, which its price alone would hide.
        vectors[item] = vectors[random.choice(rows)] + 0.01 if step % 2 else vectors[item]
        pool.apply({"type": "upsert", "item": item, "relevance": scores[item], "vector": vectors[item]})


@pytest.mark.parametrize("measure", ["sum", "min", "mst"])
def test_a_minimum_draws_on_the_poorest_group(measure):
    _, scores, vectors = clustered()
    groups = np.where(scores < 0.001, "rare", "common")
    selection = select(scores, vectors, groups=groups, k=5, measure=measure, quotas={"rare": {"min": 2}})
    assert list(groups[selection.items]).count("rare") == 2


def test_the_certificate_stays_tight_as_the_pool_changes():
    random, scores, vectors = clustered()
    pool = Pool(k=20)
    pool.extend(range(N), scores, vectors)
    for _ in range(30):
        selection = pool.optimize()
        assert selection.certified > 0.97
        pool.apply({"type": "remove", "item": random.choice(selection.items)})


def test_a_large_pool_needs_no_vectors():
    pool = Pool(k=3, lambda_=1)
    pool.extend(range(N), np.linspace(0, 1, N))
    pool.optimize()
    pool.apply({"type": "distance", "a": 5, "b": N - 1, "value": 3})
    selection = pool.optimize()
    assert sorted(map(int, selection.items)) == [5, N - 2, N - 1] and selection.certified > 0.85
