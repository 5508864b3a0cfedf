"""Topics that exist already, and reading a stretch of one."""

import asyncio
import json
import time
from datetime import UTC, datetime

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from streamdiv.cli.clients.kafka import read_topic
from streamdiv.schema.errors import StreamdivError
from streamdiv.schema.limits import DEFAULT_LIMITS
from streamdiv.service.config.kafka import KafkaOptions
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.layout import prepare
from streamdiv.service.kafka.topics import Topics
from tests.kafka.workload import Workload


def prepared(deployment, **options):
    options = KafkaOptions(address=deployment.kafka.address, **options)
    topics = Topics.named(deployment.name, options)
    return asyncio.run(prepare(Clients(options), deployment.name, topics, DEFAULT_LIMITS))


@pytest.mark.parametrize(
    ("role", "partitions", "settings", "words"),
    [
        ("journal", 2, {}, "cleanup.policy=delete, which would delete pools"),
        ("journal", 2, {"cleanup.policy": "compact,delete"}, "which would delete pools"),
        ("changes", 2, {"cleanup.policy": "compact"}, "which would drop changes"),
        ("selections", 2, {"max.message.bytes": "100000"}, "raise it to at least 904096"),
        ("routed", 1, {}, "has 1 partitions; give it 2"),
    ],
)
def test_a_topic_that_would_lose_something_is_refused(deployment, role, partitions, settings, words):
    deployment.create(role, partitions, settings)
    with pytest.raises(StreamdivError, match=words):
        prepared(deployment, partitions=2)


def test_a_foreign_topic_is_not_taken_for_a_journal(deployment):
    deployment.create("journal", 1, {"cleanup.policy": "compact"})
    deployment.produce([b"someone else's"], role="journal", key="k")
    with pytest.raises(StreamdivError, match="offset 0 was not written by streamdiv"):
        prepared(deployment)


def test_topics_of_other_names_and_sizes(deployment):
    deployment.create("events", 5)
    deployment.create("selections", 1, {"cleanup.policy": "compact"})
    workload = Workload(deployment)
    workload.send(300, role="events")
    deployment.worker("--kafka-changes-topic", deployment.topic("events"), "--kafka-partitions", 2).start()
    workload.audit()
    assert (deployment.partitions("journal"), deployment.partitions("changes")) == (2, 0)


def test_reading_between_offsets_and_times(deployment):
    deployment.create("changes", 2)
    start = int(time.time()) - 100
    for number in range(10):
        deployment.produce([{"n": number}], partition=number % 2, timestamp=(start + number) * 1000)

    def read(*bounds, topic="changes"):
        records = read_topic(KafkaOptions(address=deployment.kafka.address), deployment.topic(topic), *bounds)
        return [json.loads(record.value)["n"] for record in records]

    def at(second):
        return datetime.fromtimestamp(start + second, UTC)

    assert read() == list(range(10))
    assert read(1, 3) == [2, 3, 4, 5]
    assert read(at(3), at(7)) == [3, 4, 5, 6]
    assert read(at(8), 99) == [8, 9]
    assert read(at(50)) == []
    deployment.delete_records("changes", 0)
    assert read() == [1, 3, 5, 7, 9]
    with pytest.raises(StreamdivError, match="begins at offset 5: offset 2 has aged out"):
        read(2)
    with pytest.raises(StreamdivError, match="has no topic"):
        read(topic="missing")
    assert not deployment.partitions("missing")


class Latin(str):
    def encode(self, *_):
        return super().encode("latin-1")


@pytest.mark.parametrize("codec", [None, "zstd"])
def test_a_header_name_that_is_not_utf8_hides_no_record(deployment, monkeypatch, codec):
    # No Python client writes one, but aiokafka's slow builder can be made to.
    for module in ("producer", "message_accumulator"):
        monkeypatch.setattr(f"aiokafka.producer.{module}.DefaultRecordBatchBuilder", _DefaultRecordBatchBuilderPy)

    async def produce():
        async with AIOKafkaProducer(bootstrap_servers=deployment.kafka.address, compression_type=codec) as producer:
            for number in range(9):
                headers = [(Latin("cl\xe9"), b"v")] if number == 4 else []
                await producer.send(deployment.topic("changes"), b"%d" % number + b" " * 99, headers=headers)
                if number % 3 == 2:
                    await producer.flush()

    deployment.create("changes", 1)
    asyncio.run(produce())
    records = list(read_topic(KafkaOptions(address=deployment.kafka.address), deployment.topic("changes")))
    assert [int(record.value) for record in records] == list(range(9))
    assert records[4].headers == [("cl\ufffd", b"v")]
