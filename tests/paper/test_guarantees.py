"""What docs/guarantees.md says of whole pools: the baselines' ratios, live changes, and alpha."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

import streamdiv
from tests.paper.instances import Population, needles

RATIOS = {"sum": 1 / 2, "min": 1 / 4, "mst": 1 / (3 * math.log2(4))}


@pytest.mark.parametrize("quality", [0, 1, 20])
@pytest.mark.parametrize("measure", RATIOS)
def test_greedy_has_its_ratio(measure, quality):
    for seed in range(3):
        instance = needles(seed, quality=quality, measure=measure)
        selection = instance.pool(algorithm="greedy").optimize()
        assert selection.value == pytest.approx(instance.value(list(map(int, selection.items))))
        assert (
            RATIOS[measure] * instance.optimum <= selection.value <= instance.optimum + 1e-9 <= selection.bound + 2e-9
        )


@pytest.mark.parametrize("algorithm", ["local-search", "local-search-2", "gsemo", "memetic"])
def test_a_live_pool_under_quotas_regains_half_after_every_change(algorithm):
    instances = [replace(needles(seed), topics=None, groups=np.arange(32) % 3, cap=2) for seed in range(6)]
    pool = instances[0].pool(algorithm=algorithm, start="best-pair")
    stale = []
    for instance in instances:
        pool.extend(range(instance.n), instance.relevance, distances=instance.distances)
        if pool.selection:
            stale.append(pool.figures(pool.selection.items)[0] / instance.optimum)
        assert pool.optimize(50_000).value >= instance.optimum / 2
    assert max(stale) < 1 / 2


def test_gsemo_from_the_empty_set_publishes_its_population_and_not_the_greedy_set():
    random = np.random.default_rng(0)
    scores, distances = random.random(60), squareform(random.uniform(1, 2, 60 * 59 // 2))

    def value(**settings):
        return streamdiv.select(scores, distances=distances, k=8, lambda_=1, **settings).value

    found = [value(algorithm="gsemo", start="empty", budget=50_000, seed=seed) for seed in range(5)]
    assert np.mean(found) > value(algorithm="greedy") + 0.01


@pytest.mark.parametrize("power", [1, 2])
def test_negative_relevances_are_searched_as_if_shifted(power):
    instance = replace(needles(0, power=power), topics=None)
    instance.relevance -= instance.relevance.min()
    lowered = replace(instance, relevance=instance.relevance - 64)
    iterations = math.e * instance.n * instance.k**3 / 2
    assert instance.value(Population(lowered, 0).evolve(iterations).members[-1]) >= instance.optimum / (2 * power)


def alpha(**arrays):
    pool = streamdiv.Pool(metric=arrays.pop("metric", "cosine"))
    pool.extend(range(len(next(iter(arrays.values())))), **arrays)
    return pool.alpha()


@pytest.mark.parametrize("metric", ["angular", "euclidean", "manhattan", "jaccard"])
def test_alpha_is_1_for_the_true_metrics(metric):
    assert alpha(vectors=np.random.default_rng(0).random((80, 3)), metric=metric) == pytest.approx(1)


@pytest.mark.parametrize("metric", ["angular", "cosine"])
def test_rounding_between_parallel_vectors_is_no_detour(metric):
    vectors = np.random.default_rng(0).integers(1, 50, (10, 5))
    parallel = np.concatenate([vectors * factor for factor in (1, 3, 7, 11)])
    assert alpha(vectors=parallel, metric=metric) <= (1.001 if metric == "angular" else 2.001)


def test_alpha_of_cosine_nears_2_and_stays_below():
    angles = np.linspace(0, math.pi, 100)
    assert 1.99 < alpha(vectors=np.column_stack([np.cos(angles), np.sin(angles)])) <= 2


def test_alpha_of_set_distances():
    line = squareform(pdist(np.arange(5.0)[:, None]))
    assert [alpha(distances=line**power) for power in (1, 2, 3)] == pytest.approx([1, 2, 4])
    assert alpha(distances=[[0, 0, 1], [0, 0, 0], [1, 0, 0]]) == math.inf
