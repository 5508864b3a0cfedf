"""Instances built to defeat one method, and the methods that they do not defeat."""

import math

import numpy as np
import pytest

from tests.paper.instances import Instance, Population

# The trap is below a quarter of the optimum only above 126 items.
N = 144
K = N // 2
OPTIMUM = K + 1
ITERATIONS = math.e * N * K * (K + 1)


def min_trap(formulation=None):
    """The paper's: half of the items have a relevance of 1, and the first of them is n / 9 from all others."""
    distances = np.ones((N, N))
    distances[0] = distances[:, 0] = N / 9
    np.fill_diagonal(distances, 0)
    return Instance(K, 1.0 * (np.arange(N) < K), distances, measure="min", settings={"formulation": formulation})


def test_plain_falls_into_the_min_trap_from_the_empty_set_and_stays():
    instance = min_trap("plain")
    populations = [Population(instance, seed).evolve(5000) for seed in range(30)]
    trapped = [population for population in populations if len(population.members[-1]) == 2]
    assert trapped
    members = trapped[0].evolve(2 * ITERATIONS).members
    assert list(map(len, members)) == [0, 1, 2]
    assert instance.value(members[-1]) == 2 + N / 9 < OPTIMUM / 4


def test_the_two_populations_leave_the_min_trap():
    instance, trap = min_trap(), np.array([[-1, -1], [1, -1], [0, 1]])
    for seed in range(2):
        best = Population(instance, seed, 0, trap).evolve(ITERATIONS)
        # Far fewer than its e n k^2 are enough here.
        widest = Population(instance, seed, 1, trap).evolve(50_000)
        assert instance.value(best.members[-1]) == OPTIMUM
        assert len(widest.members[-1]) == K


def test_a_round_publishes_a_whole_basis_even_from_a_trapped_population():
    instance = min_trap("plain")
    pools = [instance.pool(algorithm="gsemo", start="empty", seed=seed) for seed in range(20)]
    outcomes = [(pool.optimize(5000).value, pool.population_size) for pool in pools]
    assert {value for value, members in outcomes if members == 3} == {OPTIMUM}


@pytest.mark.parametrize("algorithm", ["gsemo", "memetic", "local-search"])
def test_greedy_has_no_constant_ratio_on_a_matroid_but_the_others_do(algorithm):
    """Items 0 and 1 exclude each other. Greedy takes 0 for its relevance, but 1 is far from everything."""
    n = 21
    distances = np.full((n, n), 0.001)
    distances[1] = distances[:, 1] = 1
    np.fill_diagonal(distances, 0)
    instance = Instance(n - 1, 1.0 * (np.arange(n) == 0), distances, groups=np.maximum(np.arange(n), 1))
    assert instance.pool(algorithm="greedy").optimize().value < instance.optimum / 10
    assert instance.pool(algorithm=algorithm).optimize(100_000).value == pytest.approx(instance.optimum)


def test_a_population_of_min_that_began_as_one_basis_leaves_a_plateau():
    """No single swap or deletion raises the least distance, so it has to build up again from the empty set."""
    n, k = 80, 10
    pool = Instance(k, np.zeros(n), 1 - np.eye(n), measure="min").pool(algorithm="gsemo")
    pool.optimize(0)
    pool.optimize(2)
    distances = np.full((n, n), 0.01)
    distances[-k:] = distances[:, -k:] = 1
    np.fill_diagonal(distances, 0)
    pool.extend(range(n), distances=distances)
    assert pool.optimize(int(2 * math.e * n * k * (k + 1))).value == 1
