"""A journal topic as an earlier run wrote it. Every later release must go on from it.

For a new format, add a file beside the old one: `python -m tests.kafka.test_stored_journal [PARTITIONS] > FILE`.
The selections topic gets one partition, however many the journal has.
"""

import json
import sys
import tempfile
from base64 import b64decode, b64encode
from itertools import repeat
from pathlib import Path

from tests.kafka.workload import Workload, owner
from tests.support.kafka import Kafka
from tests.support.kafka_deployment import Deployment

POOLS = ["news", "sport/golf"]
STORED = Path(__file__).with_name("stored")


def resume(deployment, name, partitions):
    """Fill the topics from a stored file, and check that a worker serves its pools and goes on from them."""
    stored = json.loads((STORED / name).read_text())
    deployment.name = stored["name"]
    deployment.create("changes", partitions)
    for role in ("journal", "selections"):
        deployment.create(role, partitions, {"cleanup.policy": "compact"})
    for (key, value, headers), partition in zip(stored["journal"], stored.get("partitions", repeat(0)), strict=False):
        deployment.produce([value and b64decode(value)], role="journal", key=key, headers=headers, partition=partition)
    # The checkpoints cover these, and none may be applied again.
    deployment.produce(stored["changes"])

    worker = deployment.worker().start()
    assert {pool: worker.selection(pool) for pool in POOLS} == {each["pool"]: each for each in stored["selections"]}
    more = [{"pool": pool, "type": "relevance", "item": "i1", "delta": 5} for pool in POOLS]
    deployment.produce(more)
    deployment.selections()[:0] = stored["selections"]
    deployment.audit(stored["changes"] + more)


def test_a_stored_journal_is_restored_and_continued(deployment):
    resume(deployment, "journal-1.json", 1)


def test_a_stored_header_keeps_selections_in_place_after_their_topic_has_grown(deployment):
    assert {owner(pool, 2) for pool in POOLS} == {0, 1}
    resume(deployment, "journal-1-fewer-selections.json", 2)
    assert {each.partition() for each in deployment.read("selections")} == {0}
    assert all(each.headers() == [("owners", b"2"), ("selections", b"1")] for each in deployment.read("journal"))


def record(deployment, partitions):
    deployment.create("selections", 1, {"cleanup.policy": "compact"})
    workload, worker = (
        Workload(deployment, POOLS),
        deployment.worker("--kafka-partitions", partitions, "--snapshot-bytes", 1).start(),
    )
    for count in (24, 6, 6):
        workload.settle(count)
    assert worker.stop() == 0
    records = deployment.read("journal")
    journal = [
        (
            each.key().decode(),
            each.value() and b64encode(each.value()).decode(),
            {n: v.decode() for n, v in each.headers()},
        )
        for each in records
    ]
    return {
        "name": deployment.name,
        "changes": workload.sent,
        "selections": deployment.selections(),
        "journal": journal,
        "partitions": [each.partition() for each in records],
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Kafka(folder) as kafka, Deployment(kafka, folder) as made:
        print(json.dumps(record(made, int(sys.argv[1]) if sys.argv[1:] else 1)))
