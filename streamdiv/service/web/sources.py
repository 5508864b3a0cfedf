"""Turns a request into a source's records, for `Changes.post_records` in changes.py."""

import time
from typing import Annotated

import msgspec
from aiohttp import web

from streamdiv.schema.errors import show, unknown
from streamdiv.service.sources.decoding import FRAMED_STARTS
from streamdiv.service.sources.intake import Sources
from streamdiv.service.sources.source import Source, SourceRecord
from streamdiv.service.web.replies import Refusal

# A mapping could copy these into `meta`, where every reader would see them.
_SECRET_HEADERS = ("authorization", "proxy-authorization", "cookie")


class RecordKey(msgspec.Struct):
    key: Annotated[str | None, msgspec.Meta(description="The records' key, which a mapping sees as $key.")] = None


def source_of(request: web.Request, sources: Sources) -> Source:
    name = request.match_info["source"]
    if name not in sources.by_name:
        known = sources.by_name
        raise Refusal(404, unknown("source", name, known) if known else f"no source {show(name)} is configured")
    return sources.by_name[name]


def is_json(request: web.Request, source: Source, body: bytes) -> bool:
    """JSON may hold many records. Anything else, JSON behind Confluent's framing too, is one."""
    return not body.startswith(FRAMED_STARTS) and ("json" in request.content_type or source.options.format == "json")


def as_records(request: web.Request, source: Source, values: list[bytes], as_json: bool) -> list[SourceRecord]:
    headers = [
        (name.lower(), value.encode(errors="surrogateescape"))
        for name, value in request.headers.items()
        if name.lower() not in _SECRET_HEADERS
    ]
    given = RecordKey(request.query.get("key")).key
    key = None if given is None else given.encode(errors="replace")
    now = round(time.time(), 3)
    return [SourceRecord(value, key, source.options.topic, now, headers, as_json) for value in values]
