"""100,000 clustered vectors of 384 dimensions, k = 20, cosine, beside pyversity's `msd` recomputing from scratch.

A round is `apply` and `optimize` together. `msd` gets the diversity that gives it the same lambda, and its items are
scored by the same objective. It is run after every tenth change, and after each one that altered the selection.
"""

import time

import numpy as np
import pyversity

import streamdiv
from streamdiv.pool.core import warm_up
from tests.bench.report import table
from tests.bench.vectors import Clustered, relevance_change

N, DIMENSIONS, K, CHANGES, QUERIES = 100_000, 384, 20, 500, 30


def timed(pool, change):
    began = time.perf_counter()
    pool.apply(change)
    selection = pool.optimize()
    return selection, time.perf_counter() - began


def recompute(relevance, vectors, lambda_):
    began = time.perf_counter()
    rows = pyversity.msd(vectors, relevance, K, diversity=lambda_ / (1 + lambda_)).indices
    seconds = time.perf_counter() - began
    unit = vectors[rows].astype(float)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    return relevance[rows].sum() + lambda_ * np.triu(1 - unit @ unit.T, 1).sum(), seconds


def requests(pool, source, relevance, vectors, lambda_):
    """Each query is drawn like an item. `msd` gets the scores with the cosines already added."""
    figures, unit = [], vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    for query in source.draw(QUERIES + 1):
        began = time.perf_counter()
        selection = pool.select(query={"vector": query})
        seconds = time.perf_counter() - began
        value, rival = recompute(relevance + unit @ (query / np.linalg.norm(query)), vectors, lambda_)
        figures.append((seconds, rival, selection.value / value, selection.certified))
    seconds, rivals, ratios, certified = np.transpose(figures[1:])
    faster = np.percentile(rivals / seconds, [25, 50, 75])
    cells = [
        f"{np.median(seconds) * 1e3:.1f} ms",
        f"{np.median(rivals) * 1e3:.0f} ms",
        "{1:.1f} ({0:.1f} to {2:.1f})".format(*faster),
    ]
    header = ["a request with a query", "msd", "times faster (quartiles)", "least value / msd's", "median certified"]
    table(header, [[*cells, f"{ratios.min():.4f}", f"{np.median(certified):.4f}"]])


def main():
    warm_up(everything=True)
    source = Clustered(DIMENSIONS)
    random, vectors = source.random, source.draw(N)
    relevance, pool = random.random(N), streamdiv.Pool(k=K)
    began = time.perf_counter()
    pool.extend(range(N), relevance, vectors)
    loaded = time.perf_counter()
    selection = pool.optimize()
    print(f"extend took {loaded - began:.2f} s and the first round {time.perf_counter() - loaded:.2f} s\n")

    rounds, rivals = {"50 relevances": []}, []
    for number in range(CHANGES):
        change = relevance_change(random, N, selection.items)
        for event in change["events"]:
            relevance[int(event["item"])] = event["value"]
        selection, seconds = timed(pool, change)
        rounds["50 relevances"].append((seconds, selection.certified))
        if selection.added or number % 10 == 0:
            value, seconds = recompute(relevance, vectors, selection.lambda_)
            rivals.append((selection.value / value, seconds))

    requests(pool, source, relevance, vectors, selection.lambda_)

    for kind in ("an insert", "a removal", "a vector update"):
        for number in range(CHANGES):
            item = str(random.choice(selection.items) if random.random() < 0.1 else random.integers(N))
            change = {"type": "upsert", "item": item, "vector": source.draw(1)[0].tolist()}
            if kind == "an insert":
                change |= {"item": str(N + number), "relevance": random.random()}
            elif kind == "a removal":
                change = {"type": "remove", "item": item}
            selection, seconds = timed(pool, change)
            rounds.setdefault(kind, []).append((seconds, selection.certified))

    ratios, seconds = np.transpose(rivals)
    rival = np.median(seconds)
    print(f"msd takes {rival * 1e3:.0f} ms. Value over msd's in {len(ratios)} rounds: ", end="")
    print(f"least {ratios.min():.4f}, mean {ratios.mean():.4f}\n")
    rows = []
    for kind, figures in rounds.items():
        seconds, certified = np.transpose(figures)
        cells = [f"{took * 1e3:.2f} ms ({rival / took:.0f} x)" for took in (np.median(seconds), seconds.mean())]
        rows.append([kind, *cells, f"{seconds.max() * 1e3:.0f} ms", f"{np.median(certified):.4f}"])
    table(["change", "median round", "mean round", "slowest", "median certified"], rows)


if __name__ == "__main__":
    main()
