"""Restoring the embedded daemon after kill -9: one pool of 100,000 x 384, and 10,000 pools of 20 x 8.

Each is loaded over HTTP and given 200 more rounds, so the journal is as the snapshot policy leaves it. Restore is the
time from launching the process until /readyz answers 200, with kernels and bytecode cached, and the files in the
page cache. During the load a small pool gets a change every 20 ms; its waits for an answer show what loads and
snapshots cost it. The last release and this code restart in turn, five times, since one start can take twice as long
as the next. A figure is the median, and in brackets are the least and the greatest share in one turn.

A small pool is opened only at its first use. So after one more restart every pool is sent a change, and the time until
all are answered is given too.
"""

import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain

import msgspec
import numpy as np

from tests.bench.release import installed
from tests.bench.report import table
from tests.service.support import upserts
from tests.support.daemon import Daemon
from tests.support.needs import ROOT

REQUEST = 1000
TURNS = 5
# As after `pip install`. Where Python may write no bytecode, each start would compile every module that has none.
BYTECODE = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": ROOT / ".cache" / "bytecode"}


def load(daemon, pools, items, dimensions):
    draw = np.random.default_rng(0)
    centres = draw.normal(size=(50, dimensions))
    for start in range(0, pools * items, REQUEST):
        vectors = (centres[draw.integers(50, size=REQUEST)] + draw.normal(size=(REQUEST, dimensions))).round(3)
        changes = (
            {"pool": str(at // items), "type": "upsert", "item": at % items, "relevance": draw.random(), "vector": row}
            for at, row in enumerate(vectors.tolist(), start)
        )
        assert daemon.post(list(map(msgspec.json.encode, changes))).json()["accepted"] == REQUEST
    for _ in range(200):
        pool, item = str(draw.integers(pools)), int(draw.integers(items))
        daemon.post({"pool": pool, "type": "relevance", "item": item, "value": 1.1 * draw.random()})


def bystander(daemon, over):
    waits = []
    while not over.wait(0.02):
        began = time.perf_counter()
        daemon.post(upserts("bystander", 1))
        waits.append(time.perf_counter() - began)
    return waits


@contextmanager
def loaded(pools, items, dimensions, released):
    """A daemon that was killed after its load, what it listed then, and the small pool's waits."""
    k, env = "k=20" if pools == 1 else "k=5", BYTECODE | ({"PYTHONPATH": installed()} if released else {})
    with tempfile.TemporaryDirectory() as folder, Daemon(folder, "--set", k, env=env) as daemon:
        over = threading.Event()
        with ThreadPoolExecutor() as beside:
            waits = beside.submit(bystander, daemon, over)
            try:
                load(daemon, pools, items, dimensions)
            finally:
                over.set()
        listed = daemon.get("/v1/pools").json()
        daemon.kill()
        yield daemon, listed, waits.result()


def restore_seconds(daemon, listed):
    began = time.perf_counter()
    daemon.start()
    seconds = time.perf_counter() - began
    assert daemon.get("/v1/pools").json() == listed
    daemon.kill()
    return seconds


def seconds_until_all_changed(daemon, pools):
    changes = [{"pool": str(pool), "type": "relevance", "item": 0, "value": 0.5} for pool in range(pools)]
    began = time.perf_counter()
    daemon.start()
    assert daemon.post(changes).json()["accepted"] == pools
    seconds = time.perf_counter() - began
    daemon.kill()
    return seconds


def rows(pools, items, dimensions):
    shape = pools, items, dimensions
    with loaded(*shape, released=True) as before, loaded(*shape, released=False) as now:
        turns = np.array([[restore_seconds(*each[:2]) for each in (before, now)] for _ in range(TURNS)])
        shares = turns[:, 1] / turns[:, 0]
        share = f"{np.median(shares):.2f} ({shares.min():.2f} to {shares.max():.2f})"
        for (daemon, _, waits), seconds in zip((before, now), np.median(turns, axis=0), strict=True):
            released = daemon is before[0]
            yield (
                f"{pools:,} of {items:,} x {dimensions}" + ", before" * released,
                f"{sum(file.stat().st_size for file in daemon.state.glob('*.journal')) / 1e6:.0f}",
                f"{seconds:.1f}",
                "" if released else share,
                f"{seconds_until_all_changed(daemon, pools):.1f}",
                *(f"{1000 * wait:.0f}" for wait in np.percentile(waits, [50, 100])),
            )


if __name__ == "__main__":
    header = ["pools", "journal MB", "restore s", "share of before", "with a change to each pool s"]
    header += ["small pool's median ms", "its worst ms"]
    table(header, chain(rows(10_000, 20, 8), rows(1, 100_000, 384)))
