"""The synthetic rows of the two web-search tables in Qian, Liu and Zhou.

An instance has 500 items, with relevances uniform in [0, 1] and distances uniform in [1, 2]. Local search starts from
the greedy set and runs to a local optimum. `gsemo` starts from the empty set and gets e n k^3 / 2 iterations. `memetic`
gets the default budget of 10 k n evaluations, and ten times that. The paper's instances are not these, so its means
differ from ours by sampling: about a quarter of the standard deviation in the full run.

By default four rows are run on 10 instances; --full runs all 17 on 30, in about seven minutes. The paper has 50.
"""

import numpy as np
from scipy.spatial.distance import squareform

import streamdiv
from tests.bench.paper import SIZES, TO_CONVERGENCE, compared, papers_gsemo
from tests.bench.report import FULL, table

N = 500
INSTANCES = 30 if FULL else 10
# The paper's means for greedy, local search and GSEMO, by (k, lambda).
BY_K = zip(
    [193.9, 338.1, 521.2, 742.6, 1002.3, 1299.9, 1635.7, 2009.5],
    [194.7, 339.4, 523.0, 744.7, 1005.6, 1303.4, 1640.7, 2014.4],
    [195.5, 340.5, 524.8, 747.0, 1008.1, 1306.8, 1644.7, 2020.2],
    strict=True,
)
BY_LAMBDA = zip(
    [49.8, 80.9, 112.4, 144.5, 176.7, 208.9, 241.2, 273.4, 305.7],
    [50.0, 81.4, 113.0, 145.2, 177.5, 209.9, 242.2, 274.3, 307.0],
    [50.2, 81.8, 113.9, 145.9, 178.2, 210.6, 243.0, 275.4, 308.3],
    strict=True,
)
PUBLISHED = {(k, 1.0): means for k, means in zip(SIZES, BY_K, strict=True)}
PUBLISHED |= {(20, tenths / 10): means for tenths, means in enumerate(BY_LAMBDA, 1)}
QUICK = [(15, 1.0), (20, 1.0), (50, 1.0), (20, 0.1)]


def instance(seed):
    random = np.random.default_rng(seed)
    return random.random(N), squareform(random.uniform(1, 2, N * (N - 1) // 2))


def row(instances, k, lambda_):
    def values(settings):
        return [
            streamdiv.select(scores, distances=distances, k=k, lambda_=lambda_, seed=seed, **settings).value
            for seed, (scores, distances) in enumerate(instances)
        ]

    runs = [{"algorithm": "greedy"}, TO_CONVERGENCE, papers_gsemo(N, k), {}, {"budget": 100 * k * N}]
    results = _, local, gsemo, memetic, longer = list(map(values, runs))
    cells = [f"{np.mean(result):.2f} ± {np.std(result, ddof=1):.2f}" for result in results]
    for column, published in enumerate(PUBLISHED[k, lambda_]):
        cells[column] += f" ({published})"
    share = 10 * k * N / papers_gsemo(N, k)["budget"]
    tests = compared(gsemo, local), compared(memetic, gsemo), compared(longer, gsemo)
    return k, lambda_, *cells, f"{share:.2%}", *tests


def main():
    instances = list(map(instance, range(INSTANCES)))
    print(f"Mean ± standard deviation over {INSTANCES} instances, with the paper's mean in brackets.")
    print("Comparisons are wins/ties/losses, with p by the two-sided Wilcoxon signed-rank test.\n")
    methods = ["greedy", "local search", "gsemo, e n k^3 / 2", "memetic, 10 k n", "memetic, 100 k n"]
    tests = ["gsemo vs local search", "memetic 10 k n vs gsemo", "memetic 100 k n vs gsemo"]
    table(
        ["k", "lambda", *methods, "10 k n as a share of gsemo's budget", *tests],
        (row(instances, *case) for case in (PUBLISHED if FULL else QUICK)),
    )


if __name__ == "__main__":
    main()
