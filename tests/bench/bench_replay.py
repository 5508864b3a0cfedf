"""Memory and speed over a long replay.

`simulate --workload churn` is piped into `replay --round-size 1000`: 10 pools of 500 items with 32 dimensions, in which
a third of the changes remove an item or add one with a new id. Half a million changes, or ten million with --full. The
resident size of the replay process is read at every fifth of its output, and its CPU time at the end. The second table
is what reading alone costs for each form of the same log, beside msgspec decoding its lines with nothing around it.
"""

import csv
import gzip
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import msgspec

from streamdiv.lab.workloads import simulate
from streamdiv.pool.core import warm_up
from streamdiv.schema.changes import Change
from tests.bench.report import FULL, table
from tests.support.logs import read_log

CHANGES, POOLS, ROUND_SIZE = 10_000_000 if FULL else 500_000, 10, 1000
STREAMDIV = [sys.executable, "-m", "streamdiv"]
MOST_GROWTH = 1.05


def long_replay():
    simulating = [*STREAMDIV, "simulate", "--workload=churn", f"--pools={POOLS}", f"--changes={CHANGES // POOLS}"]
    replaying = [*STREAMDIV, "replay", "-", f"--round-size={ROUND_SIZE}"]
    sizes = {}
    with subprocess.Popen(simulating, stdout=subprocess.PIPE) as source:
        replay = subprocess.Popen(replaying, stdin=source.stdout, stdout=subprocess.PIPE)
        source.stdout.close()
        for rounds, _ in enumerate(replay.stdout, 1):
            # A little early, so that the process is still there for the last reading.
            if (rounds + 20) % (CHANGES // ROUND_SIZE // 5) == 0:
                sizes[rounds * ROUND_SIZE] = int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(replay.pid)]))
        _, status, usage = os.wait4(replay.pid, 0)
    assert status == 0
    first = next(iter(sizes.values()))
    rows = [(f"{changes:,}", f"{size / 1024:.1f}", f"{size / first:.3f}") for changes, size in sizes.items()]
    table(["changes replayed", "resident MB", "against the first"], rows)
    print(f"{CHANGES / (usage.ru_utime + usage.ru_stime):,.0f} changes a CPU second, rounds included.\n")
    assert max(sizes.values()) <= MOST_GROWTH * first, "memory is not flat"


def reading(folder):
    changes = list(simulate("churn", changes=100_000))[1:]
    lines = "".join(json.dumps(change) + "\n" for change in changes)
    (folder / "JSON Lines").write_text(lines)
    (folder / "JSON Lines, gzipped").write_bytes(gzip.compress(lines.encode(), 6))
    (folder / "JSON array").write_text(json.dumps(changes))
    with (folder / "CSV").open("w", newline="") as file:
        writer = csv.DictWriter(file, sorted(set().union(*changes)))
        writer.writeheader()
        writer.writerows(changes)

    def microseconds(entries):
        started = time.process_time()
        assert sum(1 for _ in entries) == len(changes)
        return (time.process_time() - started) / len(changes) * 1e6

    with (folder / "JSON Lines").open("rb") as file:
        bare = microseconds(map(msgspec.json.Decoder(Change).decode, file))
    yield "decoding alone", f"{bare:.1f}", "1.0"
    for form in ("JSON Lines", "JSON Lines, gzipped", "JSON array", "CSV"):
        cost = microseconds(read_log(folder / form))
        yield form, f"{cost:.1f}", f"{cost / bare:.1f}"


if __name__ == "__main__":
    warm_up()
    long_replay()
    with tempfile.TemporaryDirectory() as scratch:
        table(["form", "microseconds a change", "against decoding alone"], reading(Path(scratch)))
