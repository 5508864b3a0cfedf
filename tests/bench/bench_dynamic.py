"""The paper's dynamic experiment: n = 500, k = 20, lambda = 1, and 50 changes of m perturbations each.

Every algorithm starts from the greedy solution and sees the same instances. A figure is the mean over all rounds of all
instances; time is that of `optimize`, with the bound. The plain GSEMO is the textbook loop in NumPy, timed for one
round.
"""

import time

import numpy as np

from streamdiv.lab.workloads import Shape, simulate
from streamdiv.pool.core import PoolCore, warm_up
from streamdiv.schema.codec import convert_change
from tests.bench.report import FULL, table

N, K, CHANGES = 500, 20, 50
INSTANCES = 50 if FULL else 20
VARIANTS = [(50, 10), (50, 5), (300, 10)]
ALGORITHMS = ["greedy", "local-search", "gsemo", "memetic"]


def instance(seed, perturbations):
    changes = simulate("paper", changes=CHANGES, seed=seed, shape=Shape(perturbations=perturbations))
    first, *rest = map(convert_change, changes)
    core = PoolCore("paper")
    core.apply(first)
    return core.snapshot(), rest


def run(start, changes, **settings):
    """The mean value, certified ratio and seconds of a round."""
    core, rounds = PoolCore.restore(start, settings), []
    core.optimize(budget=0)
    for change in changes:
        core.apply(change)
        began = time.perf_counter()
        selection = core.optimize()
        rounds.append((selection.value, selection.certified, time.perf_counter() - began))
    return np.mean(rounds, axis=0)


def plain_gsemo_seconds(iterations):
    random = np.random.default_rng(0)
    relevance, distance = random.random(N), np.triu(random.uniform(1, 2, (N, N)), 1)
    population = [(np.arange(N) < K, 0.0, K)]
    began = time.perf_counter()
    for _ in range(iterations):
        child = population[random.integers(len(population))][0] ^ (random.random(N) < 1 / N)
        chosen = np.flatnonzero(child)
        if (size := len(chosen)) > K:
            continue
        fitness = (1 + size / K) * relevance[chosen].sum() / 2 + distance[np.ix_(chosen, chosen)].sum()
        if not any((f > fitness and s <= size) or (f >= fitness and s < size) for _, f, s in population):
            population = [member for member in population if member[1] > fitness or member[2] < size]
            population.append((child, fitness, size))
    return time.perf_counter() - began


def main():
    warm_up()
    rows, gsemo_seconds = [], None
    for perturbations, times in VARIANTS:
        budget, figures = times * K * N, {name: [] for name in [*ALGORITHMS, "long"]}
        for seed in range(INSTANCES):
            start, changes = instance(seed, perturbations)
            for name in ALGORITHMS:
                figures[name].append(run(start, changes, algorithm=name, budget=budget, seed=seed))
            if seed < INSTANCES // 5:
                figures["long"].append(run(start, changes, budget=100 * budget, seed=seed))
        share = np.mean(figures["memetic"][: INSTANCES // 5], axis=0)[0] / np.mean(figures["long"], axis=0)[0]
        means = {name: np.mean(runs, axis=0) for name, runs in figures.items()}
        gsemo_seconds = gsemo_seconds or means["gsemo"][2]
        cells = [f"{means[name][0]:.2f} ({means[name][2] * 1e3:.2f} ms)" for name in ALGORITHMS]
        lead = means["memetic"][0] - means["gsemo"][0]
        rows.append(
            [f"m = {perturbations}, {times}kn", *cells, f"{lead:+.2f}", f"{share:.2%}", f"{means['memetic'][1]:.3f}"]
        )
    print(f"{INSTANCES} instances; 100 times the budget on the first {INSTANCES // 5}\n")
    table(["variant", *ALGORITHMS, "memetic - gsemo", "of 100 x budget", "certified"], rows)
    plain = plain_gsemo_seconds(10 * K * N)
    table(
        ["plain NumPy GSEMO", "gsemo", "ratio"],
        [[f"{plain:.2f} s", f"{gsemo_seconds * 1e3:.2f} ms", f"{plain / gsemo_seconds:.0f}"]],
    )


if __name__ == "__main__":
    main()
