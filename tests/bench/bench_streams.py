"""Real streams through one pool, audited: speed, quality against local search, the certificate, and the cost of rules.

Time covers `apply` and `optimize` on changes that are already decoded. Churn is the number of items that entered.
"""

import gzip
import json
import time

import msgspec
import numpy as np

from streamdiv.pool.core import PoolCore, warm_up
from streamdiv.schema.codec import decode_change
from streamdiv.schema.presets import PRESETS
from tests.bench.report import table
from tests.support.needs import auditor, shared

DAY = 86_400
RULES = {"quotas": {"*": {"max": 3}, "science": {"min": 2}}, "ttl": 30 * DAY, "half_life": 7 * DAY}
RUNS = [
    ("movie-ratings", 50, "", {}),
    ("movie-audiences", 1, "", {}),
    ("front-page", 1, "", {}),
    ("front-page", 1, "min_gain", {"min_gain": 0.01}),
    # Spelt out, so that it wins over the `diversity` that the stream sets.
    ("front-page", 1, "feed", PRESETS["feed"]),
    ("front-page", 1, "rules", RULES),
    ("front-page", 1, "rules, min_gain", RULES | {"min_gain": 0.01}),
]


def replay(lines, round_size, settings):
    changes = [decode_change(line) for line in lines]
    core, selections = PoolCore(changes[0].pool, overrides=settings), []
    began = time.perf_counter()
    for first in range(0, len(changes), round_size):
        for change in changes[first : first + round_size]:
            core.apply(change)
        selections.append(core.optimize())
    return selections, time.perf_counter() - began


def measure(stream, round_size, label, settings):
    lines = gzip.decompress(shared(f"data/streams/{stream}.jsonl.gz").read_bytes()).splitlines()
    selections, seconds = replay(lines, round_size, settings)
    _, summary = auditor().audit(map(json.loads, lines), msgspec.to_builtins(selections), settings)
    worst = summary["worst_vs_local_search"]
    return [
        ", ".join(filter(None, [stream, label])),
        f"{len(selections):,}",
        f"{seconds:.2f} s",
        f"{np.mean([selection.value for selection in selections]):.3f}",
        f"{sum(len(selection.added) for selection in selections):,}",
        f"{summary['median_certified']:.4f}",
        f"{worst:.4f}" if worst else "",
        summary["faults"],
    ]


if __name__ == "__main__":
    warm_up(everything=True)
    print(f"rules: {json.dumps(RULES)}; min_gain: 0.01\n")
    header = ["stream", "rounds", "time", "mean value", "churn", "median certified", "worst / local search", "faults"]
    table(header, (measure(*run) for run in RUNS))
