"""`select` with k = 10 on clustered vectors of 384 dimensions, beside the last release and pyversity.

Relevances are uniform in 0..1. Each of 20 instances is run by every method in turn, several times over, and a cell is
the median time. Values are means under the default objective; `msd` gets the diversity that gives it the same lambda.

The second table is the first round of a pool of 4,000 x 64 at budget 1. In the third, a daemon with that pool and
k = 1,000 starts a round of the largest budget, and is sent SIGTERM some seconds later. A cell is the time from the
signal until the round's answer, which follows its commit. The population grows with the round, and persists.
"""

import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pyversity

import streamdiv
from streamdiv.pool.core import PoolCore
from tests.bench.release import before_and_now
from tests.bench.report import table
from tests.bench.vectors import Clustered
from tests.support.daemon import Daemon

K, LAMBDA, INSTANCES, REPEATS = 10, 2 / 9, 20, 7
SIGTERM_AFTER = 0.3, 2, 20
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


def large_k(measure, k):
    source, core = Clustered(64), PoolCore("bench", {"k": k, "measure": measure, "budget": 1})
    core.extend(range(4000), source.random.random(4000), source.draw(4000))
    began = time.perf_counter()
    core.optimize()
    return time.perf_counter() - began


def growth(measure, before, now):
    cells = []
    for call, repeats in ((before, 1), (now, 5)):
        call("large_k", measure, 5)
        small, large = (np.median([call("large_k", measure, k) for _ in range(repeats)]) for k in (250, 1000))
        cells.append(f"{small:.2f} s to {large:.2f} s ({large / small:.1f} x)")
    return measure, *cells


def seconds_after_sigterm(measure, algorithm):
    source, cells = Clustered(64), []
    items = [
        {"type": "upsert", "item": item, "relevance": source.random.random(), "vector": vector}
        for item, vector in enumerate(source.draw(4000).tolist())
    ]
    settings = {"type": "configure", "k": 1000, "measure": measure, "algorithm": algorithm, "budget": 1}
    with tempfile.TemporaryDirectory() as folder, Daemon(folder) as daemon, ThreadPoolExecutor() as beside:
        assert daemon.post({"type": "batch", "events": [settings, *items]}).json()["accepted"]
        for wait in SIGTERM_AFTER:
            answer = beside.submit(daemon.post, {"type": "optimize", "budget": 10**10})
            time.sleep(wait)
            running, began = not answer.done(), time.perf_counter()
            daemon.signal(signal.SIGTERM)
            assert answer.result().json()["accepted"]
            cells.append(f"{time.perf_counter() - began:.2f} s" if running else "it had ended")
            assert daemon.wait() == 0
            daemon.start()
    return measure, algorithm, *cells


if __name__ == "__main__":
    with before_and_now("tests.bench.bench_one_shot") as both:
        table(["items", *METHODS, "default, before"], (selections(count, *both) for count in (100, 1000, 5000)))
        table(["measure", "k = 250 to 1,000, before", "now"], (growth(measure, *both) for measure in ("min", "mst")))
    header = ["measure", "algorithm", *(f"SIGTERM after {wait} s" for wait in SIGTERM_AFTER)]
    kinds = product(("sum", "min", "mst"), ("memetic", "local-search"))
    table(header, (seconds_after_sigterm(*kind) for kind in kinds))
