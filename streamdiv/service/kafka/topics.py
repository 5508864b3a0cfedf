"""The five topics: their names, how they are created, and what is checked of those that exist."""

import asyncio
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import structlog
from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from streamdiv.schema.errors import StreamdivError, show
from streamdiv.schema.limits import Limits
from streamdiv.service.config.kafka import KafkaOptions
from streamdiv.service.journal.records import CHUNK_BYTES

DEFAULT_PARTITIONS = 4
# What a key, our headers and a batch's own framing can add to a value.
_FRAMING_BYTES = 4096

# Only closed segments are compacted, and a restore reads whatever is not, so they are kept small.
_COMPACTED = {
    "cleanup.policy": "compact",
    "segment.bytes": str(64 * 2**20),
    "segment.ms": str(4 * 3600 * 1000),
    # An export that takes less than this never finds a record gone that a newer one replaces.
    "min.compaction.lag.ms": "60000",
    "min.cleanable.dirty.ratio": "0.3",
}
_LEAST_VALUE_BYTES = 3 * _FRAMING_BYTES
_REFUSED = (errors.PolicyViolationError, errors.InvalidConfigurationError)

log = structlog.get_logger()


class Topics(NamedTuple):
    changes: str
    selections: str
    rejected: str
    journal: str
    routed: str

    @classmethod
    def named(cls, name: str, options: KafkaOptions) -> "Topics":
        topics = cls(*(getattr(options, f"{role}_topic") or f"{name}.{role}" for role in cls._fields))
        for topic in topics:
            if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
                raise StreamdivError(f"{show(topic)} is no Kafka topic name: use up to 249 of A-Z a-z 0-9 . _ -")
            if topics.count(topic) > 1:
                raise StreamdivError(f"the topic {show(topic)} is given two jobs; each needs its own")
        return topics


@dataclass(frozen=True)
class Topic:
    """A topic as the cluster has it."""

    name: str
    partitions: int
    record_bytes: int
    policy: str

    @property
    def value_bytes(self) -> int:
        """The largest value that is sure to fit."""
        return self.record_bytes - _FRAMING_BYTES

    def place(self, number: int) -> TopicPartition:
        """Where partition `number` writes in this topic, which may have fewer partitions than the journal."""
        return TopicPartition(self.name, number % self.partitions)


async def ensure(
    admin: AIOKafkaAdminClient, topics: Topics, options: KafkaOptions, limits: Limits, roles: tuple[str, ...]
) -> dict[str, Topic]:
    """Create those of `roles` that are missing, and return each by role."""
    counts = await partition_counts(admin, topics)
    partitions = counts.get(topics.journal) or options.partitions or counts.get(topics.changes, DEFAULT_PARTITIONS)
    replicas = options.replicas or min(3, len((await admin.describe_cluster())["brokers"]))
    names = {role: getattr(topics, role) for role in roles}
    for role, name in names.items():
        if name not in counts:
            settings = _settings(role, limits) | ({"min.insync.replicas": "2"} if replicas > 2 else {})
            await _create(admin, name, partitions, replicas, settings)
    while not counts.keys() >= set(names.values()):
        await asyncio.sleep(0.02)
        counts = await partition_counts(admin, topics)
    return {role: await describe_topic(admin, name, counts[name]) for role, name in names.items()}


def check(found: dict[str, Topic], owners: int, limits: Limits) -> None:
    """Refuse topics on which something would be lost, or a partition would stall."""
    largest = {"journal": CHUNK_BYTES, "selections": limits.selection_bytes}
    for role in ("journal", "selections", "rejected", "routed"):
        topic, needed = found[role], largest.get(role, _LEAST_VALUE_BYTES) + _FRAMING_BYTES
        if topic.record_bytes < needed:
            raise StreamdivError(
                f"the topic {topic.name} has max.message.bytes={topic.record_bytes}; raise it to at least {needed}"
            )
    if (journal := found["journal"]).policy != "compact":
        raise StreamdivError(
            f"the topic {journal.name} has cleanup.policy={journal.policy}, which would delete pools; set it to compact"
        )
    for topic in (found["changes"], found["routed"]):
        if "compact" in topic.policy:
            raise StreamdivError(
                f"the topic {topic.name} has cleanup.policy={topic.policy}, which would drop changes; set it to delete"
            )
    if (routed := found["routed"]).partitions < owners:
        raise StreamdivError(
            f"the topic {routed.name} has {routed.partitions} partitions; give it {owners}, as {journal.name} has"
        )
    if (selections := found["selections"]).policy != "compact":
        log.warning("a quiet pool's selection will age out", topic=selections.name, cleanup_policy=selections.policy)


def _settings(role: str, limits: Limits) -> dict[str, str]:
    largest = {"changes": limits.message_bytes, "routed": limits.message_bytes, "selections": limits.selection_bytes}
    size = min(max(largest.get(role, 0) + _FRAMING_BYTES, 2**20), 2**30)
    policy = _COMPACTED if role in ("journal", "selections") else {"cleanup.policy": "delete"}
    return policy | {"max.message.bytes": str(size)}


async def partition_counts(admin: AIOKafkaAdminClient, names: Iterable[str]) -> dict[str, int]:
    """Of those topics that exist."""
    described = await admin.describe_topics(list(names))
    return {topic["topic"]: len(topic["partitions"]) for topic in described if topic["partitions"]}


async def _create(
    admin: AIOKafkaAdminClient, name: str, partitions: int, replicas: int, wanted: dict[str, str]
) -> None:
    """A managed cluster may forbid or cap settings. The topic then gets as many as it may, and `check` has its say."""

    async def attempt(settings: dict[str, str], validate_only: bool = False) -> tuple[Any, str]:
        topic = NewTopic(name, partitions, replicas, topic_configs=settings)
        ((_, code, message),) = (await admin.create_topics([topic], validate_only=validate_only)).topic_errors
        return errors.for_code(code), message

    error, message = await attempt(wanted)
    if error in _REFUSED:
        allowed = {"cleanup.policy": wanted["cleanup.policy"]}
        for setting, value in wanted.items():
            smaller = [str(2**n) for n in range(29, 19, -1) if setting == "max.message.bytes" and 2**n < int(value)]
            for each in (value, *smaller):
                if (await attempt(allowed | {setting: each}, validate_only=True))[0] not in _REFUSED:
                    allowed[setting] = each
                    break
        log.warning("Kafka refuses some settings of a new topic", topic=name, reason=message, allowed=allowed)
        error, message = await attempt(allowed)
    if error is errors.NoError:
        log.info("created topic", topic=name, partitions=partitions, replicas=replicas)
    elif error.retriable or error is errors.InvalidReplicationFactorError:
        # Too few brokers for the copies asked for: the others may be starting.
        raise error(f"creating the topic {name}: {message}")
    elif error is not errors.TopicAlreadyExistsError:
        raise StreamdivError(
            f"the topic {name} is missing and cannot be created: {(message or error.__name__).rstrip('.')}. "
            f"Create it yourself, or try other --kafka-partitions than {partitions} or --kafka-replicas than {replicas}"
        )


async def describe_topic(admin: AIOKafkaAdminClient, name: str, partitions: int) -> Topic:
    asked = ConfigResource(ConfigResourceType.TOPIC, name, dict.fromkeys(["max.message.bytes", "cleanup.policy"]))
    while True:
        (response,) = await admin.describe_configs([asked])
        ((code, _, _, _, entries),) = response.resources
        if not code:
            settings = {entry[0]: entry[1] for entry in entries}
            return Topic(name, partitions, int(settings["max.message.bytes"]), settings["cleanup.policy"])
        if (error := errors.for_code(code)) is not errors.UnknownTopicOrPartitionError:
            raise error(f"reading the settings of {name}")
        # This broker has not heard of the new topic yet.
        await asyncio.sleep(0.02)
