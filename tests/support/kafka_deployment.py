"""Workers under one --name, and a view of their topics through librdkafka, which shares no code with them."""

import contextlib
import gzip
import json
import os
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    ConsumerGroupTopicPartitions,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import (
    AclBinding,
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
)

from tests.support import needs
from tests.support.daemon import Daemon, run_streamdiv


def stream(name):
    """The changes of one of the public streams."""
    with gzip.open(needs.shared(f"data/streams/{name}.jsonl.gz"), "rt", encoding="utf-8") as lines:
        return [json.loads(line) for line in lines]


class Deployment:
    def __init__(self, kafka, folder, *arguments):
        self.kafka, self.folder, self.arguments = kafka, Path(folder), arguments
        self.name = f"t{uuid.uuid4().hex[:10]}"
        self.workers = []
        self.connection = {"bootstrap.servers": kafka.address, "log_level": 0, "reconnect.backoff.max.ms": 500}
        self.admin = AdminClient(self.connection)
        self._reader = None
        self._producers = {}
        self._selections = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()
            # pytest shows this only for a test that fails.
            if "PYTEST_CURRENT_TEST" in os.environ and worker.log.exists():
                print(f"--- {worker.folder.name}\n{worker.log.read_text()[-6000:]}", file=sys.stderr)
        if self._reader is not None:
            self._reader.close()

    def worker(self, *arguments, env=None, port=0):
        """A worker that has not been started."""
        common = ["--kafka", self.kafka.address, "--name", self.name, "--kafka-session-seconds", 3]
        folder = self.folder / f"worker-{len(self.workers)}"
        self.workers.append(Daemon(folder, *common, *self.arguments, *arguments, env=env, port=port))
        return self.workers[-1]

    def run(self, command, *arguments, **options):
        return run_streamdiv(command, "--kafka", self.kafka.address, "--name", self.name, *arguments, **options)

    def topic(self, role):
        return f"{self.name}.{role}"

    def create(self, role, partitions, settings=None):
        topic = NewTopic(self.topic(role), partitions, config=settings or {})
        self.admin.create_topics([topic])[topic.topic].result()
        needs.wait_for(lambda: self.partitions(role) == partitions, f"{topic.topic} to exist")

    def partitions(self, role):
        found = self.admin.list_topics(timeout=60).topics.get(self.topic(role))
        return len(found.partitions) if found else 0

    def grow(self, role, partitions):
        self.admin.create_partitions([NewPartitions(self.topic(role), partitions)])[self.topic(role)].result()
        needs.wait_for(lambda: self.partitions(role) == partitions, "the new partitions")
        self._producers.clear()

    def settings(self, role):
        resource = ConfigResource("topic", self.topic(role))
        return {name: entry.value for name, entry in self.admin.describe_configs([resource])[resource].result().items()}

    def configure(self, role, settings):
        entries = [ConfigEntry(*each, incremental_operation=AlterConfigOpType.SET) for each in settings.items()]
        resource = ConfigResource("topic", self.topic(role), incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result()
        needs.wait_for(lambda: settings.items() <= self.settings(role).items(), "the new settings")

    def allow(self, user, kind, *operations):
        """Give a user these rights to everything of this kind whose name begins with the deployment's."""
        rights = [AclBinding(kind, self.name, "PREFIXED", f"User:{user}", "*", each, "ALLOW") for each in operations]
        for created in self.admin.create_acls(rights).values():
            created.result()

    def delete(self, role):
        self.admin.delete_topics([self.topic(role)])[self.topic(role)].result()
        needs.wait_for(lambda: not self.partitions(role), "the topic to go")
        self._producers.clear()

    def delete_records(self, role, partition):
        """Empty a partition, as retention does. Returns its new first offset."""
        place = TopicPartition(self.topic(role), partition, -1)
        (deleted,) = self.admin.delete_records([place]).values()
        return deleted.result().low_watermark

    def producer(self, settings=None):
        """It partitions as Java does unless told otherwise."""
        usual = {"partitioner": "murmur2_random", "enable.idempotence": True, "queue.buffering.max.messages": 0}
        # A new one takes half a second to get its id.
        if (known := repr(settings)) not in self._producers:
            self._producers[known] = Producer(self.connection | usual | {"message.timeout.ms": 0} | (settings or {}))
        return self._producers[known]

    def produce(self, changes, settings=None, role="changes", keyed=True, **where):
        """Each change is a dict, or the bytes of a message."""
        producer, failures = self.producer(settings), []
        for change in changes:
            is_dict = isinstance(change, dict)
            key = {"key": change.get("pool", "default")} if is_dict and keyed else {}
            value = json.dumps(change, separators=(",", ":")) if is_dict else change
            producer.produce(
                self.topic(role), value, on_delivery=lambda error, _: failures.append(error), **key | where
            )
        assert producer.flush(200) == 0
        assert not any(failures), next(filter(None, failures))

    def consumer(self, role, settings=None):
        usual = {"group.id": "unused", "enable.auto.commit": False, "fetch.wait.max.ms": 20}
        consumer = Consumer(self.connection | usual | {"fetch.queue.backoff.ms": 10} | (settings or {}))
        count = needs.wait_for(lambda: self.partitions(role), f"{self.topic(role)} to exist")
        consumer.assign([TopicPartition(self.topic(role), number, OFFSET_BEGINNING) for number in range(count)])
        return consumer

    def read(self, role, isolation="read_committed"):
        """All that a topic holds now."""
        consumer = self.consumer(role, {"enable.partition.eof": True, "isolation.level": isolation})
        with contextlib.closing(consumer):
            messages, unfinished = [], {place.partition for place in consumer.assignment()}
            while unfinished:
                for message in consumer.consume(10_000, 0.05):
                    if message.error() is None:
                        messages.append(message)
                    elif message.error().code() == KafkaError._PARTITION_EOF:
                        unfinished.discard(message.partition())
                    else:
                        raise KafkaException(message.error())
            return messages

    def selections(self):
        """Every selection committed so far, each pool's in order."""
        if self._reader is None:
            self._reader = self.consumer("selections")
        while messages := self._reader.consume(10_000, 0.01):
            self._selections += [json.loads(each.value()) for each in messages if not each.error() and each.value()]
        return self._selections

    def latest(self):
        return {selection["pool"]: selection for selection in self.selections()}

    def applied(self):
        return sum(selection["changes"] for selection in self.latest().values())

    def wait_applied(self, count, seconds=200):
        needs.wait_for(lambda: self.applied() >= count, f"{count} changes to be applied", seconds)

    def audit(self, changes, every=1, rivals=3):
        """Wait for these changes, which are all that was sent, and check every selection against them."""
        self.wait_applied(len(changes))
        faults, summary = self.faults(changes, every, rivals)
        assert not faults, faults[:10]
        return summary

    def faults(self, changes, every, rivals):
        return needs.auditor().audit(changes, self.selections(), every=every, rivals=rivals)

    def group_offsets(self):
        (answer,) = self.admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(self.name)]).values()
        return {(place.topic, place.partition): place.offset for place in answer.result().topic_partitions}


def last_line(worker):
    return worker.log.read_text().splitlines()[-1]


def start_all(workers):
    """Side by side."""
    with ThreadPoolExecutor(len(workers)) as threads:
        list(threads.map(Daemon.start, workers))


def held(worker):
    return int(worker.metrics()["streamdiv_kafka_partitions"])


def wait_shared(workers, partitions):
    """Until these workers are ready, with even shares of all the partitions."""

    def settled():
        shares = [held(worker) for worker in workers]
        even = sum(shares) == partitions and max(shares) - min(shares) <= 1
        return even and all(worker.get("/readyz").status == 200 for worker in workers)

    needs.wait_for(settled, "the group to settle")
