"""Changes in which every one counts: each shifts a relevance, so one lost or doubled shows in the audit."""

import json
import os
import random
import threading
from contextlib import contextmanager
from itertools import count, islice
from pathlib import Path

from aiokafka.partitioner import murmur2

POOLS = [f"pool-{number}" for number in range(12)]
ITEMS = 12


def owner(pool, partitions=4):
    return (murmur2(pool.encode()) & 0x7FFFFFFF) % partitions


def pool_of(partition, partitions=4):
    return next(name for number in count() if owner(name := f"pool-{number}", partitions) == partition)


def fault(name, flag=""):
    """The environment of a worker with one of the faults in faults/sitecustomize.py."""
    # The rest of the path stays, or the worker could run another checkout than the tests do.
    folders = [str(Path(__file__).with_name("faults")), os.environ.get("PYTHONPATH")]
    return {"PYTHONPATH": os.pathsep.join(filter(None, folders)), "FAULT": name, "FAULT_FLAG": flag}


def endless(pools=POOLS, seed=0):
    rng = random.Random(seed)
    for item in range(ITEMS):
        for pool in pools:
            vector = [round(rng.uniform(0.1, 1), 3) for _ in range(4)]
            yield {"pool": pool, "type": "upsert", "item": f"i{item}", "relevance": 1, "vector": vector}
    while True:
        yield {"pool": rng.choice(pools), "type": "relevance", "item": f"i{rng.randrange(ITEMS)}", "delta": 1}


class Workload:
    """Sends ever more changes, and keeps them for the audit."""

    def __init__(self, deployment, pools=POOLS):
        self.deployment = deployment
        self.sent = []
        self._changes = endless(pools)

    def take(self, number):
        changes = list(islice(self._changes, number))
        self.sent += changes
        return changes

    def send(self, number, **how):
        self.deployment.produce(self.take(number), **how)

    def settle(self, number=0, **how):
        """Send some more, and wait until all are applied."""
        self.send(number, **how)
        self.deployment.wait_applied(len(self.sent))

    @contextmanager
    def flowing(self):
        """About 200 changes a second."""
        stop, producer = threading.Event(), self.deployment.producer()

        def flow():
            while not stop.wait(0.05):
                for change in self.take(10):
                    producer.produce(self.deployment.topic("changes"), json.dumps(change), change["pool"])

        thread = threading.Thread(target=flow)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
        assert producer.flush(120) == 0

    def progress(self):
        """Wait until changes that are not sent yet have been applied."""
        self.deployment.wait_applied(len(self.sent) + 20)

    def audit(self):
        return self.deployment.audit(self.sent, every=5)
