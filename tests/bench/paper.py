"""What the benchmarks of the paper's experiments share."""

import math
import sys
import time

import numpy as np
from scipy.stats import wilcoxon

from tests.support.needs import SHARED

# Local search stops at a local optimum, long before this.
TO_CONVERGENCE = {"algorithm": "local-search", "budget": 10**10}
SIZES = range(15, 51, 5)


def papers_gsemo(n, k):
    """The settings of the paper's static runs: from the empty set, for e n k^3 / 2 iterations."""
    return {"algorithm": "gsemo", "start": "empty", "budget": math.ceil(math.e * n * k**3 / 2)}


def data(name):
    """A folder of public data. Without it the benchmark says so, and ends."""
    if not (folder := SHARED / "data" / name).exists():
        print(f"Skipped: ../shared/data/{name} is missing.")
        sys.exit()
    return folder


def timed(function, *arguments, **keywords):
    """The result, and the CPU seconds that it took."""
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def compared(these, those):
    """Wins, ties and losses of paired values, and p by the two-sided Wilcoxon signed-rank test."""
    gaps = np.round(np.subtract(these, those), 9)
    p = wilcoxon(gaps).pvalue if gaps.any() else 1.0
    return f"{(gaps > 0).sum()}/{(gaps == 0).sum()}/{(gaps < 0).sum()}, p = {p:.1g}"
