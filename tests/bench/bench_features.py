"""Multi-label feature selection on enron and medical, as in Qian, Liu and Zhou: p = 10 and lambda = 0.5.

The paper's figures come back only if the last row is left out while counts are still divided by the full number of
rows. The first table reads the data that way, and runs `gsemo` from the empty set for e n k^3 / 2 iterations, or 2e7 if
that is less (from k = 25). The second reads the whole data, and times the whole call of `select_features` at its
default budget of 50 k n evaluations, with the kernels already compiled.

By default `gsemo` runs only for k = 15; --full runs it for every k, in about five minutes. Data: Mulan (Tsoumakas and
others); UC Berkeley Enron Email Analysis; Pestian and others 2007.
"""

from functools import partial

from streamdiv.applications import select_features
from tests.bench.paper import SIZES, TO_CONVERGENCE, data, papers_gsemo, timed
from tests.bench.report import FULL, table
from tests.paper import mulan

MOST_ITERATIONS = 2 * 10**7


def published_rows(sets):
    for name, (X, Y) in sets.items():
        select = partial(mulan.as_the_authors_read(X, Y), lambda_=0.5)
        for k in SIZES:
            settings = papers_gsemo(X.shape[1], k)
            settings["budget"] = min(settings["budget"], MOST_ITERATIONS)
            gsemo = f"{select(k=k, **settings).value:.2f}" if FULL or k == 15 else ""
            local, memetic = select(k=k, **TO_CONVERGENCE), select(k=k)
            yield name, k, mulan.PUBLISHED[name][k], gsemo, f"{local.value:.2f}", f"{memetic.value:.2f}"


def whole_rows(sets):
    for name, (X, Y) in sets.items():
        select = partial(select_features, X, Y, lambda_=0.5)
        for k in SIZES:
            local, (memetic, seconds) = select(k=k, **TO_CONVERGENCE), timed(select, k=k)
            values = f"{local.value:.3f}", f"{memetic.value:.3f}"
            yield name, k, mulan.LOCAL_SEARCH[name].get(k, ""), *values, f"{memetic.certified:.1%}", f"{seconds:.1f}"


def main():
    sets = {name: mulan.read(data("mulan"), name) for name in mulan.LABELS}
    print("As the authors read the data:\n")
    table(["data", "k", "the paper's GSEMO", "gsemo", "local search", "memetic"], published_rows(sets))
    print("The whole data:\n")
    header = ["data", "k", "reference local search", "local search", "memetic", "certified", "memetic, CPU s"]
    table(header, whole_rows(sets))


if __name__ == "__main__":
    main()
