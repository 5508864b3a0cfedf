"""What the partitions of one worker share."""

import asyncio
from dataclasses import dataclass, field

import structlog

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.engine.worker import Worker
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.layout import Layout
from streamdiv.service.kafka.pacing import loop_load
from streamdiv.service.kafka.topic_watch import TopicWatch
from streamdiv.service.runtime.load import Load
from streamdiv.service.sources.intake import Sources
from streamdiv.service.telemetry.health import Health
from streamdiv.service.telemetry.metrics import Metrics

log = structlog.get_logger()


class KafkaMetrics:
    def __init__(self, metrics: Metrics) -> None:
        self.lag = metrics.lag
        self.partitions = metrics.gauge("kafka_partitions", "Partitions that this worker holds.")
        self.routed = metrics.counter("kafka_routed", "Changes passed on to their pool's owner.")
        self.failures = metrics.counter("kafka_failures", "Times a partition was given up, to be restored.")


@dataclass(frozen=True)
class Context:
    clients: Clients
    worker: Worker
    health: Health
    metrics: KafkaMetrics
    stopping: asyncio.Event
    sources: Sources
    topic_watch: TopicWatch
    layout: Layout
    # The partitions that are held and restored.
    serving: set[int] = field(default_factory=set)
    load: Load = field(default_factory=loop_load)

    def report(self, number: int, reason: str | None) -> None:
        """Tell /readyz why a partition is out of service, or None once it is not."""
        self.health.report(f"partition {number}", reason)

    def accept_loss(self, where: str, loss: str, start: int | None, **log_fields: object) -> None:
        """Raises unless the operator has chosen to go on: from `start`, or if that is None, without the partition."""
        if not self.clients.options.skip_aged_out:
            how = "without it" if start is None else f"from offset {start}"
            raise StreamdivError(f"{where}: {loss}. To go on {how}, start once with --kafka-skip-aged-out")
        log.warning(f"going on although {loss}", **log_fields, offset=start)
