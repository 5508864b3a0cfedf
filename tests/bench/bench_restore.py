"""Restoring the embedded daemon after kill -9: one pool of 100,000 x 384, and 10,000 pools of 20 x 8.

Each is loaded over HTTP and given 200 more rounds, so the journal is as the snapshot policy leaves it. Restore is the
time from launching the process until /readyz answers 200, with kernels and bytecode cached, and the files in the
page cache. During the load a small pool gets a change every 20 ms; its waits for an answer show what loads and
snapshots cost it.
"""

import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np

from tests.bench.release import installed
from tests.bench.report import table
from tests.service.support import upserts
from tests.support.daemon import Daemon
from tests.support.needs import ROOT

REQUEST = 1000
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


def measure(pools, items, dimensions, released=False):
    k, env = "k=20" if pools == 1 else "k=5", BYTECODE | ({"PYTHONPATH": installed()} if released else {})
    with tempfile.TemporaryDirectory() as folder, Daemon(folder, "--set", k, env=env) as daemon:
        over = threading.Event()
        with ThreadPoolExecutor() as beside:
            waits = beside.submit(bystander, daemon, over)
            try:
                load(daemon, pools, items, dimensions)
            finally:
                over.set()
        before = daemon.get("/v1/pools").json()
        daemon.kill()
        disk = sum(file.stat().st_size for file in daemon.state.glob("*.journal"))
        began = time.perf_counter()
        daemon.start()
        seconds = time.perf_counter() - began
        cpu = daemon.metrics()["process_cpu_seconds_total"]
        assert daemon.get("/v1/pools").json() == before
    median, worst = np.percentile(waits.result(), [50, 100]) * 1000
    return (
        f"{pools:,} of {items:,} x {dimensions}" + ", before" * released,
        f"{disk / 1e6:.0f}",
        f"{seconds:.1f}",
        f"{cpu:.1f}",
        f"{median:.0f}",
        f"{worst:.0f}",
    )


if __name__ == "__main__":
    header = ["pools", "journal MB", "restore s", "CPU s", "small pool's median ms", "its worst ms"]
    table(header, (measure(*shape) for shape in [(1, 100_000, 384), (10_000, 20, 8, True), (10_000, 20, 8)]))
