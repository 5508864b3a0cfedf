"""Feeds files and topics to sources. The lab and the service do not know each other, so they are joined here."""

import asyncio
from collections.abc import Collection, Generator, Iterator
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from streamdiv.cli.topic import Bound
from streamdiv.lab.files.records import read_records, sniff
from streamdiv.schema.errors import Rejected
from streamdiv.schema.text import Text, Unreadable, open_text
from streamdiv.service.config.options import Options
from streamdiv.service.sources.source import Result, Source, SourceRecord, build_sources

_RECORDS_AT_ONCE = 500

# Where it stands in its input, and the record or why there is none.
Placed = tuple[str, SourceRecord | Rejected]


class Converted(NamedTuple):
    source: Source
    input: str
    place: str
    record: SourceRecord | Rejected
    result: Result

    def describe(self) -> str:
        return "" if isinstance(self.record, Rejected) else self.source.describe(self.record)


class Inputs:
    def __init__(
        self, options: Options, names: Collection[str], encoding: str | None, start: Bound, end: Bound
    ) -> None:
        self._options, self._encoding, self._bounds = options, encoding, (start, end)
        self._sources, _ = build_sources(options, names)
        self._runner = asyncio.Runner()

    def close(self) -> None:
        self._runner.close()

    def convert(self, name: str, path: str | None, limit: int | None) -> Iterator[Converted]:
        """The records of a file, or without one those of the source's topic."""
        source = self._sources[name]
        if path is not None:
            with open_text(path, self._encoding) as text:
                yield from self._convert(source, text.name, islice(_file_records(text, source.options.topic), limit))
            return
        source.decoder.prepare()
        topic = source.options.topic or ""
        with closing(self._topic_records(topic)) as records:
            yield from self._convert(source, topic, islice(records, limit))

    def _convert(self, source: Source, name: str, records: Iterator[Placed]) -> Iterator[Converted]:
        while block := list(islice(records, _RECORDS_AT_ONCE)):
            readable = [record for _, record in block if isinstance(record, SourceRecord)]
            results: list[Result] = []
            while len(results) < len(readable):
                results += self._runner.run(source.convert(readable, len(results)))
            in_order = iter(results)
            for place, record in block:
                yield Converted(
                    source, name, place, record, next(in_order) if isinstance(record, SourceRecord) else record
                )

    def _topic_records(self, topic: str) -> Generator[Placed, None, None]:
        from streamdiv.cli.clients.kafka import read_topic
        from streamdiv.service.kafka.sources import as_source_record

        records: Any = read_topic(self._options.kafka, topic, *self._bounds)
        with closing(records):
            for record in records:
                yield f"partition {record.partition}, offset {record.offset}", as_source_record(record)


def _file_records(text: Text, topic: str | None) -> Iterator[Placed]:
    if text.binary:
        raise Unreadable(f"{text.name} is not JSON; give the records as JSON Lines, or as one JSON array")
    layout, pieces = sniff(text)
    # A record may have any shape, so none is taken for a table's row or for a wrapper around other records.
    for line, number, written in read_records(text, "lines" if layout == "delimited" else layout, pieces, bool):
        place = f"line {line}, record {number}" if number else f"line {line}"
        if fault := text.fault(written):
            yield place, Rejected(fault)
        else:
            yield place, _as_record(written.encode(), topic)


class _Dumped(msgspec.Struct):
    """A line of `kcat -J`, which is how a file can give keys, times and headers."""

    topic: str
    partition: int
    offset: int
    ts: int
    payload: Any
    key: Any = None
    # Names and values by turns.
    headers: list[str | None] = []


def _as_record(raw: bytes, topic: str | None) -> SourceRecord:
    if b'"offset"' not in raw:
        return SourceRecord(raw, topic=topic, is_json=True)
    try:
        line = msgspec.json.decode(raw, type=_Dumped)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return SourceRecord(raw, topic=topic, is_json=True)
    headers = [(name or "", _bytes(value)) for name, value in zip(line.headers[::2], line.headers[1::2], strict=False)]
    time = line.ts / 1000 if line.ts >= 0 else None
    return SourceRecord(_bytes(line.payload), _bytes(line.key), line.topic, time, headers, is_json=True)


def _bytes(value: Any) -> bytes | None:
    """kcat writes a string, or JSON itself where it has decoded Avro."""
    return None if value is None else value.encode() if isinstance(value, str) else msgspec.json.encode(value)
