"""Memory and disk of the embedded daemon over a million changes of churn (five million with --full).

Ten pools hold 500 items of 16 dimensions each. Every other change adds an item that was never seen before, and the next
removes the pool's oldest. Each change has an id, and they are posted 2,000 at a time. Memory is the process's resident
size from /metrics. The first tenth fills each pool's window of 10,000 ids, so growth is counted from the second.
"""

import tempfile
import time

import msgspec
import numpy as np

from tests.bench.report import FULL, table
from tests.support.daemon import Daemon

CHANGES = 5_000_000 if FULL else 1_000_000
POOLS, ITEMS, REQUEST = 10, 500, 2000


def changes():
    draw = np.random.default_rng(0)
    for number in range(CHANGES):
        pool = f"pool-{number % POOLS}"
        vector = draw.normal(size=16).round(3).tolist()
        yield {
            "pool": pool,
            "id": f"+{number}",
            "type": "upsert",
            "item": number,
            "relevance": draw.random(),
            "vector": vector,
        }
        if number >= POOLS * ITEMS:
            yield {"pool": pool, "id": f"-{number}", "type": "remove", "item": number - POOLS * ITEMS}


def rows(daemon):
    source, base = changes(), None
    for tenth in range(1, 11):
        seconds = 0
        for _ in range(CHANGES // 10 // REQUEST):
            lines = [msgspec.json.encode(next(source)) for _ in range(REQUEST)]
            began = time.perf_counter()
            answer = daemon.post(lines)
            seconds += time.perf_counter() - began
            assert answer.json()["accepted"] == REQUEST
        resident = daemon.metrics()["process_resident_memory_bytes"]
        base = resident if tenth == 2 else base
        disk = sum(file.stat().st_size for file in daemon.state.glob("*.journal"))
        growth = f"{resident / base:.3f}" if base else ""
        yield (
            f"{tenth * CHANGES // 10:,}",
            f"{resident / 1e6:.0f}",
            growth,
            f"{disk / 1e6:.0f}",
            f"{CHANGES / 10 / seconds:,.0f}",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Daemon(folder) as daemon:
        table(["changes", "resident MB", "against the second tenth", "journal MB", "changes a second"], rows(daemon))
