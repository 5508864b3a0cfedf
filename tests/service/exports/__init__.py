"""Exports as releases wrote them, each of a daemon that had taken CHANGES. Every later release must import them.

For a new format, add a file beside the old ones: `python -m tests.service.exports > FILE`.
"""

from pathlib import Path

STORED = sorted(Path(__file__).parent.glob("*.jsonl"))
POOLS = ["news", "sport/golf"]
CHANGES = [
    *({"pool": pool, "type": "configure", "k": 2, "diversity": 0.25, "id": "k"} for pool in POOLS),
    *(
        {"pool": pool, "type": "upsert", "item": f"é{n}", "relevance": n, "vector": [1, n], "meta": {"n": n}, "id": n}
        for pool in [*POOLS, "gone"]
        for n in range(4)
    ),
    {"pool": "gone", "type": "drop", "id": "drop"},
    {"pool": "news", "type": "relevance", "item": "é0", "delta": 9, "id": "click"},
]
