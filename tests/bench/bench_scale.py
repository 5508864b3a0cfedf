"""Memory and round time as pools grow in size and in number. Each row is a process of its own.

Memory is the process's peak resident size, interpreter and numba included. For one pool it also includes the caller's
own array of vectors. Changes are as in `large`: 50 relevances, hitting a selected item one time in ten.
"""

import multiprocessing
import resource
import time

import numpy as np

import streamdiv
from streamdiv.pool.core import warm_up
from tests.bench.report import table
from tests.bench.vectors import Clustered, relevance_change

DIMENSIONS, CHANGES = 128, 300


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def one_pool(count):
    warm_up()
    source, pool = Clustered(DIMENSIONS), streamdiv.Pool(k=20)
    pool.extend(range(count), source.random.random(count), source.draw(count))
    selection, seconds = pool.optimize(), []
    for _ in range(CHANGES):
        change = relevance_change(source.random, count, selection.items)
        began = time.perf_counter()
        pool.apply(change)
        selection = pool.optimize()
        seconds.append(time.perf_counter() - began)
    allowed = 2 * count * DIMENSIONS * 4 / 1e6 + 500
    times = (f"{took * 1e3:.2f} ms" for took in (np.median(seconds), np.mean(seconds)))
    return [f"{count:,}", *times, f"{peak_megabytes():,.0f} MB", f"{allowed:,.0f} MB"]


def many_pools(count):
    source, pools = Clustered(32), [streamdiv.Pool() for _ in range(count)]
    for pool in pools:
        pool.extend([f"item-{number}" for number in range(200)], source.random.random(200), source.draw(200))
        pool.optimize()
    return [f"{count:,} of 200 x 32", f"{peak_megabytes():,.0f} MB"]


def apart(function, argument):
    with multiprocessing.get_context("spawn").Pool(1) as process:
        return process.apply(function, (argument,))


if __name__ == "__main__":
    apart(one_pool, 100)  # so that no measured process compiles
    header = [f"items x {DIMENSIONS}", "median round", "mean round", "peak memory", "twice the vectors + 500 MB"]
    table(header, (apart(one_pool, count) for count in (10_000, 100_000, 1_000_000)))
    table(["pools", "peak memory"], [apart(many_pools, 10_000)])
