"""Three brokers and three workers take genre-shelves through seeded faults. Every committed selection is audited, and
/readyz must have shown every stall.

    python -m tests.kafka.chaos [--seed N] [--faults N] [--minutes N]

Its changes are deltas, so one that is lost or doubled shows in the values. Half of the pools are partitioned by CRC32,
and so pass through the routed topic. Faults come in waves and overlap. The seed fixes the faults, their order and their
lengths; the rest of their timing is the machine's. Runs share nothing, so several seeds can run side by side.
"""

import argparse
import json
import math
import random
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from zlib import crc32

from tests.kafka.stalls import Observer, is_hidden
from tests.support.kafka import Kafka
from tests.support.kafka_deployment import Deployment, start_all, stream
from tests.support.kafka_links import INBOUND, OUTBOUND, Link
from tests.support.needs import wait_for

NODES = WORKERS = 3
PARTITIONS = 6
# Also the workers' --kafka-session-seconds.
TIMEOUT_SECONDS = 3
# A worker has its timeout to notice a stall, and then some for a loaded machine.
HIDDEN_SECONDS = TIMEOUT_SECONDS + 4
# From too short to be noticed, to so long that /readyz has to show it.
FAULT_SECONDS = 1, 2, 4, 6, 10
WAVE = 7
CHANGES_A_SECOND = 60

WAYS = {"both": (OUTBOUND, INBOUND), "outbound": (OUTBOUND,), "inbound": (INBOUND,)}
CUTS = tuple(f"cut {brokers} {ways}" for brokers in ("some", "all") for ways in WAYS)
FAULTS = ("worker kill", "worker term", "worker freeze", "broker kill", "broker term", *CUTS)
# A broker takes long to come back, so it is picked less often.
MIX = (*FAULTS, *CUTS * 3, *("worker kill", "worker freeze") * 2, "broker kill")


class Chaos:
    def __init__(self, deployment, links, changes, seed, lengths):
        self.deployment, self.links, self.changes, self.rng = deployment, links, changes, random.Random(seed)
        self.workers = [deployment.worker("--kafka", link.address) for link in links]
        self.observer = Observer(deployment, self.workers, PARTITIONS)
        self.sent, self.injected = 0, Counter()
        # The faults of one worker, of one link and of the brokers each come one after another.
        self.queues = defaultdict(lambda: ThreadPoolExecutor(1))
        self.pending = defaultdict(list)
        self.lengths = lengths
        self.enough = threading.Event()

    def run(self, faults, deadline):
        """No wave begins after `deadline`, which is on the monotonic clock."""
        plan = [*FAULTS]
        self.rng.shuffle(plan)
        while len(plan) < faults:
            plan += self.rng.sample(MIX, len(MIX))
        start_all(self.workers)
        feeder = threading.Thread(target=self.feed, args=(faults,), daemon=True)
        feeder.start()
        with self.observer, ExitStack() as stack:
            stack.callback(self.cancel_faults)
            for start in range(0, faults, WAVE):
                for fault in plan[start : min(start + WAVE, faults)]:
                    time.sleep(self.rng.uniform(0.1, 1))
                    self.inject(fault)
                # So that each wave strikes workers that commit. A broker may still be away.
                self.wait_over(place for place in self.pending if place != "broker")
                self.wait_applied(self.sent)
                print(f"{self.injected.total()} faults, {self.sent} changes", file=sys.stderr, flush=True)
                if time.monotonic() > deadline:
                    break
            self.wait_over(self.pending)
            self.enough.set()
            feeder.join()
            self.wait_applied(self.sent)
            for worker in self.workers:
                worker.wait_ready()

    def inject(self, fault):
        target, *how = fault.split()
        place = target
        if target != "broker":
            places = [(target, number) for number in self.rng.sample(range(WORKERS), WORKERS)]
            place = min(places, key=lambda each: len(self.pending[each]))
            how.insert(0, place[1])
        rng = random.Random(self.rng.random())
        self.pending[place].append(self.queues[place].submit(getattr(self, target), rng, *how))
        self.injected[fault] += 1

    def wait_over(self, places):
        for place in places:
            while self.pending[place]:
                self.pending[place].pop(0).result()

    def cancel_faults(self):
        """After a failure, none may be left to start a process."""
        for queue in self.queues.values():
            queue.shutdown(cancel_futures=True)

    def wait_applied(self, count):
        def applied():
            time.sleep(0.1)
            for worker in self.workers:
                check_running(worker)
            return self.deployment.applied() >= count

        wait_for(applied, f"{count} changes to be applied", 240)

    def feed(self, faults):
        """Without a pause, so that every fault strikes work in flight, and slowly enough to last."""
        producer, topic = self.deployment.producer({"linger.ms": 0}), self.deployment.topic("changes")
        at_once = max(1, min(CHANGES_A_SECOND, len(self.changes) // (5 * faults)) // 3)

        def delivered(error, message):
            assert error is None, error
            self.observer.taken[message.partition()][message.offset()] = time.time()

        while not self.enough.wait(1 / 3):
            for change in self.changes[self.sent : self.sent + at_once]:
                hashed = crc32(change["pool"].encode())
                where = {"partition": hashed % PARTITIONS} if hashed >> 8 & 1 else {}
                producer.produce(topic, json.dumps(change), change["pool"], on_delivery=delivered, **where)
                self.sent += 1
            producer.poll(0)
        producer.flush(200)

    def worker(self, rng, number, how):
        worker = self.workers[number]
        check_running(worker)
        if how == "freeze":
            worker.signal(signal.SIGSTOP)
            time.sleep(rng.choice(self.lengths))
            worker.signal(signal.SIGCONT)
            return
        if how == "kill":
            worker.kill()
        else:
            assert worker.stop() == 0
        # A new one joins, with none of the old one's files.
        self.workers[number] = self.deployment.worker("--kafka", self.links[number].address)
        self.workers[number].start(ready=False)

    def cut(self, rng, number, brokers, ways):
        nodes = rng.sample(range(NODES), NODES if brokers == "all" else rng.randrange(1, NODES))
        with self.links[number].cut(nodes, WAYS[ways], forget=rng.random() < 0.3):
            time.sleep(rng.choice(self.lengths))

    def broker(self, rng, how):
        node, kafka = rng.randrange(NODES), self.deployment.kafka
        kafka.stop(node, how=signal.SIGKILL if how == "kill" else signal.SIGTERM)
        kafka.start(node)
        # One at a time: with two of three gone, Kafka itself promises nothing.
        wait_for(self.in_sync, "every replica to catch up", 240)

    def in_sync(self):
        time.sleep(0.2)
        topics = self.deployment.admin.list_topics(timeout=60).topics.values()
        return all(len(partition.isrs) == NODES for topic in topics for partition in topic.partitions.values())


def check_running(worker):
    # Status -1 is SIGHUP, which a frozen worker gets if the shell that started this run ends.
    status = worker.process.poll()
    assert status is None, f"a worker exited by itself with status {status}:\n{worker.log.read_text()[-3000:]}"


def run(folder, changes, faults, seed, lengths=FAULT_SECONDS, minutes=math.inf):
    """Returns what was injected and what was found. Raises if a worker exits by itself, or changes stay unapplied."""
    started = time.monotonic()
    options = "--kafka-partitions", PARTITIONS, "--kafka-timeout-seconds", TIMEOUT_SECONDS, "--snapshot-bytes", 50_000
    with ExitStack() as stack:
        # The cleaner would remove the checkpoints from which stalls are found.
        kafka = Kafka(f"{folder}/kafka", nodes=NODES, links=WORKERS, settings={"log.cleaner.backoff.ms": 10**9})
        links = [stack.enter_context(Link(kafka, number)) for number in range(WORKERS)]
        deployment = stack.enter_context(Deployment(stack.enter_context(kafka), folder, *options))
        chaos = Chaos(deployment, links, changes, seed, lengths)
        chaos.run(faults, started + 60 * minutes)
        stalls = chaos.observer.stalls(HIDDEN_SECONDS)
        audit_faults, summary = deployment.faults(changes[: chaos.sent], every=10, rivals=10)
        logs = [entry for worker in deployment.workers for entry in worker.logs()]
        events = Counter(entry["event"] for entry in logs)
        return {
            "seed": seed,
            "seconds": round(time.monotonic() - started),
            "changes": chaos.sent,
            "faults": chaos.injected.total(),
            "by_kind": dict(sorted(chaos.injected.items())),
            "restores": events["restored"],
            "stalls": len(stalls),
            "audit": summary,
            "wrong": {
                "audit_faults": audit_faults[:10],
                "hidden_stalls": [each for each in stalls if is_hidden(each, chaos.observer.looks, HIDDEN_SECONDS)],
                "rejections": [dict(each.headers())["reason"].decode() for each in deployment.read("rejected")][:10],
                "logged_errors": [entry for entry in logs if entry["level"] in ("error", "critical")][:10],
            },
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--minutes", type=float, default=math.inf, help="inject no more faults after this long")
    arguments = parser.parse_args()
    scratch = tempfile.mkdtemp(prefix="streamdiv-chaos-")
    print(f"Logs are in {scratch}, which is deleted if the run passes.", file=sys.stderr, flush=True)
    outcome = run(scratch, stream("genre-shelves"), arguments.faults, arguments.seed, minutes=arguments.minutes)
    print(json.dumps(outcome))
    if any(outcome["wrong"].values()):
        sys.exit(1)
    shutil.rmtree(scratch)
