"""A stretch of a Kafka topic as a log. The lab and the service do not know each other, so they are joined here."""

from collections.abc import Generator
from contextlib import closing
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import click

from streamdiv.schema.changes import epoch_seconds
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import DEFAULT_LIMITS
from streamdiv.service.config.options import Options

if TYPE_CHECKING:
    from streamdiv.lab.logs import Entry

Bound = int | datetime | None


def parse_bound(_context: click.Context, _option: click.Parameter, text: str | None) -> Bound:
    if text is None:
        return None
    try:
        return int(text) if text.isdecimal() else datetime.fromtimestamp(epoch_seconds(text), UTC)
    except ValueError:
        raise click.BadParameter(f"{show(text)} is neither an offset nor a time like 2026-05-01T12:00:00Z") from None


def changes_topic(options: Options) -> str:
    from streamdiv.service.kafka.topics import Topics

    return Topics.named(options.name, options.kafka).changes


def topic_entries(options: Options, topic: str, start: Bound, end: Bound) -> Generator["Entry", None, None]:
    """Each record is read exactly as the daemon reads it, with its key as the pool where it names none."""
    from streamdiv.cli.clients.kafka import read_topic
    from streamdiv.lab.logs import Entry
    from streamdiv.service.engine.messages import decode_message

    records: Any = read_topic(options.kafka, topic, start, end)
    with closing(records):
        for record in records:
            origin = f"partition {record.partition}, offset {record.offset}"
            try:
                pool, change = decode_message(record.value, record.key, DEFAULT_LIMITS)
            except Rejected as reason:
                yield Entry(record.offset, record.value or b"", reason, origin)
            else:
                change.pool = pool
                yield Entry(record.offset, record.value, change, origin)
