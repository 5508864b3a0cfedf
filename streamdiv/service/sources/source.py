"""One source: its records go in, and checked changes come out, with their pools, times and vectors.

Nothing here knows where a record came from. Kafka, MQTT, HTTP and `streamdiv map` all call `Source.convert`.
"""

import asyncio
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import msgspec

from streamdiv.schema.codec import decode_change
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import Limits
from streamdiv.service.config.options import Options
from streamdiv.service.config.sources import SourceOptions
from streamdiv.service.sources.decoding import Decoder, Headers, SchemaNeeded
from streamdiv.service.sources.embedding import Embedder
from streamdiv.service.sources.mapping import MOST_CHANGES, Event, Function, Outputs, Program, to_json
from streamdiv.service.sources.model import load_model
from streamdiv.service.sources.registry import Registry, SchemaId
from streamdiv.service.sources.text import Unembedded, embed_all, take_texts

# A part ends at the first of these, which bounds its memory and the work that a crash makes us do again.
_PART_SECONDS = 0.1
_PART_BYTES = 2 * 2**20
_PART_TEXTS = 64
# A part is decoded and mapped in blocks.
_BLOCK_RECORDS = 64
_BLOCK_BYTES = 2**16


class SourceRecord(msgspec.Struct, gc=False):
    """A record as its producer sent it. `time` is in epoch seconds. `is_json` overrides the source's format."""

    value: bytes | None
    key: bytes | None = None
    topic: str | None = None
    time: float | None = None
    headers: Headers = ()
    is_json: bool = False


class Mapped(msgspec.Struct, gc=False):
    """A change that came out of a record."""

    pool: str
    raw: bytes
    time: float | None


# A record gives all of its changes, which may be none, or it is rejected whole.
Result = list[Mapped] | Rejected
OUTCOMES = ("mapped", "ignored", "rejected")


class _Part:
    """The results of consecutive records, while they are being made."""

    def __init__(self) -> None:
        self.results: list[Result] = []
        self.unembedded: list[tuple[Mapped, Unembedded]] = []
        self.needs: SchemaId | None = None
        self.size = self.texts = 0


class Source:
    """The mapping runs on a thread of its own: a slow one holds up nothing else, and none runs twice at once."""

    def __init__(
        self, options: SourceOptions, limits: Limits, registry: Registry | None, embedder: Embedder | None
    ) -> None:
        self.name, self.options = options.name, options
        self.decoder = Decoder(options, registry)
        self._limits, self._embedder = limits, embedder
        self._mapping = (
            Function(options.function, options.file.parent, options.place)
            if options.function
            else Program(options.map or ".", options.place_in_map)
        )
        self._thread = ThreadPoolExecutor(1, f"source-{self.name}")
        # Entered while the mapping runs. The daemon sets it, so that one which never returns counts as a stall.
        self.watch: Callable[[], AbstractContextManager[object]] = nullcontext

    async def convert(self, records: Sequence[SourceRecord], start: int = 0) -> list[Result]:
        """The results of the next part of `records`, which is one record or more. Raises RegistryUnavailable."""
        while True:
            with self.watch():
                part = await asyncio.wrap_future(self._thread.submit(self._next_part, records, start))
            if part.results or part.needs is None:
                break
            await self.decoder.fetch(part.needs)
        if self._embedder and part.unembedded:
            raws = await embed_all(self._embedder, [change for _, change in part.unembedded])
            for (mapped, _), raw in zip(part.unembedded, raws, strict=True):
                mapped.raw = raw
        return part.results

    def describe(self, record: SourceRecord) -> str:
        """A record that has been converted, as its mapping saw it."""
        try:
            event = self._decode(record)
            return to_json(event.value).decode() + ("" if event.key is None else f" key {to_json(event.key).decode()}")
        except (Rejected, SchemaNeeded, ValueError, TypeError, RecursionError):
            return (record.value or b"").decode(errors="backslashreplace")

    def _next_part(self, records: Sequence[SourceRecord], start: int) -> _Part:
        part, deadline = _Part(), time.monotonic() + _PART_SECONDS
        while part.needs is None and (at := start + len(part.results)) < len(records):
            block = records[at : at + _BLOCK_RECORDS]
            events = self._decode_block(block, part)
            outputs = iter(self._mapping.run([event for event in events if isinstance(event, Event)]))
            for record, event in zip(block, events, strict=False):
                part.results.append(self._result(record, next(outputs) if isinstance(event, Event) else event, part))
                if part.size >= _PART_BYTES or part.texts >= _PART_TEXTS or time.monotonic() > deadline:
                    return part
        return part

    def _decode_block(self, records: Sequence[SourceRecord], part: _Part) -> list[Event | Rejected]:
        """The first of the records, up to one whose schema is needed."""
        events: list[Event | Rejected] = []
        size = 0
        for record in records:
            try:
                events.append(self._decode(record))
            except SchemaNeeded as needs:
                part.needs = needs.schema_id
                break
            except Rejected as error:
                # A new one, since the traceback would keep the whole block in memory.
                events.append(Rejected(str(error)))
            if (size := size + len(record.value or b"")) >= _BLOCK_BYTES:
                break
        return events

    def _result(self, record: SourceRecord, outputs: Outputs, part: _Part) -> Result:
        if isinstance(outputs, Rejected):
            return outputs
        if len(outputs) != 1 or type(outputs[0]) is not dict:
            given, outputs = len(outputs), _flatten(outputs)
            if max(given, len(outputs)) > MOST_CHANGES:
                return Rejected(f"it gives more than {MOST_CHANGES:,} changes")
        changes: list[Mapped] = []
        unembedded = len(part.unembedded)
        try:
            for fields in outputs:
                changes.append(self._check(fields, record, part))
        # Rejected is a ValueError. The others are for what a function gives that is not JSON at all.
        except (ValueError, TypeError, OverflowError, RecursionError, msgspec.EncodeError) as error:
            del part.unembedded[unembedded:]
            return Rejected(f"{f'change {len(changes) + 1}' if len(outputs) > 1 else 'its change'}: {error}")
        return changes

    def _decode(self, record: SourceRecord) -> Event:
        value, headers = record.value, record.headers
        if value is not None and len(value) > (most := self._limits.message_bytes):
            raise Rejected(f"the record has {len(value):,} bytes; the limit message_bytes is {most:,}")
        return Event(
            self.decoder.value(value, headers, record.is_json),
            self.decoder.key(record.key, headers, record.is_json) if "key" in self._mapping.uses else None,
            record.topic,
            record.time,
            {name: None if text is None else text.decode(errors="replace") for name, text in headers}
            if headers
            else {},
        )

    def _check(self, fields: Any, record: SourceRecord, part: _Part) -> Mapped:
        if not isinstance(fields, dict):
            raise Rejected(f"{show(fields)} is not an object")
        # A function may give the same object again.
        fields = fields.copy()
        if fields.get("pool") is None:
            fields["pool"] = self.options.pool
        if fields.get("time") is None and record.time is not None:
            fields["time"] = record.time
        raw = to_json(fields)
        waiting = self._embedder and take_texts(raw, self._embedder.dimensions, self._limits)
        change = waiting.checked if waiting else decode_change(raw, self._limits)
        mapped = Mapped(change.pool or self.options.pool, raw, change.seconds)
        part.size += len(raw)
        if waiting:
            part.unembedded.append((mapped, waiting))
            part.texts += len(waiting.texts)
        return mapped


def _flatten(outputs: list[Any]) -> list[Any]:
    """A list of changes is as good as the changes one by one, and null is as good as none."""
    return [each for output in outputs for each in (output if type(output) is list else [output]) if each is not None]


def outcome_of(result: Result) -> str:
    return "rejected" if isinstance(result, Rejected) else "mapped" if result else "ignored"


def build_sources(options: Options, names: Collection[str] | None = None) -> tuple[dict[str, Source], Embedder | None]:
    """All the sources or only those named, and the embedder that they share. It may download the model."""
    registry = Registry(options.schema_registry) if options.schema_registry.address else None
    embedder = None
    if (embedding := options.embedding).model:
        embedder = Embedder(load_model(embedding.model, embedding.pooling, embedding.threads))
    limits, chosen = options.max.for_pools(), [each for each in options.sources if names is None or each.name in names]
    return {each.name: Source(each, limits, registry, embedder) for each in chosen}, embedder
