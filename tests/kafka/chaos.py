"""Three brokers and three workers take genre-shelves through seeded faults, and every committed selection is audited.

    python -m tests.kafka.chaos [--seed N] [--faults N]

Its changes are deltas, so one that is lost or doubled shows in the values. Half of the pools are partitioned by CRC32,
and so pass through the routed topic. The seed fixes the faults and their order; their timing is the machine's.
"""

import argparse
import json
import random
import shutil
import signal
import tempfile
import threading
import time
from collections import Counter
from zlib import crc32

from tests.support.kafka import Kafka
from tests.support.kafka_deployment import Deployment, stream
from tests.support.needs import wait_for

PARTITIONS = 6
SESSION_SECONDS = 3
FAULTS = ("kill", "freeze", "join", "leave", "restart_broker")


class Chaos:
    def __init__(self, deployment, changes, seed):
        self.deployment, self.changes, self.rng = deployment, changes, random.Random(seed)
        self.workers = []
        self.sent = self.allowed = 0

    def run(self, faults):
        """Returns how many faults of each kind there were."""
        plan = [FAULTS[number % len(FAULTS)] for number in range(faults)]
        self.rng.shuffle(plan)
        for _ in range(3):
            self.start_worker()
        for worker in self.workers:
            worker.wait_for_log("ready")
        feeder = threading.Thread(target=self.feed, daemon=True)
        feeder.start()
        for number, fault in enumerate(plan, 1):
            self.allowed = len(self.changes) * number // faults
            time.sleep(self.rng.uniform(0.2, 1))
            getattr(self, fault)()
            # Otherwise the next fault strikes while this one is still being mended.
            if self.rng.random() < 0.5:
                self.wait_applied(self.sent)
        feeder.join()
        self.wait_applied(len(self.changes))
        return Counter(plan)

    def feed(self):
        """Up to 500 changes a second, so that each fault has some of its share in flight."""
        producer, topic = self.deployment.producer(), self.deployment.topic("changes")
        while self.sent < len(self.changes):
            for change in self.changes[self.sent : min(self.allowed, self.sent + 10)]:
                hashed = crc32(change["pool"].encode())
                where = {"partition": hashed % PARTITIONS} if hashed >> 8 & 1 else {}
                producer.produce(topic, json.dumps(change), change["pool"], **where)
                self.sent += 1
            time.sleep(0.02)
        producer.flush(200)

    def wait_applied(self, count):
        def applied():
            for worker in self.workers:
                assert worker.process.poll() is None, f"a worker exited by itself:\n{worker.log.read_text()[-3000:]}"
            return self.deployment.applied() >= count

        wait_for(applied, f"{count} changes to be applied", 240)

    def start_worker(self):
        self.workers.append(self.deployment.worker().launch())

    def take_worker(self):
        worker = self.workers.pop(self.rng.randrange(len(self.workers)))
        # From here on it handles SIGTERM, and has something to lose.
        worker.wait_for_log("assigned")
        if len(self.workers) < 3:
            self.start_worker()
        return worker

    def kill(self):
        self.take_worker().kill()

    def leave(self):
        assert self.take_worker().stop() == 0

    def join(self):
        if len(self.workers) > 3:
            self.leave()
        self.start_worker()

    def freeze(self):
        worker = self.rng.choice(self.workers)
        worker.wait_for_log("assigned")
        worker.signal(signal.SIGSTOP)
        time.sleep(SESSION_SECONDS * self.rng.choice([0.5, 1.5, 2]))
        worker.signal(signal.SIGCONT)

    def restart_broker(self):
        # One at a time: with two of three gone, Kafka itself promises nothing.
        wait_for(self.in_sync, "every replica to catch up", 240)
        node, kafka = self.rng.randrange(3), self.deployment.kafka
        kafka.stop(node, how=self.rng.choice([signal.SIGKILL, signal.SIGTERM]))
        kafka.start(node)

    def in_sync(self):
        topics = self.deployment.admin.list_topics(timeout=60).topics.values()
        return all(len(partition.isrs) == 3 for topic in topics for partition in topic.partitions.values())


def run(folder, changes, faults, seed):
    """Raises AssertionError unless the audit passes. Returns its summary, and what was survived."""
    options = "--kafka-partitions", PARTITIONS, "--kafka-timeout-seconds", 10, "--snapshot-bytes", 50_000
    with Kafka(f"{folder}/kafka", nodes=3) as kafka, Deployment(kafka, folder, *options) as deployment:
        kinds = Chaos(deployment, changes, seed).run(faults)
        summary = deployment.audit(changes, every=10, rivals=10)
        assert not deployment.read("rejected")
        events = Counter(entry["event"] for worker in deployment.workers for entry in worker.logs())
        survived = {"restores": events["restored"], "failed_holds": events["giving up the partition, to restore it"]}
        return {"seed": seed, "changes": len(changes), "injected": kinds, **survived, "audit": summary}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=50)
    arguments = parser.parse_args()
    scratch = tempfile.mkdtemp(prefix="streamdiv-chaos-")
    print(f"Logs are in {scratch}, which is deleted if the run passes.", flush=True)
    print(json.dumps(run(scratch, stream("genre-shelves"), arguments.faults, arguments.seed)))
    shutil.rmtree(scratch)
