"""The daemon's sources and its embedding model, between the transports and the store."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import structlog
from prometheus_client.core import CounterMetricFamily, Metric
from prometheus_client.registry import Collector

from streamdiv.schema.errors import Rejected
from streamdiv.service.config.options import Options
from streamdiv.service.engine.messages import Message, Rejection, Unavailable, Verdict
from streamdiv.service.engine.store import Store
from streamdiv.service.sources.embedding import Embedder
from streamdiv.service.sources.registry import RegistryUnavailable
from streamdiv.service.sources.source import OUTCOMES, Result, Source, SourceRecord, build_sources, outcome_of
from streamdiv.service.sources.text import TEXTS_AT_ONCE, embed_raw, may_hold_text
from streamdiv.service.telemetry.health import Health
from streamdiv.service.telemetry.metrics import Metrics

log = structlog.get_logger()


class Sources:
    """All the sources of a daemon, with their metrics. Raises StreamdivError if one is faulty."""

    def __init__(self, options: Options, health: Health, metrics: Metrics) -> None:
        self.by_name, self.embedder = build_sources(options)
        self.limits = options.max.for_pools()
        self._health = health
        self._troubles: dict[str, str | None] = {}
        self._records = metrics.counter(
            "source_records", "Records by source and outcome: mapped, ignored or rejected.", "source", "outcome"
        )
        self._changes = metrics.counter("source_changes", "Changes that came out of a source.", "source")
        self._waiting = metrics.gauge("source_waiting", "1 while a source waits for its topic or a schema.", "source")
        self.lag = metrics.gauge("source_lag", "Records of a source's topic not yet mapped.", "source", "partition")
        metrics.registry.register(_EmbeddingMetrics(self.embedder))
        for name, source in self.by_name.items():
            source.decoder.prepare()
            source.watch = partial(health.watch, f"source {name}")
            self._changes.labels(name)
            self._waiting.labels(name).set_function(partial(self._is_waiting, name))
            for outcome in OUTCOMES:
                self._records.labels(name, outcome)
            for transport, wanted in (("kafka", source.options.topic), ("mqtt", source.options.mqtt)):
                if wanted and not getattr(options, transport).address:
                    log.warning(f"without --{transport}, this source takes only HTTP", source=name, unread=wanted)

    def count(self, source: str, results: Sequence[Result]) -> None:
        """Count what has become durable."""
        for outcome, count in Counter(map(outcome_of, results)).items():
            self._records.labels(source, outcome).inc(count)
        self._changes.labels(source).inc(sum([len(each) for each in results if isinstance(each, list)]))

    def report(self, source: str, reader: str, trouble: str | None) -> None:
        """Say what one of a source's readers waits for, or None. Pools are served meanwhile, so we stay ready."""
        part = f"source {source} ({reader})"
        if trouble == self._troubles.get(part):
            return
        if trouble and trouble not in self._troubles.values():
            log.warning("a source is waiting", source=source, reason=trouble)
        self._troubles[part] = trouble
        self._health.report(part, trouble, vital=False)

    def _is_waiting(self, source: str) -> bool:
        return any(trouble and part.startswith(f"source {source} (") for part, trouble in self._troubles.items())


class Intake:
    """What arrives over HTTP or MQTT passes through here on its way to the store."""

    def __init__(self, sources: Sources, store: Store) -> None:
        self.sources, self._store = sources, store

    async def submit(self, messages: Sequence[Message]) -> list[Verdict]:
        """As `Store.submit`, with texts turned into vectors first."""
        embedder = self.sources.embedder
        if embedder is None or not any(may_hold_text(message.raw) for message in messages):
            return await self._store.submit(messages)
        verdicts: list[Verdict] = []
        for start in range(0, len(messages), TEXTS_AT_ONCE):
            some = messages[start : start + TEXTS_AT_ONCE]
            found = await embed_raw(embedder, [message.raw for message in some], self.sources.limits)
            verdicts += await self._pass_on(
                [
                    Rejection(message.pool, str(raw), message.raw)
                    if isinstance(raw := found.get(at, message.raw), Rejected)
                    else Message(raw, message.pool)
                    for at, message in enumerate(some)
                ]
            )
        return verdicts

    async def submit_records(
        self, source: Source, records: Sequence[SourceRecord], start: int = 0
    ) -> list[list[Verdict]]:
        """Make some records durable, from `start` on and at least one. Gives the verdicts of each one's changes.

        Raises Unavailable.
        """
        try:
            results = await source.convert(records, start)
        except RegistryUnavailable as error:
            self.sources.report(source.name, "intake", str(error))
            raise Unavailable(str(error)) from None
        self.sources.report(source.name, "intake", None)
        outputs: list[list[Message | Rejection]] = [
            [Rejection.of_record(source.name, result, records[at].value)]
            if isinstance(result, Rejected)
            else [Message(change.raw, change.pool) for change in result]
            for at, result in enumerate(results, start)
        ]
        verdicts = iter(await self._pass_on([each for output in outputs for each in output]))
        self.sources.count(source.name, results)
        return [[next(verdicts) for _ in output] for output in outputs]

    async def _pass_on(self, outputs: Sequence[Message | Rejection]) -> list[Verdict]:
        # First, because a failure here brings everything again, and a change must not be applied twice for that.
        if rejections := [each for each in outputs if isinstance(each, Rejection)]:
            await self._store.reject(rejections)
        verdicts = iter(await self._store.submit([each for each in outputs if isinstance(each, Message)]))
        return [
            next(verdicts) if isinstance(each, Message) else Verdict("rejected", each.pool, reason=each.reason)
            for each in outputs
        ]


class _EmbeddingMetrics(Collector):
    def __init__(self, embedder: Embedder | None) -> None:
        self._embedder = embedder

    def collect(self) -> Iterator[Metric]:
        meaning = "Texts turned into vectors, by the model or from the cache."
        family = CounterMetricFamily("streamdiv_embedded_texts", meaning, labels=["origin"])
        family.add_metric(["model"], self._embedder.computed if self._embedder else 0)
        family.add_metric(["cache"], self._embedder.cached if self._embedder else 0)
        yield family
