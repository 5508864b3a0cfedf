"""The theorems and corollaries of Qian, Liu and Zhou, each at its own number of iterations.

They bound an expectation, so a single run may need longer. On these instances the bounds are so loose that no seed
does.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.paper.instances import Instance, Population, needles

E, EPSILON = math.e, 1.0
SEEDS = range(4)
# Dispersion alone, both terms, and mostly quality.
balances = pytest.mark.parametrize("quality", [0, 1, 20])
# The distance to these powers has an alpha of 1, and up to 2.
powers = pytest.mark.parametrize("power", [1, 2])


def alpha_of(instance):
    direct = instance.distances
    detour = (direct[:, :, None] + direct[None, :, :]).min(axis=1)
    return max(1.0, (direct[direct > 0] / detour[direct > 0]).max())


def near_half(instance):
    return 1 / 2 - EPSILON / (4 * instance.n)


def swap_iterations(instance):
    """The terms of O(r n^3 (n + r log r / epsilon)), with a constant of 1. The proofs have e and more."""
    n, r = instance.n, instance.k
    return r * n**3 * (n + r * math.log(r) / EPSILON)


def assert_reaches(instance, ratio, population, iterations):
    """Some member has the ratio within `iterations`. It stops early, as the theorems speak of the first time."""
    target = ratio * instance.optimum
    assert np.quantile(instance.basis_values, 0.25) < target, "the instance is too easy to show anything"
    assert max(map(instance.value, population.evolve(0).members)) < target
    for step in np.diff(np.unique(np.geomspace(1, iterations, 12).astype(int)), prepend=0):
        if max(map(instance.value, population.evolve(step).members)) >= target:
            return
    pytest.fail(f"{population.members} are all below {ratio:.3f} of {instance.optimum}")


def padded(instance, members):
    """The paper adds any items to make k. The first k of `needles` are poor ones."""
    return [*members, *(item for item in range(instance.k) if item not in members)][: instance.k]


def partitioned(instance):
    return replace(instance, groups=np.arange(instance.n) % 3, cap=2)


@balances
@powers
def test_scaled_reaches_half_over_alpha(quality, power):
    for seed in SEEDS:
        instance = needles(seed, quality=quality, power=power)
        alpha = alpha_of(instance)
        assert alpha == pytest.approx(1) if power == 1 else 1.5 < alpha <= 2
        assert_reaches(instance, 1 / (2 * alpha), Population(instance, seed), E * instance.n * instance.k**3 / 2)


@balances
def test_plain_reaches_nearly_half(quality):
    for seed in SEEDS:
        instance = needles(seed, quality=quality, settings={"formulation": "plain"})
        assert_reaches(instance, near_half(instance), Population(instance, seed), swap_iterations(instance))


@balances
@powers
@pytest.mark.parametrize("constraint", ["cardinality", "partition"])
def test_matroid_reaches_nearly_half_over_alpha_squared(quality, power, constraint):
    for seed in SEEDS:
        instance = needles(seed, quality=quality, power=power)
        if constraint == "partition":
            instance = partitioned(instance)
        else:
            instance.settings = {"formulation": "matroid"}
        ratio, population = near_half(instance) / alpha_of(instance) ** 2, Population(instance, seed)
        assert_reaches(instance, ratio, population, swap_iterations(instance))
        if constraint == "partition":
            assert all(np.bincount(instance.groups[members], minlength=1).max() <= 2 for members in population.members)


@balances
def test_the_two_populations_of_min_reach_a_quarter(quality):
    for seed in SEEDS:
        instance = needles(seed, quality=quality, measure="min")
        n, k, bases = instance.n, instance.k, instance.independent_sets(instance.k)
        best = padded(instance, Population(instance, seed, 0).evolve(E * n * k * (k + 1)).members[-1])
        widest = Population(instance, seed, 1).evolve(E * n * k**2).members[-1]
        assert len(widest) == k
        assert instance.quality(np.array([best]))[0] >= (1 - 1 / E) * instance.quality(bases).max()
        assert instance.dispersion(widest[None])[0] >= instance.dispersion(bases).max() / 2
        assert max(instance.value(best), instance.value(widest)) >= instance.optimum / 4
        assert np.median(instance.basis_values) < instance.optimum / 4


@balances
def test_mst_reaches_its_ratio(quality):
    for seed in SEEDS:
        instance = needles(seed, quality=quality, measure="mst")
        n, k = instance.n, instance.k
        largest = Population(instance, seed).evolve(E * n * k * (k + 1)).members[-1]
        target = (1 - 1 / E) / (2 * math.log2(k)) * instance.optimum
        assert instance.value(padded(instance, largest)) >= target > np.median(instance.basis_values)


@balances
def test_the_population_regains_the_ratio_after_each_change(quality):
    old = np.full((1, 1), -1)
    for seed in range(8):
        instance = partitioned(needles(seed, quality=quality))
        population = Population(instance, seed, rows=old)
        assert_reaches(instance, near_half(instance), population, swap_iterations(instance))
        # As in the theorem, only the basis carries over.
        old = population.evolve(2000).rows[-1:]
        assert (old >= 0).all()


def test_mutation_swaps_two_items_at_once_where_no_single_swap_gains():
    """What the dynamic theorem needs beyond local search. The distances are no metric, so that the gap is wide."""
    distances = 1 - np.eye(6)
    distances[0, 1] = distances[1, 0] = 2
    distances[4, 5] = distances[5, 4] = 100
    instance = Instance(2, np.array([1.0, 1, 0, 0, 0, 0]), distances, settings={"formulation": "matroid"})
    for seed in SEEDS:
        population = Population(instance, seed, rows=np.array([[0, 1]])).evolve(E * 2 * 6**4)
        assert sorted(population.members[-1]) == [4, 5]


def scaled(instance, sets):
    return (1 + sets.shape[1] / instance.k) / 2 * instance.quality(sets) + instance.lambda_ * instance.dispersion(sets)


def spread(instance, sets):
    return instance.dispersion(sets) if sets.shape[1] > 1 else np.full(len(sets), math.inf)


@pytest.mark.parametrize(
    ("measure", "formulation", "number", "fitness", "larger_is_better"),
    [
        ("sum", None, 0, scaled, False),
        ("sum", "plain", 0, Instance.values, False),
        ("sum", "matroid", 0, Instance.values, True),
        ("min", None, 0, Instance.quality, False),
        ("min", None, 1, spread, True),
        ("min", "plain", 0, Instance.values, False),
    ],
)
def test_the_population_ends_as_the_pareto_front_of_the_papers_objectives(
    measure, formulation, number, fitness, larger_is_better
):
    for seed in range(6):
        random = np.random.default_rng(seed)
        lengths = np.triu(random.uniform(1, 2, (6, 6)), 1)
        instance = Instance(4, 2 * random.random(6), lengths + lengths.T, measure=measure)
        instance.settings = {"formulation": formulation}
        front, best = {}, -math.inf
        for size in range(4, -1, -1) if larger_is_better else range(5):
            if (top := fitness(instance, instance.independent_sets(size)).max()) > best:
                front[size] = best = top
        members = Population(instance, seed, number).evolve(200_000).members
        assert {len(one): fitness(instance, one[None])[0] for one in members} == pytest.approx(front)


def test_an_mst_member_keeps_the_order_that_overstates_its_tree():
    """On a line at 0, 1 and 2 the tree weighs 2, but joining the middle last gives 2 + 1."""
    line = np.abs(np.subtract.outer(*[np.arange(3.0)] * 2))
    for seed in SEEDS:
        largest = Population(Instance(3, np.zeros(3), line, measure="mst"), seed).evolve(1000).members[-1]
        assert largest.tolist() in ([0, 2, 1], [2, 0, 1])
