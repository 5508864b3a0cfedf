"""POST /v1/changes and POST /v1/sources/{source}."""

import json
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from itertools import chain, islice
from types import GenericAlias
from typing import Literal

import msgspec
from aiohttp import web
from msgspec import UNSET, UnsetType

from streamdiv.schema.exported import USE_IMPORT
from streamdiv.service.engine.gateway import Gateway
from streamdiv.service.engine.messages import Message, Verdict
from streamdiv.service.sources.intake import Intake
from streamdiv.service.web.bodies import Bodies, as_utf8
from streamdiv.service.web.replies import Refusal, json_response
from streamdiv.service.web.sources import as_records, is_json, source_of

# Each line costs memory and gets a verdict, however short it is.
MOST_LINES = 250_000

_GZIP = b"\x1f\x8b"
_EXPORT = re.compile(rb'\s*\{\s*"type"\s*:\s*"(export|snapshot)"\s*,\s*"version"')
_whole_document = msgspec.json.Decoder(msgspec.Raw).decode
_array = msgspec.json.Decoder(list[msgspec.Raw]).decode


class Line(msgspec.Struct, omit_defaults=True, gc=False):
    """`seq` is the first selection that reflects the change, and `skipped` has the unknown items that it named."""

    line: int
    outcome: Literal["accepted", "repeated", "rejected"]
    pool: str | None = None
    seq: int | None = None
    reason: str | None = None
    skipped: tuple[str, ...] = ()


class Applied(msgspec.Struct):
    """How many changes had each outcome. `ignored` counts a source's records that gave no change."""

    accepted: int
    repeated: int
    rejected: int
    lines: list[Line]
    ignored: int | UnsetType = UNSET


class Queued(msgspec.Struct):
    """`lines` has only those that could not be read. Later rejections go to the rejected topic."""

    queued: int
    rejected: int
    lines: list[Line]
    ignored: int | UnsetType = UNSET


class Changes:
    def __init__(self, gateway: Gateway, intake: Intake, most_bytes: int) -> None:
        self._gateway, self._intake = gateway, intake
        self._bodies = Bodies(most_bytes, "--max-request-bytes")

    async def post(self, request: web.Request) -> web.Response:
        with await self._bodies.read(request) as body:
            lines = split_body(body)
            verdicts = await self._gateway.submit([Message(raw) for raw in lines.values()])
        return self._answer(list(zip(lines, verdicts, strict=True)))

    async def post_records(self, request: web.Request) -> web.Response:
        """A line has a verdict for each change that it gave, or one if it is rejected."""
        source = source_of(request, self._intake.sources)
        with await self._bodies.read(request) as body:
            as_json = is_json(request, source, body)
            lines = split_body(body) if as_json else {1: body}
            records = as_records(request, source, list(lines.values()), as_json)
            verdicts: list[list[Verdict]] = []
            while len(verdicts) < len(records):
                verdicts += await self._intake.submit_records(source, records, len(verdicts))
        numbered = [(number, verdict) for number, some in zip(lines, verdicts, strict=True) for verdict in some]
        return self._answer(numbered, ignored=verdicts.count([]))

    def _answer(self, verdicts: list[tuple[int, Verdict]], ignored: int | UnsetType = UNSET) -> web.Response:
        counts = Counter(verdict.outcome for _, verdict in verdicts)
        lines = [
            Line(number, each.outcome, each.pool, each.seq, each.reason, each.skipped)
            for number, each in verdicts
            if each.outcome != "queued"
        ]
        if self._gateway.queues_changes:
            return json_response(Queued(counts["queued"], counts["rejected"], lines, ignored), 202)
        return json_response(Applied(counts["accepted"], counts["repeated"], counts["rejected"], lines, ignored))


def split_body(body: bytes) -> dict[int, bytes]:
    """The changes by line number: JSON Lines, or one object on any number of lines, or one array of them."""
    if body.startswith(_GZIP):
        raise Refusal(400, "the body is gzipped; send it with the header Content-Encoding: gzip. Nothing was applied")
    body = as_utf8(body)
    if _EXPORT.match(body):
        raise Refusal(400, USE_IMPORT)
    try:
        whole = bytes(_whole_document(body))
    except (msgspec.DecodeError, ValueError, RecursionError):
        lines = body.split(b"\n" if b"\n" in body else b"\r", MOST_LINES)
        _refuse_broken_document(body, lines)
        if not lines[-1].strip():
            lines.pop()
    else:
        lines = _elements(whole) if whole.startswith(b"[") else [whole]
    if len(lines) > MOST_LINES:
        raise _too_many()
    changes = {number: raw for number, line in enumerate(lines, 1) if (raw := line.strip())}
    if not changes:
        raise Refusal(400, "the body holds no change; send one JSON object, or JSON Lines")
    return changes


def _refuse_broken_document(body: bytes, lines: list[bytes]) -> None:
    """An array or object that is cut short is not JSON Lines, although some of its lines may pass for changes."""
    first, second = islice(chain(filter(None, map(bytes.strip, lines)), (b"", b"")), 2)
    with suppress(msgspec.DecodeError, ValueError, RecursionError):
        _whole_document(first)
        return
    text = body.decode(errors="replace").lstrip()
    try:
        end = json.JSONDecoder().raw_decode(text)[1]
        fault = "more follows its first value" if text[end:].strip() else "it holds NaN, Infinity or half a character"
    except json.JSONDecodeError as error:
        end = error.pos
        fault = f"{error.msg} at line {error.lineno}" if text[end:].strip() else "it is cut short"
    except (ValueError, RecursionError):
        return
    # The first value has taken in the whole of the next line, so that line is a part of it.
    spans_lines = second and len(text[:end].strip().encode().partition(first)[2].strip()) >= len(second)
    if spans_lines or first.startswith(b"["):
        raise Refusal(400, f"the body is neither valid JSON nor JSON Lines: {fault}. Nothing was applied")


def _elements(array: bytes) -> list[bytes]:
    """The elements of a valid JSON array. No more than MOST_LINES are ever built."""
    if array.count(b",") >= MOST_LINES:
        try:
            # With no closing bracket this always fails: at the first element too many, or else at the end.
            _longest_array()(memoryview(array)[:-1])
        except msgspec.ValidationError:
            raise _too_many() from None
        except msgspec.DecodeError:
            pass
    return [bytes(each) for each in _array(array)]


@cache
def _longest_array() -> Callable[[memoryview], object]:
    """msgspec checks the length of a tuple as it reads, but that of a list only afterwards."""
    return msgspec.json.Decoder(GenericAlias(tuple, (msgspec.Raw,) * MOST_LINES)).decode


def _too_many() -> Refusal:
    return Refusal(413, f"the body has more than {MOST_LINES:,} lines; send it in parts")
