"""Restoring a pool of 100,000 vectors of 384 dimensions from the journal topic.

The pool is sent as ordinary changes, in batches of 1,000 items, followed by 200 relevance updates. The worker is
stopped and a new process is started, with its kernels cached. The topic is as the load left it: not yet compacted, and
so with every earlier snapshot still in it. The second figure is the one for a takeover by a worker that is running.
"""

import tempfile
import time
from datetime import datetime

import msgspec
import numpy as np

from tests.bench.report import table
from tests.support.kafka import Kafka
from tests.support.kafka_deployment import Deployment
from tests.support.needs import wait_for

ITEMS, DIMENSIONS, BATCH, UPDATES = 100_000, 384, 1000, 200


def changes():
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(200, DIMENSIONS))
    for start in range(0, ITEMS, BATCH):
        vectors = (centres[rng.integers(200, size=BATCH)] + rng.normal(size=(BATCH, DIMENSIONS)) / 2).round(3)
        events = [
            {"type": "upsert", "item": start + row, "relevance": rng.random(), "vector": vector}
            for row, vector in enumerate(vectors.tolist())
        ]
        yield msgspec.json.encode({"type": "batch", "events": events})
    for item in rng.integers(ITEMS, size=UPDATES).tolist():
        yield msgspec.json.encode({"type": "relevance", "item": item, "value": rng.random()})


def logged_at(worker, event):
    return datetime.fromisoformat(worker.wait_for_log(event)["timestamp"]).timestamp()


def rows(deployment):
    worker = deployment.worker("--kafka-partitions", 1).start()
    deployment.produce(changes(), {"message.max.bytes": 10**7})
    deployment.wait_applied(ITEMS // BATCH + UPDATES, 600)
    last = deployment.latest()["default"]
    wait_for(lambda: worker.selection() == last, "the last selection")
    written = worker.metrics()["streamdiv_journal_written_bytes_total"]
    assert worker.stop() == 0
    started = time.time()
    worker.start()
    assert worker.selection() == last
    ready, assigned = logged_at(worker, "ready"), logged_at(worker, "assigned")
    yield f"{ITEMS:,} x {DIMENSIONS}", f"{written / 1e6:.0f}", f"{ready - started:.1f}", f"{ready - assigned:.1f}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Kafka(folder) as kafka, Deployment(kafka, folder) as made:
        table(["pool", "journal MB", "process start to ready s", "partition assigned to ready s"], rows(made))
