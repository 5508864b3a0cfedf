"""`select` with k = 10 on clustered vectors of 384 dimensions, beside the last release and pyversity.

Relevances are uniform in 0..1. Each of 20 instances is run by every method in turn, several times over, and a cell is
the median time. Values are means under the default objective; `msd` gets the diversity that gives it the same lambda.

The second table is the first round of a pool of 4,000 x 64 at budget 1, and the longest that a round at k = 1,000 then
goes without asking whether to halt, as SIGTERM makes it do.
"""

import time

import numpy as np
import pyversity

import streamdiv
from streamdiv.pool.core import PoolCore
from tests.bench.release import before_and_now
from tests.bench.report import table
from tests.bench.vectors import Clustered

K, LAMBDA, INSTANCES, REPEATS = 10, 2 / 9, 20, 7
METHODS = {
    "pyversity msd": lambda scores, vectors: pyversity.msd(vectors, scores, K, diversity=LAMBDA / (1 + LAMBDA)).indices,
    "pyversity dpp": lambda scores, vectors: pyversity.dpp(vectors, scores, K).indices,
    "local-search": lambda scores, vectors: streamdiv.select(scores, vectors, algorithm="local-search").items,
    "default": lambda scores, vectors: streamdiv.select(scores, vectors).items,
    "search": lambda scores, vectors: streamdiv.select(scores, vectors, preset="search").items,
}


def timed(method, count, seed):
    source, seconds = Clustered(384, seed), []
    vectors, scores = source.draw(count), source.random.random(count)
    for _ in range(REPEATS):
        began = time.perf_counter()
        rows = METHODS[method](scores, vectors)
        seconds.append(time.perf_counter() - began)
    unit = vectors[rows] / np.linalg.norm(vectors[rows].astype(float), axis=1, keepdims=True)
    return np.median(seconds), scores[rows].sum() + LAMBDA * np.triu(1 - unit @ unit.T, 1).sum()


def selections(count, before, now):
    runs = {name: (now, name) for name in METHODS} | {"default, before": (before, "default")}
    figures = np.array(
        [[call("timed", name, count, seed) for call, name in runs.values()] for seed in range(INSTANCES)]
    )
    seconds, values = np.median(figures[..., 0], axis=0), figures[..., 1].mean(axis=0)
    cells = zip(runs, seconds, values, strict=True)
    scored = "dpp", "search"
    return [
        f"{count:,}",
        *(f"{took * 1e3:.3f} ms" + f", {value:.3f}" * (name.split()[-1] not in scored) for name, took, value in cells),
    ]


def large_k(measure, k, halting=False):
    source, core = Clustered(64), PoolCore("bench", {"k": k, "measure": measure, "budget": 1})
    core.extend(range(4000), source.random.random(4000), source.draw(4000))
    marks = [time.perf_counter()]
    core.optimize()
    marks.append(time.perf_counter())
    if halting:
        core.optimize(10**9, lambda _: marks.append(time.perf_counter()) or marks[-1] - marks[1] > 5)
        marks.append(time.perf_counter())
    return np.diff(marks).max()


def growth(measure, before, now):
    cells = []
    for call, repeats in ((before, 1), (now, 5)):
        call("large_k", measure, 5)
        small, large = (np.median([call("large_k", measure, k) for _ in range(repeats)]) for k in (250, 1000))
        cells.append(f"{small:.2f} s to {large:.2f} s ({large / small:.1f} x)")
    return measure, *cells, f"{now('large_k', measure, 1000, True):.2f} s"


if __name__ == "__main__":
    with before_and_now("tests.bench.bench_one_shot") as both:
        table(["items", *METHODS, "default, before"], (selections(count, *both) for count in (100, 1000, 5000)))
        header = ["measure", "k = 250 to 1,000, before", "now", "longest without a halt"]
        table(header, (growth(measure, *both) for measure in ("min", "mst")))
