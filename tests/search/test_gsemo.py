"""That `gsemo` is the paper's algorithm, and that `memetic` keeps enough of it."""

import numpy as np
import pytest
from scipy import stats

import streamdiv
from streamdiv.pool.core import PoolCore
from streamdiv.problem.jit import kernel
from streamdiv.schema.codec import convert_change
from streamdiv.search import population as populations
from streamdiv.search.mutation import MOST_FLIPS, flip_count_cdf, mutate
from streamdiv.search.random import seeded
from tests.support.model import Model, small_stream


@kernel
def sample(generator, odds, flipped, parents, bits):
    for draw in range(len(bits)):
        parents[draw], count = mutate(generator, 7, odds, bits.shape[1], flipped)
        for item in flipped[:count]:
            bits[draw, item] += 1


def mutations(items, draws=200_000):
    parents, bits = np.empty(draws, np.int64), np.zeros((draws, items), np.uint8)
    sample(seeded(items), flip_count_cdf(items), np.empty(MOST_FLIPS, np.int64), parents, bits)
    assert bits.max() == 1
    return parents, bits


@pytest.mark.parametrize("items", [2, 3, 5])
def test_every_mask_has_the_odds_of_independent_flips(items):
    masks = mutations(items)[1] @ 2 ** np.arange(items)
    flips = np.bitwise_count(np.arange(2**items)).astype(int)
    odds = (1 / items) ** flips * (1 - 1 / items) ** (items - flips)
    assert stats.chisquare(np.bincount(masks), odds * len(masks)).pvalue > 0.001


def test_flips_are_binomial_and_spread_evenly_over_bits_and_parents():
    parents, bits = mutations(500)
    counts = np.minimum(bits.sum(axis=1).astype(int), 6)
    odds = np.append(stats.binom.pmf(range(6), 500, 1 / 500), stats.binom.sf(5, 500, 1 / 500))
    assert stats.chisquare(np.bincount(counts), odds * len(counts)).pvalue > 0.001
    assert stats.chisquare(bits.sum(axis=0)).pvalue > 0.001
    assert stats.chisquare(np.bincount(parents)).pvalue > 0.001


@pytest.mark.parametrize("algorithm", ["gsemo", "memetic"])
def test_the_population_is_carried_over_rescored_and_free_of_dominated_members(algorithm):
    core, model = PoolCore("p"), Model()

    def population():
        ids, (members,) = core.contents.items.ids, core._solver.memory.population.members
        return [[ids[slot] for slot in row if slot >= 0] for row in members]

    for step, change in enumerate(small_stream(3, {"algorithm": algorithm, "k": 5}, 40, size=30)):
        if change["type"] == "configure":
            continue
        core.apply(convert_change(change))
        model.apply(change)
        # One evaluation could not rebuild a population.
        core.optimize(1 if step else 50_000)
        shift = max(0, -min(item["relevance"] for item in model.items.values()))
        fitness = [
            model.value(names)
            - model.quality(names)
            + (1 + len(names) / 5) * (model.quality(names) + shift * len(names)) / 2
            for names in population()
        ]
        sizes = list(map(len, population()))
        assert sizes == sorted(set(sizes)) and fitness == sorted(set(fitness)) and len(sizes) >= 3


@pytest.mark.parametrize("measure", ["min", "mst"])
def test_with_an_ample_budget_memetic_is_never_below_local_search(measure):
    for seed in range(20):
        random = np.random.default_rng(seed)
        problem = {"scores": random.random(150), "vectors": random.normal(size=(150, 6)), "measure": measure}
        values = [
            streamdiv.select(**problem, budget=60_000, algorithm=name).value for name in ("memetic", "local-search")
        ]
        assert values[0] >= values[1] - 1e-9


@pytest.mark.parametrize("measure", ["sum", "min"])
@pytest.mark.parametrize("budget", [1, 333, 50_000])
def test_memetic_leaves_a_tenth_to_mutation(measure, budget, monkeypatch):
    iterations, evolve = [], populations.evolve
    monkeypatch.setattr(populations, "evolve", lambda *given: iterations.append(given[-1]) or evolve(*given))
    random = np.random.default_rng(0)
    selection = streamdiv.select(random.random(100), random.normal(size=(100, 4)), measure=measure, budget=budget)
    assert selection.evaluations == budget >= sum(iterations) >= budget / 10
