"""Finds the stalls of a chaos run from what the brokers hold, and checks that /readyz showed each.

A partition stalls from the time it has work, a change that the brokers took and no commit covers, until its next
commit. Once that has lasted `limit` seconds, two things count as hiding it: a worker that has held the partition all
that while is ready, or every worker has been ready all that while.
"""

import http.client
import json
import re
import threading
import time
from collections import defaultdict
from contextlib import closing
from itertools import pairwise
from typing import NamedTuple

from streamdiv.service.kafka.checkpoint import KEY, Checkpoint

LOOK_SECONDS = 0.5


class Look(NamedTuple):
    """What a worker said at one moment. One that gave no answer is not ready, and holds nothing."""

    time: float
    ready: bool = False
    held: frozenset = frozenset()


class Stall(NamedTuple):
    partition: int
    start: float
    end: float


class Observer:
    """`workers` is a list whose entries may be replaced. Set `taken[partition][offset]` when a change is delivered."""

    def __init__(self, deployment, workers, partitions):
        self.deployment, self.workers, self.partitions = deployment, workers, partitions
        self.taken = defaultdict(dict)
        self.looks = [[] for _ in workers]
        self._stop = threading.Event()
        self._threads = [threading.Thread(target=self._watch, args=(n,), daemon=True) for n in range(len(workers))]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def stalls(self, limit):
        """Those longer than `limit`. Call it after the run."""
        commits = {number: [(0.0, 0)] for number in range(self.partitions)}
        for record in self.deployment.read("journal"):
            if record.key() == KEY:
                offsets = Checkpoint.decode(record.value()).offsets()
                undone = offsets.get((self.deployment.topic("changes"), record.partition()), 0)
                commits[record.partition()].append((record.timestamp()[1] / 1000, undone))
        stalls = [
            Stall(number, max(committed, self.taken[number].get(undone, following)), following)
            for number, each in commits.items()
            for (committed, undone), (following, _) in pairwise(each)
        ]
        return [stall for stall in stalls if stall.end - stall.start > limit]

    def _watch(self, number):
        while not self._stop.wait(LOOK_SECONDS):
            asked = time.time()
            try:
                port = self.workers[number].port
                ready = json.loads(_get(port, "/readyz"))["ready"]
                lagging = re.findall(r'^streamdiv_consumer_lag\{partition="(\d+)"', _get(port, "/metrics"), re.M)
                self.looks[number].append(Look(asked, ready, frozenset(map(int, lagging))))
            except (OSError, http.client.HTTPException):
                self.looks[number].append(Look(asked))


def is_hidden(stall, looks, limit):
    """`looks` has a list for each worker."""
    during = [[look for look in each if stall.start <= look.time < stall.end - LOOK_SECONDS] for each in looks]
    for each in during:
        held_since = None
        for look in each:
            held_since = (held_since or look.time) if stall.partition in look.held else None
            if held_since and look.ready and look.time - held_since > limit:
                return True
    warnings = sorted(look.time for each in during for look in each if not look.ready)
    return any(later - earlier > limit for earlier, later in pairwise([stall.start, *warnings, stall.end]))


def _get(port, path):
    if port is None:
        raise ConnectionRefusedError("it is starting")
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=2)) as connection:
        connection.request("GET", path)
        return connection.getresponse().read().decode()
