"""One relevance change with its round, beside the last release: clustered vectors of 64 dimensions, k = 10.

A random item gets a new relevance, uniform in 0..1, one second after the last. The two versions take turns, 200 changes
at a time, on the same changes. In brackets are the least and the greatest ratio of one turn's medians. Both run on the
same core: left to move between the cores of a virtual machine, the short turns vary twofold.
"""

import os
import time

import numpy as np

import streamdiv
from tests.bench.release import before_and_now
from tests.bench.report import table
from tests.bench.vectors import Clustered

TURNS, CHANGES, START = 10, 200, 1_800_000_000
DAY = 86_400
SETTINGS = {
    "no rules": {},
    "all rules": {"half_life": DAY, "ttl": 2 * DAY, "normalize": True, "quotas": {"*": {"max": 3}, "g1": {"min": 2}}},
    "feed": {"preset": "feed", "half_life": DAY, "max_age": 2 * DAY},
}
state = {}


def load(count, settings):
    state.clear()
    source, pool = Clustered(64), streamdiv.Pool(**settings)
    pool.apply({"type": "optimize", "time": START})
    pool.extend(
        range(count), source.random.random(count), source.draw(count), groups=[f"g{n % 8}" for n in range(count)]
    )
    pool.optimize()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    state.update(pool=pool, random=source.random, count=count, clock=START)
    turn()


def turn():
    pool, random, figures = state["pool"], state["random"], []
    for item, value in zip(random.integers(state["count"], size=CHANGES), random.random(CHANGES).tolist(), strict=True):
        state["clock"] += 1
        change = {"type": "relevance", "item": str(item), "value": value, "time": state["clock"]}
        began = time.perf_counter()
        pool.apply(change)
        selection = pool.optimize()
        figures.append([time.perf_counter() - began, selection.value, selection.certified])
    return figures


def row(count, name, calls):
    for call in calls:
        call("load", count, SETTINGS[name])
    # By turn, version, change and figure.
    figures = np.array([[call("turn") for call in calls] for _ in range(TURNS)])
    seconds, (values, certified) = figures[..., 0], figures[..., 1:].mean(axis=(0, 2)).T
    medians, means = np.median(seconds, axis=(0, 2)), seconds.mean(axis=(0, 2))
    ratios = np.median(seconds[:, 0], axis=1) / np.median(seconds[:, -1], axis=1)
    faster = f"{medians[0] / medians[1]:.1f} ({ratios.min():.1f} to {ratios.max():.1f})" if len(calls) == 2 else ""

    def pair(both, form):
        return " / ".join(form.format(each) for each in both)

    times = pair(medians * 1e6, "{:,.0f}"), faster, pair(means * 1e6, "{:,.0f}")
    return f"{count:,}", name, *times, pair(values, "{:.3f}"), pair(certified, "{:.4f}")


if __name__ == "__main__":
    with before_and_now("tests.bench.bench_rounds") as both:
        header = ["items", "settings", "median µs, before / now", "times faster", "mean µs", "mean value", "certified"]
        rows = ((count, name, both[name == "feed" :]) for count in (2000, 1_000_000) for name in SETTINGS)
        table(header, (row(*each) for each in rows))
