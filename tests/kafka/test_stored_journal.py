"""A journal topic as an earlier run wrote it. Every later release must go on from it.

For a new format, add a file beside the old one: `python -m tests.kafka.test_stored_journal > FILE`.
"""

import json
import tempfile
from base64 import b64decode, b64encode
from pathlib import Path

import pytest

from tests.kafka.workload import Workload
from tests.support.kafka import Kafka
from tests.support.kafka_deployment import Deployment

POOLS = ["news", "sport/golf"]
STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("name", ["journal-1.json"])
def test_a_stored_journal_is_restored_and_continued(deployment, name):
    stored = json.loads((STORED / name).read_text())
    deployment.name = stored["name"]
    deployment.create("changes", 1)
    deployment.create("journal", 1, {"cleanup.policy": "compact"})
    for key, value, headers in stored["journal"]:
        deployment.produce([value and b64decode(value)], role="journal", key=key, headers=headers)
    # The checkpoint covers these, and none may be applied again.
    deployment.produce(stored["changes"])

    worker = deployment.worker().start()
    assert {pool: worker.selection(pool) for pool in POOLS} == {each["pool"]: each for each in stored["selections"]}
    more = [{"pool": pool, "type": "relevance", "item": "i1", "delta": 5} for pool in POOLS]
    deployment.produce(more)
    deployment.selections()[:0] = stored["selections"]
    deployment.audit(stored["changes"] + more)


def record(deployment):
    workload, worker = (
        Workload(deployment, POOLS),
        deployment.worker("--kafka-partitions", 1, "--snapshot-bytes", 1).start(),
    )
    for count in (24, 6, 6):
        workload.settle(count)
    assert worker.stop() == 0
    journal = [
        (
            each.key().decode(),
            each.value() and b64encode(each.value()).decode(),
            {n: v.decode() for n, v in each.headers()},
        )
        for each in deployment.read("journal")
    ]
    return {
        "name": deployment.name,
        "changes": workload.sent,
        "selections": deployment.selections(),
        "journal": journal,
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Kafka(folder) as kafka, Deployment(kafka, folder) as made:
        print(json.dumps(record(made)))
