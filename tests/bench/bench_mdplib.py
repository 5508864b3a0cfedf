"""Eight maximum-diversity instances of MDPLIB (Marti, Gallego and Duarte), against their best-known values of 2010.

`memetic` runs with default settings in rounds of a million evaluations, until it is within 1e-6 of the best-known value
or has spent 2e8. Its time includes loading the pool. max-div runs on one core with its default preset, for a fixed
number of iterations that takes it longer; it is not told the target. Both are compiled first, and both sets are scored
again here. The first import of max-div after installing it compiles for several minutes.

By default there is one seed. --full runs five, and shows the worst value and the greatest cost of `memetic` beside the
best value of max-div.
"""

import csv

import numpy as np
from max_div import DiversityMetric, MaxDivProblem, MaxDivSolverBuilder, iterations

import streamdiv
from tests.bench.paper import data, timed
from tests.bench.report import FULL, table

ROUND, MOST, TOLERANCE = 10**6, 2 * 10**8, 1e-6
RIVAL_ITERATIONS = 10_000
SEEDS = range(5 if FULL else 1)


def read(path):
    with path.open() as lines:
        n, k = map(int, next(lines).split())
        i, j, length = np.loadtxt(lines, unpack=True)
    distances = np.zeros((n, n))
    distances[i.astype(int), j.astype(int)] = length
    return distances + distances.T, k


def score(distances, k, items):
    assert len(set(items)) == k
    return distances[np.ix_(items, items)].sum() / 2


def memetic(distances, k, seed, target):
    pool = streamdiv.Pool(k=k, lambda_=1, seed=seed)
    pool.extend(range(len(distances)), distances=distances)
    spent = 0
    while spent < MOST:
        selection = pool.optimize(ROUND)
        spent += selection.evaluations
        if selection.value >= target * (1 - TOLERANCE):
            break
    return score(distances, k, list(map(int, selection.items))), spent


def rival(distances, k, seed, count):
    problem = MaxDivProblem.from_distances(distances.astype(np.float32), k, DiversityMetric.MEAN_PAIRWISE_DISTANCE)
    solver = MaxDivSolverBuilder(problem).with_preset(iterations(count)).with_seed(seed).build()
    return score(distances, k, list(solver.solve(verbosity=0).i_selected))


def row(folder, name, target):
    distances, k = read(folder / f"{name}.txt")
    memetic(distances, k, 0, 0), rival(distances, k, 0, 200)
    results, seconds = zip(*(timed(memetic, distances, k, seed, target) for seed in SEEDS), strict=True)
    values, spent = np.array(results).T
    theirs, their_seconds = np.array([timed(rival, distances, k, seed, RIVAL_ITERATIONS) for seed in SEEDS]).T

    def reached(found):
        return f"{(found >= target * (1 - TOLERANCE)).sum()} of {len(found)}"

    ours = f"{values.min():.2f}", reached(values), f"{spent.max() / 1e6:.0f}", f"{max(seconds):.2f}"
    return name, f"{target:.2f}", *ours, f"{theirs.max():.2f}", reached(theirs), f"{their_seconds.mean():.2f}"


def main():
    folder = data("mdplib")
    known = list(csv.DictReader((folder / "best_known.csv").read_text().splitlines()))
    table(
        ["instance", "best known", "memetic", "reached", "million evaluations", "CPU s", "max-div", "reached", "CPU s"],
        (row(folder, entry["instance"], float(entry["best_known"])) for entry in known),
    )


if __name__ == "__main__":
    main()
