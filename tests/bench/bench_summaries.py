"""Summaries of the 51 Opinosis topics, of 50 to 575 sentences each, by `summarize` over TF-IDF similarity.

Each review sentence is a document of its own. Local search starts from the greedy set and runs to a local optimum, and
`memetic` gets the function's default budget of 100 k n evaluations. The rows are a short summary at the default
`diversity`, and the paper's lambda = 1. --full adds more of the paper's k. The paper's own corpora are not used, so its
figures are not comparable.

Data: Ganesan, Zhai and Han 2010.
"""

import numpy as np

from streamdiv.applications import summarize
from streamdiv.schema.text import read_text
from tests.bench.paper import TO_CONVERGENCE, compared, data, timed
from tests.bench.report import FULL, table

CASES = [(5, None), (20, 1.0), *([(15, 1.0), (30, 1.0)] if FULL else [])]


def row(topics, k, lambda_):
    def run(settings):
        return [summarize(documents, k=k, lambda_=lambda_, **settings) for documents in topics]

    memetic, seconds = timed(run, {})
    values = [[one.value for one in result] for result in (run({"algorithm": "greedy"}), run(TO_CONVERGENCE), memetic)]
    means = [f"{np.mean(result):.3f}" for result in values]
    certified = np.median([one.certified for one in memetic])
    time = f"{seconds / len(topics):.2f}"
    return k, f"{memetic[0].lambda_:g}", *means, compared(values[2], values[1]), f"{certified:.1%}", time


def main():
    paths = sorted((data("opinosis") / "topics").iterdir())
    topics = [[[line.strip()] for line in read_text(path).splitlines() if line.strip()] for path in paths]
    summarize(topics[0], k=2)
    print(f"Means over {len(topics)} topics. The comparison is wins/ties/losses, with the Wilcoxon signed-rank test.\n")
    header = ["k", "lambda", "greedy", "local search", "memetic", "memetic vs local search", "median certified"]
    table([*header, "memetic, CPU s a topic"], (row(topics, *case) for case in CASES))


if __name__ == "__main__":
    main()
